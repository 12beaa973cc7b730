"""The route that doubts the known values. A problem's image holds a smooth first guess."""

import numpy as np
from scipy import ndimage

from ..groups.gaps import Gaps
from ..groups.loop import denoise
from ..noise.holes import blur
from ..noise.level import noise_levels
from ..noise.model import NoiseModel
from ..problem import Problem, Solution
from ..start.fields import Fields
from .adaptation import adapt_to_noise

#: Pixels around a gap that are denoised too, for the groups to draw on.
SURROUND = 8
#: The variance about the noise-free image, as fitted on simulated counts: these shares of the
#: loop's own variance, of the noise's over the known share, and of the energy of fine detail.
OWN, NOISE, DETAIL = 1.1, 0.0135, 0.016


def fill_noisy(
    problem: Problem, gaps: Gaps, pilot: np.ndarray, fields: Fields | None, *, is_faint: bool
) -> Solution:
    """If the signal ``is_faint`` in the noise, the ``pilot`` is denoised already."""
    data, missing, options = problem.image, problem.missing, problem.options
    model = _noise_model(problem.share(0, 0), fields, is_faint)
    if fields and not is_faint:
        pilot = np.where(missing, pilot, fields.denoised(model.mean))
    near = ndimage.maximum_filter(gaps.wanted, (1, *[2 * SURROUND + 1] * 2)) | options.denoise
    visited = Gaps(missing, near)
    recipe = adapt_to_noise(options, visited)
    image, variance = denoise(data, pilot, visited, model.variance, recipe, problem.workers)
    if fields and is_faint:
        image = fields.with_peaks(image, pilot)
    noise = model.variance(image)
    if options.needs_variance:
        known = np.maximum(blur((~missing).astype(np.float32), 8), 0.02)
        detail = blur(np.square(image - blur(image, 2)), 3)
        variance = (
            OWN * variance + NOISE * noise / known + DETAIL * np.minimum(detail, noise / known)
        )
    if options.denoise:
        return Solution(image, variance, noise)
    return Solution(np.where(missing, image, data), variance + noise, np.zeros_like(image))


def _noise_model(problem: Problem, fields: Fields | None, is_faint: bool) -> NoiseModel:
    if problem.noise is not None or fields is None:
        return NoiseModel.constant(noise_levels(problem) ** 2)
    data, known = problem.image, ~problem.missing
    model = NoiseModel.fit(fields.noise, data, fields.surprise, known)
    # In a bright image, the finest frequencies hold detail as well.
    return model if is_faint else model.at_most(noise_levels(problem) ** 2, data, known)
