"""Guess the role of an unnamed axis from the correlation between the planes along it."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..job.array_types import Sliceable
from ..job.derived import read

#: The side, in pixels, of the window that is read from each plane.
WINDOW_SIDE = 128
#: The number of positions along the axis at which two neighbouring planes are compared.
SAMPLED_PAIRS = 4
#: Neighbouring planes help to fill each other if their detail has at least this correlation.
MIN_NEIGHBOUR_CORRELATION = 0.4
#: Distant planes show the same scene if their detail has more than this correlation.
MIN_SCENE_CORRELATION = 0.45
#: Channels differ in brightness or contrast by more than this fraction of their contrast, whereas
#: the frames of a stack do not.
MIN_CHANNEL_DIFFERENCE = 0.25


def guess_axis_role(
    image: Sliceable, gaps: Sliceable | None, plane: Sequence[int], axis: int
) -> str | None:
    """Guess whether an axis holds channels, the planes of a stack, or unrelated images.

    Parameters
    ----------
    image
        The image. Only a few small windows of it are read.
    gaps
        A mask with as many axes as the image that is non-zero at missing values, or None.
    plane
        The numbers of the axes of rows and columns.
    axis
        The number of the axis to test. Its length must be at least 2.

    Returns
    -------
    str or None
        "channel_axis" or "stack_axis", which is the argument of `complete` that suits the axis, or
        None if the images along it are unrelated.
    """
    length = image.shape[axis]
    firsts = {
        min((2 * n + 1) * length // (2 * SAMPLED_PAIRS), length - 2) for n in range(SAMPLED_PAIRS)
    }
    pairs = [
        [_window(image, gaps, plane, axis, n + step) for step in (0, 1)] for n in sorted(firsts)
    ]
    details = [[_detail(window) for window in pair] for pair in pairs]
    near = [found for pair in details if (found := _correlation(*pair)) is not None]
    if not near or np.median(near) < MIN_NEIGHBOUR_CORRELATION:
        return None
    far = [_correlation(a[0], b[1]) or 0 for a, b in itertools.combinations(details, 2)] or near
    known = [window[np.isfinite(window)] for pair in pairs for window in pair]
    levels = np.array([(each.mean(), each.std()) for each in known if each.size])
    uneven = np.ptp(levels, axis=0).max() > MIN_CHANNEL_DIFFERENCE * levels[:, 1].mean()
    return (
        "channel_axis"
        if uneven and np.quantile(far, 0.85) > MIN_SCENE_CORRELATION
        else "stack_axis"
    )


def _window(
    image: Sliceable, gaps: Sliceable | None, plane: Sequence[int], axis: int, index: int
) -> np.ndarray:
    """Return the centre of plane ``index``, with NaN in its gaps. Other axes use their middle."""
    box = [slice(length // 2, length // 2 + 1) for length in image.shape]
    box[axis] = slice(index, index + 1)
    for each in plane:
        start = max(image.shape[each] - WINDOW_SIDE, 0) // 2
        box[each] = slice(start, min(start + WINDOW_SIDE, image.shape[each]))
    values = np.ma.filled(read(image, tuple(box)).astype(float), np.nan)
    missing = ~np.isfinite(values) | (False if gaps is None else read(gaps, tuple(box)) != 0)
    return np.where(missing, np.nan, values).reshape([values.shape[each] for each in plane])


def _detail(window: np.ndarray) -> np.ndarray:
    """Return a band-pass filtered window, without its noise, hot pixels and shading."""
    known = np.isfinite(window)
    if np.count_nonzero(known) < 16:
        return window * np.nan
    values = np.where(known, np.clip(window, *np.quantile(window[known], [0.005, 0.995])), 0)
    fine, coarse = (
        ndimage.gaussian_filter(values, s)
        / np.maximum(ndimage.gaussian_filter(1.0 * known, s), 1e-9)
        for s in (1.5, 5)
    )
    return np.where(ndimage.maximum_filter(known, 3), fine - coarse, np.nan)


def _correlation(first: np.ndarray, second: np.ndarray) -> float | None:
    """Return the absolute Pearson correlation, or None if the data are too few or constant."""
    both = np.isfinite(first) & np.isfinite(second)
    if np.count_nonzero(both) < 64:
        return None
    first, second = (each[both] - each[both].mean() for each in (first, second))
    sizes = np.linalg.norm(first) * np.linalg.norm(second)
    return abs(float(first @ second / sizes)) if sizes else None
