"""Values that stand far out and are sharper than optics allow, by a rule that learned nothing.

They are hot pixels or single photons. The rule checks on the networks, which may leave both.
"""

import numpy as np

from .spot_features import FirstLook

#: An outlier lies this many mean deviations from its median.
FAR = 9.0
#: Its four neighbours, less the highest and the lowest, have no more than this share of its height.
SHARED = 0.07
#: With fewer than this share of a plane's peaks so sharp, they are faint stars or the like.
USUAL = 0.5
#: The strength of an outlier that was left, so that a sensitivity of 4 takes it.
LEFT = np.float32(0.26)


def sharp_outliers(first: FirstLook) -> tuple[np.ndarray, np.ndarray]:
    """Where they are, and as (planes, 1, 1) whether most of a plane's peaks are such."""
    places = np.flatnonzero(first.candidates & (np.abs(first.excess) > FAR))
    level, height = (a.ravel()[places, None] for a in (first.planes.median, first.planes.residual))
    around = (first.patches(first.values, places, 1, 0) - level) / height
    noise = 1 / np.abs(first.excess.ravel()[places])
    is_sharp = np.sort(around[:, 1::2])[:, 1:3].mean(axis=1) < SHARED + noise
    sharp, plane = np.zeros(first.excess.shape, bool), places // first.excess[0].size
    sharp.ravel()[places] = is_sharp
    votes = np.bincount(plane, (is_sharp - USUAL) * (around.max(axis=1) <= 1), len(sharp))
    return sharp, votes.reshape(-1, 1, 1) > 0
