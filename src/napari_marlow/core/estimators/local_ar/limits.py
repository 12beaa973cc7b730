"""Limits on a fitted value that come from its window. Values are scaled to run from 0 to 1."""

import numpy as np

from ...native.compiled import part
from ...noise.counts import DISPERSION, LOW_COUNT_MEAN, VERY_LOW_COUNT_MEAN
from .windows import KNOWN, MIDDLE, SIDE, STEPS

#: A window has a background if this fraction of its values is near its minimum. "Near" means within
#: this multiple of the amount by which the estimate is below that minimum.
BACKGROUND_FRACTION, BACKGROUND_FACTOR = 0.15, 5
#: No estimate lies outside its window's range by more than this fraction of that range.
OVERSHOOT = 1.0
#: The largest fraction by which an extrapolating fit is shrunk towards its neighbours' mean.
SHRINKAGE = 0.5


@part
def neighbours_mean(window: np.ndarray, fallback: float) -> float:
    """Return the mean of the known values among the four nearest, or ``fallback`` if under two."""
    total = count = 0.0
    for k in range(1, 5):
        if window[1, MIDDLE + STEPS[k]] == KNOWN:
            total, count = total + window[0, MIDDLE + STEPS[k]], count + 1
    return total / count if count >= 2 else fallback


@part
def shrink_towards(value: float, level: float, variance: float) -> float:
    """Shrink ``value`` towards ``level``, according to the fit's excess ``variance``.

    The variance is large where no sample resembles the value, as on a narrow star.
    """
    if variance <= 0:
        return value
    step = level - value
    return value + SHRINKAGE * step * variance / (variance + step * step)


@part
def limit_overshoot(window: np.ndarray, value: float) -> float:
    """Limit how far a value lies outside its window's range.

    Beside a bright object, a slight undershoot would appear as a black spot in the background.
    """
    if value >= 0:
        return min(value, 1 + OVERSHOOT)
    near = known = 0
    for i in range(SIDE * SIDE):
        known += window[1, i] == KNOWN
        near += window[1, i] == KNOWN and window[0, i] <= -BACKGROUND_FACTOR * value
    return value if near < BACKGROUND_FRACTION * known and value > -OVERSHOOT else 0.0


@part
def few_counts(window: np.ndarray, low: float, high: float, value: float) -> tuple[float, bool]:
    """Return the value to use, and whether the window holds low photon counts.

    At the lowest counts, the window's mean is a better estimate than ``value`` and replaces it.
    ``low`` and ``high`` are the intensities that 0 and 1 stand for.
    """
    span = high - low
    if not 0 < span < 4 * LOW_COUNT_MEAN or span % 1 or low % 1:
        return value, False
    total = squares = known = non_integer = 0.0
    for i in range(SIDE * SIDE):
        if window[1, i] == KNOWN:
            count = window[0, i] * span
            total, squares, known = total + count, squares + count * count, known + 1
            non_integer += abs(count - np.rint(count))
    mean = total / known
    variance = squares / known - mean * mean
    if (
        non_integer > 0.1
        or mean >= LOW_COUNT_MEAN
        or not DISPERSION[0] * mean <= variance <= DISPERSION[1] * mean
    ):
        return value, False
    return mean / span if mean < VERY_LOW_COUNT_MEAN else value, True
