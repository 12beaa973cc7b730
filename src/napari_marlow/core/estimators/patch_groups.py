"""MARLow's patch groups as estimators: for clean data, for dust, and for noisy data."""

import numpy as np
from scipy import ndimage

from ..describe import Context
from ..filters import blur
from ..groups.gaps import Gaps
from ..groups.loop import denoise, refine
from ..native.workers import Workers
from ..noise.model import NoiseModel
from ..presets import PARAMETERS, STD_INFLATION, Parameters
from ..problem import Estimate
from .parameters import for_dust, for_gaps, for_noise

#: In a hole, a change of this many times the variance that the groups claim, there and on
#: average, is halved. It shows that they have drifted, as around an object unlike any other.
DRIFT = 6.0
#: Pixels around a gap that are denoised too, for the groups to draw on.
SURROUND = 8
#: The variance about the noise-free image, as fitted on simulated counts: these shares of the
#: groups' own variance, of the noise's over the known share, and of the energy of fine detail.
OWN, NOISE, DETAIL = 1.1, 0.0135, 0.016


def groups(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """Algorithm 1, in which the known values are exact."""
    missing, options, iterations = context.problem.missing, context.problem.options, None
    if not missing.any():
        return start
    if options.preset == "paper":
        parameters = for_gaps(options, context.gaps, start.mean)
        return refined(start.mean, context.gaps, np.zeros(len(missing)), parameters, workers)
    if np.count_nonzero(context.holes) > 0.5 * np.count_nonzero(missing.any(axis=0)):
        iterations = PARAMETERS[options.preset].hole_iterations[2]
    parameters = for_gaps(options, context.gaps, start.mean, iterations)
    estimate = refined(start.mean, context.gaps, context.noise, parameters, workers)
    if not context.holes.any():
        return estimate
    change = estimate.mean - start.mean
    usual = estimate.variance.mean(axis=(1, 2, 3), keepdims=True, where=context.holes) + 1e-12
    allowed = np.float32(DRIFT / STD_INFLATION**2) * (blur(estimate.variance, 2) + usual)
    drift = np.square(np.minimum(blur(change**2, 2) / allowed, 1e3))
    return estimate._replace(mean=estimate.mean - context.holes * change * (drift / (1 + drift)))


def dust_groups(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """A few passes with large groups, for specks in a plane that is otherwise known."""
    parameters = for_dust(context.problem.options, start.mean)
    return refined(start.mean, context.gaps, context.noise, parameters, workers)


def refined(
    guess: np.ndarray, gaps: Gaps, noise: np.ndarray, parameters: Parameters, workers: Workers
) -> Estimate:
    """Algorithm 1 from a guess, with ``noise`` as each channel's standard deviation."""
    mean, variance = refine(np.ascontiguousarray(guess), gaps, noise, parameters, workers)
    return Estimate.of(mean, STD_INFLATION**2 * variance)


def noisy_groups(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """For a signal that is faint in the noise. ``start`` is denoised at the known values too."""
    problem = context.problem
    mean, variance, noise = _denoised(context, start.mean, _noise_model(context), workers)
    if context.fields:
        mean = context.fields.with_peaks(mean, start.mean)
    if problem.options.denoise:
        return Estimate(mean, variance, noise)
    return Estimate.of(np.where(problem.missing, mean, problem.image), variance + noise)


def denoise_known(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """Replace the known values of a finished fill by their noise-free estimates."""
    problem, pilot, model = context.problem, start.mean, _noise_model(context)
    missing = problem.missing
    if not problem.options.denoise:  # A trial for validation leaves them.
        return start
    if context.fields:
        if problem.noise is None:  # In a bright image, the finest frequencies hold detail as well.
            model = model.at_most(context.noise**2, problem.image, ~missing)
        pilot = np.where(missing, pilot, context.fields.denoised(model.mean))
    mean, variance, noise = _denoised(context, pilot, model, workers)
    variance = np.where(missing, np.maximum(start.variance - noise, variance), variance)
    return Estimate(np.where(missing, start.mean, mean), variance, noise)


def _denoised(context: Context, pilot: np.ndarray, model: NoiseModel, workers: Workers) -> Estimate:
    data, missing, options = context.problem.image, context.problem.missing, context.problem.options
    near = ndimage.maximum_filter(context.gaps.wanted, (1, *[2 * SURROUND + 1] * 2))
    visited = Gaps(missing, near | options.denoise)
    parameters = for_noise(options, visited)
    mean, variance = denoise(data, pilot, visited, model.variance, parameters, workers)
    noise = model.variance(mean)
    if options.needs_variance:
        known = np.maximum(blur((~missing).astype(np.float32), 8), 0.02)
        detail = np.minimum(blur(np.square(mean - blur(mean, 2)), 3), noise / known)
        variance = OWN * variance + NOISE * noise / known + DETAIL * detail
    return Estimate(mean, variance, noise)


def _noise_model(context: Context) -> NoiseModel:
    problem, fields = context.problem, context.fields
    if problem.noise is not None or fields is None:
        return NoiseModel.constant(context.noise**2)
    return NoiseModel.fit(fields.noise, problem.image, fields.residuals, ~problem.missing)
