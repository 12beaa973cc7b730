"""The surroundings of one missing value, as the kernels see them.

A layer is one channel of one plane, as float64. A window is a flattened square of it around the
value. The SPAN x SPAN pixels in its middle are the samples, and the rest is their support.
"""

import numpy as np
from numba import uint64

from ...native.compiled import part
from ...native.simd import LANES, load, repeat, splat, store

#: How far a support reaches.
SPAN, REACH = 16, 6
SIDE = SPAN + 2 * REACH
#: The places of the value itself, and of the first sample.
MIDDLE, FIRST = SIDE // 2 * (SIDE + 1), REACH * (SIDE + 1)
#: A pixel's state, which is also the doubt about it: measured, a first guess, or nothing.
KNOWN, GUESSED, ABSENT = 0, 1, 255

_HALF = [
    at for at in np.mgrid[: REACH + 1, -REACH : REACH + 1].reshape(2, -1).T if tuple(at) > (0, 0)
]
_PAIRS = sorted((at for at in _HALF if at @ at <= REACH**2 + 1), key=lambda at: at @ at)
#: Steps to a pixel itself, then to its neighbours in opposite pairs, nearest first.
DOWN, ACROSS = np.array([(0, 0), *(sign * at for at in _PAIRS for sign in (1, -1))]).T.copy()
STEPS = DOWN * SIDE + ACROSS
SQUARED_DISTANCES = (DOWN**2 + ACROSS**2).astype(np.float32)


@part
def load_window(
    layer: np.ndarray, states: np.ndarray, row: int, column: int, window: np.ndarray
) -> tuple[float, float]:
    """Fill a window's two rows: values from 0 to 1, and states. Returns what 0 and 1 stand for."""
    top, bottom = max(row - SIDE // 2, 0), min(row + SIDE // 2, len(layer))
    left, right = max(column - SIDE // 2, 0), min(column + SIDE // 2, layer.shape[1])
    low, high = np.inf, -np.inf
    for y in range(uint64(top), uint64(bottom)):
        for x in range(uint64(left), uint64(right)):
            if states[y, x] != ABSENT and not low <= layer[y, x] <= high:
                low, high = min(low, layer[y, x]), max(high, layer[y, x])
    gain = 1 / (high - low) if high - low > 1e-307 else 0.0
    for i in range(0, SIDE * SIDE, LANES):
        store(window, (0, i), splat(0.0))
        store(window, (1, i), splat(ABSENT))
    for y in range(top, bottom):
        start = MIDDLE + (y - row) * SIDE + left - column
        values, doubts = window[0, start:], window[1, start:]
        line, worth = layer[y, left:right], states[y, left:right]
        for i in range(len(line)):
            values[i], doubts[i] = (line[i] - low) * gain * (worth[i] != ABSENT), worth[i]
    return low, high


@part
def innovations(window: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """Filter the samples: each pixel less its prediction, and the doubt in that."""
    # A guess matters only among the nearest neighbours, and an absent value anywhere.
    absent = 0
    for i in range(SIDE * SIDE):
        absent += window[1, i] > GUESSED
    doubted = len(STEPS) if absent else 29
    for y in range(SPAN):
        for x in range(0, SPAN, LANES):
            at = FIRST + y * SIDE + x
            a = b = c = d = doubt = splat(0.0)
            for k in range(1, len(STEPS), 4):
                a = a + load(window, (0, at + STEPS[k])) * repeat(taps, (0, k))
                b = b + load(window, (0, at - STEPS[k])) * repeat(taps, (0, k + 1))
                c = c + load(window, (0, at + STEPS[k + 2])) * repeat(taps, (0, k + 2))
                d = d + load(window, (0, at - STEPS[k + 2])) * repeat(taps, (0, k + 3))
            for k in range(1, doubted, 2):
                ahead = load(window, (1, at + STEPS[k])) * repeat(taps, (1, k))
                doubt = doubt + (
                    ahead + load(window, (1, at - STEPS[k])) * repeat(taps, (1, k + 1))
                )
            store(out, (0, at), load(window, (0, at)) - (a + b) - (c + d))
            store(out, (1, at), doubt)


@part
def samples(window: np.ndarray, step: int, out: np.ndarray) -> None:
    """The pixel a ``step`` away from each sample."""
    for y in range(SPAN):
        for x in range(0, SPAN, LANES):
            store(out, (y * SPAN + x,), load(window, (FIRST + y * SIDE + x + step,)))
