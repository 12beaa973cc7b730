"""The route that believes the known values. A problem's image holds a smooth first guess."""

from dataclasses import replace

import numpy as np

from ..geometry import smooth_step, wide_holes
from ..groups.gaps import Gaps
from ..groups.loop import refine
from ..noise.holes import with_surprises
from ..noise.level import noise_levels
from ..presets import COARSEST, KRIGED, MODESTY, REACH, RECIPES, WIDER
from ..problem import Problem, Solution
from ..start import kriging
from ..start.fields import Fields
from ..start.first_guess import linear_guess, share_detail
from ..start.scales import at_coarser_scale
from ..texture import roughness
from .adaptation import SMOOTH, adapt


def fill_clean(problem: Problem, gaps: Gaps, holes: np.ndarray, fields: Fields | None) -> Solution:
    """Each estimate starts the next: the image-wide model, coarser scales, and the loop."""
    smooth, missing, workers = problem.image, problem.missing, problem.workers
    preset = RECIPES[problem.options.preset]
    if not missing.any():
        return Solution.unchanged(smooth)
    if preset.published:
        guess = linear_guess(smooth, missing, workers.share(0, 0.01))
        exact = replace(problem, image=guess, noise=np.zeros(len(guess)))
        return _refined(exact.share(0.01, 1), gaps)
    # The model sees one plane at a time, and so nothing that only the others measured.
    guess, is_shared = smooth, bool((missing == missing[:1, :1]).all())
    if fields:
        fill = fields.fill() if is_shared else fields.with_peaks(smooth, fields.fill())
        guess = np.where(missing, fill, smooth)
    guess = share_detail(guess, missing, preset.model_rounds, workers.share(0, 0.01))
    split = 0.4 if holes.any() else 0.01
    guess = coarse_to_fine(problem.share(0.01, split), gaps, holes, guess)
    mostly_holes = np.count_nonzero(holes) > 0.5 * np.count_nonzero(missing.any(axis=0))
    iterations = preset.hole_iterations[2] if mostly_holes else None
    image, variance, noise = _refined(
        replace(problem, image=guess).share(split, 1), gaps, iterations
    )
    if fields and is_shared:
        smoothness = float(np.clip(roughness(smooth) / SMOOTH, 0.05, 1))
        # On a grid, the loop only adds errors to so smooth an image.
        blend = fields.blend(image, 1e-3 if gaps.on_a_grid and smoothness < 1 else smoothness)
        image = image + missing * smooth_step(gaps.distance, *REACH[::-1]) * (blend - image)
        if problem.options.needs_variance:
            variance = with_surprises(variance, fields.surprise, missing, gaps.density)
    elif not fields and not problem.guided.any() and kriging.suits(missing):
        image = image + np.float32(KRIGED) * (kriging.krige(smooth, missing) - image)
    return Solution(image, variance, noise)


def coarse_to_fine(
    problem: Problem, gaps: Gaps, holes: np.ndarray, guess: np.ndarray
) -> np.ndarray:
    """A guess with its wide holes filled on block means, as far in as can be believed."""
    if not holes.any():
        return guess
    iterations = RECIPES[problem.options.preset].hole_iterations
    guess = guess + smooth_step(gaps.distance, *REACH) * (problem.image - guess)

    def at_scale(index: int, guess: np.ndarray, holes: np.ndarray) -> np.ndarray:
        def refine_means(means: np.ndarray, missing: np.ndarray) -> np.ndarray:
            own = replace(problem, image=means, missing=missing, noise=None)
            own = own.share(index / 2, (index + 1) / 2)
            return _refined(own, Gaps(missing), iterations[index]).image

        if not (holes & gaps.wanted).any():
            return guess
        return at_coarser_scale(guess, holes, (4, 2)[index], refine_means)

    coarse = at_scale(0, guess, wide_holes(gaps.distance, WIDER))
    fine = at_scale(1, coarse, holes)
    return fine + np.float32(COARSEST) * (coarse - fine)


def _refined(problem: Problem, gaps: Gaps, iterations: int | None = None) -> Solution:
    guess, workers = np.ascontiguousarray(problem.image), problem.workers
    noise = noise_levels(problem.share(0, 0.01))
    recipe = adapt(problem.options, gaps, noise, guess, may_hurry=iterations is None)
    if iterations is not None and problem.options.settings.iterations is None:
        recipe = replace(recipe, iterations=iterations)
    image, variance = refine(guess, gaps, noise, recipe, workers.share(0.01, 1))
    return Solution(image, MODESTY**2 * variance, np.zeros_like(image))
