"""Hide known values of one window, fill them in two ways, and score the fills.

Arrays are (planes, channels, rows, columns).
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ..core.interpolation import interpolate
from .hiding import PLANE, depths, hide_like_gaps, hide_like_lost_planes

#: Completes values, given which of them are missing.
Fill = Callable[[np.ndarray, np.ndarray], np.ndarray]

#: Planes on which the growth of the error with depth is measured.
GROWTH_PLANES = 3
#: Squared error grows as depth to a power: 0 for white noise, and at most this for a smooth image.
STEEPEST = 4


def squared_errors(
    values: np.ndarray,
    missing: np.ndarray,
    fill: Fill,
    rng: np.random.Generator,
    pulse: Callable[[], None],
) -> np.ndarray:
    """The mean squared errors of ``fill`` and of interpolation, over the missing values."""
    lost = missing & missing.all(PLANE, keepdims=True)
    gaps = missing & ~lost
    parts = []  # What is hidden, and the weight of its error.
    if gaps.any():
        hidden = hide_like_gaps(missing, rng)
        parts.append((hidden, gaps.sum() * _depth_correction(values, missing, hidden)))
    if lost.any():
        parts.append((hide_like_lost_planes(missing, rng), lost.sum()))
    total = np.zeros(2)
    for hidden, weight in parts:
        if not hidden.any():
            raise ValueError(
                "Too few values are known to hide any of them, so the error can't be estimated."
            )
        both = missing | hidden
        fills = fill(values, both), _interpolated(values, both, hidden, pulse)
        errors = [filled[hidden].astype(float) - values[hidden] for filled in fills]
        total += weight * np.square(errors).mean(axis=1)
    return total / missing.sum()


def _interpolated(
    values: np.ndarray, missing: np.ndarray, hidden: np.ndarray, pulse: Callable[[], None]
) -> np.ndarray:
    """Plain interpolation at the hidden values: within a plane, or else between its neighbours."""
    lost, wanted = np.asarray(missing.all(PLANE)), hidden.any(PLANE)
    filled = np.where(missing, 0.0, values.astype(float))
    needed = ~lost if (wanted & lost).any() else wanted
    for index in map(tuple, np.argwhere(needed & missing.any(PLANE))):
        pulse()
        filled[index] = interpolate(filled[index], missing[index])
    for axis in (0, 1):
        lines = zip(np.moveaxis(filled, axis, 1), np.moveaxis(lost, axis, 1), strict=True)
        for planes, absent in lines:
            known = np.flatnonzero(~absent)
            if not known.size:
                continue
            for place in np.flatnonzero(absent):
                before, share = divmod(np.interp(place, known, np.arange(known.size)), 1)
                first, second = planes[known.take([int(before), int(before) + 1], mode="clip")]
                planes[place] = first + share * (second - first)
            absent[:] = False
    return filled


def _depth_correction(values: np.ndarray, missing: np.ndarray, hidden: np.ndarray) -> float:
    """The squared error at the real gaps, as a multiple of that at the hidden values.

    It is near 1 unless the two lie at different depths. On a regular grid they must: a hidden
    pixel is twice as far from a known one as a missing pixel is. The error's growth with depth
    is then measured by hiding a wider ring around the same pixels, and followed backwards.
    """
    real = depths(missing)
    real, tried = real[real > 0], depths(missing | hidden)[hidden]
    if not tried.size or abs(np.log(real.mean() / tried.mean())) < 0.03:
        return 1.0
    errors, reached = np.zeros(2), np.zeros(2)
    counts = hidden.sum(PLANE)
    for flat in np.argsort(counts, axis=None)[::-1][: min(GROWTH_PLANES, np.count_nonzero(counts))]:
        index = np.unravel_index(flat, counts.shape)
        plane, scored = values[index].astype(float), hidden[index]
        ring = ndimage.distance_transform_edt(~scored) <= 1.5 * tried.mean()
        if (ring | missing[index]).all():
            continue
        for step, gaps in enumerate((scored | missing[index], ring | missing[index])):
            filled = interpolate(np.where(gaps, 0, plane), gaps)
            errors[step] += np.square(filled - plane)[scored].sum()
            reached[step] += ndimage.distance_transform_edt(gaps)[scored].sum()
    power = 1.0
    if errors.all() and reached[1] > reached[0]:
        power = np.log(errors[1] / errors[0]) / np.log(reached[1] / reached[0])
        power = np.clip(power, 0, STEEPEST)
    return float(np.mean(real**power) / np.mean(tried**power))
