"""What a window says of a fitted value that the fit can't know. Values run from 0 to 1."""

import numpy as np

from ...native.compiled import part
from ...noise.counts import DISPERSION, FEW, FEWEST
from .windows import KNOWN, MIDDLE, SIDE, STEPS

#: A window has a background if this share of it lies above its lowest value by no more than NEAR
#: times what a fill lies below.
BACKGROUND, NEAR = 0.15, 5
#: No fill lies further outside its window's range than this share of that range.
OVERSHOOT = 1.0
#: The most by which a fit that extrapolates is drawn towards the mean of its neighbours.
SHRINKAGE = 0.5


@part
def neighbours_mean(window: np.ndarray, fallback: float) -> float:
    """That of the known values among the nearest four, or the ``fallback`` if under two are."""
    total = count = 0.0
    for k in range(1, 5):
        if window[1, MIDDLE + STEPS[k]] == KNOWN:
            total, count = total + window[0, MIDDLE + STEPS[k]], count + 1
    return total / count if count >= 2 else fallback


@part
def shrunk(value: float, level: float, variance: float) -> float:
    """On a narrow star no sample is like the value, and the fit has this much more variance."""
    if variance <= 0:
        return value
    step = level - value
    return value + SHRINKAGE * step * variance / (variance + step * step)


@part
def without_pit(window: np.ndarray, value: float) -> float:
    """Beside something bright, a slight overshoot would be a black pit in the background."""
    if value >= 0:
        return min(value, 1 + OVERSHOOT)
    near = known = 0
    for i in range(SIDE * SIDE):
        known += window[1, i] == KNOWN
        near += window[1, i] == KNOWN and window[0, i] <= -NEAR * value
    return value if near < BACKGROUND * known and value > -OVERSHOOT else 0.0


@part
def few_counts(window: np.ndarray, low: float, high: float, value: float) -> tuple[float, bool]:
    """Whether a window holds few photons. Where they are fewest, their mean is the best fill."""
    span = high - low
    if not 0 < span < 4 * FEW or span % 1 or low % 1:
        return value, False
    total = squares = known = odd = 0.0
    for i in range(SIDE * SIDE):
        if window[1, i] == KNOWN:
            count = window[0, i] * span
            total, squares, known = total + count, squares + count * count, known + 1
            odd += abs(count - np.rint(count))
    mean = total / known
    variance = squares / known - mean * mean
    if odd > 0.1 or mean >= FEW or not DISPERSION[0] * mean <= variance <= DISPERSION[1] * mean:
        return value, False
    return mean / span if mean < FEWEST else value, True
