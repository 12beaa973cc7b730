"""Patch grouping: the patches most like each reference patch, nearest first."""

import numpy as np
from numba import uint64

from ..native.compiled import kernel, part
from ..native.simd import LANES, load, repeat, splat, store

_RUN = 2 * LANES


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
    """Groups (references, count, 3), each led by its reference, and their squared distances.

    ``trust`` weighs each pixel of the reference. ``corners`` counts the possible corners along
    each axis. The search covers ``radius`` pixels and ``reach`` planes each way.
    Where it finds too few patches, the reference repeats at an infinite distance.
    """
    codes = np.repeat(np.ravel_multi_index(references.T, corners)[:, None], count, axis=1)
    distances = np.full(codes.shape, np.inf, np.float32)
    distances[:, 0] = 0
    run = np.empty((2, _RUN), np.float32)
    _search(image, trust, corners, references, layers, size, radius, reach, run, codes, distances)
    return np.stack(np.unravel_index(codes, corners), axis=-1), distances


def likeness(distances: np.ndarray) -> np.ndarray:
    """Each patch's weight in its group. The reference counts as much as its best match."""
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
    references: np.ndarray,
    layers: np.ndarray,
    size: int,
    radius: int,
    reach: int,
    run: np.ndarray,
    codes: np.ndarray,
    distances: np.ndarray,
) -> None:
    planes, rows, columns = corners
    for g in range(len(references)):
        reference = plane0, row0, column0 = references[g, 0], references[g, 1], references[g, 2]
        first, last = _window(plane0, reach, planes)
        top, bottom = _window(row0, radius, rows)
        left, right = _window(column0, radius, columns)
        best, found, own = distances[g], codes[g], codes[g, 0]
        worst = best[-1]
        # Rows go in pairs from the reference outwards: good matches come early, and few move.
        for turn in range(2 * radius + 3):
            row = top + 2 * ((row0 - top) // 2 + (turn + 1) // 2 * (1 if turn % 2 else -1))
            if not top <= row <= bottom:
                continue
            for plane in range(first, last + 1):
                for column in range(left, right + 1, _RUN):
                    _measure(image, trust, reference, (plane, row, column), layers, size, run)
                    for y in range(row, min(row + 1, bottom) + 1):
                        code = (plane * rows + y) * columns + column
                        for x in range(min(_RUN, right + 1 - column)):
                            distance = run[uint64(y - row), uint64(x)]
                            if distance < worst and code + x != own:
                                worst = _insert(best, found, distance, code + x)


@part
def _window(centre: int, radius: int, length: int) -> tuple[int, int]:
    """First and last position to search; at an edge the window slides and keeps its size."""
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
    """Squared distances from the reference to the 2 x _RUN patches that start at ``corner``."""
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
    store(out, (0, 0), a)
    store(out, (0, LANES), b)
    store(out, (1, 0), c)
    store(out, (1, LANES), d)


@part
def _insert(distances: np.ndarray, codes: np.ndarray, distance: float, code: int) -> float:
    """Sort a match into the group, dropping the worst; return the new worst distance."""
    k = len(distances) - 1
    while distances[uint64(k - 1)] > distance:
        distances[uint64(k)], codes[uint64(k)] = distances[uint64(k - 1)], codes[uint64(k - 1)]
        k -= 1
    distances[uint64(k)], codes[uint64(k)] = distance, code
    return distances[-1]
