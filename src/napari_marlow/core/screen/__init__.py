"""Step 1: find the known values that must not be used to predict their neighbours.

Optics blur every real object, however small or bright it is. A value is therefore excluded if a
jump separates it from its surroundings, with no intermediate values between the two. A plateau is
an area of one constant value with such a jump around it.
"""

from typing import NamedTuple

import numpy as np

from ..native.workers import Workers
from ..settings import FEW_CHANNELS
from .outliers import find_outliers, spectral_peaks
from .plateaus import enclosed_gaps, find_plateaus

#: A plane with fewer known values than this has too few for a comparison, and is not screened.
MIN_SCREENED_KNOWN = 64
#: The largest number of searches. One plateau can hide another plateau and the outliers beside it.
MAX_SEARCHES = 3


class Screened(NamedTuple):
    """The masks of the values that screening found in a tile."""

    #: Hot pixels, spikes and thin tracks.
    outliers: np.ndarray
    #: Captions, scale bars and padded borders, with the gaps that lie inside them.
    plateaus: np.ndarray
    #: The typical difference between adjacent known values, as (planes, channels, 1, 1).
    steps: np.ndarray


def screen(
    values: np.ndarray, missing: np.ndarray, gaps: np.ndarray, workers: Workers | None = None
) -> Screened:
    """Find the outliers and the plateaus in each plane of each channel.

    Parameters
    ----------
    values
        The tile's values, as (planes, channels, rows, columns). Gaps that lie inside a plateau are
        set to its value, in place.
    missing
        The mask of the values that are not examined.
    gaps
        The mask of the missing values that are to be filled.
    workers
        The threads and the progress callback. By default, the calling thread does the work.
    """
    steps = np.ones(values.shape[:2])
    found = Screened(np.zeros_like(gaps), np.zeros_like(gaps), steps[..., None, None])

    def search(at: tuple[int, ...]) -> None:
        unusable = np.array(missing[at], order="C")
        if unusable.size - np.count_nonzero(unusable) < MIN_SCREENED_KNOWN:
            return
        with np.errstate(over="ignore"):
            layer = values[at].astype(float, order="C")
        for _ in range(MAX_SEARCHES):
            outliers, steps[at], least_step = find_outliers(layer, unusable)
            plateaus = find_plateaus(layer, unusable | outliers, least_step)
            for plateau in plateaus:
                plateau |= outliers & (layer == layer[plateau][0])
                inside = enclosed_gaps(plateau, unusable, gaps[at] & ~found.plateaus[at])
                values[at][inside] = values[at][plateau][0]
                found.plateaus[at] |= plateau | inside
                unusable |= plateau
            if not plateaus:
                break
        found.outliers[at] = outliers

    list((workers or Workers()).map(search, list(np.ndindex(values.shape[:2]))))
    if values.shape[1] > FEW_CHANNELS and found.outliers.any():
        found.outliers[spectral_peaks(values, missing, found.outliers, steps)] = False
    return found
