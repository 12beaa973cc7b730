"""Smoothing filters and local means for arrays of shape (channels, planes, rows, columns)."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

#: The largest filter width that `octaves` yields, in pixels.
MAX_FILTER_WIDTH = 32


def octaves(widths: np.ndarray, narrowest: int) -> Iterator[tuple[int, np.ndarray]]:
    """Yield filter widths that are powers of two, each with its weight at every pixel.

    The weighted sum of the filters approximates one filter whose width varies from pixel to pixel
    as ``widths`` does. Widths are in pixels, and are clipped to at least ``narrowest``.
    """
    place = np.log2(np.clip(widths, narrowest, MAX_FILTER_WIDTH))
    for octave in range(int(place.min()), int(np.ceil(place.max())) + 1):
        yield 2**octave, np.maximum(1 - np.abs(place - octave), 0)


def local_mean(values: np.ndarray, known: np.ndarray, width: float) -> np.ndarray:
    """Return the weighted mean of the known values within about ``width`` pixels of each pixel.

    ``known`` is a float array that is 1 at known values and 0 elsewhere. Where no known value is
    that near, the mean is taken over a larger area.
    """
    weighted = values * known
    total, weight = (1e-7 * part.mean(axis=(2, 3), keepdims=True) for part in (weighted, known))
    for share, stretch in ((1.0, 1.0), (1e-3, 2.5), (1e-5, 6.0)):
        total = total + share * blur(weighted, stretch * width)
        weight = weight + share * blur(known, stretch * width)
    return total / np.maximum(weight, np.float32(1e-20))


def blur(image: np.ndarray, width: float) -> np.ndarray:
    """Return an approximate Gaussian blur of each plane, with a sigma of ``width`` pixels.

    The run time does not grow with the width.
    """
    if width < 3:
        return ndimage.gaussian_filter(image, width, axes=(2, 3), truncate=3)
    # In float32, a very bright pixel would leave a rounding error in the running sum.
    blurred = image.astype(float)
    for _ in range(3):
        blurred = ndimage.uniform_filter(blurred, 2 * round(width - 0.5) + 1, axes=(2, 3))
    return blurred.astype(np.float32)


def mean_around(values: np.ndarray, missing: np.ndarray, at: tuple[np.ndarray, ...]) -> np.ndarray:
    """Return the mean of the known neighbours in the 5 x 5 window around each of some values.

    ``at`` holds four index arrays, one for each axis of ``values``. The central value is excluded.
    The result is NaN where no neighbour is known.
    """
    steps = np.delete(np.indices((5, 5)).reshape(2, -1, 1) - 2, 12, axis=1)
    y, x = (np.clip(at[n] + steps[n - 2], 0, values.shape[n] - 1) for n in (2, 3))
    known = ~missing[(*at[:2], y, x)] & ((y != at[2]) | (x != at[3]))
    return values[(*at[:2], y, x)].sum(axis=0, where=known, dtype=float) / known.sum(axis=0)
