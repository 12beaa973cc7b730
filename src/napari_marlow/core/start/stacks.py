"""Which planes of a stack can help each other."""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from .interpolation import interpolate

#: Planes are related if their detail correlates by more than this, and by more than chance.
RELATED = 0.2
#: Detail is what a Gaussian blur of this many pixels removes.
DETAIL = 4.0


def related_runs(smooth: np.ndarray, missing: np.ndarray) -> list[slice]:
    """Split a stack wherever a plane is unrelated to the next. Lost planes join those before."""
    kept = np.flatnonzero(~missing.all(axis=(0, 2, 3)))
    if len(kept) < 2:
        return [slice(0, missing.shape[1])]
    planes = smooth[:3, kept]
    detail = planes - ndimage.gaussian_filter(planes, (0, 0, DETAIL, DETAIL), truncate=3)
    cuts = [0]
    for index, (before, after) in enumerate(pairwise(kept)):
        # Only measured values count: like gaps in unlike planes would look alike.
        first, second = detail[:, index], detail[:, index + 1]
        seen = ~(missing[:3, before] & missing[:3, after])
        if _correlation(first[seen], second[seen]) < RELATED:
            cuts.append(int(after))
    return [slice(*ends) for ends in pairwise([*cuts, missing.shape[1]])]


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    first, second = first.astype(float), second.astype(float)
    norm = np.sqrt((first @ first) * (second @ second))
    return float(first @ second / norm) if norm else 0.0


def borrow_for_holes(smooth: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Refill each wide hole from the nearest planes that show it, matched to the hole's rim."""
    guess = smooth.copy()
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
    return guess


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
