"""Pixels that never change from frame to frame while those around them do, and blank frames."""

import numpy as np
from scipy import ndimage

#: The chance that a live pixel, and a whole cluster of them, keeps its value in every frame.
ONE_BY_CHANCE, ALL_BY_CHANCE = 1e-3, 1e-8
#: A cluster at the lowest or the highest value may be clipped. It is stuck if the step from it is
#: this many times the next step.
JUMP = 4.0
_SQUARE = np.ones((3, 3), bool)


def is_blank(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """(planes, channels, 1, 1): whether all the known values of a plane are the same."""
    flat = values.reshape(*values.shape[:2], -1)
    first = np.take_along_axis(flat, known.reshape(flat.shape).argmax(axis=2, keepdims=True), 2)
    return ~((values != first[..., None]) & known).any(axis=(2, 3), keepdims=True)


class Changes:
    """Counts how often each of (channels, rows, columns) differs from its last known value."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.changes, self.frames = np.zeros((2, *shape), np.int32)
        self._last = np.zeros(shape)

    def add(self, values: np.ndarray, known: np.ndarray) -> None:
        self.changes += known & (values != self._last) & (self.frames > 0)
        self.frames += known
        np.copyto(self._last, values, "unsafe", known)

    def lively(self) -> np.ndarray:
        """Those that change in most frames."""
        return 2 * self.changes > np.maximum(self.frames - 1, 0)

    def stuck(self, mean: np.ndarray) -> np.ndarray:
        """The clusters that never change, for frames with this mean."""
        still, lively = (self.changes == 0) & (self.frames > 2), self.lively()
        for index in np.flatnonzero(still.any(axis=(1, 2)) & lively.any(axis=(1, 2))).tolist():
            still[index] = self._stuck(index, still[index], mean[index])
        return still & lively.any(axis=(1, 2), keepdims=True)

    def _stuck(self, index: int, still: np.ndarray, mean: np.ndarray) -> np.ndarray:
        changes, trials, last = self.changes[index], self.frames[index] - 1, self._last[index]
        clusters, count = ndimage.label(still, _SQUARE)
        near, far = (ndimage.maximum_filter(clusters, side) for side in (3, 5))
        live = changes > 0
        rim, outer = live & (near > 0), live & (near == 0) & (far > 0)

        def means(values: np.ndarray, where: np.ndarray, owners: np.ndarray) -> np.ndarray:
            sums = np.bincount(owners[where], values[where], count + 1)
            return sums / np.maximum(np.bincount(owners[where], minlength=count + 1), 1)

        # A tenth of a trial more keeps the rate below 1.
        rate = means(changes / (np.maximum(trials, 0) + 0.1), rim, near)
        chance = means(trials, still, clusters) * np.log(1 - rate)
        sizes = np.bincount(clusters.ravel())
        is_stuck = (chance < np.log(ONE_BY_CHANCE)) & (chance * sizes < np.log(ALL_BY_CHANCE))
        level, beside, beyond = (
            means(*each)
            for each in ((last, still, clusters), (mean, rim, near), (mean, outer, far))
        )
        is_clipped = (level <= mean[live].min()) | (level >= mean[live].max())
        is_stuck &= ~is_clipped | (np.abs(level - beside) > JUMP * np.abs(beside - beyond))
        return is_stuck[clusters] & still

    def enclosed(self) -> np.ndarray:
        """Those with live pixels on both sides, which a margin around the picture lacks."""
        live = self.changes > 0
        return _between(live, 1) | _between(live, 2)


def _between(live: np.ndarray, axis: int) -> np.ndarray:
    before, after = (np.logical_or.accumulate(each, axis) for each in (live, np.flip(live, axis)))
    return before & np.flip(after, axis)
