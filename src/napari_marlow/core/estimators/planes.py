"""Estimators that fill a gap from the other planes of a stack, or from other channels."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..describe import Context
from ..native.workers import Workers
from ..presets import PARAMETERS
from ..problem import Estimate
from ..spline import interpolate
from .spectral.patch_model import PatchModel

#: Features wider than about this many pixels keep the interpolation from their own channel.
LOW_PASS_SIGMA = 6.0


def planes_as_channels(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """Fill a static scene by regressing each value on the same pixel in all other planes."""
    problem = context.problem
    seen = ~problem.missing.all(axis=(2, 3))
    noise = None if problem.noise is None else problem.noise[np.nonzero(seen)[0]]
    wanted = None if problem.wanted is None else np.logical_or.reduce(problem.wanted, 1)[None]
    missing = problem.missing[seen][:, None]
    cube = replace(problem, image=problem.image[seen][:, None], missing=missing, guided=missing)
    cube = replace(cube, noise=noise, wanted=wanted, workers=workers)
    estimate = Estimate.writable(start.mean.copy())
    for whole, found in zip(estimate, context.solve(cube), strict=True):
        whole[seen] = found[:, 0]
    return estimate


def joint_patches(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """Fill gaps with one Gaussian model of patches that span several channels or planes."""
    smooth, missing = start.mean, context.problem.missing
    channels, planes = missing.shape[:2]
    depth = min(planes, 3 if channels > 1 else 5)
    elsewhere = ndimage.maximum_filter1d((~missing).any(axis=0), depth, axis=0)
    # Missing planes and wide holes already have their neighbours' detail, which this would weaken.
    wide = ndimage.grey_opening(np.logical_and.reduce(missing), (1, 13, 13))
    wanted = context.problem.unknown.any(axis=0) & elsewhere & ~wide
    if not wanted.any():
        return start
    broad = ndimage.gaussian_filter(smooth, (0, 0, LOW_PASS_SIGMA, LOW_PASS_SIGMA), truncate=3)
    size = 4 if channels == 1 or planes == 1 else 3
    model = PatchModel(smooth - broad, missing, channels, size, depth, None)
    model.learn(PARAMETERS[context.problem.options.preset].model_rounds, workers.share(0, 0.5))
    detail = model.predict(wanted, 3, workers.share(0.5, 1))
    return start._replace(mean=np.where(missing & wanted, broad + detail, smooth))


def from_nearest_planes(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """Fill each wide hole from the nearest planes that are known there, matched to its edge."""
    guess, missing = start.mean.copy(), context.problem.missing
    for channel, gaps in zip(guess, missing, strict=True):
        inner = ndimage.minimum_filter(gaps, (1, 7, 7), mode="nearest")
        if not inner.any():
            continue
        holes = ndimage.maximum_filter(inner, (1, 7, 7))
        source = channel.copy()
        for plane in np.flatnonzero(inner.any(axis=(1, 2)) & ~gaps.all(axis=(1, 2))):
            borrowed = _between(source, holes, int(plane))
            offset = interpolate(source[plane] - borrowed, holes[plane] & gaps[plane])
            channel[plane] = np.where(holes[plane], borrowed + offset, source[plane])
    return start._replace(mean=guess)


def _between(planes: np.ndarray, holes: np.ndarray, index: int) -> np.ndarray:
    """Interpolate plane ``index`` from the nearest planes without a hole at each pixel.

    A pixel that lies in a hole in all other planes keeps its value.
    """
    total, weight = np.zeros((2, *planes.shape[1:]))
    for side in (range(index - 1, -1, -1), range(index + 1, len(planes))):
        pending = np.ones(planes.shape[1:], bool)
        for other in side:
            share = (pending & ~holes[other]) / abs(other - index)
            total += share * planes[other]
            weight += share
            pending &= holes[other]
    return np.where(weight > 0, total / np.maximum(weight, 1e-9), planes[index])
