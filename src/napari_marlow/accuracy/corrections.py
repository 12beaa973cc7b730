"""Allow for the ways in which hidden values differ from the missing ones.

Arrays are (planes, channels, rows, columns).
"""

import numpy as np
from scipy import ndimage

from ..core.geometry import PLANE, distance_to_known
from ..core.spline import interpolate
from ..core.tile import Tile

#: Planes on which the growth of the error with depth is measured.
GROWTH_PLANES = 3
#: Squared error grows as depth to a power: 0 for white noise, and at most this for a smooth image.
STEEPEST = 4
#: Pixels around a gap over which roughness is averaged.
RIM = 3


def depth_correction(tile: Tile, hidden: np.ndarray) -> float:
    """The squared error at the real gaps, as a multiple of that at the hidden values.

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
    for flat in np.argsort(counts, axis=None)[::-1][: min(GROWTH_PLANES, np.count_nonzero(counts))]:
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
        power = np.clip(power, 0, STEEPEST)
    return float(np.mean(real**power) / np.mean(tried**power))


def roughness_around(
    values: np.ndarray, missing: np.ndarray, real: np.ndarray, hidden: np.ndarray
) -> tuple[float, float]:
    """The variance among nearby known values, around the real gaps and the hidden values."""
    known = (~missing).astype(float)
    sums = ndimage.gaussian_filter(values * known, RIM, axes=PLANE)[~missing]
    counts = ndimage.gaussian_filter(known, RIM, axes=PLANE)[~missing]
    rough = np.square(values[~missing] - sums / counts)
    # The deepest holes make most of the error, so their rims count most.
    depth = distance_to_known(missing, jointly=False) ** 2
    first, second = (
        ndimage.gaussian_filter(depth * gaps, RIM, axes=PLANE)[~missing] for gaps in (real, hidden)
    )
    if not (first.any() and second.any()):
        return 0, 0
    return float(np.average(rough, weights=first)), float(np.average(rough, weights=second))
