"""Fit a dense network by Adam, with NumPy alone."""

from itertools import pairwise

import numpy as np

from napari_marlow.defects.finders.network import Network, chance

BATCH, RATE, DECAY = 512, 3e-3, 0.03


def fit(features, labels, weights, hidden, steps, seed):
    """The network of least weighted cross-entropy, with its weights rounded to float16."""
    rng = np.random.default_rng(seed)
    sizes = [features.shape[1], *hidden, 1]
    layers = [rng.normal(0, n**-0.5, (n + 1, m)).astype("f4") for n, m in pairwise(sizes)]
    means, squares = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    centre = features[:: len(features) // 20000 + 1].mean(axis=0, dtype="f4")
    for step in range(steps):
        rows = rng.integers(len(labels), size=BATCH)
        gradients = _gradients(layers, features[rows] - centre, labels[rows], weights[rows])
        rate = float(RATE * min(step / 500, 1) * (1 + np.cos(np.pi * step / steps)) / 2)
        for layer, mean, square, gradient in zip(layers, means, squares, gradients, strict=True):
            # The small constants keep a dead unit's moments from becoming slow subnormals.
            mean += 0.1 * (gradient + 1e-20 - mean)
            square += 0.005 * (gradient**2 + 1e-12 - square)
            layer *= 1 - rate * DECAY
            layer -= rate * mean / np.sqrt(square)
    layers[0][-1] -= centre @ layers[0][:-1]
    return Network([layer.astype("f2").astype("f4") for layer in layers])


def _gradients(layers, features, labels, weights):
    inputs = [features]
    for layer in layers[:-1]:
        inputs.append(np.maximum(inputs[-1] @ layer[:-1] + layer[-1], 0))
    odds = inputs[-1] @ layers[-1][:-1] + layers[-1][-1]
    slope = (chance(odds) - labels[:, None]) * (weights[:, None] / len(labels))
    gradients = []
    for layer, given in zip(layers[::-1], inputs[::-1], strict=True):
        gradients.append(np.vstack([given.T @ slope, slope.sum(axis=0)]))
        if given is not features:
            slope = (slope @ layer[:-1].T) * (given > 0)
    return gradients[::-1]
