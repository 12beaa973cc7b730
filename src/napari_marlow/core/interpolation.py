"""Smooth interpolation of one plane, coarse to fine."""

import numpy as np
from scipy import ndimage

#: A missing pixel further than this from any known one takes its value from a coarser grid.
DEPTH = 12
#: Side of a coarser grid's cell, in cells of the finer one.
FACTOR = 4


def deep(missing: np.ndarray) -> np.ndarray:
    """The pixels of a 2-D mask with no known pixel within DEPTH rows and columns."""
    return ndimage.minimum_filter(missing, 2 * DEPTH + 1, mode="nearest")


def interpolate(plane: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Fill a 2-D float plane, which has at least one known pixel, with a smooth surface."""
    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    filled = plane[tuple(nearest)]
    for _ in range(8):
        filled = np.where(missing, ndimage.uniform_filter(filled, 3), filled)
    return filled
