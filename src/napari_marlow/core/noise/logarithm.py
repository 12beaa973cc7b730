"""A logarithmic transform for images with a high dynamic range, such as diffraction patterns.

Without it, a slight undershoot beside a bright ring would show as a black spot in the background.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..filters import blur
from ..scaling import CONTRAST

#: A value is bright if it exceeds the background by this many times the background's spread.
BRIGHT_THRESHOLD = 30
#: The transform is used only if the brightest values exceed the background by this many spreads.
MIN_DYNAMIC_RANGE = 100
#: The brightest values must also be this many times as high as the median bright value. That
#: excludes images whose objects all have a similar brightness.
MIN_TOP_TO_BRIGHT_RATIO = 8
#: The transform is nearly linear over this many spreads, which covers the background's noise.
KNEE = 6
#: The largest variance that is used in the bias correction of the inverse transform. A larger
#: variance is caused by a bright neighbour and not by noise, and would raise the background there.
MAX_BIAS_VARIANCE = 0.01
#: A filled value is never below the lowest known value in a square with this side in pixels.
FLOOR_WINDOW = 33


class Background(NamedTuple):
    """The intensity statistics of an image that has bright objects on a dark background.

    ``low`` is the 0.1% quantile, ``middle`` is the median, ``spread`` is the width of the
    background's distribution, and ``top`` is about the tenth highest value.
    """

    low: float
    middle: float
    spread: float
    top: float

    @classmethod
    def of(cls, known: np.ndarray) -> "Background | None":
        """Return the statistics of a 1-D array of known values.

        Return None if there are too few values or if none is bright.
        """
        if len(known) < 1000:
            return None
        shares = [1e-3, 0.5, 0.84, 1 - 10 / len(known)]
        low, middle, upper, top = map(float, np.quantile(known, shares))
        spread = middle - low or upper - middle
        return (
            cls(low, middle, spread, top) if 0 < BRIGHT_THRESHOLD * spread < top - middle else None
        )


@dataclass(frozen=True)
class Logarithm:
    """The transform ``gain * log(1 + (x - floor) / knee)`` of one channel."""

    floor: float
    knee: float
    gain: float

    @classmethod
    def of(cls, known: np.ndarray) -> "Logarithm | None":
        """Return the transform for a 1-D array of known values, or None if they need none."""
        background = Background.of(known)
        if (
            background is None
            or background.top - background.middle < MIN_DYNAMIC_RANGE * background.spread
        ):
            return None
        low, middle, spread, top = background
        if top - middle < MIN_TOP_TO_BRIGHT_RATIO * (
            np.median(known[known > middle + 10 * spread]) - middle
        ):
            return None
        unscaled = cls(low, KNEE * spread, 1.0)
        return cls(unscaled.floor, unscaled.knee, CONTRAST / float(unscaled.compress(known).std()))

    def compress(self, values: np.ndarray) -> np.ndarray:
        """Apply the transform. Below ``floor``, it continues as a straight line."""
        above = (values - np.float32(self.floor)) / np.float32(self.knee)
        return np.float32(self.gain) * (np.log1p(np.maximum(above, 0)) + np.minimum(above, 0))

    def expand(self, values: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Invert the transform, and correct the bias that the ``variance`` of the values causes."""
        log = np.minimum(
            values / self.gain + np.minimum(variance / self.gain**2, MAX_BIAS_VARIANCE) / 2, 40
        )
        return self.floor + self.knee * (np.expm1(np.maximum(log, 0)) + np.minimum(log, 0))

    def slope(self, values: np.ndarray) -> np.ndarray:
        """Return the derivative of the inverse transform at some untransformed ``values``."""
        return (self.knee + np.maximum(values - self.floor, 0)) / self.gain


def logarithms(image: np.ndarray, missing: np.ndarray) -> dict[int, Logarithm]:
    """Return the transform of each channel that needs one, by channel index.

    ``image`` and ``missing`` are (channels, planes, rows, columns).
    """
    found = (Logarithm.of(channel[~gaps]) for channel, gaps in zip(image, missing, strict=True))
    return {index: each for index, each in enumerate(found) if each is not None}


def lowest_nearby(channel: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Return the lowest known value near each pixel of a (planes, rows, columns) array.

    Where no known value is near, the lowest known value of the whole channel is used.
    """
    lowest = ndimage.minimum_filter(np.where(missing, np.inf, channel), FLOOR_WINDOW, axes=(1, 2))
    return np.where(np.isfinite(lowest), lowest, lowest.min())


def lowest_level(channel: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Return `lowest_nearby` of the smoothed known values, which noise does not bias downwards."""
    known = (~missing).astype(np.float32)[None]
    means = blur(channel * known, 1) / np.maximum(blur(known, 1), np.float32(1e-6))
    return lowest_nearby(means[0], missing)
