"""The layout of patches and groups in the compiled kernels.

A kernel's image is (channels * planes, rows, columns), channel by channel. A patch is identified by
its corner (plane, row, column). It covers ``size`` rows and columns of ``image[plane + layers]``,
where ``layers`` selects its channels and planes, and is flattened in that order. A group is a
(patches, 3) array of corners.
"""

import numpy as np
from numba import uint64

from ..native.compiled import part
from ..native.simd import LANES, load, repeat, splat, store


@part
def extract(
    image: np.ndarray, group: np.ndarray, layers: np.ndarray, size: int, out: np.ndarray
) -> None:
    """Write the paper's R(Y), transposed: one flattened patch in each row of ``out``."""
    for k in range(len(group)):
        i = 0
        for layer in layers:
            for y in range(size):
                for x in range(0, size, LANES):
                    at = (group[k, 0] + layer, group[k, 1] + y, group[k, 2] + x)
                    store(out, (k, i + x), load(image, at))
                i += size
        store(out, (k, i), splat(0.0))


@part
def centre(
    patches: np.ndarray, weights: np.ndarray, length: int, mean: np.ndarray, out: np.ndarray
) -> None:
    """Write the weighted mean patch to ``mean``, and the deviations from it to ``out``.

    Each deviation is multiplied by the square root of its weight. ``length`` is the number of
    values in a patch.
    """
    for j in range(0, length, LANES):
        total = splat(0.0)
        for k in range(len(weights)):
            total = total + load(patches, (k, j)) * repeat(weights, (k,))
        store(mean, (j,), total)
    for k in range(len(weights)):
        root = splat(np.sqrt(weights[k]))
        for j in range(0, length, LANES):
            store(out, (k, j), (load(patches, (k, j)) - load(mean, (j,))) * root)


@part
def product(
    left: np.ndarray, right: np.ndarray, terms: int, rows: int, columns: int, out: np.ndarray
) -> None:
    """Set ``out[:rows, :columns] = left[:terms].T @ right[:terms]``, in whole 4 x 16 blocks."""
    for i in range(0, rows, 4):
        # A product of a matrix with itself is symmetric, so its lower blocks are only copied.
        copied = i // (2 * LANES) * 2 * LANES if left is right else 0
        for j in range(uint64(copied)):
            for row in range(4):
                out[uint64(i + row), j] = out[j, uint64(i + row)]
        for j in range(copied, columns, 2 * LANES):
            a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = splat(0.0)
            for k in range(terms):
                low, high = load(right, (k, j)), load(right, (k, j + LANES))
                a, b = repeat(left, (k, i)), repeat(left, (k, i + 1))
                c, d = repeat(left, (k, i + 2)), repeat(left, (k, i + 3))
                a0, b0, c0, d0 = a0 + a * low, b0 + b * low, c0 + c * low, d0 + d * low
                a1, b1, c1, d1 = a1 + a * high, b1 + b * high, c1 + c * high, d1 + d * high
            for row, halves in enumerate(((a0, a1), (b0, b1), (c0, c1), (d0, d1))):
                store(out, (i + row, j), halves[0])
                store(out, (i + row, j + LANES), halves[1])
