"""Wide holes, from coarse to fine. On block means, the loop's patches reach across them."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from .interpolation import interpolate

#: Improves a guess, given which of its values are missing.
Refine = Callable[[np.ndarray, np.ndarray], np.ndarray]

#: Blocks around the holes that are searched for patches, and the fewest along a side.
CONTEXT, SHORTEST = 32, 12
#: A block is missing if more than this share of it lies in a hole.
COVERED = 0.3


def at_coarser_scale(
    guess: np.ndarray, holes: np.ndarray, factor: int, refine: Refine
) -> np.ndarray:
    """A guess whose holes have the block means that ``refine`` finds, and their own fine detail.

    ``holes`` is (planes, rows, columns). The guess stands for the truth everywhere else.
    """
    rows, columns = (np.flatnonzero(holes.any(axis=(0, other))) for other in (2, 1))
    reach = CONTEXT * factor
    down, across = (slice(max(at[0] - reach, 0), at[-1] + 1 + reach) for at in (rows, columns))
    box = np.s_[..., down, across]
    holes = holes[box]
    means = _block_means(guess[box], factor)
    missing = np.broadcast_to(_block_means(holes, factor) > COVERED, means.shape)
    if min(means.shape[2:]) < SHORTEST or missing.all() or not missing.any():
        return guess
    changes, better = refine(means, missing) - means, guess.copy()
    for channel, plane in np.argwhere(missing.any(axis=(2, 3)) & ~holes.all(axis=(1, 2))):
        hole = holes[plane]
        change = ndimage.zoom(
            changes[channel, plane], factor, order=3, mode="nearest", grid_mode=True
        )
        change = change[: hole.shape[0], : hole.shape[1]]
        # What spills over the rim is taken off smoothly, so that no step is left there.
        spill = interpolate(np.where(hole, 0, change), hole, tension=1.0, tolerance=1e-2)
        better[box][channel, plane] += change - spill
    return better


def _block_means(array: np.ndarray, factor: int) -> np.ndarray:
    padding = [(0, 0)] * (array.ndim - 2) + [(0, -n % factor) for n in array.shape[-2:]]
    even = np.pad(array, padding, "edge")
    blocks = even.reshape(*even.shape[:-2], -1, factor, even.shape[-1] // factor, factor)
    return blocks.mean(axis=(-3, -1), dtype=np.float32)
