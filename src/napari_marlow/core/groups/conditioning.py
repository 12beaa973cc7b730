"""The mask-aware low-rank step: move each patch to the best fit of its known values.

With the group's mean m and covariance S, and a patch's known values y at the places o,

    x = m + S[:, o] (S[o, o] + σ²I)⁻¹ (y − m[o])
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from ..native.compiled import kernel, part
from ..native.simd import LANES, aligned, larger, load, repeat, splat, store, vector_length
from .autoregression import blend_stationary
from .patches import centre, extract, product

#: Places in a flattened patch. The last repeats where fewer are left.
Four = tuple[int, int, int, int]


class Evidence(NamedTuple):
    """Images of one shape, padded for the kernels."""

    #: Gives the groups their means and covariances.
    pilot: np.ndarray
    #: What patches are fitted to, and what their changes are counted from.
    data: np.ndarray
    #: 1 at the values to fit, −1 at the missing ones, and 0 elsewhere.
    roles: np.ndarray
    #: The variance of the noise, and of any other misfit that is allowed.
    noise: np.ndarray


def condition_groups(
    evidence: Evidence,
    groups: np.ndarray,
    weights: np.ndarray,
    layers: np.ndarray,
    size: int,
    updated: int,
    effort: int,
    ar_share: float,
    slack: float,
    fewest_missing: int = 1,
) -> tuple[np.ndarray, np.ndarray]:
    """Changes to the first ``updated`` patches of each group, and the variances of the new values.

    Both are (groups, updated, flattened patch and padding). A group's ``weights`` sum to 1. σ² is
    the noise in its first patch, plus ``slack`` times the layer's variance in the group. A patch is
    left out, with a variance of 0, if it has too few missing values or nothing to fit, or once the
    squared counts of fitted values in its group have passed ``effort``.
    """
    length = len(layers) * size * size
    room = vector_length(length)
    changes, variances = aligned(2, len(groups), updated, room)
    space = (
        aligned(3, groups.shape[1], room),
        aligned(2, room, room + LANES),  # an odd width spreads rows over the cache
        aligned(3, room),
        aligned(size, vector_length(2 * size * size)),
        aligned(2 * size, vector_length(2 * size)),
        np.zeros(length + 1, np.uint64),
    )
    _condition_groups(
        tuple(evidence),
        groups,
        weights,
        layers,
        size,
        effort,
        ar_share,
        slack,
        fewest_missing,
        space,
        changes,
        variances,
    )
    return changes, variances


@kernel
def _condition_groups(
    evidence: tuple[np.ndarray, ...],
    groups: np.ndarray,
    weights: np.ndarray,
    layers: np.ndarray,
    size: int,
    effort: int,
    ar_share: float,
    slack: float,
    fewest_missing: int,
    space: tuple[np.ndarray, ...],
    changes: np.ndarray,
    variances: np.ndarray,
) -> None:
    pilot, data, roles, noise = evidence
    group_space, squares, vectors, strips, lags, places = space
    patches, deviations, flags = group_space[0], group_space[1], group_space[2]
    covariance, factor = squares[0], squares[1]
    mean, spread, sigma2 = vectors[0], vectors[1], vectors[2]
    area, length, updated = size * size, len(layers) * size * size, changes.shape[1]
    for g in range(len(groups)):
        extract(pilot, groups[g], layers, size, patches)
        extract(noise, groups[g, :1], layers, size, vectors[2:])
        extract(roles, groups[g, :updated], layers, size, flags)
        centre(patches, weights[g], length, mean, deviations)
        product(deviations, deviations, len(patches), length, length, covariance)
        extract(data, groups[g, :updated], layers, size, patches)
        if ar_share > 0:
            blend_stationary(covariance, len(layers), size, ar_share, strips, lags)
        for layer in range(len(layers)):
            total = 0.0
            for i in range(layer * area, (layer + 1) * area):
                total += covariance[i, i]
            for i in range(layer * area, (layer + 1) * area):
                sigma2[i] += slack * total / area
                spread[i] = covariance[i, i] + sigma2[i]
        spent = 0
        for k in range(updated):
            count = absent = 0
            for i in range(length):
                places[uint64(count)] = i
                count += flags[uint64(k), uint64(i)] > 0
                absent += flags[uint64(k), uint64(i)] < 0
            if count == 0 or absent < fewest_missing:
                continue
            change, variance = changes[g, k], variances[g, k]
            for j in range(0, length, LANES):
                store(change, (j,), load(mean, (j,)) - load(patches, (k, j)))
                store(variance, (j,), load(spread, (j,)))
            _condition(covariance, sigma2, length, places[:count], factor, change, variance)
            spent += count * count
            if spent > effort:
                break


@part
def _condition(
    covariance: np.ndarray,
    sigma2: np.ndarray,
    length: int,
    places: np.ndarray,
    factor: np.ndarray,
    change: np.ndarray,
    variance: np.ndarray,
) -> None:
    """Update a Gaussian's mean and variance on learning that ``change`` is 0 at ``places``.

    Taking the places four at a time is a Cholesky solve whose rows span the whole patch, so it
    vectorises without gathering S[o, o].
    """
    last = len(places) - 1
    for first in range(0, len(places), 4):
        four = (
            places[first],
            places[min(first + 1, last)],
            places[min(first + 2, last)],
            places[min(first + 3, last)],
        )
        _eliminate(covariance, length, four, first, factor)
        _learn(factor[first:], sigma2, length, four, last - first + 1, change, variance)
    for j in range(0, length, LANES):
        store(variance, (j,), larger(load(variance, (j,)), load(sigma2, (j,))))


@part
def _eliminate(
    covariance: np.ndarray, length: int, four: Four, first: int, factor: np.ndarray
) -> None:
    """Four rows of ``factor`` from ``first`` on: the covariance less what earlier rows explain."""
    p, q, r, s = four
    for j in range(0, length, 2 * LANES):
        h = j + LANES
        a0, a1 = load(covariance, (p, j)), load(covariance, (p, h))
        b0, b1 = load(covariance, (q, j)), load(covariance, (q, h))
        c0, c1 = load(covariance, (r, j)), load(covariance, (r, h))
        d0, d1 = load(covariance, (s, j)), load(covariance, (s, h))
        for i in range(first):
            low, high = load(factor, (i, j)), load(factor, (i, h))
            a, b = repeat(factor, (i, p)), repeat(factor, (i, q))
            c, d = repeat(factor, (i, r)), repeat(factor, (i, s))
            a0, b0, c0, d0 = a0 - a * low, b0 - b * low, c0 - c * low, d0 - d * low
            a1, b1, c1, d1 = a1 - a * high, b1 - b * high, c1 - c * high, d1 - d * high
        for row, halves in enumerate(((a0, a1), (b0, b1), (c0, c1), (d0, d1))):
            store(factor, (first + row, j), halves[0])
            store(factor, (first + row, h), halves[1])


@part
def _learn(
    rows: np.ndarray,
    sigma2: np.ndarray,
    length: int,
    four: Four,
    left: int,
    change: np.ndarray,
    variance: np.ndarray,
) -> None:
    """Finish four rows of the factor, of which only ``left`` may count, and apply them."""
    p, q, r, s = four
    # The factor of their own 4 x 4 block: inverse roots on its diagonal, and the terms below it.
    a = _inverse_root(variance[p], sigma2[p], True)
    aq, ar, as_ = rows[0, q] * a, rows[0, r] * a, rows[0, s] * a
    b = _inverse_root(variance[q] - aq * aq, sigma2[q], left > 1)
    br, bs = (rows[1, r] - aq * ar) * b, (rows[1, s] - aq * as_) * b
    c = _inverse_root(variance[r] - ar * ar - br * br, sigma2[r], left > 2)
    cs = (rows[2, s] - ar * as_ - br * bs) * c
    d = _inverse_root(variance[s] - as_ * as_ - bs * bs - cs * cs, sigma2[s], left > 3)
    gain_a = change[p] * a
    gain_b = (change[q] - gain_a * aq) * b
    gain_c = (change[r] - gain_a * ar - gain_b * br) * c
    gain_d = (change[s] - gain_a * as_ - gain_b * bs - gain_c * cs) * d
    for j in range(0, length, LANES):
        w = load(rows, (0, j)) * splat(a)
        x = (load(rows, (1, j)) - splat(aq) * w) * splat(b)
        y = (load(rows, (2, j)) - splat(ar) * w - splat(br) * x) * splat(c)
        z = (load(rows, (3, j)) - splat(as_) * w - splat(bs) * x - splat(cs) * y) * splat(d)
        for row, values in enumerate((w, x, y, z)):
            store(rows, (row, j), values)
        step = splat(gain_a) * w + splat(gain_b) * x + splat(gain_c) * y + splat(gain_d) * z
        store(change, (j,), load(change, (j,)) - step)
        store(variance, (j,), load(variance, (j,)) - w * w - x * x - y * y - z * z)


@part
def _inverse_root(variance: float, least: float, counts: bool) -> float:
    return np.float32(counts) / np.sqrt(max(variance, least))
