"""The layout of the window around one missing value in the compiled kernels.

A layer is one channel of one plane, as float64. A window is a flattened square of the layer around
the value. Its central SPAN x SPAN pixels are the samples, and the rest is their support.
"""

import numpy as np
from numba import uint64

from ...native.compiled import part
from ...native.simd import LANES, add_lanes, load, repeat, splat, store

#: The side of the square of samples, and the radius of a sample's support, in pixels.
SPAN, SUPPORT_RADIUS = 16, 6
SIDE = SPAN + 2 * SUPPORT_RADIUS
#: The flat indices of the value itself and of the first sample.
MIDDLE, FIRST = SIDE // 2 * (SIDE + 1), SUPPORT_RADIUS * (SIDE + 1)
#: A pixel's state: measured, an initial estimate, or absent. It also serves as its unreliability.
KNOWN, GUESSED, ABSENT = 0, 1, 255

#: The number of offsets, up to four pixels long, that are tried for the motion between planes.
MOTION_OFFSETS = 49

_HALF = [
    at
    for at in np.mgrid[: SUPPORT_RADIUS + 1, -SUPPORT_RADIUS : SUPPORT_RADIUS + 1].reshape(2, -1).T
    if tuple(at) > (0, 0)
]
_PAIRS = sorted((at for at in _HALF if at @ at <= SUPPORT_RADIUS**2 + 1), key=lambda at: at @ at)
#: Offsets to a pixel itself, then to its neighbours in opposite pairs, nearest first.
DOWN, ACROSS = np.array([(0, 0), *(sign * at for at in _PAIRS for sign in (1, -1))]).T.copy()
STEPS = DOWN * SIDE + ACROSS
SQUARED_DISTANCES = (DOWN**2 + ACROSS**2).astype(np.float32)


@part
def load_window(
    layer: np.ndarray, states: np.ndarray, row: int, column: int, window: np.ndarray
) -> tuple[float, float]:
    """Copy the surroundings of a pixel to ``window``: values scaled from 0 to 1, then states.

    Returns the intensities that 0 and 1 stand for.
    """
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
        values, window_states = window[0, start:], window[1, start:]
        line, line_states = layer[y, left:right], states[y, left:right]
        for i in range(len(line)):
            values[i], window_states[i] = (
                (line[i] - low) * gain * (line_states[i] != ABSENT),
                line_states[i],
            )
    return low, high


@part
def innovations(window: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """Write each sample's prediction error to ``out[0]``, and its unreliability to ``out[1]``.

    ``taps`` is the filter from `choose_taps`.
    """
    # An initial estimate matters only among the nearest neighbours, an absent value anywhere.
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
def best_match(own: np.ndarray, other: np.ndarray, scratch: np.ndarray) -> int:
    """Return the index in STEPS of the shift of ``other`` that correlates best with ``own``.

    Both are windows. The first two rows of ``scratch`` are overwritten.
    """
    samples(own[0], 0, scratch[0])
    samples(own[1], 0, scratch[1])
    for n in range(SPAN * SPAN):
        scratch[1, n] = scratch[1, n] != ABSENT
    sums = counts = splat(1e-9)
    for n in range(0, SPAN * SPAN, LANES):
        sums, counts = sums + load(scratch, (0, n)), counts + load(scratch, (1, n))
    total, count = add_lanes(sums), add_lanes(counts)
    for n in range(0, SPAN * SPAN, LANES):
        store(scratch, (0, n), load(scratch, (0, n)) - load(scratch, (1, n)) * splat(total / count))
    best, highest = 0, 0.0
    for k in range(MOTION_OFFSETS):
        products = sums = squares = splat(0.0)
        for y in range(SPAN):
            for x in range(0, SPAN, LANES):
                value = load(other, (0, FIRST + y * SIDE + x + STEPS[k]))
                value = value * load(scratch, (1, y * SPAN + x))
                products = products + value * load(scratch, (0, y * SPAN + x))
                sums, squares = sums + value, squares + value * value
        spread = max(add_lanes(squares) - add_lanes(sums) ** 2 / count, 1e-9)
        score = add_lanes(products) / np.sqrt(spread)
        if score > highest:
            best, highest = k, score
    return best


@part
def samples(window: np.ndarray, step: int, out: np.ndarray) -> None:
    """Write the pixel at the flat offset ``step`` from each sample of a window to ``out``."""
    for y in range(SPAN):
        for x in range(0, SPAN, LANES):
            store(out, (y * SPAN + x,), load(window, (FIRST + y * SIDE + x + step,)))
