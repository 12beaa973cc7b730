"""Calibrate the uncertainty of a fill on the tile itself.

The variances of the estimators rank the errors well, but they are too small by a factor that
differs between images. Some known values are therefore hidden in the pattern of the mask, and are
filled. The standard deviations are then scaled until they cover the errors of that trial.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..describe import Context, is_cube
from ..filters import blur, local_mean, octaves
from ..geometry import PLANE, distance_to_known, missing_lines, wide_holes
from ..groups.gaps import Gaps
from ..presets import WIDE_DEPTH
from ..problem import Estimate, Problem
from ..scaling import CONTRAST
from ..settings import FEW_CHANNELS
from .hiding import (
    HIDDEN_FRACTION,
    hide_like_gaps,
    hide_like_lost_planes,
    hide_turned_lines,
    most_detailed_window,
)

Solve = Callable[[Problem], Estimate]

#: After calibration, this fraction of the errors at the hidden values lies within ±1.96 std.
TARGET_COVERAGE = 0.945
#: Copies of a small mask are hidden until there are this many hidden values, or this many copies.
TARGET_HIDDEN, MAX_COPIES = 1500, 8
#: The trial runs on a window with at least this fraction of the plane's area, and with sides of at
#: least this many pixels.
TRIAL_AREA, MIN_TRIAL_SIDE = 0.2, 64
#: A hole loses the detail that a Gaussian blur removes, with a sigma of this many times the depth.
BLUR_PER_DEPTH = 0.6
#: The weights of three terms in the variance of a hole: the energy of that detail around the hole,
#: its energy in the fill, and the squared difference between the fill and a smooth fill. They are
#: tuned so that 95% of the errors lie within ±1.96 std.
SURROUND_WEIGHT, FILL_WEIGHT, DIFFERENCE_WEIGHT = 1.1, 1.4, 0.7


def with_fallback_variance(context: Context, estimate: Estimate) -> Estimate:
    """Return the estimate with a heuristic variance for wide holes and for gaps that have none.

    In a wide hole, the variance of a model is not reliable. At a given depth, the detail that is
    finer than that depth is lost. The energy of this detail is measured on the known pixels around
    the gap. It is also measured on the fill, whose edges may be slightly misplaced. The difference
    from a smooth fill is added, because either fill could be the correct one.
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
    # A periodic pattern is continued reliably at any amplitude, so it adds no variance.
    if fields := context.fields:
        image, smooth = fields.without_peaks(image), fields.without_peaks(fields.fill())
    variance = DIFFERENCE_WEIGHT * np.square(image - smooth)
    known = (~problem.missing).astype(np.float32)
    for width, share in octaves(BLUR_PER_DEPTH * context.gaps.distance, narrowest=1):
        energy = np.square(image - blur(image, width))
        around = local_mean(energy, known, 2 * width + 1)
        variance += share * (SURROUND_WEIGHT * around + FILL_WEIGHT * blur(energy, width))
    return estimate._replace(variance=np.where(lacking, variance, estimate.variance))


def calibrated_std(problem: Problem, estimate: Estimate, refill: Solve) -> np.ndarray:
    """Return the calibrated standard deviation of each value, in working units.

    ``refill`` is the function that made ``estimate`` from ``problem``. It is called again on copies
    of the problem in which some known values are hidden.
    """
    missing, distance = problem.missing, distance_to_known(problem.missing)
    std = np.where(missing, _raw_std(estimate.variance), np.sqrt(estimate.variance))
    asked = missing if problem.wanted is None else missing & problem.wanted
    lost = missing & missing.all(axis=PLANE, keepdims=True)
    # Wide holes are not calibrated. The errors in a few copies would depend mostly on where those
    # copies happened to lie.
    narrow = asked & ~lost & ~wide_holes(distance, WIDE_DEPTH)
    kinds = [(narrow, _narrow_trial), (asked & lost, _plane_trial)]
    kinds = [(gaps, trial) for gaps, trial in kinds if gaps.any()]
    for index, (gaps, trial) in enumerate(kinds):
        own = replace(problem, workers=problem.workers.step(index, len(kinds)))
        std[gaps] *= _calibration_factor(*trial(own, gaps), refill)
    return std


def _raw_std(variance: np.ndarray) -> np.ndarray:
    """Return the uncalibrated standard deviation, or the channel's if there is no variance."""
    return np.where(variance > 0, np.sqrt(np.abs(variance)), np.float32(CONTRAST))


def _calibration_factor(problem: Problem, hidden: np.ndarray, refill: Solve) -> float:
    """Return the calibration factor by which the raw standard deviations must be multiplied."""
    both = problem.missing | hidden
    emptied = both.all(axis=(1, 2, 3)) & ~problem.missing.all(axis=(1, 2, 3))
    if not hidden.any() or emptied.any():
        return 1.0
    refilled, variance, noise = refill(problem.with_hidden(hidden))
    errors = np.abs(refilled - problem.image)[hidden]
    return max(
        float(np.quantile(errors / _raw_std(variance + noise)[hidden], TARGET_COVERAGE)) / 1.96,
        1e-3,
    )


def _narrow_trial(problem: Problem, gaps: np.ndarray) -> tuple[Problem, np.ndarray]:
    """Return the part of a problem for a trial, and the values to hide under copies of ``gaps``."""
    # The window grows until it holds enough gaps, and enough known values to hide.
    fewest = min(float(gaps.sum()), HIDDEN_FRACTION * float(np.count_nonzero(~problem.missing)))
    area = gaps[0, 0].size * max(
        TRIAL_AREA, TARGET_HIDDEN * min(len(gaps), FEW_CHANNELS) / max(fewest, 1)
    )
    side = max(MIN_TRIAL_SIDE, round(area / min(*gaps.shape[2:], np.sqrt(area))))
    window = most_detailed_window(problem, side)
    if gaps[window].any() and not problem.missing[window].all(axis=(1, 2, 3)).any():
        problem, gaps = problem.part(window), gaps[window]
    missing, rng = problem.missing, np.random.default_rng(0)
    if sum(lost.any() for lost in missing_lines(missing)) == 1 and Gaps(missing).on_a_grid:
        return problem, hide_turned_lines(missing)
    hidden = np.zeros_like(missing)
    enough = min(TARGET_HIDDEN, int(np.count_nonzero(~missing)) // 16)
    for _ in range(MAX_COPIES):
        if np.count_nonzero(hidden) >= enough:
            break
        hidden |= hide_like_gaps(missing.swapaxes(0, 1), rng, gaps.swapaxes(0, 1)).swapaxes(0, 1)
    return problem, hidden


def _plane_trial(problem: Problem, gaps: np.ndarray) -> tuple[Problem, np.ndarray]:
    """Return the problem, and the values to hide in a trial for whole missing planes."""
    missing, rng = problem.missing, np.random.default_rng(0)
    if missing.all() or missing.shape[:2] == (1, 1):
        return problem, np.zeros_like(missing)
    return problem, hide_like_lost_planes(missing.swapaxes(0, 1), rng).swapaxes(0, 1)


def dead_channel_std(spectra: np.ndarray, dead: np.ndarray) -> np.ndarray:
    """Return the standard deviation of each channel that was interpolated from other channels.

    It is estimated from how well the nearby known channels are predicted by their own neighbours.

    Parameters
    ----------
    spectra
        The filled values in the image's units, as (channels, planes, rows, columns).
    dead
        The 1-D mask of the channels that had no known value.

    Returns
    -------
    numpy.ndarray
        The standard deviations, as (dead channels, 1, 1, 1).
    """
    live = np.flatnonzero(~dead)
    std = []
    for channel in np.flatnonzero(dead):
        reach = np.abs(live - channel).min()
        errors = []
        for near in live[np.argsort(np.abs(live - channel), kind="stable")[:4]]:
            others = live[np.abs(live - near) >= reach]
            sides = [*others[others < near][-1:], *others[others > near][:1]]
            # The first and the last channels are filled from one side only.
            if not live[0] < channel < live[-1]:
                sides = sides[:1]
            guess = spectra[sides].mean(axis=0) if sides else spectra[near].mean()
            errors.append(np.abs(spectra[near] - guess))
        std.append(np.quantile(errors, TARGET_COVERAGE) / 1.96)
    return np.array(std)[:, None, None, None]
