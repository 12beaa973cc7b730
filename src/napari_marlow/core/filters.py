"""Blurs and local means of (channels, planes, rows, columns)."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

#: The widest octave, in pixels.
WIDEST = 32


def octaves(widths: np.ndarray, narrowest: int) -> Iterator[tuple[int, np.ndarray]]:
    """Powers of two, each with its share in the width that every pixel asks for."""
    place = np.log2(np.clip(widths, narrowest, WIDEST))
    for octave in range(int(place.min()), int(np.ceil(place.max())) + 1):
        yield 2**octave, np.maximum(1 - np.abs(place - octave), 0)


def local_mean(values: np.ndarray, known: np.ndarray, width: float) -> np.ndarray:
    """The mean of the known values within about ``width`` pixels, or further if there are none."""
    weighted = values * known
    total, weight = (1e-7 * part.mean(axis=(2, 3), keepdims=True) for part in (weighted, known))
    for share, stretch in ((1.0, 1.0), (1e-3, 2.5), (1e-5, 6.0)):
        total = total + share * blur(weighted, stretch * width)
        weight = weight + share * blur(known, stretch * width)
    return total / np.maximum(weight, np.float32(1e-20))


def blur(image: np.ndarray, width: float) -> np.ndarray:
    """Nearly a Gaussian blur of each plane, in a time that does not grow with its width."""
    if width < 3:
        return ndimage.gaussian_filter(image, width, axes=(2, 3), truncate=3)
    blurred = image.astype(float)  # In float32, a running sum keeps the trace of a bright pixel.
    for _ in range(3):
        blurred = ndimage.uniform_filter(blurred, 2 * round(width - 0.5) + 1, axes=(2, 3))
    return blurred.astype(np.float32)


def mean_around(values: np.ndarray, missing: np.ndarray, at: tuple[np.ndarray, ...]) -> np.ndarray:
    """The mean of the other known values within two pixels of some places; NaN if there is none."""
    steps = np.delete(np.indices((5, 5)).reshape(2, -1, 1) - 2, 12, axis=1)
    y, x = (np.clip(at[n] + steps[n - 2], 0, values.shape[n] - 1) for n in (2, 3))
    known = ~missing[(*at[:2], y, x)] & ((y != at[2]) | (x != at[3]))
    return values[(*at[:2], y, x)].sum(axis=0, where=known, dtype=float) / known.sum(axis=0)
