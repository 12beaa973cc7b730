"""Interpolation: the initial estimate of every plane, and cubic splines across missing lines."""

import numpy as np
from scipy import ndimage

from ..describe import Context
from ..geometry import missing_lines
from ..native.workers import Workers
from ..presets import SMOOTH
from ..problem import Estimate, Problem
from ..spline import interpolate_planes
from ..texture import roughness
from .local_ar.shapes import neighbour_means

#: A cubic spline's weights are negligible beyond this many lines.
SPLINE_RADIUS = 8


def first_guess(problem: Problem) -> np.ndarray:
    """Return the image with every gap filled smoothly, well enough for patch matching."""
    if problem.thin_stacks and problem.wanted is not None:
        return neighbour_means(problem.image, problem.missing, problem.wanted)
    image, unknown, workers = problem.image, problem.unknown, problem.workers
    guess = interpolate_planes(image, unknown, workers.share(0, 0.8))
    # Spline tension would put kinks in a smooth image. The threshold is lower with very few
    # samples, because any image then looks smoother.
    if roughness(guess) < SMOOTH * (0.25 if problem.missing.mean() > 0.85 else 0.75):
        return interpolate_planes(image, unknown, workers.share(0.8, 1), 0.0, 1e-5)
    return guess


def cubic_across_lines(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """Fill each missing row or column with a cubic spline through the lines on both sides."""
    from scipy.interpolate import make_interp_spline  # It is slow to import.

    problem, mean = context.problem, start.mean.copy()
    for axis, lost in enumerate(missing_lines(problem.missing)):
        for at in map(tuple, np.argwhere(lost.any(axis=2))):
            lines = np.moveaxis(mean[at], axis, 0)
            kept = np.flatnonzero(
                ndimage.maximum_filter1d(lost[at], 2 * SPLINE_RADIUS + 1) & ~lost[at]
            )
            between = np.flatnonzero(lost[at])
            between = between[(between > kept[0]) & (between < kept[-1])]
            if len(kept) < 4:
                continue
            level = lines[kept[0]]  # keeps a constant exact
            spline = level + make_interp_spline(kept, lines[kept] - level)(between)
            if problem.thin_stacks:  # Holes and ignored values have no initial estimate here.
                blank = np.moveaxis(problem.missing[at] & ~problem.guided[at], axis, 0)[kept]
                near = ndimage.maximum_filter1d(blank, 3 * SPLINE_RADIUS, 0)[
                    np.searchsorted(kept, between)
                ]
                spline = np.where(near, lines[between], spline)
            lines[between] = spline
    return start._replace(mean=mean)
