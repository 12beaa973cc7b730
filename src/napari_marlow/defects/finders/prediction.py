"""A plane's own autoregressive model. A value that it can't predict is sharper than the optics."""

import numpy as np

from .filters import box_mean, mirrored

#: Pixels to each side from which a value is predicted.
RADIUS = 3
#: The most patches to which the model is fitted, and the fewest.
MOST, FEWEST = 3000, 100
#: The weight of the prior, in patches. It predicts from the four nearest pixels.
PRIOR = 10


def neighbour_weights(values: np.ndarray, known: np.ndarray, odd: np.ndarray) -> np.ndarray:
    """A square of weights that sum to 1, with 0 in the middle and the same on opposite sides."""
    side = 2 * RADIUS + 1
    pairs = side * side // 2
    half = np.zeros(pairs)
    half[[pairs - side, pairs - 1]] = 0.25
    places = np.flatnonzero(known & (box_mean(odd, side) == 0))
    if len(places) >= FEWEST:
        rows, columns = np.divmod(places[:: (len(places) // MOST + 1) | 1], values.shape[1])
        padded = mirrored(values, (RADIUS, RADIUS))
        patches = np.lib.stride_tricks.sliding_window_view(padded, (side, side))[rows, columns]
        patches = patches.reshape(len(rows), -1)
        centre = patches[:, pairs, None].astype(np.float64)
        half = _fitted(patches[:, :pairs] + patches[:, :pairs:-1] - 2 * centre, half)
    return np.concatenate([half, [0], half[::-1]]).reshape(side, side)


def row_weights(levels: np.ndarray) -> np.ndarray:
    """The like column of weights, which predicts a row from those above and below."""
    lines = levels[:, :: levels.size // MOST + 1]
    windows = np.lib.stride_tricks.sliding_window_view(lines, (2 * RADIUS + 1, 1))
    windows = windows.reshape(-1, 2 * RADIUS + 1).astype(np.float64)
    differences = windows[:, :RADIUS] + windows[:, :RADIUS:-1] - 2 * windows[:, RADIUS, None]
    half = _fitted(differences, np.eye(RADIUS)[-1] / 2)
    return np.concatenate([half, [0], half[::-1]])[:, None]


def _fitted(differences: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """The weights, of sum one half, under which the (patches, pairs) differences cancel best."""
    sizes = np.square(differences).mean(axis=1)
    if not sizes.any():
        return prior
    # Busy patches count no more than ordinary ones, so a missed defect can't bend the model.
    scaled = differences / np.sqrt(sizes + np.median(sizes[sizes > 0]))[:, None]
    moments = scaled.T @ scaled
    pull = PRIOR * np.trace(moments) / moments.shape[0] / len(scaled) / 10
    ones = np.ones(len(prior))
    free, even = np.linalg.solve(moments + pull * np.diag(ones), np.c_[pull * prior, ones]).T
    return free + even * (0.5 - free.sum()) / even.sum()
