"""The steps that only the 'paper' preset runs before patch groups. Results must not change."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..describe import Context
from ..native.workers import Workers
from ..problem import Estimate, Problem
from ..scaling import bulk
from ..settings import FEW_CHANNELS

#: A hot value lies outside its channel's typical range by this many times that range.
HOT_EXCESS = 1.5
#: In addition, no known pixel within this radius is raised by more than this fraction of it.
HOT_RADIUS, MAX_NEIGHBOUR_RATIO = 3, 0.2


def linear(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """Compute the paper's X⁰ by linear interpolation on a triangulation of the known pixels.

    Values outside the triangulation keep their value from ``start``.
    """
    from scipy.interpolate import griddata  # It is slow to import.
    from scipy.spatial import QhullError

    guess, missing = start.mean.copy(), context.problem.missing

    def triangulate(at: tuple[int, ...]) -> None:
        rim = ndimage.binary_dilation(missing[at], np.ones((3, 3))) & ~missing[at]
        try:
            values = griddata(np.argwhere(rim), guess[at][rim], np.argwhere(missing[at]))
        except QhullError:  # the known pixels lie on one line
            return
        guess[at][missing[at]] = np.where(np.isnan(values), guess[at][missing[at]], values)

    partly = missing.any(axis=(2, 3)) & ~missing.all(axis=(2, 3))
    list(workers.map(triangulate, [tuple(index) for index in np.argwhere(partly)]))
    return start._replace(mean=guess)


def without_hot_pixels(problem: Problem) -> Problem:
    """Return the problem with isolated values far outside their channel's range marked missing.

    The 'paper' preset uses this in place of the usual screening for outliers.
    """
    image, missing = problem.image, problem.missing
    hot = np.zeros_like(missing)
    for channel, gaps, found in zip(image, missing, hot, strict=True):
        if np.count_nonzero(~gaps) > 16:
            low, high = bulk(channel[~gaps])
            # Single photons in the dark are rare, but all alike, and they are the signal.
            above = channel[~gaps & (channel > high)]
            if high == low and np.count_nonzero(above == above.min(initial=np.inf)) >= 3:
                high = above.min()
            margin = HOT_EXCESS * (high - low)
            found[:] = ~gaps & ((channel > high + margin) | (channel < low - margin))
    if len(image) > FEW_CHANNELS:
        # Several extremes in one band are a spectral peak, unless the pixels are hot in most bands.
        throughout = 2 * hot.sum(axis=0) > (~missing).sum(axis=0)
        hot &= throughout | (hot.sum(axis=(1, 2, 3), keepdims=True) < 3)
    at = np.nonzero(hot)
    steps = np.indices((2 * HOT_RADIUS + 1,) * 2).reshape(2, -1, 1) - HOT_RADIUS
    y, x = (np.clip(at[n] + steps[n - 2], 0, image.shape[n] - 1) for n in (2, 3))
    raised = (image[(*at[:2], y, x)] / image[at] > MAX_NEIGHBOUR_RATIO) & ~missing[(*at[:2], y, x)]
    hot[at] = (((y == at[2]) & (x == at[3])) | ~raised).all(axis=0)
    wanted = None if problem.wanted is None else problem.wanted | hot.any(axis=0)
    return replace(problem, missing=missing | hot, wanted=wanted)
