"""Step 1: find the known values that say nothing about their neighbours.

Optics blur every real object, however small or bright. So a value is screened out if a jump
separates it from its surroundings, with no intermediate values between the two.
"""

from typing import NamedTuple

import numpy as np

from ..native.workers import Workers
from ..settings import FEW_CHANNELS
from .outliers import find_outliers, spectral_peaks
from .plateaus import enclosed_gaps, find_plateaus

#: A plane with fewer known values shows no scene to compare with.
FEWEST_KNOWN = 64
#: A plateau can hide another, and the outliers beside it, so the search is repeated.
ROUNDS = 3


class Screened(NamedTuple):
    """What was found in a tile."""

    #: Hot pixels, spikes and thin tracks.
    outliers: np.ndarray
    #: Captions, scale bars and padded borders, with the gaps that lie inside them.
    plateaus: np.ndarray
    #: The typical step between known values, as (planes, channels, 1, 1).
    steps: np.ndarray


def screen(
    values: np.ndarray, missing: np.ndarray, gaps: np.ndarray, workers: Workers | None = None
) -> Screened:
    """Search each plane and channel of (planes, channels, rows, columns).

    ``missing`` values are not looked at. Those of the ``gaps`` that lie inside a plateau get its
    value, in place.
    """
    steps = np.ones(values.shape[:2])
    found = Screened(np.zeros_like(gaps), np.zeros_like(gaps), steps[..., None, None])

    def search(at: tuple[int, ...]) -> None:
        unusable = np.array(missing[at], order="C")
        if unusable.size - np.count_nonzero(unusable) < FEWEST_KNOWN:
            return
        with np.errstate(over="ignore"):
            layer = values[at].astype(float, order="C")
        for _ in range(ROUNDS):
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
