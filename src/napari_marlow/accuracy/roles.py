"""Try what an axis with no name is: see how well the detail of one plane foretells another's."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from ..job.derived import read

#: Pixels a side of the window, and the places along the axis at which two planes are read.
SIDE, PLACES = 128, 4
#: The correlation of detail from which neighbouring planes help, and distant ones show one scene.
RELATED, ONE_SCENE = 0.4, 0.45
#: Bands differ in brightness or contrast by more than this share of their contrast. Frames don't.
UNEVEN = 0.25


def role_by_trial(image: Any, gaps: Any, plane: Sequence[int], axis: int) -> str | None:
    """The argument of `complete` that suits an axis, or None if its images are unrelated."""
    length = image.shape[axis]
    firsts = {min((2 * n + 1) * length // (2 * PLACES), length - 2) for n in range(PLACES)}
    pairs = [
        [_window(image, gaps, plane, axis, n + step) for step in (0, 1)] for n in sorted(firsts)
    ]
    details = [[_detail(window) for window in pair] for pair in pairs]
    near = [found for pair in details if (found := _likeness(*pair)) is not None]
    if not near or np.median(near) < RELATED:
        return None
    far = [_likeness(a[0], b[1]) or 0 for a, b in itertools.combinations(details, 2)] or near
    known = [window[np.isfinite(window)] for pair in pairs for window in pair]
    levels = np.array([(each.mean(), each.std()) for each in known if each.size])
    uneven = np.ptp(levels, axis=0).max() > UNEVEN * levels[:, 1].mean()
    return "channel_axis" if uneven and np.quantile(far, 0.85) > ONE_SCENE else "stack_axis"


def _window(image: Any, gaps: Any, plane: Sequence[int], axis: int, index: int) -> np.ndarray:
    """The middle of one plane, with NaN in its gaps, in the middle of any other axis."""
    box = [slice(length // 2, length // 2 + 1) for length in image.shape]
    box[axis] = slice(index, index + 1)
    for each in plane:
        start = max(image.shape[each] - SIDE, 0) // 2
        box[each] = slice(start, min(start + SIDE, image.shape[each]))
    values = np.ma.filled(read(image, tuple(box)).astype(float), np.nan)
    missing = ~np.isfinite(values) | (False if gaps is None else read(gaps, tuple(box)) != 0)
    return np.where(missing, np.nan, values).reshape([values.shape[each] for each in plane])


def _detail(window: np.ndarray) -> np.ndarray:
    """Without the noise, the hot pixels and the shading, which say nothing about the scene."""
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


def _likeness(first: np.ndarray, second: np.ndarray) -> float | None:
    both = np.isfinite(first) & np.isfinite(second)
    if np.count_nonzero(both) < 64:
        return None
    first, second = (each[both] - each[both].mean() for each in (first, second))
    sizes = np.linalg.norm(first) * np.linalg.norm(second)
    return abs(float(first @ second / sizes)) if sizes else None
