"""The mask-aware low-rank step: move each patch to the best fit of its known values.

With the group's mean m and covariance S, and a patch's known values y at the places o,

    x = m + S[:, o] (S[o, o] + σ²I)⁻¹ (y − m[o])
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from ..native.compiled import kernel, part
from ..native.simd import LANES, load, repeat, splat, store, vector_length
from .autoregression import blend_stationary
from .patches import centre, extract, product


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
    changes, variances = np.zeros((2, len(groups), updated, room), np.float32)
    space = (
        np.zeros((3, groups.shape[1], room), np.float32),
        np.zeros((2, room, room + LANES), np.float32),  # an odd width spreads rows over the cache
        np.zeros((3, room), np.float32),
        np.zeros((size, vector_length(2 * size * size)), np.float32),
        np.zeros((2 * size, vector_length(2 * size)), np.float32),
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

    Taking the places one at a time is a Cholesky solve whose rows span the whole patch, so it
    vectorises without gathering S[o, o].
    """
    for k in range(len(places)):
        o = places[k]
        scale = np.float32(1) / np.sqrt(max(variance[o], sigma2[o]))
        gain = splat(change[o] * scale)
        for j in range(0, length, 4 * LANES):
            j1, j2, j3 = j + LANES, j + 2 * LANES, j + 3 * LANES
            a, b = load(covariance, (o, j)), load(covariance, (o, j1))
            c, d = load(covariance, (o, j2)), load(covariance, (o, j3))
            for i in range(k):
                weight = repeat(factor, (i, o))
                a, b = a - weight * load(factor, (i, j)), b - weight * load(factor, (i, j1))
                c, d = c - weight * load(factor, (i, j2)), d - weight * load(factor, (i, j3))
            store(factor, (k, j), a * splat(scale))
            store(factor, (k, j1), b * splat(scale))
            store(factor, (k, j2), c * splat(scale))
            store(factor, (k, j3), d * splat(scale))
        for j in range(0, length, LANES):
            row = load(factor, (k, j))
            store(change, (j,), load(change, (j,)) - gain * row)
            store(variance, (j,), load(variance, (j,)) - row * row)
    for i in range(length):
        variance[uint64(i)] = max(variance[uint64(i)], sigma2[uint64(i)])
