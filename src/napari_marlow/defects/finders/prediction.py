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
    """For each plane, a square of weights that sum to 1, with 0 in the middle.

    Opposite sides are the same. No patch with an ``odd`` value is learned from.
    """
    side = 2 * RADIUS + 1
    pairs = side * side // 2
    halves = np.zeros((len(values), pairs))
    halves[:, [pairs - side, pairs - 1]] = 0.25
    padded = mirrored(values, (0, RADIUS, RADIUS))
    squares = np.lib.stride_tricks.sliding_window_view(padded, (side, side), (1, 2))
    for half, own, usable in zip(halves, squares, known & (box_mean(odd, side) == 0), strict=True):
        if len(places := np.flatnonzero(usable)) >= FEWEST:
            at = np.divmod(places[:: (len(places) // MOST + 1) | 1], values.shape[2])
            patches = own[at].reshape(len(at[0]), -1)
            centre = patches[:, pairs, None].astype(np.float64)
            differences = patches[:, :pairs] + patches[:, :pairs:-1] - 2 * centre
            half[:] = _fitted(differences[None], half)[0]
    return np.c_[halves, np.zeros(len(halves)), halves[:, ::-1]].reshape(-1, side, side)


def row_weights(levels: np.ndarray) -> np.ndarray:
    """The like columns of weights, which predict each plane's rows from those above and below."""
    lines = levels[..., :: levels[0].size // MOST + 1].astype(np.float64)
    windows = np.lib.stride_tricks.sliding_window_view(lines, 2 * RADIUS + 1, axis=1)
    differences = windows[..., :RADIUS] + windows[..., :RADIUS:-1] - 2 * windows[..., RADIUS, None]
    halves = _fitted(differences.reshape(len(levels), -1, RADIUS), np.eye(RADIUS)[-1] / 2)
    return np.c_[halves, np.zeros(len(halves)), halves[:, ::-1]][..., None]


def _fitted(differences: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """The weights, of sum one half, that best cancel (planes, patches, pairs) differences."""
    planes, patches, pairs = differences.shape
    sizes = np.einsum("ijk,ijk->ij", differences, differences)
    middle = np.minimum(patches - np.count_nonzero(sizes, axis=1) // 2, patches - 1)
    usual = np.sort(sizes)[np.arange(planes), middle, None] + 1e-300
    # Busy patches count no more than ordinary ones, so a missed defect can't bend the model.
    scaled = differences / np.sqrt(sizes + usual)[..., None]
    moments = scaled.mT @ scaled
    pull = PRIOR * np.einsum("ijj->i", moments)[:, None, None] / (10 * pairs * patches) + 1e-30
    sides = np.ones((planes, pairs, 2))
    sides[..., :1] = pull * prior[:, None]
    free, even = np.linalg.solve(moments + pull * np.eye(pairs), sides).transpose(2, 0, 1)
    return free + even * ((0.5 - free.sum(axis=1)) / even.sum(axis=1))[:, None]
