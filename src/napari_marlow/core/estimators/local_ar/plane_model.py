"""One AR model for a whole layer, with a support wide enough to capture a lattice or texture.

The model is stored as the precision matrix Q of a pixel and its neighbours. Predicting from the
known neighbours o then needs only a solve for the few missing ones, m: x[m] = −Q[m, m]⁻¹ Q[m, o]
x[o].
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from ...native.compiled import part
from ...native.lapack import LOWER, PLAIN, dposv, dpotri, ssyrk
from .windows import ABSENT, ACROSS, DOWN, GUESSED, KNOWN, MIDDLE, STEPS, SUPPORT_RADIUS

#: The maximum number of patches that the model is fitted to, and the number in one matrix product.
MAX_PATCHES, BATCH = 8000, 128
#: Once there are this many patches, one for every 3 x 3 pixels is enough.
ENOUGH_PATCHES = 1400
#: Patches needed for each pixel of the support. With fewer, the support shrinks.
PATCHES_PER_TERM = 12
#: A patch with more than this many times the typical detail is scaled down.
MAX_DETAIL_RATIO = 20
#: A model is called sharp if its squared errors are this many times smaller than those of the
#: initial estimates.
SHARP_ERROR_RATIO = 12
#: Beyond this many nearest neighbours, initial estimates count as known, unless the model is sharp.
INNER_NEIGHBOURS = 49
_MAX_SUPPORT = len(STEPS)


class ModelSpace(NamedTuple):
    """The plane model's precision matrix, and the scratch arrays for fitting and applying it."""

    patches: np.ndarray
    products: np.ndarray
    precision: np.ndarray
    system: np.ndarray
    offsets: np.ndarray
    #: Arguments of BLAS and LAPACK, which take them by address.
    flags: np.ndarray
    one: np.ndarray

    @classmethod
    def create(cls) -> "ModelSpace":
        """Allocate the arrays for the widest support."""
        return cls(
            np.zeros((BATCH, _MAX_SUPPORT), np.float32),
            np.zeros((_MAX_SUPPORT, _MAX_SUPPORT), np.float32),
            np.zeros((_MAX_SUPPORT, _MAX_SUPPORT)),
            np.zeros((_MAX_SUPPORT + 1, _MAX_SUPPORT + 1)),
            np.zeros(_MAX_SUPPORT, np.int64),
            np.array([LOWER, PLAIN, _MAX_SUPPORT, 0, 0, 0, 0], np.int32),
            np.ones(1, np.float32),
        )


@part
def learn(layer: np.ndarray, states: np.ndarray, space: ModelSpace) -> tuple[int, bool]:
    """Fit ``space.precision`` to patches from all over a (rows, columns) layer.

    Returns the size of the support, and whether the model is sharp: so much more accurate than the
    initial estimates that their errors must have biased it.
    """
    rows, columns = len(layer) - 2 * SUPPORT_RADIUS, layer.shape[1] - 2 * SUPPORT_RADIUS
    stride = int(np.sqrt(rows * columns / MAX_PATCHES)) + 1
    stride = max(stride, min(int(np.sqrt(rows * columns / ENOUGH_PATCHES)), 3))
    for i in range(_MAX_SUPPORT):
        space.offsets[i] = DOWN[i] * layer.shape[1] + ACROSS[i]
        for j in range(_MAX_SUPPORT):
            space.products[i, j] = 0
    count, typical = 0, MAX_DETAIL_RATIO * _typical_detail(layer, states)
    for top in range(0, rows - stride + 1, stride):
        for left in range(0, columns - stride + 1, stride):
            # Jitter the patches, because a regular grid could alias with a lattice in the image.
            shift = (top * 7919 + left * 104729) ** 2 % 65521
            row, column = (
                SUPPORT_RADIUS + top + shift % stride,
                SUPPORT_RADIUS + left + shift // stride % stride,
            )
            if _extract_patch(
                layer, states, row, column, typical, space.offsets, space.patches[count % BATCH]
            ):
                count += 1
                if count % BATCH == 0:
                    _add_products(space, BATCH)
    _add_products(space, count % BATCH)
    size = min(max(count // PATCHES_PER_TERM // 4 * 4 + 1, 9), _MAX_SUPPORT)
    for ridge in (2e-6, 1e-4, 1.0):
        if _invert(space, size, ridge):
            break
    guess_error = 2 * space.products[0, 0] / _energy(space.products, size)
    return size, space.precision[0, 0] * guess_error > SHARP_ERROR_RATIO


@part
def _detail(layer: np.ndarray, row: int, column: int) -> tuple[float, float]:
    """Return the mean of a pixel's four neighbours, and their mean absolute deviation."""
    a, b = layer[row - 1, column], layer[row + 1, column]
    c, d = layer[row, column - 1], layer[row, column + 1]
    mean = (a + b + c + d) / 4
    return mean, (abs(a - mean) + abs(b - mean) + abs(c - mean) + abs(d - mean)) / 4


@part
def _typical_detail(layer: np.ndarray, states: np.ndarray) -> float:
    stride = int(np.sqrt(layer.size / 1000)) + 1
    total = count = 0.0
    for row in range(1, len(layer) - 1, stride):
        for column in range(1, layer.shape[1] - 1, stride):
            worst = max(states[row - 1, column], states[row + 1, column])
            if max(worst, states[row, column - 1], states[row, column + 1]) == KNOWN:
                total, count = total + _detail(layer, row, column)[1], count + 1
    return total / max(count, 1)


@part
def _extract_patch(
    layer: np.ndarray,
    states: np.ndarray,
    row: int,
    column: int,
    typical: float,
    steps: np.ndarray,
    patch: np.ndarray,
) -> bool:
    """Copy a patch minus its local mean, and return whether it is usable.

    The patch is scaled so that a few bright patches do not outweigh the rest.
    """
    mean, detail = _detail(layer, row, column)
    gain = 1 / (detail + typical + 1e-300)
    middle, worst = row * layer.shape[1] + column, 0
    values, flat_states = layer.flat, states.flat
    for k in range(_MAX_SUPPORT):
        at = uint64(middle + steps[k])
        patch[k] = min(max((values[at] - mean) * gain, -1e3), 1e3)
        worst |= flat_states[at] if k >= 5 else ABSENT * flat_states[at]
    return worst < ABSENT


@part
def _add_products(space: ModelSpace, count: int) -> None:
    flags, one = space.flags, space.one.ctypes
    flags[3], side = count, flags[2:].ctypes
    patches, products = space.patches.ctypes, space.products.ctypes
    ssyrk(
        flags.ctypes,
        flags[1:].ctypes,
        side,
        flags[3:].ctypes,
        one,
        patches,
        side,
        one,
        products,
        side,
    )


@part
def _energy(products: np.ndarray, size: int) -> float:
    energy = 1e-3
    for i in range(size):
        energy += products[i, i] / size
    return energy


@part
def _invert(space: ModelSpace, size: int, ridge: float) -> bool:
    """Compute the precision matrix. Return False if ``ridge`` is too small for float32 errors."""
    products, precision, flags = space.products, space.precision, space.flags
    energy = _energy(products, size)
    for i in range(size):
        for j in range(i, size):
            # A patch rotated by 180° is an equally valid sample. Adding a large constant makes the
            # model independent of the mean level.
            p, q = i + (1 if i % 2 else -1) * (i > 0), j + (1 if j % 2 else -1) * (j > 0)
            both = np.float64(products[i, j]) + products[min(p, q), max(p, q)]
            precision[i, j] = both / energy + 1e3 + ridge * (i == j)
    flags[4], spare = size, space.system.ctypes
    side, order, status = flags[2:].ctypes, flags[4:].ctypes, flags[6:].ctypes
    dposv(flags.ctypes, order, flags[5:].ctypes, precision.ctypes, side, spare, side, status)
    if flags[6]:
        return False
    dpotri(flags.ctypes, order, precision.ctypes, side, status)
    for i in range(size):
        for j in range(i, size):
            precision[j, i] = precision[i, j]
    return True


@part
def choose_taps(
    states: np.ndarray, size: int, is_sharp: bool, space: ModelSpace, taps: np.ndarray
) -> None:
    """Compute the prediction error filter for the centre of a window with these ``states``.

    ``size`` and ``is_sharp`` come from `learn`. The filter is written to ``taps[0]``, and its
    absolute values to ``taps[1]``.
    """
    precision, system, missing = space.precision, space.system, space.offsets
    count = 0
    for k in range(size - 1, -1, -1):  # The middle comes last.
        missing[count] = k
        count += states[MIDDLE + STEPS[k]] > (
            KNOWN if is_sharp or k < INNER_NEIGHBOURS else GUESSED
        )
    for i in range(count):
        for j in range(i, count):
            system[i, j] = precision[missing[i], missing[j]]
    for i in range(count - 1):
        for k in range(i + 1, count):
            share = system[i, k] / system[i, i]
            for j in range(uint64(k), uint64(count)):
                system[uint64(k), j] -= share * system[uint64(i), j]
    # Back substitution gives the last row of Q[m, m]⁻¹, up to a factor.
    system[count - 1, -1] = 1
    for i in range(count - 2, -1, -1):
        total = 0.0
        for j in range(i + 1, count):
            total += system[i, j] * system[j, -1]
        system[i, -1] = -total / system[i, i]
    sums, total = system[-1], 0.0  # No system is large enough to use this row.
    for k in range(_MAX_SUPPORT):
        sums[k] = 0
    for i in range(count):
        share, source = system[i, -1], precision[missing[i]]
        for k in range(size):
            sums[k] -= share * source[k]
    for i in range(count):
        sums[missing[i]] = 0
    for k in range(size):
        total += sums[k]
    for k in range(_MAX_SUPPORT):
        taps[0, k] = -sums[k] / total if total > 0 else 0
        taps[1, k] = abs(taps[0, k])
    taps[0, 0] = 1
