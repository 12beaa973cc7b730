"""Images and stacks of a few channels: first guesses, then the route that suits their noise."""

from dataclasses import replace

import numpy as np

from ..geometry import wide_holes
from ..groups.gaps import HOLE_DEPTH, Gaps
from ..noise.holes import hole_variance
from ..presets import NOISY_SHARE, RECIPES, WIDE
from ..problem import Problem, Solution
from ..start.fields import Fields
from ..start.first_guess import smooth_guess
from ..start.stacks import borrow_for_holes, related_runs
from ..texture import roughness
from .adaptation import SMOOTH, is_aliased
from .clean import coarse_to_fine, fill_clean
from .noisy import fill_noisy


def complete_channels(problem: Problem) -> Solution:
    image, missing, workers = problem.image, problem.missing, problem.workers
    guess = smooth_guess(image, problem.unknown, workers.share(0, 0.04))
    # Tension would only put kinks in a smooth image. From very few samples, any looks smoother.
    if roughness(guess) < SMOOTH * (0.25 if missing.mean() > 0.85 else 0.75):
        guess = smooth_guess(image, problem.unknown, workers.share(0.04, 0.05), 0.0, 1e-5)
    solution, runs = Solution.unchanged(guess), related_runs(guess, missing)
    for index, run in enumerate(runs):
        if (missing[:, run].any() or problem.options.denoise) and not missing[:, run].all():
            own = replace(
                problem, image=guess, workers=workers.share(0.05, 1).step(index, len(runs))
            )
            solution.put(np.s_[:, run], _complete_run(own.part(np.s_[:, run])))
    return solution


def _complete_run(problem: Problem) -> Solution:
    """Improve on the smooth guess that the problem's image holds."""
    missing, options = problem.missing, problem.options
    preset = RECIPES[options.preset]
    gaps = Gaps(missing, None if problem.wanted is None else problem.wanted[0])
    holes = wide_holes(gaps.distance, WIDE)
    if missing.shape[1] > 1 and not preset.published:
        problem = replace(problem, image=borrow_for_holes(problem.image, missing))
    # The model has nothing to add beside small gaps, and on a grid it is misled by aliases.
    helps = gaps.density > 0.25 or gaps.depth >= HOLE_DEPTH
    helps = helps and not is_aliased(gaps, problem.image)
    fields = None
    if (helps and not preset.published) or options.denoise:
        workers = problem.workers.share(0, 0.1)
        fields = Fields.fit(problem.image, missing, holes, preset.field_rounds, workers)
    problem = problem.share(0.1, 1)

    if fields and not preset.published and fields.noise_share(problem.noise) > NOISY_SHARE:
        pilot = coarse_to_fine(problem.share(0, 0.2), gaps, holes, fields.denoised())
        solution = fill_noisy(problem.share(0.2, 1), gaps, pilot, fields, is_faint=True)
    else:
        own = problem.share(0, 0.6 if options.denoise else 1)
        solution = fill_clean(own, gaps, holes, fields if helps else None)
        if options.denoise:
            solution = _with_known_denoised(problem.share(0.6, 1), gaps, solution, fields)
    if options.needs_variance and gaps.depth >= WIDE:
        plain = fields.without_peaks(solution.image) if fields else solution.image
        unreached = holes | (solution.variance == 0).any(axis=0)
        deep = hole_variance(plain, missing, gaps.distance)
        np.copyto(solution.variance, deep, where=missing & unreached)
    return solution


def _with_known_denoised(
    problem: Problem, gaps: Gaps, filled: Solution, fields: Fields | None
) -> Solution:
    image, variance, noise = fill_noisy(problem, gaps, filled.image, fields, is_faint=False)
    doubt = np.maximum(filled.variance - noise, variance)
    missing = problem.missing
    return Solution(
        np.where(missing, filled.image, image), np.where(missing, doubt, variance), noise
    )
