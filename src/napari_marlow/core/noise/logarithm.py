"""Images whose brightness spans decades, such as diffraction patterns, are filled as logarithms.

A slight overshoot beside a bright ring would otherwise be a black pit in the background.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..filters import blur
from ..scaling import CONTRAST

#: Something is bright if it stands this many spreads of the background above it.
BRIGHT = 30
#: A logarithm is taken if the brightest values stand this many,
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


class Background(NamedTuple):
    """The values of an image that is mostly dark, with something bright on it."""

    low: float
    middle: float
    spread: float
    top: float

    @classmethod
    def of(cls, known: np.ndarray) -> "Background | None":
        if len(known) < 1000:
            return None
        shares = [1e-3, 0.5, 0.84, 1 - 10 / len(known)]
        low, middle, upper, top = map(float, np.quantile(known, shares))
        spread = middle - low or upper - middle
        return cls(low, middle, spread, top) if 0 < BRIGHT * spread < top - middle else None


@dataclass(frozen=True)
class Logarithm:
    """One channel's map: ``gain * log(1 + (x - floor) / knee)``."""

    floor: float
    knee: float
    gain: float

    @classmethod
    def of(cls, known: np.ndarray) -> "Logarithm | None":
        """None for values that are better filled as they are."""
        background = Background.of(known)
        if background is None or background.top - background.middle < RANGE * background.spread:
            return None
        low, middle, spread, top = background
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


def logarithms(image: np.ndarray, missing: np.ndarray) -> dict[int, Logarithm]:
    """The map of each channel that needs one, by the channel's index."""
    found = (Logarithm.of(channel[~gaps]) for channel, gaps in zip(image, missing, strict=True))
    return {index: each for index, each in enumerate(found) if each is not None}


def lowest_nearby(channel: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """The lowest known value around each pixel, or in the channel where none is near."""
    lowest = ndimage.minimum_filter(np.where(missing, np.inf, channel), NEIGHBOURHOOD, axes=(1, 2))
    return np.where(np.isfinite(lowest), lowest, lowest.min())


def lowest_level(channel: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """The same of the known values' local means, which their noise does not pull down."""
    known = (~missing).astype(np.float32)[None]
    means = blur(channel * known, 1) / np.maximum(blur(known, 1), np.float32(1e-6))
    return lowest_nearby(means[0], missing)
