"""Median and linear filters. The compiled kernels treat an array as one flat row."""

import math
from collections.abc import Callable
from functools import cache, lru_cache, partial

import numpy as np

from ...core.native.compiled import kernel
from ...core.native.simd import LANES, aligned, larger, load, smaller, store

#: The number of windows that are sorted together, small enough to fit in the CPU cache.
STRIP = 256


def median(array: np.ndarray, size: tuple[int, ...], stride: int = 1) -> np.ndarray:
    """Return the median filter of an array, with mirrored edges.

    ``size`` gives the odd length of the window along each axis. The values in a window are
    ``stride`` apart.
    """
    count = math.prod(size)
    return _filtered(
        array, size, partial(_median, aligned(count, STRIP)), _comparisons(count), stride
    )


def correlate(planes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Correlate each of (planes, rows, columns) with its own weights, with mirrored edges.

    ``weights`` is (planes, height, width), with an odd height and width.
    """

    def apply(values: np.ndarray, offsets: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
        pairs = zip(values.reshape(len(table), -1), out.reshape(len(table), -1), strict=True)
        for own, (source, target) in zip(table, pairs, strict=True):
            _correlate(source, offsets, own, target)

    table = weights.astype(np.float32).reshape(len(planes), -1)
    return _filtered(planes, (1, *weights.shape[1:]), apply, table)


def mean(array: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    """Return the mean filter of an array, with an odd window length in ``size`` for each axis.

    A window is shortened if it would extend beyond one mirror image of the array.
    """
    for axis, side in enumerate(size):
        if (side := min(side, 2 * array.shape[axis] - 1)) > 1:
            line = tuple(side if other == axis else 1 for other in range(len(size)))
            array = _filtered(array, line, _correlate, np.full(side, 1 / side, np.float32))
    return array.astype(np.float32, copy=False)


def box_mean(array: np.ndarray, side: int) -> np.ndarray:
    """Return the mean over a square of ``side`` pixels in the last two axes."""
    return mean(array, (1,) * (array.ndim - 2) + (side, side))


def mirrored(array: np.ndarray, margins: tuple[int, ...]) -> np.ndarray:
    """Return a float32 copy of a 2D or 3D array, padded by ``margins`` as in NumPy's "reflect"."""
    indices, shape = _reflections(array.shape, margins)
    cube = np.ascontiguousarray(array, np.float32).reshape(-1, *array.shape[-2:])
    return _gather(cube, *indices, margins[-1]).reshape(shape)


def _filtered(
    array: np.ndarray,
    size: tuple[int, ...],
    apply: Callable[..., None],
    table: np.ndarray,
    stride: int = 1,
) -> np.ndarray:
    padded = mirrored(array, tuple([side // 2 * stride for side in size]))
    result = np.zeros(padded.shape, np.float32)
    apply(padded.ravel(), stride * _offsets(padded.shape, size), table, result.ravel())
    return np.ascontiguousarray(result[tuple(map(slice, array.shape))])


@lru_cache(256)
def _reflections(
    shape: tuple[int, ...], margins: tuple[int, ...]
) -> tuple[list[np.ndarray], tuple[int, ...]]:
    """Return the source indices of a padded array along three axes, and its shape."""
    indices = [np.pad(np.arange(n), m, "reflect") for n, m in zip(shape, margins, strict=True)]
    return [np.arange(1), *indices][-3:], tuple(map(len, indices))


@lru_cache(256)
def _offsets(shape: tuple[int, ...], size: tuple[int, ...]) -> np.ndarray:
    return np.ravel_multi_index(tuple(np.indices(size)), shape).ravel()


@cache
def _comparisons(count: int) -> np.ndarray:
    """Return the comparisons of Batcher's odd-even merge sort that the median depends on."""
    pairs = [
        (low, low + step)
        for run in (2**power for power in range(count.bit_length()))
        for step in (run >> shift for shift in range(run.bit_length()))
        for start in range(step % run, count - step, 2 * step)
        for low in range(start, min(start + step, count - step))
        if low // (2 * run) == (low + step) // (2 * run)
    ]
    needed, kept = {count // 2}, []
    for pair in reversed(pairs):
        if needed.intersection(pair):
            needed.update(pair)
            kept.append(pair)
    return np.array(kept[::-1], np.intp).reshape(-1, 2)


@kernel
def _gather(
    cube: np.ndarray, planes: np.ndarray, rows: np.ndarray, columns: np.ndarray, margin: int
) -> np.ndarray:
    out = np.empty((len(planes), len(rows), len(columns)), np.float32)
    for plane in range(len(planes)):
        for row in range(len(rows)):
            source, target = cube[planes[plane], rows[row]], out[plane, row]
            middle = target[margin:]
            for i in range(len(source)):
                middle[i] = source[i]
            for i in range(margin):
                target[i], target[-1 - i] = source[columns[i]], source[columns[-1 - i]]
    return out


@kernel
def _median(
    strips: np.ndarray, values: np.ndarray, offsets: np.ndarray, pairs: np.ndarray, out: np.ndarray
) -> None:
    end = len(values) - offsets[-1]
    for start in range(0, end, STRIP):
        count = min(STRIP, end - start)
        whole = count // LANES * LANES
        for position in range(len(offsets)):
            first = start + offsets[position]
            for i in range(0, whole, LANES):
                store(strips, (position, i), load(values, (first + i,)))
            for i in range(whole, count):
                strips[position, i] = values[first + i]
        for pair in range(len(pairs)):
            low, high = pairs[pair, 0], pairs[pair, 1]
            for i in range(0, STRIP, LANES):
                a, b = load(strips, (low, i)), load(strips, (high, i))
                store(strips, (low, i), smaller(a, b))
                store(strips, (high, i), larger(a, b))
        middle, target = strips[len(offsets) // 2], out[start:]
        for i in range(count):
            target[i] = middle[i]


@kernel
def _correlate(
    values: np.ndarray, offsets: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    end = len(values) - offsets[-1]
    for start in range(0, end, 8 * STRIP):
        count, target = min(8 * STRIP, end - start), out[start:]
        for position in range(len(offsets)):
            weight, shifted = weights[position], values[start + offsets[position] :]
            for i in range(count):
                target[i] += weight * shifted[i]
