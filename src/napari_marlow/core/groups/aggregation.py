"""Aggregation: average the overlapping patches, each value weighted by its inverse variance."""

from dataclasses import dataclass

import numpy as np

from ..native.compiled import kernel
from ..native.simd import LANES, load, splat, store


@dataclass(frozen=True)
class Sums:
    """Weighted sums over the patches that cover each pixel of a box.

    The four sums are Σw, Σw·change, Σw·change² and Σ1, where w is the inverse variance.
    """

    values: np.ndarray  # (4, channels, planes, rows, columns)
    box: tuple[slice, ...]  # (planes, rows, columns) of the image


def sum_patches(
    groups: np.ndarray,
    changes: np.ndarray,
    variances: np.ndarray,
    depth: int,
    size: int,
    channels: int,
) -> Sums:
    """Accumulate the changes to the first patches of each group.

    Patches with a variance of 0 are skipped. The sums cover only the bounding box of the patches,
    so that each thread can keep its own.

    Parameters
    ----------
    groups
        The corners of the patches, (groups, patches, 3).
    changes, variances
        (groups, updated patches, flattened patch and padding).
    depth, size, channels
        The number of planes in a patch, its side in pixels, and its number of channels.
    """
    corners = groups[:, : changes.shape[1]].reshape(-1, 3)
    low = corners.min(axis=0)
    high = corners.max(axis=0) + np.array([depth, size, size])
    planes, rows, columns = high - low
    sums = np.zeros((4, channels, planes, rows, columns + LANES), np.float32)
    inside = (np.arange(size + LANES) < size).astype(np.float32)
    flat = (len(corners), -1)
    _add(corners - low, changes.reshape(flat), variances.reshape(flat), depth, size, inside, sums)
    return Sums(sums[..., :columns], tuple(map(slice, low, high)))


@kernel
def _add(
    corners: np.ndarray,
    changes: np.ndarray,
    variances: np.ndarray,
    depth: int,
    size: int,
    inside: np.ndarray,
    sums: np.ndarray,
) -> None:
    tiny = splat(1e-30)  # the padding's variance is 0
    for k in range(len(corners)):
        if variances[k, 0] == 0:
            continue
        i = 0
        for channel in range(sums.shape[1]):
            for plane in range(corners[k, 0], corners[k, 0] + depth):
                for row in range(corners[k, 1], corners[k, 1] + size):
                    for x in range(0, size, LANES):
                        one, change = load(inside, (x,)), load(changes, (k, i + x))
                        weight = one / (load(variances, (k, i + x)) + tiny)
                        terms = (weight, weight * change, weight * change * change, one)
                        for term in range(4):
                            at = (term, channel, plane, row, corners[k, 2] + x)
                            store(sums, at, load(sums, at) + terms[term])
                    i += size
