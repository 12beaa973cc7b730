"""Detect stuck pixels, which stay constant while their neighbours change, and blank frames."""

import numpy as np
from scipy import ndimage

#: Significance levels: the probabilities that one working pixel, and a whole cluster, keep their
#: values in every frame by chance.
PIXEL_P_VALUE, CLUSTER_P_VALUE = 1e-3, 1e-8
#: A cluster at the lowest or highest value may only be clipped. It is stuck if the step to its
#: neighbours is this many times the next step outwards.
MIN_STEP_RATIO = 4.0
_SQUARE = np.ones((3, 3), bool)


def is_blank(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return whether all known values of each plane are equal, as (planes, channels, 1, 1).

    ``values`` and the mask ``known`` are (planes, channels, rows, columns).
    """
    flat = values.reshape(*values.shape[:2], -1)
    first = np.take_along_axis(flat, known.reshape(flat.shape).argmax(axis=2, keepdims=True), 2)
    return ~((values != first[..., None]) & known).any(axis=(2, 3), keepdims=True)


class Changes:
    """Count how often each value of (channels, rows, columns) changes from frame to frame."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.changes, self.frames = np.zeros((2, *shape), np.int32)
        self._last = np.zeros(shape)

    def add(self, values: np.ndarray, known: np.ndarray) -> None:
        """Compare a frame's ``known`` values with the last known ones, and count the changes."""
        self.changes += known & (values != self._last) & (self.frames > 0)
        self.frames += known
        np.copyto(self._last, values, "unsafe", known)

    def changing(self) -> np.ndarray:
        """Return a mask of the pixels that change in most frames."""
        return 2 * self.changes > np.maximum(self.frames - 1, 0)

    def stuck(self, mean: np.ndarray) -> np.ndarray:
        """Return a mask of the stuck clusters, given the ``mean`` of the frames."""
        still, changing = (self.changes == 0) & (self.frames > 2), self.changing()
        for index in np.flatnonzero(still.any(axis=(1, 2)) & changing.any(axis=(1, 2))).tolist():
            still[index] = self._stuck(index, still[index], mean[index])
        return still & changing.any(axis=(1, 2), keepdims=True)

    def _stuck(self, index: int, still: np.ndarray, mean: np.ndarray) -> np.ndarray:
        changes, trials, last = self.changes[index], self.frames[index] - 1, self._last[index]
        clusters, count = ndimage.label(still, _SQUARE)
        near, far = (ndimage.maximum_filter(clusters, side) for side in (3, 5))
        live = changes > 0
        rim, outer = live & (near > 0), live & (near == 0) & (far > 0)

        def means(values: np.ndarray, where: np.ndarray, owners: np.ndarray) -> np.ndarray:
            sums = np.bincount(owners[where], values[where], count + 1)
            return sums / np.maximum(np.bincount(owners[where], minlength=count + 1), 1)

        # Adding 0.1 to the number of trials keeps the rate below 1.
        rate = means(changes / (np.maximum(trials, 0) + 0.1), rim, near)
        log_probability = means(trials, still, clusters) * np.log(1 - rate)
        sizes = np.bincount(clusters.ravel())
        is_stuck = (log_probability < np.log(PIXEL_P_VALUE)) & (
            log_probability * sizes < np.log(CLUSTER_P_VALUE)
        )
        level, beside, beyond = (
            means(*each)
            for each in ((last, still, clusters), (mean, rim, near), (mean, outer, far))
        )
        is_clipped = (level <= mean[live].min()) | (level >= mean[live].max())
        is_stuck &= ~is_clipped | (
            np.abs(level - beside) > MIN_STEP_RATIO * np.abs(beside - beyond)
        )
        return is_stuck[clusters] & still

    def enclosed(self) -> np.ndarray:
        """Return a mask of the pixels between working pixels, which excludes a blank border."""
        live = self.changes > 0
        return _between(live, 1) | _between(live, 2)


def _between(live: np.ndarray, axis: int) -> np.ndarray:
    before, after = (np.logical_or.accumulate(each, axis) for each in (live, np.flip(live, axis)))
    return before & np.flip(after, axis)
