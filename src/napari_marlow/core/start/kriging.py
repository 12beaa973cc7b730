"""Planes with very few known pixels, which show neither patches nor a spectrum.

Each is taken as a Matérn field plus noise. The fill is the mean over a grid of such models, each
weighted by how likely it makes the known values.
"""

import itertools

import numpy as np
from scipy.special import logsumexp, softmax

#: Polynomials in r that multiply exp(−r), for the smoothnesses 1/2, 3/2, 5/2 and 7/2.
SMOOTHNESS = ((1,), (1, 1), (1, 1, 1 / 3), (1, 1, 2 / 5, 1 / 15))
#: Correlation lengths, in mean distances between known pixels.
LENGTHS = (0.3, 0.6, 1.2, 2.5, 6.0)
#: The variance of the noise over that of the field.
NUGGETS = np.geomspace(1e-5, 100, 15)[:, None]
#: The variance of the unknown mean over that of the field.
LEVEL = 4.0
#: The range of known pixels, and the most pixels in all. Time goes with the square of the first.
FEWEST, MOST, LARGEST = 8, 150, 4096


def suits(missing: np.ndarray) -> bool:
    """Whether a tile is one small plane that is sparsely known, alike in every channel."""
    pixels, known = missing[0].size, np.count_nonzero(~missing[0])
    few = FEWEST <= known <= MOST and 2 * known < pixels <= LARGEST
    return bool(few and missing.shape[1] == 1 and (missing == missing[0]).all())


def krige(image: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Each channel of a tile that `suits`, with a model of its own."""
    known = ~missing[0, 0]
    level = image[:, 0, known].mean(axis=1, dtype=float)
    values, count = image[:, 0, known].T - level, np.count_nonzero(known)
    distance = np.linalg.norm(np.argwhere(known | True)[:, None] - np.argwhere(known), axis=2)
    distance /= np.sqrt(known.size / count)
    fills, evidence = [], []
    for terms, length in itertools.product(SMOOTHNESS, LENGTHS):
        r = distance * np.sqrt(2 * len(terms) - 1) / length
        covariance = np.polynomial.polynomial.polyval(r, terms) * np.exp(-r) + LEVEL
        strengths, axes = np.linalg.eigh(covariance[known.ravel()])
        inverse, scores = 1 / (np.maximum(strengths, 0) + NUGGETS), axes.T @ values
        scale = inverse @ scores**2 + 1e-30  # (nuggets, channels)
        log = (np.log(inverse).sum(axis=1, keepdims=True) - count * np.log(scale)) / 2
        fills.append(covariance @ (axes @ (scores * (inverse.T @ softmax(log, axis=0)))))
        evidence.append(logsumexp(log, axis=0))
    mean = np.einsum("mpc,mc->cp", fills, softmax(evidence, axis=0)) + level[:, None]
    return np.where(missing, mean.reshape(image.shape), image).astype(np.float32)
