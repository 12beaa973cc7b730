"""Stars, beads and foci: round peaks with the profile that optics give. They are no defects.

Among many tracks, the networks are apt to take them for more of the same.
"""

import numpy as np

from .filters import box_mean
from .spot_features import FirstLook

#: The least and the most of a peak's height that its nearest neighbours have. The first is that of
#: a Gaussian 1.15 pixels wide at half height.
SHARED = 0.12, 0.9
#: The most by which its variances down and across may differ, as a factor.
ROUND = 1.6
#: A value fits the Gaussian within this share of it, and this many times the usual residual.
SHARE, NOISE = 0.3, 5.0
#: The wings of a real profile lie above a Gaussian's, by up to this share of the peak.
WINGS = 0.02


def point_sources(first: FirstLook, found: np.ndarray) -> np.ndarray:
    """The values near some finds that belong to a point source."""
    places = np.flatnonzero((box_mean(found, 5) > 0) & (first.planes.residual > 0))
    places = places[first.patches(first.values, places, 1, 0).argmax(axis=1) == 4]
    heights = first.patches(first.values, places, 2, 0) - first.ring(places)[:, 6:7]
    noise = NOISE * first.noise.ravel()[places // found[0].size, None, None]
    heights, steps = heights.reshape(-1, 5, 5).astype(float), np.arange(-2, 3)
    # The five values of a cross set the Gaussian, and the other twenty test it.
    cross = np.maximum(np.stack([heights[:, 1:4, 2], heights[:, 2, 1:4]]), noise[..., 0] / 4)
    before, peak, after = np.moveaxis(np.log(cross), -1, 0)[..., None]
    bend, slope = (before + after) / 2 - peak, (after - before) / 2
    down, across = np.exp(np.minimum(bend * steps**2 + slope * steps, 0))
    top = heights[:, 2:3, 2:3]
    model = top * down[:, :, None] * across[:, None]
    room = SHARE * model + noise
    is_low, is_high = heights < model - room, heights > model + room + WINGS * top
    is_source = ((bend > np.log(SHARED[0])) & (bend < np.log(SHARED[1]))).all(axis=(0, 2))
    is_source &= (bend.min(axis=0) > ROUND * bend.max(axis=0))[:, 0]
    # Around a hot pixel, the nearest neighbours are no higher than the corners.
    fall, expected = (
        (np.sort(ring[:, 1::2]) - np.sort(ring[:, [0, 2, 6, 8]]))[:, 1:3].mean(axis=1)
        for ring in (each[:, 1:4, 1:4].reshape(-1, 9) for each in (heights, model))
    )
    is_source &= fall > np.maximum((1 - SHARE) * expected, noise[:, 0, 0])
    # A track may cross it, and raise some values, but only a jump lowers any.
    is_source &= (is_low.sum(axis=(1, 2)) <= 1) & (is_high[:, 1:4, 1:4].sum(axis=(1, 2)) <= 1)
    marked = np.zeros(first.values.shape, bool)
    at = first.patch_indices(places[is_source], 2, 0)
    marked.ravel()[at[~is_high[is_source].reshape(at.shape)]] = True
    return first.unpadded(marked)
