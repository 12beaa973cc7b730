"""Images whose brightness spans decades, such as diffraction patterns, are filled as logarithms.

A slight overshoot beside a bright ring would otherwise be a black pit in the background.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..scaling import CONTRAST

#: The brightest values stand this many spreads of the background above it,
RANGE = 100
#: and this many times as high as the usual bright value, which objects of one kind do not.
DECADES = 8
#: The logarithm is nearly straight over this many spreads, which are the background's noise.
KNEE = 6
#: The most variance by which the inverse is corrected. More is not noise but doubt about a bright
#: neighbour, and would lift the background beside it.
DOUBT = 0.01
#: No fill is lower than every known value in the square of this side around it.
NEIGHBOURHOOD = 33


@dataclass(frozen=True)
class Compression:
    """One channel's map: ``gain * log(1 + (x - floor) / knee)``."""

    floor: float
    knee: float
    gain: float

    @classmethod
    def of(cls, known: np.ndarray) -> "Compression | None":
        """None for values that are better filled as they are."""
        if len(known) < 1000:
            return None
        low, middle, upper, top = map(
            float, np.quantile(known, [1e-3, 0.5, 0.84, 1 - 10 / len(known)])
        )
        spread = middle - low or upper - middle
        if not 0 < RANGE * spread < top - middle:
            return None
        if top - middle < DECADES * (np.median(known[known > middle + 10 * spread]) - middle):
            return None
        plain = cls(low, KNEE * spread, 1.0)
        return cls(plain.floor, plain.knee, CONTRAST / float(plain.compress(known).std()))

    def compress(self, values: np.ndarray) -> np.ndarray:
        above = (values - np.float32(self.floor)) / np.float32(self.knee)
        return np.float32(self.gain) * (np.log1p(np.maximum(above, 0)) + np.minimum(above, 0))

    def expand(self, values: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The mean of what a logarithm with this variance stands for."""
        log = np.minimum(values / self.gain + np.minimum(variance / self.gain**2, DOUBT) / 2, 40)
        return self.floor + self.knee * (np.expm1(np.maximum(log, 0)) + np.minimum(log, 0))

    def slope(self, values: np.ndarray) -> np.ndarray:
        """Plain units for each compressed one, at these plain values."""
        return (self.knee + np.maximum(values - self.floor, 0)) / self.gain


def lowest_nearby(channel: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """The lowest known value around each pixel, or in the channel where none is near."""
    lowest = ndimage.minimum_filter(np.where(missing, np.inf, channel), NEIGHBOURHOOD, axes=(1, 2))
    return np.where(np.isfinite(lowest), lowest, lowest.min())
