"""Measure the texture of a first guess: its periodicity, roughness and correlation across planes.

Unless stated otherwise, arrays are (channels, planes, rows, columns) and have no unfilled gaps.
"""

from itertools import pairwise

import numpy as np
from scipy import fft, ndimage

#: A frequency is a peak if it has this many times the mean power at the same radial frequency.
PEAK_POWER_RATIO = 10
#: An image is blurred if the roughness of its Laplacian is at most this many times its own
#: roughness. For white noise, the ratio is 4.
BLURRED_ROUGHNESS_RATIO = 1.8
#: Lines are band-limited if their power at the Nyquist frequency is less than this fraction of the
#: power slightly below it. With aliasing, the two would be similar.
ROLL_OFF = 0.5
#: Two planes are related if the correlation of their detail is higher than this.
MIN_PLANE_CORRELATION = 0.2
#: The detail of an image is what a Gaussian blur with this sigma in pixels removes.
DETAIL_SIGMA = 4.0
#: A scene is static if distant planes have this fraction of the correlation of adjacent planes.
STATIC_CORRELATION_RATIO = 0.7
_SIDE, _RINGS = 256, 40


def regularity(image: np.ndarray) -> float:
    """Return the fraction of the detail's power that lies in peaks of the power spectrum.

    It is measured at the centre of the middle plane of the first channel.
    """
    plane = image[0, image.shape[1] // 2]
    middle = plane[tuple(slice(max(0, n - _SIDE) // 2, (n + _SIDE) // 2) for n in plane.shape)]
    detail = middle - ndimage.gaussian_filter(middle, 3.0)
    window = np.sqrt(np.outer(*(np.hanning(n) for n in detail.shape)))
    power = np.abs(fft.rfft2(detail * window)) ** 2
    radius = np.hypot(fft.fftfreq(len(detail))[:, None], fft.rfftfreq(detail.shape[1]))
    ring = (radius * _RINGS).astype(int)
    usual = np.bincount(ring.ravel(), power.ravel()) / np.maximum(np.bincount(ring.ravel()), 1)
    return float(power[power > PEAK_POWER_RATIO * usual[ring]].sum() / (power.sum() or 1))


def roughness(image: np.ndarray) -> float:
    """Return the root-mean-square Laplacian of the middle plane, in the roughest channel."""
    laplacian = ndimage.laplace(image[:, image.shape[1] // 2], axes=(1, 2))
    inner = laplacian[:, 1:-1, 1:-1] if min(image.shape[2:]) > 2 else laplacian
    return float(np.sqrt(np.square(inner, dtype=float).mean(axis=(1, 2)).max()))


def is_blurred(image: np.ndarray) -> bool:
    """Return whether an image is so smooth that sampling it on a grid causes no aliasing."""
    laplacian = ndimage.laplace(image[:, image.shape[1] // 2], axes=(1, 2))[:, None]
    is_large = min(image.shape[2:]) >= 12
    return is_large and roughness(
        laplacian[..., 3:-3, 3:-3]
    ) <= BLURRED_ROUGHNESS_RATIO * roughness(image)


def is_band_limited(lines: np.ndarray) -> bool:
    """Return whether the known lines, as (lines, pixels), sample the image without aliasing.

    This is the case after zero-filling in MRI, for example.
    """
    if min(lines.shape) < 32:
        return False
    detail = np.diff(lines.astype(float), 2, axis=1)
    detail /= np.sqrt(np.abs(ndimage.uniform_filter(detail**2, 15)) + 1e-9)
    power = (np.abs(fft.rfft(detail * np.hanning(len(lines))[:, None], axis=0)) ** 2).mean(axis=1)
    share = np.linspace(0, 1, len(power))
    return bool(
        power[share > 0.94].mean() < ROLL_OFF * power[(share > 0.7) & (share < 0.88)].mean()
    )


def related_runs(smooth: np.ndarray, missing: np.ndarray) -> list[slice]:
    """Return slices that split a stack wherever a plane is unrelated to the next.

    ``smooth`` is the first guess. A plane with no known value stays with the planes before it.
    """
    kept = np.flatnonzero(~missing.all(axis=(0, 2, 3))).tolist()
    if len(kept) < 2:
        return [slice(0, missing.shape[1])]
    detail = _detail(smooth[:3])
    cuts = [
        after
        for before, after in pairwise(kept)
        # Pixels that are missing in both planes are excluded, because gaps at the same positions
        # would make unrelated planes look similar.
        if _correlation(detail, before, after, ~(missing[:3, before] & missing[:3, after]))
        < MIN_PLANE_CORRELATION
    ]
    return [slice(*ends) for ends in pairwise([0, *cuts, missing.shape[1]])]


def is_still(smooth: np.ndarray, missing: np.ndarray) -> bool:
    """Return whether planes that are a third of the stack apart show nearly the same detail.

    ``smooth`` is the first guess. Only pixels that are known in both planes are compared.
    """
    detail, planes = _detail(smooth[:1]), smooth.shape[1]

    def at_lag(lag: int) -> float:
        pairs = zip(range(planes), range(lag, planes), strict=False)
        found = [_correlation(detail, a, b, ~missing[:1, a] & ~missing[:1, b]) for a, b in pairs]
        return float(np.median([each for each in found if each] or 0))

    return at_lag(max(planes // 3, min(planes - 1, 2))) > STATIC_CORRELATION_RATIO * max(
        at_lag(1), MIN_PLANE_CORRELATION
    )


def _detail(image: np.ndarray) -> np.ndarray:
    return image - ndimage.gaussian_filter(image, (0, 0, DETAIL_SIGMA, DETAIL_SIGMA), truncate=3)


def _correlation(detail: np.ndarray, before: int, after: int, where: np.ndarray) -> float:
    first, second = (detail[:, plane][where].astype(float) for plane in (before, after))
    norm = np.sqrt((first @ first) * (second @ second))
    return float(first @ second / norm) if norm else 0.0
