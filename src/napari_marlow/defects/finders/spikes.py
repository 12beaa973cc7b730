"""Spikes in the spectra of a cube: abrupt, and shared by no neighbouring spectrum."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from .filters import mean, median
from .plane import TINY, bridged, quantiles, quantum, without_units

#: A spike stands this many mean deviations out, or this many times what 0.3% of the values reach,
DEVIATIONS, TAIL = 7.0, 1.7
#: and this many quanta. The values that fall short by more than this factor are never found.
QUANTA, FAINTEST = 6.0, 2.0
#: Bands to each side that give a spectrum's baseline. A spike is narrower than this.
REACH = 5
#: A spike rises or falls by this share of its height from one band to the next. A line shape that
#: is two bands wide at half its height reaches 0.7.
ABRUPT = 0.75
#: A peak is real if a neighbouring spectrum has this share of it.
SHARED = 0.35
#: So it is if its band has this many peaks, plus three times those of a usual band, unless it is
#: this many times higher than the third highest of them.
RECURRING, OUTSTANDING = 4, 4.0
#: A value that stands this many mean deviations out does not count towards them.
OUTLYING = 7.0
#: The usual spectra are learned without the values that stand this many mean deviations out,
SUSPECT = 4.0
#: in pieces of up to so many bands, with one component for so many bands and pixels.
PIECE, BANDS_EACH, PIXELS_EACH = 256, 12, 32


class Spectra:
    """(bands, rows, columns): how far each value stands out from its spectrum and neighbours."""

    def __init__(self, values: np.ndarray, known: np.ndarray) -> None:
        values, count = without_units(values, known) or (np.zeros(values.shape, np.float32), 0)
        self.values = values = bridged(values, known)
        #: Above the spectrum's baseline.
        self.peaks = _above_baseline(values)
        # Above what the neighbours have there; then, above a mixture of the cube's usual spectra.
        own = np.where(known, _above_baseline(values - median(values, (1, 3, 3))), 0)
        step = quantum(own, count)
        spread = _spread(own, known, step)
        usual = _mixed(np.where(np.abs(own) > SUSPECT * spread, values - own, values), spread)
        if usual is not None:
            own = np.where(known, _above_baseline(values - usual), 0)
            spread = _spread(own, known, step)
        self.own, self.spread = own, spread
        sizes = np.abs(self.own) / self.spread
        needed = max(DEVIATIONS, TAIL * quantiles(sizes[known], [0.997])[0])
        self.strength = np.minimum(sizes / needed, np.abs(self.own) / (QUANTA * step + TINY))

    def abrupt(self) -> np.ndarray:
        """The strength of the values in a sharp peak or dip, unless its band has many."""
        bands, rows, columns = np.nonzero(self.strength > 1 / FAINTEST)
        around = np.arange(-REACH, REACH + 1)
        near = (
            np.clip(bands[:, None] + around, 0, len(self.own) - 1),
            rows[:, None],
            columns[:, None],
        )
        height = self.own[bands, rows, columns][:, None]
        # Beyond its ends a spectrum is taken to be at its baseline.
        profile = np.where(near[0] == bands[:, None] + around, self.own[near] / height, 0)
        steps = np.diff(profile)
        rise, fall = steps[:, :REACH], -steps[:, REACH:]
        edges = np.c_[rise.max(axis=1), fall.max(axis=1)]
        sharp = (edges.max(axis=1) > ABRUPT) & (edges.mean(axis=1) > 0.9 * ABRUPT)
        sharp &= profile[:, REACH - 3 : REACH + 4].max(axis=1) <= 1
        sharp &= self.strength[bands, rows, columns] > self._rivals()[bands]
        # The bands between the two edges, and a shoulder on either side that stands out too.
        first, last = rise.argmax(axis=1)[:, None] + 1, fall.argmax(axis=1)[:, None] + REACH
        # The edges must show in the spectrum itself, not just in what it was compared with.
        raw = np.diff(self.values[near]) / height
        turn = np.take_along_axis(raw, first - 1, 1) - np.take_along_axis(raw, last, 1)
        sharp &= turn[:, 0] > 0.8
        raised = profile * np.abs(height) / self.spread[near]
        place = around + REACH
        member = (place >= first) & (place <= last) & (profile > 0.3)
        member |= (place >= first - 1) & (place <= last + 1) & (raised > 0.6 * DEVIATIONS)
        found = np.zeros(self.own.shape, np.float32)
        strength = np.square(self.strength[bands, rows, columns]) * sharp
        np.maximum.at(found, near, member * strength[:, None])
        return found

    def alone(self, bands: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Whether no neighbouring spectrum shares the peak at each of some places."""
        own, peaks = (_squares(each, bands, rows, columns) for each in (self.own, self.peaks))
        height, noise = own[:, 12:13], self.spread[bands, rows, columns, None]
        around = np.nanmedian(peaks, axis=1, keepdims=True)
        limit = SHARED * np.abs(height) + 2 * noise
        # The usual spectra may explain a peak around a particle, and fall short at its middle.
        own_shared, peak_shared = (
            (each[:, [6, 7, 8, 11, 13, 16, 17, 18]] * np.sign(height) > limit).sum(axis=1)
            for each in (own, peaks - around)
        )
        return (own_shared == 0) & (peak_shared < 3)

    def _rivals(self) -> np.ndarray:
        """The strength to beat in each band: 0 unless too many places stand out for chance."""
        strong = self.strength > 1
        counts, third = strong.sum(axis=(1, 2)), np.zeros(len(strong))
        for band in np.flatnonzero(counts >= RECURRING):
            places, counts[band] = ndimage.label(strong[band], np.ones((3, 3)))
            highest = np.zeros(counts[band] + 3)
            np.maximum.at(highest, places[strong[band]], self.strength[band][strong[band]])
            third[band] = np.sort(highest)[-3]
        usual = np.minimum(counts, np.quantile(counts, 0.8)).mean()
        return OUTSTANDING * third * (counts >= RECURRING + 3 * usual)


def _squares(
    cube: np.ndarray, bands: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """(places, 25): the pixels around each place in its band, and NaN beyond the edge."""
    padded = np.pad(cube, [(0, 0), (2, 2), (2, 2)], constant_values=np.nan)
    squares = np.lib.stride_tricks.sliding_window_view(padded, (1, 5, 5))
    return squares[bands, rows, columns].reshape(-1, 25)


def _above_baseline(values: np.ndarray) -> np.ndarray:
    baseline = median(values, (2 * REACH + 1, 1, 1))
    # Near the ends the window would hold a spike twice, so the last whole one serves.
    baseline[:REACH], baseline[-REACH:] = baseline[REACH], baseline[-REACH - 1]
    return values - baseline


def _mixed(values: np.ndarray, spread: np.ndarray) -> np.ndarray | None:
    """Each spectrum from a few principal components, or None if there are too few spectra."""
    spectra, noise = values.reshape(len(values), -1), spread.mean(axis=(1, 2))[:, None]
    pieces = np.array_split(spectra / noise, -(-len(spectra) // PIECE))
    rank = min(len(pieces[-1]) // BANDS_EACH, spectra.shape[1] // PIXELS_EACH)
    if rank < 3:
        return None
    for piece in pieces:
        middle = piece.mean(axis=1, keepdims=True)
        piece -= middle
        sample = piece[:, :: piece.shape[1] // 4096 | 1].astype(np.float64)
        components = np.linalg.eigh(sample @ sample.T)[1][:, -rank:].astype(np.float32)
        piece[:] = components @ (components.T @ piece) + middle
    return (np.concatenate(pieces) * noise).reshape(values.shape)


def _spread(own: np.ndarray, known: np.ndarray, quantum: float) -> np.ndarray:
    """The mean deviation, which varies both from band to band and from pixel to pixel."""
    sizes, floor = np.abs(own), 0.2 * quantum + TINY
    over_bands, over_pixels = (31, 1, 1), (1, 9, 9)

    def means(counted: np.ndarray) -> Iterator[np.ndarray]:
        for size in (over_bands, over_pixels):
            share = 1 if counted.all() else np.maximum(mean(counted, size), 0.01)
            yield mean(sizes * counted, size) / share + floor

    # Once more without what stands out, so that a spike adds nothing to its own yardstick.
    of_pixel, of_band = means(known)
    of_pixel, of_band = means(known & (sizes < OUTLYING * np.sqrt(of_pixel * of_band)))
    both = of_pixel * of_band / mean(of_band, over_bands)
    return np.maximum(np.maximum(of_pixel, of_band), both)
