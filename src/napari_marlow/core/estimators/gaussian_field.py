"""Estimates from the Gaussian random field. Each leaves its start as it is if there is no field."""

import numpy as np

from ..describe import Context
from ..filters import local_mean
from ..geometry import smooth_step
from ..native.workers import Workers
from ..presets import FADE_DEPTHS, SMOOTH
from ..problem import Estimate
from ..texture import roughness

#: Between these missing shares, the variance comes to follow the leave-one-out residuals, of
#: which so many are averaged.
SPARSE, SAMPLES = (0.65, 0.8), 20


def conditional_mean(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """The field's mean in the gaps, given the known values."""
    if not context.fields:
        return start
    return start._replace(mean=np.where(context.problem.missing, context.fields.fill(), start.mean))


def denoised(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """The field's mean without its white noise, at the known values too."""
    return start._replace(mean=context.fields.denoised()) if context.fields else start


def blend(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """Move the patch groups' estimate towards the field's, as far as the field fits the data."""
    if not (fields := context.fields):
        return start
    problem, gaps, (mean, variance, noise) = context.problem, context.gaps, start
    smoothness = float(np.clip(roughness(problem.image) / SMOOTH, 0.05, 1))
    reach = problem.missing * smooth_step(gaps.distance, *FADE_DEPTHS[::-1])
    mean = mean + reach * (fields.blend(mean, smoothness) - mean)
    if problem.options.needs_variance and (share := float(smooth_step(gaps.density, *SPARSE))):
        # In a sparse scan, a missing value is about as hard to predict as the known ones near it.
        known = (~problem.missing).astype(np.float32)
        width = float(np.sqrt(SAMPLES / (4 * np.pi * known.mean())))
        seen = np.maximum(local_mean(fields.residuals**2, known, width), 0)
        variance = variance + share * (
            1.3 * np.sqrt(np.minimum(variance, 1.5 * seen) * seen) - variance
        )
    return Estimate(mean, variance, noise)
