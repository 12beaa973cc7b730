"""Estimators that use the Gaussian random field. Without a field, they return ``start``."""

import numpy as np

from ..describe import Context
from ..geometry import smooth_step
from ..native.workers import Workers
from ..presets import FADE_DEPTHS, SMOOTH
from ..problem import Estimate
from ..texture import roughness


def conditional_mean(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """Fill the gaps with the field's conditional mean, given the known values."""
    if not context.fields:
        return start
    return start._replace(mean=np.where(context.problem.missing, context.fields.fill(), start.mean))


def denoised(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """Replace all values, including the known ones, by the field's mean without white noise."""
    return start._replace(mean=context.fields.denoised()) if context.fields else start


def blend(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """Blend the patch groups' estimate with the field's, by how well the field fits the data."""
    if not (fields := context.fields):
        return start
    smoothness = float(np.clip(roughness(context.problem.image) / SMOOTH, 0.05, 1))
    weight = context.problem.missing * smooth_step(context.gaps.distance, *FADE_DEPTHS[::-1])
    step = fields.blend(start.mean, smoothness) - start.mean
    return start._replace(mean=start.mean + weight * step)
