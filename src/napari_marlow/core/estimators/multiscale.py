"""Wide holes, from coarse to fine. On block means, patches reach across them."""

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
DEEP = 12.0
#: The weight of that fill beside the one on 2 x 2 blocks. Their errors partly cancel.
COARSEST = 0.4
#: Blocks around the holes that are searched for patches, and the fewest along a side.
SEARCHED, SHORTEST = 32, 12
#: A block is missing if more than this share of it lies in a hole.
COVERED = 0.3


def coarse_to_fine(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """Fill the wide holes on block means, as far in as can be believed."""
    problem, distance, wanted = context.problem, context.gaps.distance, context.gaps.wanted
    guess = start.mean + smooth_step(distance, *FADE_DEPTHS) * (problem.image - start.mean)
    fills = []
    for index, holes in enumerate([wide_holes(distance, DEEP), context.holes]):
        if (holes & wanted).any():
            own = replace(problem, image=guess, noise=None, workers=workers.step(index, 2))
            iterations = PARAMETERS[problem.options.preset].hole_iterations[index]
            guess = _on_blocks(own, holes, (4, 2)[index], iterations)
        fills.append(guess)
    return start._replace(mean=guess + np.float32(COARSEST) * (fills[0] - guess))


def _on_blocks(problem: Problem, holes: np.ndarray, factor: int, iterations: int) -> np.ndarray:
    """A guess whose holes have the block means that patch groups find, and their own fine detail.

    ``holes`` is (planes, rows, columns). The problem's image stands for the truth everywhere else.
    """
    guess = problem.image
    rows, columns = (np.flatnonzero(holes.any(axis=(0, other))) for other in (2, 1))
    reach = SEARCHED * factor
    down, across = (slice(max(at[0] - reach, 0), at[-1] + 1 + reach) for at in (rows, columns))
    box = np.s_[..., down, across]
    holes = holes[box]
    means = _block_means(guess[box], factor)
    missing = np.broadcast_to(_block_means(holes, factor) > COVERED, means.shape)
    if min(means.shape[2:]) < SHORTEST or missing.all() or not missing.any():
        return guess
    gaps, noise = (
        Gaps(missing),
        noise_levels(replace(problem, image=means, missing=missing).share(0, 0)),
    )
    parameters = for_gaps(problem.options, gaps, means, iterations)
    changes, better = (
        refined(means, gaps, noise, parameters, problem.workers).mean - means,
        guess.copy(),
    )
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
