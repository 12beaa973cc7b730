"""The variance of a fill deep in a hole, where the loop's own says little.

What is lost at some depth is the detail finer than that depth. Its energy is measured on the known
pixels around the hole, and on the fill itself, whose edges may lie a little off.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ..geometry import smooth_step

#: The detail lost is finer than a Gaussian blur of this many times the depth.
BLUR_PER_DEPTH = 0.6
#: Weights of the energy around the hole, and of that in the fill. They make ±1.96 std hold 95%.
AROUND, WITHIN = 1.15, 2.3
WIDEST = 32
#: Between these missing shares, the known values' surprises come in, averaged over so many.
SPARSE, SAMPLES = (0.65, 0.8), 20


def hole_variance(image: np.ndarray, missing: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """For every value of a completed image; ``distance`` is its depth in a hole."""
    variance, known = np.zeros_like(image), (~missing).astype(np.float32)
    for width, share in octaves(BLUR_PER_DEPTH * distance, narrowest=1):
        energy = np.square(image - blur(image, width))
        around = local_mean(energy, known, 2 * width + 1)
        variance += share * (AROUND * around + WITHIN * blur(energy, width))
    return variance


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


def with_surprises(
    variance: np.ndarray, surprise: np.ndarray, missing: np.ndarray, density: float
) -> np.ndarray:
    """In a sparse scan, a missing value is about as hard to predict as the known ones near it."""
    if not (share := float(smooth_step(density, *SPARSE))):
        return variance
    known = (~missing).astype(np.float32)
    seen = local_mean(surprise**2, known, float(np.sqrt(SAMPLES / (4 * np.pi * known.mean()))))
    seen = np.maximum(seen, 0)
    return variance + share * (1.3 * np.sqrt(np.minimum(variance, 1.5 * seen) * seen) - variance)
