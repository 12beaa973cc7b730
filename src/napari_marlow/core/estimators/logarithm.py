"""Fill an image whose intensities span orders of magnitude on a logarithmic scale."""

from dataclasses import replace

import numpy as np

from ..describe import Context
from ..native.workers import Workers
from ..noise.logarithm import lowest_nearby
from ..plan import Estimator
from ..presets import STD_INFLATION
from ..problem import Estimate


def in_logarithms(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """Fill the log-transformed image, then transform back and clip to the known range."""
    problem = context.problem
    image, missing, compressed = problem.image, problem.missing, problem.image.copy()
    for index, transform in context.logarithms.items():
        compressed[index] = transform.compress(image[index])
    transforms = problem.transforms | {Estimator.LOGARITHM}
    estimate = context.solve(
        replace(problem, image=compressed, transforms=transforms, workers=workers)
    )
    mean, variance, noise = estimate
    for index, transform in context.logarithms.items():
        linear = transform.expand(mean[index], (variance[index] + noise[index]) / STD_INFLATION**2)
        highest = image[index].max(where=~problem.unknown[index], initial=-np.inf)
        linear = np.clip(linear, lowest_nearby(image[index], missing[index]), highest)
        mean[index] = np.where(missing[index] | problem.options.denoise, linear, image[index])
        slope = transform.slope(mean[index])
        variance[index], noise[index] = variance[index] * slope**2, noise[index] * slope**2
    return estimate
