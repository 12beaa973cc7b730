"""What kind of image a first guess shows: how regular it is, and how rough."""

import numpy as np
from scipy import fft, ndimage

#: A frequency is a peak if it has this many times the mean power of its ring.
PEAK = 10
#: An image of less `sharpness` than this has no detail that a grid could alias.
BLURRED = 1.8
_SIDE, _RINGS = 256, 40


def regularity(image: np.ndarray) -> float:
    """The share of the detail in the middle of the first channel that lies in spectral peaks."""
    plane = image[0, image.shape[1] // 2]
    middle = plane[tuple(slice(max(0, n - _SIDE) // 2, (n + _SIDE) // 2) for n in plane.shape)]
    detail = middle - ndimage.gaussian_filter(middle, 3.0)
    window = np.sqrt(np.outer(*(np.hanning(n) for n in detail.shape)))
    power = np.abs(fft.rfft2(detail * window)) ** 2
    radius = np.hypot(fft.fftfreq(len(detail))[:, None], fft.rfftfreq(detail.shape[1]))
    ring = (radius * _RINGS).astype(int)
    usual = np.bincount(ring.ravel(), power.ravel()) / np.maximum(np.bincount(ring.ravel()), 1)
    return float(power[power > PEAK * usual[ring]].sum() / (power.sum() or 1))


def roughness(image: np.ndarray) -> float:
    """The root-mean-square Laplacian of the middle plane, in the channel where it is largest."""
    laplacian = ndimage.laplace(image[:, image.shape[1] // 2], axes=(1, 2))
    inner = laplacian[:, 1:-1, 1:-1] if min(image.shape[2:]) > 2 else laplacian
    return float(np.sqrt(np.square(inner, dtype=float).mean(axis=(1, 2)).max()))


def sharpness(image: np.ndarray) -> float:
    """The Laplacian's own roughness over the image's: 4 for noise, and below 2 for a blur."""
    laplacian = ndimage.laplace(image[:, image.shape[1] // 2], axes=(1, 2))[:, None]
    if min(image.shape[2:]) < 12:
        return 4.0
    return roughness(laplacian[..., 3:-3, 3:-3]) / (roughness(image) + 1e-20)
