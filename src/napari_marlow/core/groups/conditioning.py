"""The mask-aware low-rank step: move each patch to the best fit of its known values.

With the group's mean m and covariance S, and a patch's known values y at the indices o,

    x = m + S[:, o] (S[o, o] + σ²I)⁻¹ (y − m[o])
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from ..native.compiled import kernel, part
from ..native.simd import LANES, aligned, larger, load, repeat, splat, store, vector_length
from .autoregression import blend_stationary
from .patches import centre, extract, product

#: Four indices into a flattened patch. The last one is repeated if fewer than four remain.
FourIndices = tuple[int, int, int, int]


class Evidence(NamedTuple):
    """The input images of the conditioning step, all of one shape and padded for the kernels."""

    #: The current estimate, from which each group's mean and covariance are computed.
    pilot: np.ndarray
    #: The values that patches are fitted to. Changes are measured from these values.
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
    """Condition the first patches of each group on their known values.

    A patch is skipped, and gets a variance of 0, if it has too few missing values, if it has no
    values to fit, or if its group has used up ``effort``.

    Parameters
    ----------
    evidence
        The input images.
    groups
        The corners of the patches, (groups, patches, 3).
    weights
        The weight of each patch, (groups, patches). Each row sums to 1.
    layers, size
        The layers that a patch covers (see `patches`), and its side in pixels.
    updated
        The number of patches to update in each group.
    effort
        The limit, for each group, on the sum of the squared numbers of fitted values.
    ar_share
        The weight of the AR model, which is the paper's 1 − λ.
    slack
        σ² is the noise variance in the group's first patch, plus ``slack`` times the layer's
        variance in the group.
    fewest_missing
        The minimum number of missing values in a patch that is updated.

    Returns
    -------
    changes, variances
        The changes to the patches and the variances of the new values. Both are (groups, updated,
        flattened patch and padding).
    """
    length = len(layers) * size * size
    padded_length = vector_length(length)
    changes, variances = aligned(2, len(groups), updated, padded_length)
    space = (
        aligned(3, groups.shape[1], padded_length),
        aligned(
            2, padded_length, padded_length + LANES
        ),  # an odd width spreads rows over the cache
        aligned(3, padded_length),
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
    group_space, squares, vectors, strips, lags, observed = space
    patches, deviations, flags = group_space[0], group_space[1], group_space[2]
    covariance, factor = squares[0], squares[1]
    mean, prior_variance, sigma2 = vectors[0], vectors[1], vectors[2]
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
                prior_variance[i] = covariance[i, i] + sigma2[i]
        spent = 0
        for k in range(updated):
            count = absent = 0
            for i in range(length):
                observed[uint64(count)] = i
                count += flags[uint64(k), uint64(i)] > 0
                absent += flags[uint64(k), uint64(i)] < 0
            if count == 0 or absent < fewest_missing:
                continue
            change, variance = changes[g, k], variances[g, k]
            for j in range(0, length, LANES):
                store(change, (j,), load(mean, (j,)) - load(patches, (k, j)))
                store(variance, (j,), load(prior_variance, (j,)))
            _condition(covariance, sigma2, length, observed[:count], factor, change, variance)
            spent += count * count
            if spent > effort:
                break


@part
def _condition(
    covariance: np.ndarray,
    sigma2: np.ndarray,
    length: int,
    observed: np.ndarray,
    factor: np.ndarray,
    change: np.ndarray,
    variance: np.ndarray,
) -> None:
    """Update a Gaussian's mean and variance, given that ``change`` is 0 at ``observed``.

    This is a Cholesky solve that takes four indices at a time. Its rows span the whole patch, so it
    vectorises without gathering S[o, o].
    """
    last = len(observed) - 1
    for first in range(0, len(observed), 4):
        four = (
            observed[first],
            observed[min(first + 1, last)],
            observed[min(first + 2, last)],
            observed[min(first + 3, last)],
        )
        _eliminate(covariance, length, four, first, factor)
        _apply_rows(factor[first:], sigma2, length, four, last - first + 1, change, variance)
    for j in range(0, length, LANES):
        store(variance, (j,), larger(load(variance, (j,)), load(sigma2, (j,))))


@part
def _eliminate(
    covariance: np.ndarray, length: int, four: FourIndices, first: int, factor: np.ndarray
) -> None:
    """Write four rows of ``factor`` from ``first``: the covariance minus what is explained."""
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
def _apply_rows(
    rows: np.ndarray,
    sigma2: np.ndarray,
    length: int,
    four: FourIndices,
    remaining: int,
    change: np.ndarray,
    variance: np.ndarray,
) -> None:
    """Finish four rows of the Cholesky factor and apply them. Only ``remaining`` rows count."""
    p, q, r, s = four
    # Factorise their 4 x 4 block: the inverse square roots on its diagonal, and the terms below it.
    a = _inverse_root(variance[p], sigma2[p], True)
    aq, ar, as_ = rows[0, q] * a, rows[0, r] * a, rows[0, s] * a
    b = _inverse_root(variance[q] - aq * aq, sigma2[q], remaining > 1)
    br, bs = (rows[1, r] - aq * ar) * b, (rows[1, s] - aq * as_) * b
    c = _inverse_root(variance[r] - ar * ar - br * br, sigma2[r], remaining > 2)
    cs = (rows[2, s] - ar * as_ - br * bs) * c
    d = _inverse_root(variance[s] - as_ * as_ - bs * bs - cs * cs, sigma2[s], remaining > 3)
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
def _inverse_root(variance: float, floor: float, is_used: bool) -> float:
    return np.float32(is_used) / np.sqrt(max(variance, floor))
