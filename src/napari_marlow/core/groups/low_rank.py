"""The paper's step for a group: blend in the AR prediction, then shrink the singular values."""

import numpy as np

from ..native.compiled import kernel, part
from ..native.lapack import LOWER, WITH_VECTORS, ssyevd
from ..native.simd import LANES, load, splat, store, vector_length
from .autoregression import SUPPORT, blend_prediction, fit_phi, supporting_pixels
from .patches import centre, extract, product


def shrink_groups(
    image: np.ndarray,
    groups: np.ndarray,
    layers: np.ndarray,
    size: int,
    ar_share: float,
    alpha: float,
    tau: float,
) -> np.ndarray:
    """Apply the paper's step to each group, and return M = S_τ(Y') minus the current values.

    Parameters
    ----------
    image
        The padded image, (channels * planes, rows, columns).
    groups
        The corners of the patches, (groups, patches, 3).
    layers, size
        The layers that a patch covers (see `patches`), and its side in pixels.
    ar_share, alpha, tau
        The paper's 1 − λ (the weight of the AR prediction), α (the ridge parameter) and τ (the
        singular value threshold).

    Returns
    -------
    changes
        (groups, patches, flattened patch and padding).
    """
    count = groups.shape[1]
    length = len(layers) * size * size
    padded_length = vector_length(length)
    changes = np.zeros((len(groups), count, padded_length), np.float32)
    side = vector_length(size + 2)
    ar_space = (
        np.zeros((count + 3, size + 2, side), np.float32),
        np.zeros((count * size * size, 4 * LANES), np.float32),
        np.zeros((4 * LANES, 4 * LANES), np.float32),
        np.zeros(SUPPORT, np.float32),
    )
    work, integer_work = 2 * length * length + 64 * length, 5 * length + 3
    svd_space = (
        np.zeros(
            (3, max(padded_length, count + 4), max(padded_length, vector_length(count))), np.float32
        ),
        np.zeros(length, np.float32),
        np.zeros(work, np.float32),
        np.zeros(integer_work, np.int32),
    )
    flags = np.array(
        [WITH_VECTORS, LOWER, length, svd_space[0].shape[2], work, integer_work, 0], np.int32
    )
    group_space = np.zeros((3, count + 4, padded_length), np.float32)
    weights = np.full(count, 1 / count, np.float32)
    _shrink_groups(
        image,
        groups,
        layers,
        size,
        ar_share,
        alpha,
        tau,
        weights,
        group_space,
        ar_space,
        svd_space,
        flags,
        changes,
    )
    return changes


@kernel
def _shrink_groups(
    image: np.ndarray,
    groups: np.ndarray,
    layers: np.ndarray,
    size: int,
    ar_share: float,
    alpha: float,
    tau: float,
    weights: np.ndarray,
    group_space: np.ndarray,
    ar_space: tuple[np.ndarray, ...],
    svd_space: tuple[np.ndarray, ...],
    flags: np.ndarray,
    changes: np.ndarray,
) -> None:
    count, length = len(weights), len(layers) * size * size
    patches, deviations, mean = group_space[0, :count], group_space[1], group_space[2, 0]
    cube, support, gram, phi = ar_space
    root = splat(np.sqrt(count))
    for g in range(len(groups)):
        extract(image, groups[g], layers, size, changes[g])
        extract(image, groups[g], layers, size, patches)
        if ar_share > 0:
            for channel, layer in enumerate(layers):  # one AR fit for each channel
                supporting_pixels(image, groups[g], layer, size, cube, support)
                fit_phi(support, alpha, gram, phi)
                blend_prediction(cube, phi, ar_share, channel * size * size, size, patches)
        centre(patches, weights, length, mean, deviations)
        shrink(deviations, count, length, tau / np.sqrt(count), svd_space, flags)
        for k in range(count):
            for j in range(0, length, LANES):
                estimate = load(mean, (j,)) + root * load(deviations, (k, j))
                store(changes, (g, k, j), estimate - load(changes, (g, k, j)))


@part
def shrink(
    matrix: np.ndarray,
    rows: int,
    columns: int,
    tau: float,
    space: tuple[np.ndarray, ...],
    flags: np.ndarray,
) -> None:
    """Apply the shrinkage S_τ in place: each singular value s becomes max(s − τ²/s, 0).

    The eigenvalues of MᵀM are the s², so M is multiplied by V max(1 − τ²/s², 0) Vᵀ.
    """
    squares, values, work, integer_work = space
    vectors, scaled, transposed = squares[0], squares[1], squares[2]
    product(matrix, matrix, rows, columns, columns, vectors)
    ssyevd(
        flags[0:].ctypes, flags[1:].ctypes, flags[2:].ctypes, vectors.ctypes, flags[3:].ctypes,
        values.ctypes, work.ctypes, flags[4:].ctypes, integer_work.ctypes, flags[5:].ctypes,
        flags[6:].ctypes,
    )  # fmt: skip
    first = columns  # the values ascend, and each row of `vectors` is now an eigenvector
    while first > 0 and values[first - 1] > tau * tau:
        first -= 1
        gain = splat(1 - tau * tau / values[first])
        for j in range(0, columns, LANES):
            store(scaled, (first, j), load(vectors, (first, j)) * gain)
    product(vectors[first:], scaled[first:], columns - first, columns, columns, transposed)
    for i in range(rows):
        for j in range(columns):
            scaled[j, i] = matrix[i, j]
    product(scaled, transposed, columns, rows, columns, matrix)
