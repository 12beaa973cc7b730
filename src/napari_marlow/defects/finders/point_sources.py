"""Recognise stars, beads and foci: round peaks with an optical profile, which are not defects.

In an image with many tracks, the networks tend to mistake them for more tracks.
"""

import numpy as np

from .filters import box_mean
from .spot_features import SpotFeatures

#: The range of the nearest neighbours' height, as a fraction of the peak's. The lower limit
#: corresponds to a Gaussian with a full width at half maximum of 1.15 pixels.
NEIGHBOUR_RATIO_RANGE = 0.12, 0.9
#: The largest ratio between the vertical and horizontal variances of a peak.
MAX_VARIANCE_RATIO = 1.6
#: A value fits the Gaussian if it is within this fraction of it, plus this many times the typical
#: residual.
RELATIVE_TOLERANCE, NOISE_TOLERANCE = 0.3, 5.0
#: The wings of a real profile lie above a Gaussian's, by up to this fraction of the peak.
WING_FRACTION = 0.02


def point_sources(first: SpotFeatures, found: np.ndarray) -> np.ndarray:
    """Return a mask of the point sources near the detected defects in the mask ``found``."""
    indices = np.flatnonzero((box_mean(found, 5) > 0) & (first.planes.residual > 0))
    indices = indices[first.patches(first.values, indices, 1, 0).argmax(axis=1) == 4]
    heights = first.patches(first.values, indices, 2, 0) - first.ring(indices)[:, 6:7]
    noise = NOISE_TOLERANCE * first.noise.ravel()[indices // found[0].size, None, None]
    heights, steps = heights.reshape(-1, 5, 5).astype(float), np.arange(-2, 3)
    # The five values of the central cross define the Gaussian, and the other twenty test it.
    cross = np.maximum(np.stack([heights[:, 1:4, 2], heights[:, 2, 1:4]]), noise[..., 0] / 4)
    before, peak, after = np.moveaxis(np.log(cross), -1, 0)[..., None]
    curvature, slope = (before + after) / 2 - peak, (after - before) / 2
    down, across = np.exp(np.minimum(curvature * steps**2 + slope * steps, 0))
    top = heights[:, 2:3, 2:3]
    model = top * down[:, :, None] * across[:, None]
    tolerance = RELATIVE_TOLERANCE * model + noise
    is_low, is_high = heights < model - tolerance, heights > model + tolerance + WING_FRACTION * top
    is_source = (
        (curvature > np.log(NEIGHBOUR_RATIO_RANGE[0]))
        & (curvature < np.log(NEIGHBOUR_RATIO_RANGE[1]))
    ).all(axis=(0, 2))
    is_source &= (curvature.min(axis=0) > MAX_VARIANCE_RATIO * curvature.max(axis=0))[:, 0]
    # Around a hot pixel, the nearest neighbours are no higher than the corners.
    fall, expected = (
        (np.sort(ring[:, 1::2]) - np.sort(ring[:, [0, 2, 6, 8]]))[:, 1:3].mean(axis=1)
        for ring in (each[:, 1:4, 1:4].reshape(-1, 9) for each in (heights, model))
    )
    is_source &= fall > np.maximum((1 - RELATIVE_TOLERANCE) * expected, noise[:, 0, 0])
    # A track that crosses a source may raise some values, but only a sharp step lowers any.
    is_source &= (is_low.sum(axis=(1, 2)) <= 1) & (is_high[:, 1:4, 1:4].sum(axis=(1, 2)) <= 1)
    marked = np.zeros(first.values.shape, bool)
    at = first.patch_indices(indices[is_source], 2, 0)
    marked.ravel()[at[~is_high[is_source].reshape(at.shape)]] = True
    return first.unpadded(marked)
