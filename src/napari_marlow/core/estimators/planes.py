"""What the other planes of a stack, or other channels, show of a gap."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..describe import Context
from ..native.workers import Workers
from ..presets import PARAMETERS
from ..problem import Estimate
from ..spline import interpolate
from .spectral.patch_model import PatchModel

#: Features wider than about this many pixels stay as interpolated within their own channel.
BROAD = 6.0


def planes_as_channels(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """For a still scene: regress each value on the same pixel in all other planes."""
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
    """One Gaussian model of all patches brings in what other channels or planes measured."""
    smooth, missing = start.mean, context.problem.missing
    channels, planes = missing.shape[:2]
    depth = min(planes, 3 if channels > 1 else 5)
    elsewhere = ndimage.maximum_filter1d((~missing).any(axis=0), depth, axis=0)
    # Lost planes and wide holes have their neighbours' detail already, which this would weaken.
    wide = ndimage.grey_opening(np.logical_and.reduce(missing), (1, 13, 13))
    wanted = context.problem.unknown.any(axis=0) & elsewhere & ~wide
    if not wanted.any():
        return start
    broad = ndimage.gaussian_filter(smooth, (0, 0, BROAD, BROAD), truncate=3)
    size = 4 if channels == 1 or planes == 1 else 3
    model = PatchModel(smooth - broad, missing, channels, size, depth, None)
    model.learn(PARAMETERS[context.problem.options.preset].model_rounds, workers.share(0, 0.5))
    detail = model.predict(wanted, 3, workers.share(0.5, 1))
    return start._replace(mean=np.where(missing & wanted, broad + detail, smooth))


def from_nearest_planes(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """Refill each wide hole from the nearest planes that show it, matched to the hole's rim."""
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
    """One plane as its nearest neighbours outside holes show it; itself where none does."""
    total, weight = np.zeros((2, *planes.shape[1:]))
    for side in (range(index - 1, -1, -1), range(index + 1, len(planes))):
        open_ = np.ones(planes.shape[1:], bool)
        for other in side:
            share = (open_ & ~holes[other]) / abs(other - index)
            total += share * planes[other]
            weight += share
            open_ &= holes[other]
    return np.where(weight > 0, total / np.maximum(weight, 1e-9), planes[index])
