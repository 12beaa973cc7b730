"""Selected spectra of a cube as the rows of a table, with links to their neighbours."""

from typing import NamedTuple

import numpy as np

#: Values in the rows of one task.
BATCH = 2**17
#: Row and column offsets to a pixel itself and to its four neighbours.
_STEPS = np.array([[0, 0, 0, -1, 1], [0, -1, 1, 0, 0]])[..., None]


class Task(NamedTuple):
    """Rows with the same number of missing values, and the bands that are missing in each."""

    rows: np.ndarray
    bands: np.ndarray


class SpectrumTable:
    """A table of the requested pixels, the training samples and their usable neighbours.

    ``values`` is (pixels, bands), with each band's ``level`` subtracted and divided by its
    ``unit``.

    Parameters
    ----------
    image, missing
        The cube and its mask, (bands, planes, rows, columns).
    bands
        The indices of the bands to include.
    usable, asked
        Masks of the pixels that may serve as neighbours and of those to fill, (planes, rows,
        columns).
    samples
        The flat indices of the pixels that the model is fitted to.
    """

    def __init__(
        self,
        image: np.ndarray,
        missing: np.ndarray,
        bands: np.ndarray,
        usable: np.ndarray,
        asked: np.ndarray,
        samples: np.ndarray,
    ) -> None:
        own = np.union1d(samples, np.flatnonzero(asked))
        plane, *place = np.unravel_index(own, usable.shape)
        moved = np.array(place)[:, None] + _STEPS
        around = np.ravel_multi_index((plane, *moved), usable.shape, "clip")
        is_real = usable.flat[around] & (around != own)
        is_real[0] = ~is_real.any(axis=0)  # A pixel without neighbours uses itself instead.
        pixels, around = np.unique(np.where(is_real, around, own), return_inverse=True)
        self.bands, self.places = bands, np.unravel_index(pixels, usable.shape)
        self.samples = np.searchsorted(pixels, samples)
        self.asked = np.flatnonzero(asked.flat[pixels])
        self._around = np.zeros((len(pixels), 5), int)
        self._weights = np.zeros((len(pixels), 1, 5), np.float32)
        rows = np.searchsorted(pixels, own)
        self._around[rows], self._weights[rows, 0] = around.T, (is_real / is_real.sum(axis=0)).T

        values = np.empty((len(bands), len(pixels)), np.float32)
        gaps, (self.level, self.unit) = np.empty(values.shape, bool), np.empty((2, len(bands)))
        for index, band in enumerate(bands):
            raw, gaps[index] = image[band].take(pixels).astype(float), missing[band].take(pixels)
            known = raw[self.samples][~gaps[index, self.samples]]
            level = known[0] + np.mean(known - known[0])  # keeps a constant exact
            self.level[index], self.unit[index] = level, (unit := np.abs(known - level).mean())
            raw[gaps[index]] = level
            with np.errstate(over="ignore"):
                np.clip((raw - level) / (unit or np.inf), -1e6, 1e6, out=values[index])
        self.values, self.gaps = _transposed(values), _transposed(gaps)
        # In these units, interpolating between known bands gives a fair initial estimate.
        rows = np.flatnonzero(self.gaps.any(axis=1))
        self.values[rows] = _interpolate_rows(self.values[rows], self.gaps[rows])

    def terms(self, rows: np.ndarray, count: int) -> np.ndarray:
        """Return ``count`` float64 terms per row: the spectrum, then any neighbours' mean."""
        if count == len(self.bands):
            return self.values[rows].astype(float)
        means = self._weights[rows] @ self.values[self._around[rows]]
        return np.hstack([self.values[rows], means[:, 0]], dtype=float)

    def shared(self, rows: np.ndarray, bands: np.ndarray) -> np.ndarray:
        """Return, for each gap, the fraction of its neighbours that miss the same band."""
        return (self.gaps[self._around[rows], bands[:, None]] * self._weights[rows, 0]).sum(axis=1)

    @staticmethod
    def gaps_of(batches: list[Task]) -> tuple[np.ndarray, np.ndarray]:
        """Return the row and the band of each gap, in the order of the batches."""
        rows = [np.repeat(rows, bands.shape[1]) for rows, bands in batches]
        return np.concatenate(rows), np.concatenate([bands.ravel() for _, bands in batches])

    def batches(self, rows: np.ndarray) -> list[Task]:
        """Split the rows that have gaps into tasks of bounded size."""
        counts, found = np.count_nonzero(self.gaps[rows], axis=1), []
        for count in np.unique(counts[counts > 0]):
            alike, size = rows[counts == count], len(self.bands) * (1 + count // 4)
            for part in np.array_split(alike, min(-(-len(alike) * size // BATCH), len(alike))):
                bands = np.flatnonzero(self.gaps[part]) % len(self.bands)
                found.append(Task(part, bands.reshape(len(part), count)))
        return found


def _interpolate_rows(values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Interpolate the gaps linearly along each row, in place, and return the rows."""
    at, bands = np.flatnonzero(gaps), gaps.shape[1]
    starts, ends = np.diff(at, prepend=-2) > 1, np.diff(at, append=gaps.size + 1) > 1
    starts, ends = starts | (at % bands == 0), ends | (at % bands == bands - 1)
    left, right = (at[edge][starts.cumsum() - 1] + step for edge, step in ((starts, -1), (ends, 1)))
    share = np.where(left // bands != at // bands, 1, (at - left) / (right - left))
    share = np.where(right // bands != at // bands, 0, share)
    values.put(at, (1 - share) * values.take(left) + share * values.take(right, mode="clip"))
    return values


def _transposed(array: np.ndarray) -> np.ndarray:
    """Return a transposed copy, made in blocks that fit in the CPU cache."""
    return np.concatenate([array[:, i : i + 256].T.copy() for i in range(0, array.shape[1], 256)])
