"""An image whose brightness spans decades is filled as its logarithm."""

from dataclasses import replace

import numpy as np

from ..describe import Context
from ..native.workers import Workers
from ..noise.logarithm import lowest_nearby
from ..plan import Estimator
from ..presets import STD_INFLATION
from ..problem import Estimate


def in_logarithms(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """Solve the compressed problem, and expand its mean and variance within the known range."""
    problem = context.problem
    image, missing, compressed = problem.image, problem.missing, problem.image.copy()
    for index, each in context.logarithms.items():
        compressed[index] = each.compress(image[index])
    transforms = problem.transforms | {Estimator.LOGARITHM}
    estimate = context.solve(
        replace(problem, image=compressed, transforms=transforms, workers=workers)
    )
    mean, variance, noise = estimate
    for index, each in context.logarithms.items():
        plain = each.expand(mean[index], (variance[index] + noise[index]) / STD_INFLATION**2)
        highest = image[index].max(where=~problem.unknown[index], initial=-np.inf)
        plain = np.clip(plain, lowest_nearby(image[index], missing[index]), highest)
        mean[index] = np.where(missing[index] | problem.options.denoise, plain, image[index])
        slope = each.slope(mean[index])
        variance[index], noise[index] = variance[index] * slope**2, noise[index] * slope**2
    return estimate
