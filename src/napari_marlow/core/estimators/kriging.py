"""Kriging, for grids, strips and small maps, where patch groups and Fourier models do not work.

A plane is modelled as a Matérn field plus noise, and filled in overlapping windows. The result is
the average over a grid of such models, each weighted by the likelihood of the known values.
"""

import itertools
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..describe import Context
from ..geometry import wide_holes
from ..native.workers import Workers
from ..problem import Estimate

#: Polynomials in r that multiply exp(−r), for the smoothnesses 1/2, 3/2, 5/2 and 7/2.
SMOOTHNESS = ((1,), (1, 1), (1, 1, 1 / 3), (1, 1, 2 / 5, 1 / 15))
#: Correlation lengths, in units of the mean distance between known pixels.
LENGTHS = (0.3, 0.6, 1.2, 2.5, 6.0, 15.0)
#: The variances of the noise and of the unknown mean, relative to the variance of the field.
NUGGETS, MEAN_VARIANCE = np.geomspace(1e-7, 100, 19), 4.0
#: The number of known pixels in a window. Run time grows with its square.
WINDOW_KNOWN = 128
#: A gap of this depth, in pixels, keeps its initial estimate, as no window covers both its sides.
MAX_KRIGING_DEPTH = 24
#: The maximum numbers of mask patterns used to fit the models, and of models that are averaged.
MAX_PATTERNS, MAX_MODELS = 3, 8


class _Matern(NamedTuple):
    weight: float
    #: The covariance, indexed by the squared distance in pixels.
    covariance: np.ndarray
    nugget: float
    scale: float


def kriging(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """Fill each plane of each channel by kriging, with models fitted to that plane."""
    missing, estimate = context.problem.missing, Estimate.writable(start.mean.copy())
    layers = [tuple(at) for at in np.argwhere(missing.any(axis=(2, 3)) & ~missing.all(axis=(2, 3)))]
    list(
        workers.map(
            lambda at: _krige(estimate.mean[at], estimate.variance[at], missing[at]), layers
        )
    )
    is_deep = wide_holes(context.gaps.distance, MAX_KRIGING_DEPTH)
    return Estimate(*(np.where(is_deep, *pair) for pair in zip(start, estimate, strict=True)))


def _krige(plane: np.ndarray, variance: np.ndarray, missing: np.ndarray) -> None:
    """Fill a plane's gaps and their variance in place, except where too few pixels are known."""
    area = WINDOW_KNOWN / (1 - missing.mean())
    short = min(*plane.shape, 4 * round(np.sqrt(area) / 4))
    shape = [min(n, max(short, 4 * round(area / short / 4))) for n in plane.shape]
    coordinates = np.indices(shape).reshape(2, -1).T
    offsets, patterns = coordinates @ (plane.shape[1], 1), defaultdict(list)
    starts = (
        [*range(0, n - side, side // 2 or 1), n - side]
        for n, side in zip(plane.shape, shape, strict=True)
    )
    for top, left in itertools.product(*starts):
        known = ~missing[top : top + shape[0], left : left + shape[1]]
        if np.count_nonzero(known) > 2:
            patterns[known.tobytes()].append(top * plane.shape[1] + left + offsets)
    windows = [(np.frombuffer(key, bool), np.array(at)) for key, at in patterns.items()]
    windows.sort(key=lambda pair: -len(pair[1]) * np.count_nonzero(pair[0]))
    if not windows:
        return

    def squared_distances(to: np.ndarray, known: np.ndarray) -> np.ndarray:
        return np.square(coordinates[to, None] - coordinates[known]).sum(axis=2)

    values = plane.ravel().astype(float)
    samples = [(squared_distances(k, k), values[at[:, k]]) for k, at in windows[:MAX_PATTERNS]]
    spacing = (len(coordinates) / np.count_nonzero(windows[0][0])) ** (1 if short < 3 else 0.5)
    models = _fit(samples, np.sqrt(np.arange(np.square(shape).sum())) / spacing)
    taper = np.sin(np.pi * (coordinates + 0.5) / shape).prod(axis=1) ** 2
    sums = np.zeros((3, plane.size))
    for known, at in windows:
        gains, spread = _kriging_weights(
            models, *(squared_distances(to, known) for to in (known, ~known))
        )
        level = values[at[:, known]].mean(axis=1, keepdims=True)
        mean, share = level + (values[at[:, known]] - level) @ gains, taper[~known] / spread
        for total, term in zip(sums, np.broadcast_arrays(1, mean, spread), strict=True):
            np.add.at(total, at[:, ~known], share * term)
    reached = np.flatnonzero(sums[0])
    plane.flat[reached], variance.flat[reached] = sums[1:, reached] / sums[0, reached]


def _kriging_weights(
    models: list[_Matern], among: np.ndarray, across: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return a window's (known, gaps) kriging weights and the variances of its gaps.

    ``among`` holds the squared distances between known pixels, and ``across`` those from the gaps
    to the known pixels.
    """
    gains, variance = np.zeros(across.T.shape), np.full(len(across), 1e-20)
    for weight, covariance, nugget, scale in models:
        own = np.linalg.solve(covariance[among] + nugget * np.eye(len(among)), covariance[across].T)
        unexplained = covariance[0] + nugget - (own.T * covariance[across]).sum(axis=1)
        gains += weight * own
        variance += weight * scale * np.maximum(unexplained, nugget)
    return gains, variance


def _fit(samples: list[tuple[np.ndarray, np.ndarray]], distances: np.ndarray) -> list[_Matern]:
    """Return the most likely models. A sample is (squared distances, values of each window)."""
    count, models, evidence = sum(values.size for _, values in samples), [], []
    for terms, length in itertools.product(SMOOTHNESS, LENGTHS):
        r = distances * np.sqrt(2 * len(terms) - 1) / length
        covariance = np.polynomial.polynomial.polyval(r, terms) * np.exp(-r) + MEAN_VARIANCE
        squares, log_determinant = np.full((2, len(NUGGETS)), 1e-30)
        for among, values in samples:
            eigenvalues, axes = np.linalg.eigh(covariance[among])
            eigenvalues = np.maximum(eigenvalues, 0) + NUGGETS[:, None]
            scores = (values - values.mean(axis=1, keepdims=True)) @ axes
            squares += 1 / eigenvalues @ np.square(scores).sum(axis=0)
            log_determinant += len(values) * np.log(eigenvalues).sum(axis=1)
        evidence += list(-(log_determinant + count * np.log(squares)) / 2)
        models += [(covariance, *each) for each in zip(NUGGETS, squares / count, strict=True)]
    best = np.argsort(evidence)[-MAX_MODELS:]
    best = best[softmax(np.take(evidence, best)) > 0.02]
    return [
        _Matern(w, *models[n]) for w, n in zip(softmax(np.take(evidence, best)), best, strict=True)
    ]
