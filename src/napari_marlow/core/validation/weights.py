"""Weight the candidates of a plan by their errors on known values that are hidden from them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..describe import Context
from ..estimators.interpolation import first_guess
from ..native.workers import Workers
from ..plan import Chain, Description
from ..problem import Estimate
from .hiding import hide_like_lines, hide_like_other_planes, hide_turned_lines, most_detailed_window

#: The side in pixels of the window on which the trial runs, for one plane and for a stack.
TRIAL_WINDOW, STACK_WINDOW = 128, 64
#: The weights are regularised towards the first candidate. Relative to the smallest squared error,
#: the strength is ``SHRINKAGE + SHRINKAGE_PER_VALUE / number of hidden values``.
SHRINKAGE, SHRINKAGE_PER_VALUE = 0.01, 40.0
#: A candidate with a smaller weight than this is not worth its run time, and is dropped.
MIN_WEIGHT = 0.06
#: The fixed weights of patch groups and kriging on a grid that skips both rows and columns. There,
#: any hidden value lies in a wider gap than the real gaps, so a trial would be misleading.
GRID_WEIGHTS = (0.75, 0.25)


def weigh_candidates(
    context: Context,
    facts: Description,
    candidates: Sequence[Chain],
    run: Callable[[Context, Workers], list[Estimate]],
) -> np.ndarray:
    """Return one weight for each candidate. The weights sum to 1.

    Parameters
    ----------
    context
        The problem and its measurements.
    facts
        The description from which the candidates were planned.
    candidates
        The chains of estimators, with the preferred one first.
    run
        A function that runs all candidates on a trial problem and returns their estimates.
    """
    weights = np.eye(len(candidates))[0]
    if len(candidates) == 1:
        return weights
    if facts.grid and not (facts.lines or facts.still):
        return np.array(GRID_WEIGHTS)
    problem = context.problem.share(0.1, 0.2)
    side = STACK_WINDOW if facts.still else TRIAL_WINDOW
    problem = problem.part(most_detailed_window(problem, side))
    if facts.still:
        hidden = hide_like_other_planes(problem.missing)
    elif facts.grid:
        hidden = hide_turned_lines(problem.missing)
    else:
        hidden = hide_like_lines(problem.missing)
    # The ranking of the candidates is similar in every preset, so the trial uses the fastest.
    trial = replace(
        problem.with_hidden(hidden), options=replace(problem.options, denoise=False, preset="fast")
    )
    if not hidden.any() or trial.unknown.all(axis=(1, 2, 3)).any():
        return weights
    trial = replace(trial, image=first_guess(trial.share(0, 0)))
    estimates = run(Context(trial, context.solve), trial.workers)
    errors = np.array([estimate.mean[hidden] - problem.image[hidden] for estimate in estimates])
    # The real holes are larger than their copies, so a blend that is fitted to the copies would not
    # suit them. The best single candidate is used.
    if facts.still:
        return np.eye(len(errors))[np.square(errors, dtype=float).sum(axis=1).argmin()]
    return least_squares_weights(errors)


def least_squares_weights(errors: np.ndarray) -> np.ndarray:
    """Return the non-negative weights, with a sum of 1, that minimise the squared error of a blend.

    ``errors`` is (candidates, hidden values). The weights are regularised towards the first
    candidate, and very small weights are set to 0.
    """
    errors = errors / (np.abs(errors).max() or 1) * np.float64(1)
    products, preferred = errors @ errors.T, np.eye(len(errors))[0]
    shrinkage = SHRINKAGE + SHRINKAGE_PER_VALUE / errors.shape[1]
    penalty = shrinkage * products.diagonal().min() + 1e-12
    kept, weights = np.ones(len(errors), bool), np.zeros(len(errors))
    while True:
        matrix = (products + penalty * np.eye(len(errors)))[np.ix_(kept, kept)]
        right_sides = np.column_stack([np.ones(len(matrix)), penalty * preferred[kept]])
        free, shrunk = np.linalg.solve(matrix, right_sides).T
        weights[kept] = shrunk + free * (1 - shrunk.sum()) / free.sum()
        if weights[kept].min() >= MIN_WEIGHT:
            return weights * kept
        kept[np.flatnonzero(kept)[weights[kept].argmin()]] = False
