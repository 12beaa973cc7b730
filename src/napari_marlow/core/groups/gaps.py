"""The geometry of a mask: which patches need to be processed, and where the holes are."""

import copy
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..geometry import distance_to_known, smooth_step
from ..presets import HOLE_DEPTH

#: Between these distances from a known pixel, in pixels, the estimate of the patch groups fades
#: into the initial estimate.
FADE = (7.0, 16.0)
#: A gap is a hole where it is HOLE_DEPTH deep and most pixels in a square of this side are known.
HOLE_SURROUND = 25
#: Patches are fitted to all known pixels within FIT_RADIUS pixels of a gap, and to one in THINNING
#: of the others.
FIT_RADIUS, THINNING = 2, 5
#: For early stopping, in pixels: the side of the square over which the change is averaged, and the
#: side of the square around a changing pixel that also stays active.
ACTIVE_SIDE, MOVING_SIDE = 15, 11


def fade(distance: np.ndarray) -> np.ndarray:
    """Return the weight of the patch groups, from 1 to 0, at each distance from a known pixel."""
    return smooth_step(distance, FADE[1], FADE[0])


def values_to_fit(missing: np.ndarray) -> np.ndarray:
    """Return the mask of the known values that patches are fitted to.

    These are the values near a gap, in its plane or an adjacent one, and a subsample of the rest.
    The cost of a solve grows with the square of its known values, and distant values add little
    once the near ones are used. ``missing`` is (channels, planes, rows, columns).
    """
    near = ndimage.maximum_filter(missing.any(axis=0), (3, 2 * FIT_RADIUS + 1, 2 * FIT_RADIUS + 1))
    rows, columns = np.ogrid[: near.shape[1], : near.shape[2]]
    return ~missing & (near | ((2 * rows + columns) % THINNING == 0))


class Gaps:
    """Statistics of a (channels, planes, rows, columns) mask of missing values.

    ``reachable`` and ``holes`` are summed-area tables, for use with `touch`.
    """

    def __init__(self, missing: np.ndarray, wanted: np.ndarray | None = None) -> None:
        """Only the ``wanted`` pixels are processed. By default, these are the missing ones.

        ``wanted`` is (planes, rows, columns).
        """
        self.missing = missing
        self.distance = distance = distance_to_known(missing)
        wanted = np.asarray(missing.any(axis=0)) if wanted is None else wanted
        self.wanted = wanted
        #: The largest distance from a wanted pixel to a known one, in pixels.
        self.depth = float(distance.max(where=wanted, initial=0))
        near = distance < FADE[1]
        self.reachable = _summed_area_table(wanted & near)
        share = missing.mean(axis=0, dtype=np.float32)
        around = ndimage.uniform_filter(share, (1, HOLE_SURROUND, HOLE_SURROUND))
        holes = (distance >= HOLE_DEPTH) & near & wanted & (around < 0.6)
        rim = (share > 0) & (distance < HOLE_DEPTH)
        #: The mean fraction of missing values around a missing value.
        self.density = float(around[rim].mean()) if rim.any() else 1.0
        depths = np.clip(distance[wanted], 1, 9)
        #: The mean squared depth of the gaps, which is near 1 if they are scattered.
        self.squared_depth = float(np.square(depths).mean()) if len(depths) else 1.0
        #: Whether more than a few stray pixels are known in some channels only.
        self.differ_by_channel = bool(missing.all(axis=0).sum() < 0.95 * np.count_nonzero(share))
        self.has_holes = bool(holes.any())
        #: Whether gaps are deeper than chance makes them, as holes and strokes are.
        self.is_clumped = self.has_holes or (self.density < 0.6 and self.squared_depth > 1.4)
        self.holes = _summed_area_table(holes)

    def narrowed(
        self, indices: np.ndarray, activity: np.ndarray, threshold: float
    ) -> tuple["Gaps", np.ndarray]:
        """Restrict the gaps to the areas that have not converged.

        ``indices`` are the flat indices of the missing values, and ``activity`` has one entry for
        each. An area stays active if its mean activity exceeds ``threshold``. Returns the
        restricted gaps, and whether each missing value is still active.
        """
        pixels, narrowed = indices % self.wanted.size, copy.copy(self)
        excess = np.bincount(pixels, activity - threshold, self.wanted.size).reshape(
            self.wanted.shape
        )
        excess = ndimage.uniform_filter(excess, (1, ACTIVE_SIDE, ACTIVE_SIDE))
        moving = (excess > 1e-6 * threshold) & self.wanted
        narrowed.reachable = _summed_area_table(moving)
        return narrowed, ndimage.maximum_filter(moving, (1, MOVING_SIDE, MOVING_SIDE)).flat[pixels]

    @cached_property
    def on_a_grid(self) -> bool:
        """Whether the known pixels are every second, third or fourth row or column, or both."""
        mask = self.missing[0]
        chance = 2 * mask.mean() * (1 - mask.mean())

        def repeats(lines: np.ndarray) -> bool:
            periods = range(2, min(5, lines.shape[1]))
            return any((lines[:, p:] != lines[:, :-p]).mean() < 0.05 * chance for p in periods)

        alternates = max(np.diff(mask, axis=axis).sum() for axis in (1, 2)) > chance * mask.size / 2
        return bool(self.density > 0.4 and alternates and repeats(mask) and repeats(mask.mT))

    @staticmethod
    def touch(table: np.ndarray, corners: np.ndarray, depth: int, size: int) -> np.ndarray:
        """Return whether each patch covers a pixel that is counted in a summed-area ``table``.

        ``corners`` is (patches, 3). A patch has ``depth`` planes of ``size`` x ``size`` pixels.
        """
        plane, top, left = corners.T
        count = sum(
            (table[z, top + size, left + size] - table[z, top, left + size])
            - (table[z, top + size, left] - table[z, top, left])
            for z in plane + np.arange(depth)[:, None]
        )
        return np.asarray(count) > 0


def _summed_area_table(mask: np.ndarray) -> np.ndarray:
    return np.pad(mask.cumsum(1, np.int32).cumsum(2, np.int32), ((0, 0), (1, 0), (1, 0)))
