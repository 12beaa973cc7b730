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

#: In a hole, a change is halved if its square is this many times the groups' variance (local plus
#: average). Such a change shows that the groups have drifted, as they do around a unique object.
DRIFT_RATIO = 6.0
#: The width in pixels around a gap that is also denoised, to supply patches for the groups.
DENOISED_BORDER = 8
#: The variance about the noise-free image is a weighted sum, fitted on simulated counts, of the
#: groups' variance, the noise variance over the known fraction, and the energy of fine detail.
GROUP_WEIGHT, NOISE_WEIGHT, DETAIL_WEIGHT = 1.1, 0.0135, 0.016


def groups(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """Fill the gaps with the paper's Algorithm 1, which treats the known values as exact."""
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
    mean_variance = (
        estimate.variance.mean(axis=(1, 2, 3), keepdims=True, where=context.holes) + 1e-12
    )
    allowed = np.float32(DRIFT_RATIO / STD_INFLATION**2) * (
        blur(estimate.variance, 2) + mean_variance
    )
    drift = np.square(np.minimum(blur(change**2, 2) / allowed, 1e3))
    return estimate._replace(mean=estimate.mean - context.holes * change * (drift / (1 + drift)))


def dust_groups(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """Fill specks in an otherwise known plane, with a few iterations and large groups."""
    parameters = for_dust(context.problem.options, start.mean)
    return refined(start.mean, context.gaps, context.noise, parameters, workers)


def refined(
    guess: np.ndarray, gaps: Gaps, noise: np.ndarray, parameters: Parameters, workers: Workers
) -> Estimate:
    """Run Algorithm 1 from the initial estimate ``guess``, and inflate its variance.

    ``guess`` is (channels, planes, rows, columns), and ``noise`` is each channel's standard
    deviation.
    """
    mean, variance = refine(np.ascontiguousarray(guess), gaps, noise, parameters, workers)
    return Estimate.of(mean, STD_INFLATION**2 * variance)


def noisy_groups(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """Fill the gaps of a weak signal in noise. ``start`` must be denoised everywhere."""
    problem = context.problem
    mean, variance, noise = _denoised(context, start.mean, _noise_model(context), workers)
    if context.fields:
        mean = context.fields.with_peaks(mean, start.mean)
    if problem.options.denoise:
        return Estimate(mean, variance, noise)
    return Estimate.of(np.where(problem.missing, mean, problem.image), variance + noise)


def denoise_known(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """Replace the known values of a completed image by their noise-free estimates."""
    problem, pilot, model = context.problem, start.mean, _noise_model(context)
    missing = problem.missing
    if not problem.options.denoise:  # Validation runs do not denoise.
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
    near = ndimage.maximum_filter(context.gaps.wanted, (1, *[2 * DENOISED_BORDER + 1] * 2))
    visited = Gaps(missing, near | options.denoise)
    parameters = for_noise(options, visited)
    mean, variance = denoise(data, pilot, visited, model.variance, parameters, workers)
    noise = model.variance(mean)
    if options.needs_variance:
        known = np.maximum(blur((~missing).astype(np.float32), 8), 0.02)
        detail = np.minimum(blur(np.square(mean - blur(mean, 2)), 3), noise / known)
        variance = GROUP_WEIGHT * variance + NOISE_WEIGHT * noise / known + DETAIL_WEIGHT * detail
    return Estimate(mean, variance, noise)


def _noise_model(context: Context) -> NoiseModel:
    problem, fields = context.problem, context.fields
    if problem.noise is not None or fields is None:
        return NoiseModel.constant(context.noise**2)
    return NoiseModel.fit(fields.noise, problem.image, fields.residuals, ~problem.missing)
