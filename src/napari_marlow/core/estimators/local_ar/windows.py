"""The surroundings of one missing value, as the kernels see them.

A layer is one channel of one plane, as float64. A window is a flattened square of it around the
value. The SPAN x SPAN pixels in its middle are the samples, and the rest is their support.
"""

import numpy as np
from numba import uint64

from ...native.compiled import part
from ...native.simd import LANES, add_lanes, load, repeat, splat, store

#: How far a support reaches.
SPAN, REACH = 16, 6
SIDE = SPAN + 2 * REACH
#: The places of the value itself, and of the first sample.
MIDDLE, FIRST = SIDE // 2 * (SIDE + 1), REACH * (SIDE + 1)
#: A pixel's state, which is also the doubt about it: measured, a first guess, or nothing.
KNOWN, GUESSED, ABSENT = 0, 1, 255

#: The nearest steps, up to four pixels long, by which the scene may move from plane to plane.
MOVES = 49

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
    for row in range(2):
        count = len(STEPS) if absent or row == 0 else 29
        for block in range(SPAN * SPAN // LANES // 8):
            at = FIRST + block % 2 * 8 * SIDE + block // 2 * LANES
            _filter_eight_rows(window[row], at, taps[row, :count], out[row])


@part
def _filter_eight_rows(values: np.ndarray, at: int, taps: np.ndarray, out: np.ndarray) -> None:
    a = b = c = d = e = f = g = h = splat(0.0)
    for k in range(len(taps)):
        i, tap = at + STEPS[k], repeat(taps, (k,))
        a, b = a + tap * load(values, (i,)), b + tap * load(values, (i + SIDE,))
        c, d = c + tap * load(values, (i + 2 * SIDE,)), d + tap * load(values, (i + 3 * SIDE,))
        e, f = e + tap * load(values, (i + 4 * SIDE,)), f + tap * load(values, (i + 5 * SIDE,))
        g, h = g + tap * load(values, (i + 6 * SIDE,)), h + tap * load(values, (i + 7 * SIDE,))
    for y, total in enumerate((a, b, c, d, e, f, g, h)):
        store(out, (at + y * SIDE,), total)


@part
def best_match(own: np.ndarray, other: np.ndarray, room: np.ndarray) -> int:
    """Which of the STEPS moves another plane's window so that it correlates best with ``own``.

    The first two rows of ``room`` are overwritten.
    """
    samples(own[0], 0, room[0])
    samples(own[1], 0, room[1])
    for n in range(SPAN * SPAN):
        room[1, n] = room[1, n] != ABSENT
    sums = counts = splat(1e-9)
    for n in range(0, SPAN * SPAN, LANES):
        sums, counts = sums + load(room, (0, n)), counts + load(room, (1, n))
    total, count = add_lanes(sums), add_lanes(counts)
    for n in range(0, SPAN * SPAN, LANES):
        store(room, (0, n), load(room, (0, n)) - load(room, (1, n)) * splat(total / count))
    best, highest = 0, 0.0
    for k in range(MOVES):
        products = sums = squares = splat(0.0)
        for y in range(SPAN):
            for x in range(0, SPAN, LANES):
                value = load(other, (0, FIRST + y * SIDE + x + STEPS[k]))
                value = value * load(room, (1, y * SPAN + x))
                products = products + value * load(room, (0, y * SPAN + x))
                sums, squares = sums + value, squares + value * value
        spread = max(add_lanes(squares) - add_lanes(sums) ** 2 / count, 1e-9)
        score = add_lanes(products) / np.sqrt(spread)
        if score > highest:
            best, highest = k, score
    return best


@part
def samples(window: np.ndarray, step: int, out: np.ndarray) -> None:
    """The pixel a ``step`` away from each sample."""
    for y in range(SPAN):
        for x in range(0, SPAN, LANES):
            store(out, (y * SPAN + x,), load(window, (FIRST + y * SIDE + x + step,)))
