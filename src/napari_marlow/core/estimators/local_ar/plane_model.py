"""One AR model for a whole layer, with a support wide enough to see a lattice or a texture.

It is kept as the precision matrix Q of a pixel and its neighbours. The prediction from whichever
of them are known then takes a solve for the few missing ones, m: x[m] = −Q[m, m]⁻¹ Q[m, o] x[o].
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from ...native.compiled import part
from ...native.lapack import LOWER, PLAIN, dposv, dpotri, ssyrk
from .windows import ABSENT, ACROSS, DOWN, GUESSED, KNOWN, MIDDLE, REACH, STEPS

#: Patches that the model learns from, at most, and in one matrix product.
PATCHES, BATCH = 8000, 128
#: Beyond so many, one patch to every 3 x 3 pixels will do.
ENOUGH = 1400
#: Patches needed for each pixel of the support. With fewer, the support shrinks.
PATCHES_PER_TERM = 12
#: A patch with more than this many times the usual detail is scaled down.
BRIGHT = 20
#: A model is sharp if its squared errors are this many times smaller than those of the guesses.
SHARP = 12
#: Beyond this many nearest neighbours, a guess serves as well as a known value, unless it is sharp.
NEAR = 49
_WIDEST = len(STEPS)


class ModelSpace(NamedTuple):
    patches: np.ndarray
    products: np.ndarray
    precision: np.ndarray
    system: np.ndarray
    places: np.ndarray
    #: Arguments of BLAS and LAPACK, which take them by address.
    flags: np.ndarray
    one: np.ndarray

    @classmethod
    def create(cls) -> "ModelSpace":
        return cls(
            np.zeros((BATCH, _WIDEST), np.float32),
            np.zeros((_WIDEST, _WIDEST), np.float32),
            np.zeros((_WIDEST, _WIDEST)),
            np.zeros((_WIDEST + 1, _WIDEST + 1)),
            np.zeros(_WIDEST, np.int64),
            np.array([LOWER, PLAIN, _WIDEST, 0, 0, 0, 0], np.int32),
            np.ones(1, np.float32),
        )


@part
def learn(layer: np.ndarray, states: np.ndarray, space: ModelSpace) -> tuple[int, bool]:
    """Set the precision from patches all over a layer.

    Returns the size of its support, and whether it is so much better than the first guesses that
    their errors must have misled it.
    """
    rows, columns = len(layer) - 2 * REACH, layer.shape[1] - 2 * REACH
    stride = int(np.sqrt(rows * columns / PATCHES)) + 1
    stride = max(stride, min(int(np.sqrt(rows * columns / ENOUGH)), 3))
    for i in range(_WIDEST):
        space.places[i] = DOWN[i] * layer.shape[1] + ACROSS[i]
        for j in range(_WIDEST):
            space.products[i, j] = 0
    count, usual = 0, BRIGHT * _usual_detail(layer, states)
    for top in range(0, rows - stride + 1, stride):
        for left in range(0, columns - stride + 1, stride):
            # Patches lie a little off the grid, which a lattice could be in step with.
            shift = (top * 7919 + left * 104729) ** 2 % 65521
            row, column = REACH + top + shift % stride, REACH + left + shift // stride % stride
            if _take(layer, states, row, column, usual, space.places, space.patches[count % BATCH]):
                count += 1
                if count % BATCH == 0:
                    _add_products(space, BATCH)
    _add_products(space, count % BATCH)
    size = min(max(count // PATCHES_PER_TERM // 4 * 4 + 1, 9), _WIDEST)
    for ridge in (2e-6, 1e-4, 1.0):
        if _invert(space, size, ridge):
            break
    guess_error = 2 * space.products[0, 0] / _energy(space.products, size)
    return size, space.precision[0, 0] * guess_error > SHARP


@part
def _detail(layer: np.ndarray, row: int, column: int) -> tuple[float, float]:
    """The mean of a pixel's four neighbours, and their mean distance from it."""
    a, b = layer[row - 1, column], layer[row + 1, column]
    c, d = layer[row, column - 1], layer[row, column + 1]
    mean = (a + b + c + d) / 4
    return mean, (abs(a - mean) + abs(b - mean) + abs(c - mean) + abs(d - mean)) / 4


@part
def _usual_detail(layer: np.ndarray, states: np.ndarray) -> float:
    stride = int(np.sqrt(layer.size / 1000)) + 1
    total = count = 0.0
    for row in range(1, len(layer) - 1, stride):
        for column in range(1, layer.shape[1] - 1, stride):
            worst = max(states[row - 1, column], states[row + 1, column])
            if max(worst, states[row, column - 1], states[row, column + 1]) == KNOWN:
                total, count = total + _detail(layer, row, column)[1], count + 1
    return total / max(count, 1)


@part
def _take(
    layer: np.ndarray,
    states: np.ndarray,
    row: int,
    column: int,
    usual: float,
    steps: np.ndarray,
    patch: np.ndarray,
) -> bool:
    """A patch less its level, scaled so that a few bright ones don't outweigh the rest."""
    mean, detail = _detail(layer, row, column)
    gain = 1 / (detail + usual + 1e-300)
    middle, worst = row * layer.shape[1] + column, 0
    values, worth = layer.flat, states.flat
    for k in range(_WIDEST):
        at = uint64(middle + steps[k])
        patch[k] = min(max((values[at] - mean) * gain, -1e3), 1e3)
        worst |= worth[at] if k >= 5 else ABSENT * worth[at]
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
    """False if the ridge is too small to make up for the rounding of the float32 sums."""
    products, precision, flags = space.products, space.precision, space.flags
    energy = _energy(products, size)
    for i in range(size):
        for j in range(i, size):
            # A patch turned end over end is as good a sample. A large constant frees the level.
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
    doubts: np.ndarray, size: int, is_sharp: bool, space: ModelSpace, taps: np.ndarray
) -> None:
    """The weights that give a window's middle less its prediction, and their sizes."""
    precision, system, missing = space.precision, space.system, space.places
    count = 0
    for k in range(size - 1, -1, -1):  # The middle comes last.
        missing[count] = k
        count += doubts[MIDDLE + STEPS[k]] > (KNOWN if is_sharp or k < NEAR else GUESSED)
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
    sums, total = system[-1], 0.0  # No system is so large as to reach this row.
    for k in range(_WIDEST):
        sums[k] = 0
    for i in range(count):
        share, source = system[i, -1], precision[missing[i]]
        for k in range(size):
            sums[k] -= share * source[k]
    for i in range(count):
        sums[missing[i]] = 0
    for k in range(size):
        total += sums[k]
    for k in range(_WIDEST):
        taps[0, k] = -sums[k] / total if total > 0 else 0
        taps[1, k] = abs(taps[0, k])
    taps[0, 0] = 1
