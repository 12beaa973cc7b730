"""Patch grouping (block matching): find the patches most similar to each reference patch."""

import numpy as np
from numba import uint64

from ..native.compiled import kernel, part
from ..native.simd import LANES, add_lanes, aligned, below, load, repeat, splat, store

_RUN = 2 * LANES
#: Matches are sorted once a distance threshold leaves at most this many more than are needed.
MAX_SURPLUS = 6


def group_patches(
    image: np.ndarray,
    trust: np.ndarray,
    corners: tuple[int, int, int],
    references: np.ndarray,
    layers: np.ndarray,
    size: int,
    radius: int,
    reach: int,
    count: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Find the nearest patches to each reference patch.

    Parameters
    ----------
    image
        The padded image, (channels * planes, rows, columns).
    trust
        The weight of each pixel of a reference patch in the distance, with the shape of ``image``.
    corners
        The number of possible corner positions along each axis.
    references
        The corners of the reference patches, (references, 3).
    layers, size
        The layers that a patch covers (see `patches`), and its side in pixels.
    radius, reach
        How far to search in each direction, in pixels and in planes.
    count
        The number of patches in a group.

    Returns
    -------
    groups
        Corners, (references, count, 3), with the reference first and then the nearest patches. If
        too few are found, the reference is repeated with an infinite distance.
    distances
        The squared distances, (references, count).
    """
    groups = np.repeat(references[:, None], count, axis=1)
    distances = np.full(groups.shape[:2], np.inf, np.float32)
    distances[:, 0] = 0
    capacity = (2 * reach + 1) * (2 * radius + 2) * -(-(2 * radius + 1) // _RUN) * _RUN
    space = (
        aligned(capacity),
        np.empty((capacity // _RUN, 3), np.int64),
        np.empty(capacity + count, np.uint64),
    )
    _search(image, trust, corners, layers, size, radius, reach, space, groups, distances)
    return groups, distances


def similarity_weights(distances: np.ndarray) -> np.ndarray:
    """Return each patch's weight in its group, from the (groups, patches) squared distances.

    The reference patch gets the same weight as its best match. Each row sums to 1.
    """
    found = np.isfinite(distances)
    finite = np.where(found, distances, 0)
    finite[:, 0] = finite[:, 1]
    weights = found * np.exp(-finite / (finite.mean(axis=1, keepdims=True) + np.float32(1e-20)))
    return weights / weights.sum(axis=1, keepdims=True)


@kernel
def _search(
    image: np.ndarray,
    trust: np.ndarray,
    corners: tuple[int, int, int],
    layers: np.ndarray,
    size: int,
    radius: int,
    reach: int,
    space: tuple[np.ndarray, ...],
    groups: np.ndarray,
    distances: np.ndarray,
) -> None:
    """Fill ``groups`` and ``distances``.

    ``space`` is scratch space for the distances in runs along a row, for the first corner of each
    run, and for the sort order.
    """
    measured, starts, order = space
    for g in range(len(groups)):
        reference = plane0, row0, column0 = groups[g, 0, 0], groups[g, 0, 1], groups[g, 0, 2]
        first, last = _window(plane0, reach, corners[0])
        top, bottom = _window(row0, radius, corners[1])
        left, right = _window(column0, radius, corners[2])
        runs = 0
        # Rows are visited in pairs from the reference outwards, so that the nearest of equal
        # matches is chosen.
        for visit in range(2 * radius + 3):
            row = top + 2 * ((row0 - top) // 2 + (visit + 1) // 2 * (1 if visit % 2 else -1))
            for plane in range(first, last + 1 if top <= row <= bottom else first):
                for column in range(left, right + 1, _RUN):
                    out = measured[runs * _RUN :]
                    _measure(image, trust, reference, (plane, row, column), layers, size, out)
                    for y in range(row, row + 2):
                        starts[runs, 0], starts[runs, 1], starts[runs, 2] = plane, y, column
                        for x in range(right + 1 - column if y <= bottom else 0, _RUN):
                            measured[runs * _RUN + x] = np.inf
                        if plane == plane0 and y == row0 and 0 <= column0 - column < _RUN:
                            measured[runs * _RUN + column0 - column] = np.inf
                        runs += 1
        for k in range(_sort_nearest(measured[: runs * _RUN], groups.shape[1] - 1, order)):
            run, x = order[k] // uint64(_RUN), order[k] % uint64(_RUN)
            groups[g, k + 1, 0], groups[g, k + 1, 1] = starts[run, 0], starts[run, 1]
            groups[g, k + 1, 2], distances[g, k + 1] = starts[run, 2] + x, measured[order[k]]


@part
def _window(centre: int, radius: int, length: int) -> tuple[int, int]:
    """Return the first and last position to search. At an edge, the window keeps its size."""
    first = max(0, min(centre - radius, length - 1 - 2 * radius))
    return first, min(length - 1, first + 2 * radius)


@part
def _measure(
    image: np.ndarray,
    trust: np.ndarray,
    reference: tuple[int, int, int],
    corner: tuple[int, int, int],
    layers: np.ndarray,
    size: int,
    out: np.ndarray,
) -> None:
    """Write the squared distances from the reference to the 2 x _RUN patches at ``corner``."""
    a = b = c = d = splat(0.0)
    for layer in layers:
        for y in range(size):
            for x in range(size):
                at = (reference[0] + layer, reference[1] + y, reference[2] + x)
                weight = repeat(trust, at)
                value = repeat(image, at) * weight
                z, row, column = corner[0] + layer, corner[1] + y, corner[2] + x
                e = load(image, (z, row, column)) * weight - value
                f = load(image, (z, row, column + LANES)) * weight - value
                g = load(image, (z, row + 1, column)) * weight - value
                h = load(image, (z, row + 1, column + LANES)) * weight - value
                a, b, c, d = a + e * e, b + f * f, c + g * g, d + h * h
    store(out, (0,), a)
    store(out, (LANES,), b)
    store(out, (_RUN,), c)
    store(out, (_RUN + LANES,), d)


@part
def _sort_nearest(distances: np.ndarray, count: int, order: np.ndarray) -> int:
    """Sort the indices of up to ``count`` smallest finite distances, and return how many."""
    # Counting is much faster than sorting, so bisection first finds a threshold that few distances
    # pass.
    low, high, limit = 0.0, np.inf, 1.0
    for i in range(_RUN):
        limit += distances[i] / _RUN if distances[i] < np.inf else 0
    for _ in range(16):
        even = odd = splat(0.0)
        for i in range(0, len(distances), _RUN):
            even = even + below(load(distances, (i,)), splat(limit))
            odd = odd + below(load(distances, (i + LANES,)), splat(limit))
        passing = add_lanes(even + odd)
        low, high = (limit, high) if passing < count else (low, limit)
        if count <= passing <= count + MAX_SURPLUS:
            break
        limit = min((low + high) / 2, 3 * limit)
    passed = 0
    for i in range(len(distances)):
        order[uint64(passed)] = i
        passed += distances[uint64(i)] < np.float32(high)
    for i in range(1, passed):
        index, k = order[i], min(i, count)
        while k > 0 and distances[order[uint64(k - 1)]] > distances[index]:
            order[uint64(k)], k = order[uint64(k - 1)], k - 1
        order[uint64(k)] = index
    return min(passed, count)
