"""Correct for the differences between the values hidden in a trial and the real missing values.

Arrays have shape (planes, channels, rows, columns). The depth of a missing pixel is its distance to
the nearest known pixel.
"""

import numpy as np
from scipy import ndimage

from ..core.geometry import PLANE, distance_to_known
from ..core.spline import interpolate
from ..core.tile import Tile

#: The number of planes on which the growth of the error with depth is measured.
GROWTH_PLANES = 3
#: Squared error grows as a power of depth: 0 for white noise, and at most this for a smooth image.
MAX_DEPTH_EXPONENT = 4
#: The sigma, in pixels, of the Gaussian that averages the roughness around a gap.
ROUGHNESS_SIGMA = 3


def depth_correction(tile: Tile, hidden: np.ndarray) -> float:
    """Return the ratio of the squared error at the real gaps to that at the ``hidden`` values.

    It is near 1 unless the two lie at different depths, as when a hole is too large to be copied
    whole. The error's growth with depth is then measured by hiding a ring around the same pixels.
    """
    values, missing = tile.values, tile.missing
    real = distance_to_known(missing, jointly=False) * tile.gaps
    real, tried = real[real > 0], distance_to_known(missing | hidden, jointly=False)[hidden]
    if not tried.size or abs(np.log(real.mean() / tried.mean())) < 0.03:
        return 1.0
    errors, reached = np.zeros(2), np.zeros(2)
    counts = hidden.sum(PLANE)
    most_hidden_first = np.argsort(counts, axis=None)[::-1]
    for flat in most_hidden_first[: min(GROWTH_PLANES, np.count_nonzero(counts))]:
        index = np.unravel_index(flat, counts.shape)
        plane, scored = values[index].astype(float), hidden[index]
        ring = ndimage.distance_transform_edt(~scored) <= 1.5 * tried.mean()
        if (ring | missing[index]).all():
            continue
        for step, gaps in enumerate((scored | missing[index], ring | missing[index])):
            filled = interpolate(np.where(gaps, 0, plane), gaps)
            errors[step] += np.square(filled - plane)[scored].sum()
            reached[step] += ndimage.distance_transform_edt(gaps)[scored].sum()
    power = 1.0
    if errors.all() and reached[1] > reached[0]:
        power = np.log(errors[1] / errors[0]) / np.log(reached[1] / reached[0])
        power = np.clip(power, 0, MAX_DEPTH_EXPONENT)
    return float(np.mean(real**power) / np.mean(tried**power))


def roughness_around(
    values: np.ndarray, missing: np.ndarray, real: np.ndarray, hidden: np.ndarray
) -> tuple[float, float]:
    """Return the local variance of known values around the real gaps, and around the hidden ones.

    ``real`` and ``hidden`` are masks of those two kinds of gap. ``missing`` marks every value that
    may not be used, and includes both.
    """
    known = (~missing).astype(float)
    sums = ndimage.gaussian_filter(values * known, ROUGHNESS_SIGMA, axes=PLANE)[~missing]
    counts = ndimage.gaussian_filter(known, ROUGHNESS_SIGMA, axes=PLANE)[~missing]
    rough = np.square(values[~missing] - sums / counts)
    # The deepest holes make most of the error, so their borders get the largest weights.
    depth = distance_to_known(missing, jointly=False) ** 2
    first, second = (
        ndimage.gaussian_filter(depth * gaps, ROUGHNESS_SIGMA, axes=PLANE)[~missing]
        for gaps in (real, hidden)
    )
    if not (first.any() and second.any()):
        return 0, 0
    return float(np.average(rough, weights=first)), float(np.average(rough, weights=second))
