"""Estimates from the Gaussian random field. Each leaves its start as it is if there is no field."""

import numpy as np

from ..describe import Context
from ..geometry import smooth_step
from ..native.workers import Workers
from ..presets import FADE_DEPTHS, SMOOTH
from ..problem import Estimate
from ..texture import roughness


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
    smoothness = float(np.clip(roughness(context.problem.image) / SMOOTH, 0.05, 1))
    reach = context.problem.missing * smooth_step(context.gaps.distance, *FADE_DEPTHS[::-1])
    step = fields.blend(start.mean, smoothness) - start.mean
    return start._replace(mean=start.mean + reach * step)
