"""An autoregressive model of each plane. A value it cannot predict is sharper than the optics."""

import numpy as np

from .filters import box_mean, mirrored

#: A value is predicted from this many pixels on each side.
RADIUS = 3
#: The maximum and minimum numbers of patches to which the model is fitted.
MAX_PATCHES, MIN_PATCHES = 3000, 100
#: The weight of the prior, in patches. It predicts from the four nearest pixels.
PRIOR_WEIGHT = 10


def neighbour_weights(values: np.ndarray, known: np.ndarray, outliers: np.ndarray) -> np.ndarray:
    """Fit the weights that predict a pixel from its neighbours, as (planes, side, side).

    The weights sum to 1, are 0 at the centre, and are equal at opposite offsets. All arguments are
    (planes, rows, columns). Patches that contain one of the ``outliers`` are not used.
    """
    side = 2 * RADIUS + 1
    pairs = side * side // 2
    halves = np.zeros((len(values), pairs))
    halves[:, [pairs - side, pairs - 1]] = 0.25
    padded = mirrored(values, (0, RADIUS, RADIUS))
    squares = np.lib.stride_tricks.sliding_window_view(padded, (side, side), (1, 2))
    for half, own, usable in zip(
        halves, squares, known & (box_mean(outliers, side) == 0), strict=True
    ):
        if len(indices := np.flatnonzero(usable)) >= MIN_PATCHES:
            at = np.divmod(indices[:: (len(indices) // MAX_PATCHES + 1) | 1], values.shape[2])
            patches = own[at].reshape(len(at[0]), -1)
            centre = patches[:, pairs, None].astype(np.float64)
            differences = patches[:, :pairs] + patches[:, :pairs:-1] - 2 * centre
            half[:] = _fitted(differences[None], half)[0]
    return np.c_[halves, np.zeros(len(halves)), halves[:, ::-1]].reshape(-1, side, side)


def row_weights(levels: np.ndarray) -> np.ndarray:
    """Fit the weights that predict a row from those above and below, as (planes, side, 1).

    ``levels`` is (planes, rows, segments). The constraints are as in `neighbour_weights`.
    """
    lines = levels[..., :: levels[0].size // MAX_PATCHES + 1].astype(np.float64)
    windows = np.lib.stride_tricks.sliding_window_view(lines, 2 * RADIUS + 1, axis=1)
    differences = windows[..., :RADIUS] + windows[..., :RADIUS:-1] - 2 * windows[..., RADIUS, None]
    halves = _fitted(differences.reshape(len(levels), -1, RADIUS), np.eye(RADIUS)[-1] / 2)
    return np.c_[halves, np.zeros(len(halves)), halves[:, ::-1]][..., None]


def _fitted(differences: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Return the weights, with a sum of 0.5, that best cancel (planes, patches, pairs) values."""
    planes, patches, pairs = differences.shape
    sizes = np.einsum("ijk,ijk->ij", differences, differences)
    middle = np.minimum(patches - np.count_nonzero(sizes, axis=1) // 2, patches - 1)
    typical = np.sort(sizes)[np.arange(planes), middle, None] + 1e-300
    # Normalising high-contrast patches stops an undetected defect from biasing the model.
    scaled = differences / np.sqrt(sizes + typical)[..., None]
    moments = scaled.mT @ scaled
    ridge = (
        PRIOR_WEIGHT * np.einsum("ijj->i", moments)[:, None, None] / (10 * pairs * patches) + 1e-30
    )
    sides = np.ones((planes, pairs, 2))
    sides[..., :1] = ridge * prior[:, None]
    free, even = np.linalg.solve(moments + ridge * np.eye(pairs), sides).transpose(2, 0, 1)
    return free + even * ((0.5 - free.sum(axis=1)) / even.sum(axis=1))[:, None]
