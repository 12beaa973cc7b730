"""Error bars: the method's own variances, calibrated on the tile itself.

Those variances rank errors well, but how far they fall short differs from image to image.
So some known values are hidden in the mask's pattern and completed, and they are scaled until
they hold those errors.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..describe import Context, is_cube
from ..filters import blur, local_mean, octaves
from ..geometry import PLANE, distance_to_known, lost_lines, wide_holes
from ..groups.gaps import Gaps
from ..presets import WIDE_DEPTH
from ..problem import Estimate, Problem
from ..scaling import CONTRAST
from ..settings import FEW_CHANNELS
from .hiding import SHARE, busiest_window, hide_like_gaps, hide_like_lost_planes, hide_turned_lines

Solve = Callable[[Problem], Estimate]

#: The share of the hidden errors that ±1.96 std is made to hold.
COVERAGE = 0.945
#: Copies of a small mask are hidden until there are this many values, or this many copies.
ENOUGH, COPIES = 1500, 8
#: The trial runs on a window of at least this share of the plane, and this many pixels each way.
TRIAL_AREA, SHORTEST = 0.2, 64
#: In a hole, the detail lost is finer than a Gaussian blur of this many times the depth.
BLUR_PER_DEPTH = 0.6
#: Weights of its energy around the hole, of that in the fill, and of the fill's squared distance
#: from a smooth one. They make ±1.96 std hold 95%.
AROUND, WITHIN, DISAGREEMENT = 1.1, 1.4, 0.7


def with_fallback_variance(context: Context, estimate: Estimate) -> Estimate:
    """Give a variance to the gaps that have none, and to wide holes, where a model's says little.

    What is lost at some depth is the detail finer than that depth. Its energy is measured on the
    known pixels around the gap, and on the fill itself, whose edges may lie a little off. Where the
    fill departs from a smooth one, either could be right.
    """
    problem = context.problem
    if (
        not problem.options.needs_variance
        or problem.thin_stacks
        or is_cube(problem)
        or context.logarithms
    ):
        return estimate
    lacking = problem.missing & (context.holes | (estimate.variance == 0))
    if not lacking.any():
        return estimate
    image, smooth = estimate.mean, problem.image
    if fields := context.fields:  # A lattice is continued safely, however strong it is.
        image, smooth = fields.without_peaks(image), fields.without_peaks(fields.fill())
    variance, known = (
        DISAGREEMENT * np.square(image - smooth),
        (~problem.missing).astype(np.float32),
    )
    for width, share in octaves(BLUR_PER_DEPTH * context.gaps.distance, narrowest=1):
        energy = np.square(image - blur(image, width))
        around = local_mean(energy, known, 2 * width + 1)
        variance += share * (AROUND * around + WITHIN * blur(energy, width))
    return estimate._replace(variance=np.where(lacking, variance, estimate.variance))


def calibrated_std(problem: Problem, estimate: Estimate, refill: Solve) -> np.ndarray:
    """Each value's standard deviation in working units, for an estimate that ``refill`` made."""
    missing, distance = problem.missing, distance_to_known(problem.missing)
    std = np.where(missing, _raw(estimate.variance), np.sqrt(estimate.variance))
    asked = missing if problem.wanted is None else missing & problem.wanted
    lost = missing & missing.all(axis=PLANE, keepdims=True)
    # A few copies of a wide hole would say more of where they fell than of the hole.
    narrow = asked & ~lost & ~wide_holes(distance, WIDE_DEPTH)
    kinds = [(narrow, _narrow_trial), (asked & lost, _plane_trial)]
    kinds = [(gaps, trial) for gaps, trial in kinds if gaps.any()]
    for index, (gaps, trial) in enumerate(kinds):
        own = replace(problem, workers=problem.workers.step(index, len(kinds)))
        std[gaps] *= _factor(*trial(own, gaps), refill)
    return std


def _raw(variance: np.ndarray) -> np.ndarray:
    """Of a value that nothing reached, nothing is known but its channel's spread."""
    return np.where(variance > 0, np.sqrt(np.abs(variance)), np.float32(CONTRAST))


def _factor(problem: Problem, hidden: np.ndarray, refill: Solve) -> float:
    """What the raw standard deviations must be multiplied by."""
    both = problem.missing | hidden
    emptied = both.all(axis=(1, 2, 3)) & ~problem.missing.all(axis=(1, 2, 3))
    if not hidden.any() or emptied.any():
        return 1.0
    again, variance, noise = refill(problem.with_hidden(hidden))
    errors = np.abs(again - problem.image)[hidden]
    return max(float(np.quantile(errors / _raw(variance + noise)[hidden], COVERAGE)) / 1.96, 1e-3)


def _narrow_trial(problem: Problem, gaps: np.ndarray) -> tuple[Problem, np.ndarray]:
    """The part of a problem on which to try copies of some gaps, and the values under those."""
    # The window grows until it holds enough gaps, and enough known values to hide.
    fewest = min(float(gaps.sum()), SHARE * float(np.count_nonzero(~problem.missing)))
    area = gaps[0, 0].size * max(TRIAL_AREA, ENOUGH * min(len(gaps), FEW_CHANNELS) / max(fewest, 1))
    side = max(SHORTEST, round(area / min(*gaps.shape[2:], np.sqrt(area))))
    window = busiest_window(problem, side)
    if gaps[window].any() and not problem.missing[window].all(axis=(1, 2, 3)).any():
        problem, gaps = problem.part(window), gaps[window]
    missing, rng = problem.missing, np.random.default_rng(0)
    if sum(lost.any() for lost in lost_lines(missing)) == 1 and Gaps(missing).on_a_grid:
        return problem, hide_turned_lines(missing)
    hidden = np.zeros_like(missing)
    enough = min(ENOUGH, int(np.count_nonzero(~missing)) // 16)
    for _ in range(COPIES):
        if np.count_nonzero(hidden) >= enough:
            break
        hidden |= hide_like_gaps(missing.swapaxes(0, 1), rng, gaps.swapaxes(0, 1)).swapaxes(0, 1)
    return problem, hidden


def _plane_trial(problem: Problem, gaps: np.ndarray) -> tuple[Problem, np.ndarray]:
    missing, rng = problem.missing, np.random.default_rng(0)
    if missing.all() or missing.shape[:2] == (1, 1):
        return problem, np.zeros_like(missing)
    return problem, hide_like_lost_planes(missing.swapaxes(0, 1), rng).swapaxes(0, 1)


def dead_channel_std(spectra: np.ndarray, dead: np.ndarray) -> np.ndarray:
    """For each dead channel, how well the live ones near it follow from their own neighbours."""
    live = np.flatnonzero(~dead)
    std = []
    for channel in np.flatnonzero(dead):
        reach = np.abs(live - channel).min()
        errors = []
        for near in live[np.argsort(np.abs(live - channel), kind="stable")[:4]]:
            others = live[np.abs(live - near) >= reach]
            sides = [*others[others < near][-1:], *others[others > near][:1]]
            if not live[0] < channel < live[-1]:  # filled from one side only
                sides = sides[:1]
            guess = spectra[sides].mean(axis=0) if sides else spectra[near].mean()
            errors.append(np.abs(spectra[near] - guess))
        std.append(np.quantile(errors, COVERAGE) / 1.96)
    return np.array(std)[:, None, None, None]
