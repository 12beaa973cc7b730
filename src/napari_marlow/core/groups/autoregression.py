"""The autoregressive (AR) model of a group, in the two forms that the solvers use."""

import numpy as np
from numba import uint64

from ..native.compiled import part
from ..native.simd import LANES, OVERHANG, load, repeat, splat, store
from .patches import product

#: The support of the AR model: 3 x 3 pixels in a patch and in its two neighbours in the group. The
#: centre is the predicted pixel itself and gets no weight, which leaves 26 terms.
SUPPORT = 27
_CENTRE = 13


@part
def supporting_pixels(
    image: np.ndarray, group: np.ndarray, layer: int, size: int, cube: np.ndarray, out: np.ndarray
) -> None:
    """Write the paper's T(Y) for one channel to ``out``.

    ``out`` is (pixels of the group, SUPPORT and padding). ``cube`` receives the patches, each with
    a border of one pixel from the image, minus their mean patch. It has one spare layer at its end.
    It is mirrored where the image or the group ends, so that no pixel supports itself.
    """
    count, rows, columns = len(group), image.shape[1] - 1, image.shape[2] - OVERHANG
    for k in range(count + 2):
        patch = _mirror(k - 1, count)
        for y in range(size + 2):
            line = image[group[patch, 0] + layer, _mirror(group[patch, 1] + y - 1, rows)]
            for x in range(size + 2):
                cube[k, y, x] = line[_mirror(group[patch, 2] + x - 1, columns)]
    _remove_mean_patch(cube, count)
    pixel = 0
    for k in range(count):
        for y in range(size):
            for x in range(size):
                for i in range(9):
                    store(out, (pixel, 3 * i), load(cube, (k + i // 3, y + i % 3, x)))
                pixel += 1


@part
def _remove_mean_patch(cube: np.ndarray, count: int) -> None:
    for y in range(cube.shape[1]):
        for x in range(0, cube.shape[2], LANES):
            total = splat(0.0)
            for k in range(1, count + 1):
                total = total + load(cube, (k, y, x))
            for k in range(count + 2):
                store(cube, (k, y, x), load(cube, (k, y, x)) - total / splat(count))


@part
def _mirror(index: int, length: int) -> int:
    return max(0, length - 1 - abs(length - 1 - abs(index)))


@part
def fit_phi(support: np.ndarray, alpha: float, gram: np.ndarray, phi: np.ndarray) -> None:
    """Fit the AR coefficients by ridge regression: φ = (ŶᵀŶ + α²I)⁻¹ŶᵀX.

    ``support`` comes from `supporting_pixels`, and X is its centre column. The result is written to
    ``phi``. ``gram`` is scratch space.
    """
    product(support, support, len(support), SUPPORT, SUPPORT, gram)
    # Below this floor, the rounding of float32 sums would decide the fit of a flat group.
    ridge = max(alpha * alpha, 1e-4 * gram[_CENTRE, _CENTRE], 1e-12)
    for i in range(SUPPORT):
        phi[i] = gram[i, _CENTRE]
        gram[i, _CENTRE] = 0
    for i in range(SUPPORT):
        gram[_CENTRE, i] = 0
        gram[i, i] += ridge
    phi[_CENTRE] = 0
    for i in range(SUPPORT):  # Gauss-Jordan; a positive definite matrix needs no pivoting
        for j in range(SUPPORT):
            if j != i:
                factor = gram[j, i] / gram[i, i]
                phi[j] -= factor * phi[i]
                for k in range(0, SUPPORT, LANES):
                    store(gram, (j, k), load(gram, (j, k)) - splat(factor) * load(gram, (i, k)))
    for i in range(SUPPORT):
        phi[i] /= gram[i, i]


@part
def blend_prediction(
    cube: np.ndarray, phi: np.ndarray, share: float, start: int, size: int, patches: np.ndarray
) -> None:
    """Blend the AR prediction into the patches in place: Y' = (1 − λ) T(Y)φ + λY.

    ``cube`` comes from `supporting_pixels`, ``share`` is 1 − λ, and ``start`` is the offset of the
    channel in each flattened patch.
    """
    row = cube[-1, 0]  # the spare layer
    for k in range(len(patches)):
        for y in range(size):
            for x in range(0, size, LANES):
                total = splat(0.0)
                for i in range(SUPPORT):
                    at = (k + i // 9, y + i // 3 % 3, x + i % 3)
                    total = total + repeat(phi, (i,)) * load(cube, at)
                store(row, (x,), total)
            for x in range(size):
                i = start + y * size + x
                patches[k, i] += share * (row[x] - cube[k + 1, y + 1, x + 1])


@part
def blend_stationary(
    covariance: np.ndarray,
    layers: int,
    size: int,
    share: float,
    strips: np.ndarray,
    lags: np.ndarray,
) -> None:
    """Blend the fraction ``share`` of the AR model's covariance into a group's, in place.

    An AR model is stationary: its covariance depends only on the offset between two pixels. It is
    estimated by summing the group's covariance over equal offsets, for each pair of layers.
    Dividing by the patch's area, not by the number of pairs, keeps it positive semidefinite.

    A patch has ``layers`` layers of ``size`` x ``size`` pixels. ``strips`` and ``lags`` are scratch
    space.
    """
    area = size * size
    own = np.float32(1 - share)
    for top in range(0, layers * area, area):
        for left in range(0, layers * area, area):
            _sum_offsets(covariance, top, left, size, strips, lags)
            for x in range(size):
                for dy in range(2 * size - 1):
                    for j in range(0, size, LANES):
                        lag = load(lags, (dy, size - 1 - x + j))
                        store(strips, (x, dy * size + j), lag * splat(share / area))
            for y in range(size):
                for x in range(size):
                    row = covariance[top + y * size + x, left:]
                    _combine(row, own, strips[x, (size - 1 - y) * size :], area)


@part
def _sum_offsets(
    covariance: np.ndarray, top: int, left: int, size: int, strips: np.ndarray, lags: np.ndarray
) -> None:
    """Sum one block over equal row offsets into ``strips``, then over column offsets."""
    one = np.float32(1)
    _clear(strips)
    _clear(lags)
    for y in range(size):
        for x in range(size):
            row = covariance[top + y * size + x, left:]
            _combine(strips[x, (size - 1 - y) * size :], one, row, size * size)
    for x in range(size):
        for dy in range(2 * size - 1):
            _combine(lags[dy, size - 1 - x :], one, strips[x, dy * size :], size)


@part
def _clear(array: np.ndarray) -> None:
    for i in range(len(array)):
        for j in range(0, array.shape[1], LANES):
            store(array, (i, j), splat(0.0))


@part
def _combine(target: np.ndarray, weight: float, source: np.ndarray, length: int) -> None:
    """Set ``target = weight * target + source`` for exactly ``length`` values."""
    whole = length // LANES * LANES
    for j in range(0, whole, LANES):
        store(target, (j,), splat(weight) * load(target, (j,)) + load(source, (j,)))
    for j in range(whole, length):
        target[uint64(j)] = weight * target[uint64(j)] + source[uint64(j)]
