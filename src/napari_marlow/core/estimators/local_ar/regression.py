"""Weighted ridge regression on the samples of one window."""

import numpy as np

from ...native.compiled import part
from ...native.simd import LANES, add_lanes, load, splat, store
from .windows import SPAN

#: The number of leading terms that measure the contrast around a pixel.
CONTRAST_TERMS = 9


@part
def regress(
    design: np.ndarray,
    roots: np.ndarray,
    terms: np.ndarray,
    count: int,
    is_close: bool,
    normal: np.ndarray,
) -> tuple[float, float, float]:
    """Regress ``design[count]`` on the rows before it, and predict the missing value.

    Parameters
    ----------
    design
        One row for each term, and one column for each sample. It is overwritten.
    roots
        The square roots of the samples' weights.
    terms
        Two rows: each term's value at the missing pixel, and the precision of its coefficient's
        prior.
    count
        The number of terms.
    is_close
        Whether the residual is expected to be far below its first estimate, so that more solves are
        needed.
    normal
        Scratch space for two square matrices.

    Returns
    -------
    prediction, variance, residual
        The prediction, its variance, and the variance of the samples' residuals.
    """
    for k in range(count + 1):
        for n in range(0, SPAN * SPAN, LANES):
            store(design, (k, n), load(design, (k, n)) * load(roots, (n,)))
    _products(design, count + 1, normal[0])
    weights = squares = splat(1e-15)
    for n in range(0, SPAN * SPAN, LANES):
        weight = load(roots, (n,)) * load(roots, (n,))
        weights, squares = weights + weight, squares + weight * weight
    total, residual = add_lanes(weights), normal[0, count, count]
    effective_samples = max(total * total / add_lanes(squares), 1.0)
    change = leverage = 0.0
    # The ridge penalty is proportional to the residual, which an earlier solve must estimate.
    for _ in range(3 if is_close else 1):
        change, residual, leverage = _solve(
            count, residual / effective_samples, terms, normal[0], normal[1]
        )
    # Errors grow with contrast, and a value on a star has far more of it than its samples have.
    own, typical = 0.0, 1e-30
    for k in range(min(count, CONTRAST_TERMS)):
        own, typical = own + terms[0, k] ** 2, typical + normal[0, k, k] / total
    return (
        change,
        residual / total * max(1 + leverage * total / effective_samples, min(own / typical, 1e4)),
        residual / total,
    )


@part
def correlation(first: np.ndarray, second: np.ndarray, roots: np.ndarray) -> float:
    """Return the weighted correlation of two zero-mean terms, given the weights' square roots."""
    both = own = other = splat(1e-18)
    for n in range(0, SPAN * SPAN, LANES):
        p, q = load(first, (n,)) * load(roots, (n,)), load(second, (n,)) * load(roots, (n,))
        both, own, other = both + p * q, own + p * p, other + q * q
    return add_lanes(both) / np.sqrt(add_lanes(own)) / np.sqrt(add_lanes(other))


@part
def _products(design: np.ndarray, count: int, out: np.ndarray) -> None:
    """Write the upper triangle of ``design[:count] @ design[:count].T``, in blocks of 2 x 2."""
    for i in range(0, count, 2):
        for j in range(i, count, 2):
            a = b = c = d = splat(0.0)
            for n in range(0, SPAN * SPAN, LANES):
                p, q = load(design, (i, n)), load(design, (i + 1, n))
                r, s = load(design, (j, n)), load(design, (j + 1, n))
                a, b, c, d = a + p * r, b + p * s, c + q * r, d + q * s
            out[i, j], out[i, j + 1] = add_lanes(a), add_lanes(b)
            out[i + 1, j], out[i + 1, j + 1] = add_lanes(c), add_lanes(d)


@part
def _solve(
    count: int, ridge: float, terms: np.ndarray, normal: np.ndarray, work: np.ndarray
) -> tuple[float, float, float]:
    """Solve by elimination. Return the prediction, residual sum of squares and leverage."""
    for i in range(count + 1):
        for j in range(i // LANES * LANES, count + 1, LANES):
            store(work, (i, j), load(normal, (i, j)))
        work[i, count + 1] = terms[0, i]
    change = leverage = 0.0
    for i in range(count):
        floor = np.float32(1e-5) * normal[i, i] + np.float32(1e-20)
        pivot = np.float32(1 / (max(work[i, i], 0) + floor + ridge * terms[1, i]))
        change += work[i, count] * work[i, count + 1] * pivot
        leverage += work[i, count + 1] ** 2 * pivot
        for k in range(i + 1, count + 1):
            share = splat(work[i, k] * pivot)
            for j in range(k // LANES * LANES, count + 2, LANES):
                store(work, (k, j), load(work, (k, j)) - share * load(work, (i, j)))
    return change, max(work[count, count], np.float32(1e-5) * normal[count, count]), leverage
