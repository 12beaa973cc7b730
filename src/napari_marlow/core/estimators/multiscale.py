"""Fill wide holes from coarse to fine. In a downsampled image, patches can span them."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..describe import Context
from ..geometry import smooth_step, wide_holes
from ..groups.gaps import Gaps
from ..native.workers import Workers
from ..noise.level import noise_levels
from ..presets import FADE_DEPTHS, PARAMETERS
from ..problem import Estimate, Problem
from ..spline import interpolate
from .parameters import for_gaps
from .patch_groups import refined

#: The depth in pixels from which a hole is first filled on 4 x 4 blocks.
COARSE_DEPTH = 12.0
#: The weight of that estimate against the one on 2 x 2 blocks. Their errors partly cancel.
COARSE_WEIGHT = 0.4
#: In blocks: how far around the holes patches are sought, and the shortest side of that area.
SEARCH_BLOCKS, MIN_BLOCKS = 32, 12
#: A block is missing if more than this fraction of it lies in a hole.
MISSING_BLOCK_FRACTION = 0.3


def coarse_to_fine(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """Fill the wide holes on block means, up to the depth at which patch groups are reliable."""
    problem, distance, wanted = context.problem, context.gaps.distance, context.gaps.wanted
    guess = start.mean + smooth_step(distance, *FADE_DEPTHS) * (problem.image - start.mean)
    fills = []
    for index, holes in enumerate([wide_holes(distance, COARSE_DEPTH), context.holes]):
        if (holes & wanted).any():
            own = replace(problem, image=guess, noise=None, workers=workers.step(index, 2))
            iterations = PARAMETERS[problem.options.preset].hole_iterations[index]
            guess = _on_blocks(own, holes, (4, 2)[index], iterations)
        fills.append(guess)
    return start._replace(mean=guess + np.float32(COARSE_WEIGHT) * (fills[0] - guess))


def _on_blocks(problem: Problem, holes: np.ndarray, factor: int, iterations: int) -> np.ndarray:
    """Correct the block means in the holes with patch groups, and keep the fine detail.

    ``holes`` is (planes, rows, columns), and a block has ``factor`` pixels a side. Outside the
    holes, the problem's image is treated as known.
    """
    guess = problem.image
    rows, columns = (np.flatnonzero(holes.any(axis=(0, other))) for other in (2, 1))
    reach = SEARCH_BLOCKS * factor
    down, across = (slice(max(at[0] - reach, 0), at[-1] + 1 + reach) for at in (rows, columns))
    box = np.s_[..., down, across]
    holes = holes[box]
    means = _block_means(guess[box], factor)
    missing = np.broadcast_to(_block_means(holes, factor) > MISSING_BLOCK_FRACTION, means.shape)
    if min(means.shape[2:]) < MIN_BLOCKS or missing.all() or not missing.any():
        return guess
    gaps = Gaps(missing)
    noise = noise_levels(replace(problem, image=means, missing=missing).share(0, 0))
    parameters = for_gaps(problem.options, gaps, means, iterations)
    changes = refined(means, gaps, noise, parameters, problem.workers).mean - means
    better = guess.copy()
    for channel, plane in np.argwhere(missing.any(axis=(2, 3)) & ~holes.all(axis=(1, 2))):
        hole = holes[plane]
        change = ndimage.zoom(
            changes[channel, plane], factor, order=3, mode="nearest", grid_mode=True
        )
        change = change[: hole.shape[0], : hole.shape[1]]
        # Smoothly remove the change that extends beyond the hole, so no step is left at its edge.
        spill = interpolate(np.where(hole, 0, change), hole, tension=1.0, tolerance=1e-2)
        better[box][channel, plane] += change - spill
    return better


def _block_means(array: np.ndarray, factor: int) -> np.ndarray:
    padding = [(0, 0)] * (array.ndim - 2) + [(0, -n % factor) for n in array.shape[-2:]]
    even = np.pad(array, padding, "edge")
    blocks = even.reshape(*even.shape[:-2], -1, factor, even.shape[-1] // factor, factor)
    return blocks.mean(axis=(-3, -1), dtype=np.float32)
