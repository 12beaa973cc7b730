"""The shape of a mask: which patches are worth a visit, and where the holes are."""

import numpy as np
from scipy import ndimage

#: Between these distances from a known pixel, the loop's detail fades into the smooth first guess.
FADE = (8.0, 14.0)
#: A gap is a hole where it is this many pixels deep and most pixels around it are known.
HOLE_DEPTH = 3
HOLE_SURROUND = 25
#: A step along the stack counts as this many pixels.
PLANE_SPACING = 3.0


def distance_to_known(missing: np.ndarray) -> np.ndarray:
    """In pixels, for a (planes, rows, columns) mask."""
    if missing.all():
        return np.full(missing.shape, np.inf, np.float32)
    if len(missing) == 1:
        return ndimage.distance_transform_edt(missing[0]).astype(np.float32)[None]
    return ndimage.distance_transform_edt(missing, (PLANE_SPACING, 1, 1)).astype(np.float32)


class Gaps:
    """``reachable`` and ``holes`` are summed-area tables, for `touch`."""

    def __init__(self, missing: np.ndarray) -> None:
        distance = distance_to_known(missing.all(axis=0))
        self.fade = np.clip((FADE[1] - distance) / (FADE[1] - FADE[0]), 0, 1)
        near = distance < FADE[1]
        self.reachable = _summed(missing.any(axis=0) & near)
        share = missing.mean(axis=0, dtype=np.float32)
        around = ndimage.uniform_filter(share, (1, HOLE_SURROUND, HOLE_SURROUND))
        holes = (distance >= HOLE_DEPTH) & near & (around < 0.6)
        self.has_holes = bool(holes.any())
        self.holes = _summed(holes)
        self._missing = _summed(missing.all(axis=0))
        self._handicaps: dict[tuple[int, int], np.ndarray] = {}

    @staticmethod
    def touch(table: np.ndarray, corners: np.ndarray, depth: int, size: int) -> np.ndarray:
        """Whether each patch covers any pixel counted in the table."""
        plane, top, left = corners.T
        count = sum(
            (table[z, top + size, left + size] - table[z, top, left + size])
            - (table[z, top + size, left] - table[z, top, left])
            for z in plane + np.arange(depth)[:, None]
        )
        return np.asarray(count) > 0

    def handicap(self, depth: int, size: int, strength: float) -> np.ndarray:
        """1 + strength * the missing share of the patch, at every corner."""
        if (depth, size) not in self._handicaps:
            table = self._missing
            rows = table[:, size:] - table[:, :-size]
            counts = (rows[..., size:] - rows[..., :-size]).astype(np.float32)
            counts = sum(counts[z : len(counts) - depth + z + 1] for z in range(depth))
            self._handicaps[depth, size] = 1 + np.float32(strength / (depth * size * size)) * counts
        return self._handicaps[depth, size]


def _summed(mask: np.ndarray) -> np.ndarray:
    return np.pad(mask.cumsum(1, np.int32).cumsum(2, np.int32), ((0, 0), (1, 0), (1, 0)))
