"""Detect extreme values that are sharper than the optics allow, with a fixed rule.

They are hot pixels or single photons. The rule is a check on the networks, which may mark neither.
"""

import numpy as np

from .spot_features import SpotFeatures

#: An outlier differs from its local median by this many mean deviations.
OUTLIER_DEVIATIONS = 9.0
#: Its four neighbours, without the highest and the lowest, have at most this fraction of its
#: height.
MAX_NEIGHBOUR_RATIO = 0.07
#: If a smaller fraction of a plane's peaks is this sharp, they are probably faint stars or similar.
MIN_SHARP_FRACTION = 0.5
#: The strength of an outlier that was not marked, chosen so that a sensitivity of 4 marks it.
UNMARKED_STRENGTH = np.float32(0.26)


def sharp_outliers(first: SpotFeatures) -> tuple[np.ndarray, np.ndarray]:
    """Return a mask of the sharp outliers, and whether most of each plane's peaks are sharp.

    The shapes are (planes, rows, columns) and (planes, 1, 1).
    """
    indices = np.flatnonzero(first.candidates & (np.abs(first.excess) > OUTLIER_DEVIATIONS))
    level, height = (a.ravel()[indices, None] for a in (first.planes.median, first.planes.residual))
    around = (first.patches(first.values, indices, 1, 0) - level) / height
    noise = 1 / np.abs(first.excess.ravel()[indices])
    is_sharp = np.sort(around[:, 1::2])[:, 1:3].mean(axis=1) < MAX_NEIGHBOUR_RATIO + noise
    sharp, plane = np.zeros(first.excess.shape, bool), indices // first.excess[0].size
    sharp.ravel()[indices] = is_sharp
    votes = np.bincount(
        plane, (is_sharp - MIN_SHARP_FRACTION) * (around.max(axis=1) <= 1), len(sharp)
    )
    return sharp, votes.reshape(-1, 1, 1) > 0
