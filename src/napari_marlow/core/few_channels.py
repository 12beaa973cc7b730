"""Images and stacks of a few channels: a first guess, then the loop."""

from dataclasses import replace

import numpy as np

from .adaptation import SMOOTH, adapt
from .groups.gaps import Gaps
from .groups.loop import refine
from .noise.level import estimate_noise
from .presets import RECIPES
from .problem import Problem
from .start.first_guess import linear_guess, share_detail, smooth_guess
from .start.stacks import borrow_for_holes, related_runs
from .texture import roughness


def complete_channels(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The completed image and its uncalibrated variance."""
    image, missing, workers = problem.image, problem.missing, problem.workers
    guess = smooth_guess(image, problem.unknown, workers.share(0, 0.04))
    if roughness(guess) < SMOOTH / 4:  # tension would only put kinks in such an image
        guess = smooth_guess(image, problem.unknown, workers.share(0.04, 0.05), 0.0, 1e-5)
    variance = np.zeros_like(image)
    runs = related_runs(guess, missing)
    for index, run in enumerate(runs):
        if missing[:, run].any() and not missing[:, run].all():
            own = replace(
                problem, image=guess, workers=workers.share(0.05, 1).step(index, len(runs))
            )
            guess[:, run], variance[:, run] = _complete_run(own.part(np.s_[:, run]))
    return guess, variance


def _complete_run(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Improve on the smooth guess that the problem's image holds."""
    guess, missing, noise = problem.image, problem.missing, problem.noise
    options, workers = problem.options, problem.workers
    preset = RECIPES[options.preset]
    if preset.published:
        guess, noise = linear_guess(guess, missing, workers.share(0, 0.01)), np.zeros(len(guess))
    else:
        if guess.shape[1] > 1:
            guess = borrow_for_holes(guess, missing)
        guess = share_detail(guess, missing, preset.model_rounds, workers.share(0, 0.01))
    if noise is None:
        channels = list(zip(guess, missing, strict=True))
        found = workers.share(0.01, 0.02).map(lambda pair: estimate_noise(*pair), channels)
        noise = np.array(list(found))
    gaps = Gaps(missing)
    recipe = adapt(options, gaps, noise, guess)
    return refine(np.ascontiguousarray(guess), gaps, noise, recipe, workers.share(0.02, 1))
