"""What kind of image a first guess shows: how regular and how rough, and how its planes relate."""

from itertools import pairwise

import numpy as np
from scipy import fft, ndimage

#: A frequency is a peak if it has this many times the mean power of its ring.
PEAK = 10
#: An image is blurred if its Laplacian is at most this many times as rough as it; noise has 4.
BLURRED = 1.8
#: Lines are band-limited if their power at the Nyquist frequency is under this share of that
#: a little below it. Aliasing would have made the two alike.
ROLL_OFF = 0.5
#: Planes are related if their detail correlates by more than this.
RELATED = 0.2
#: Detail is what a Gaussian blur of this many pixels removes.
DETAIL = 4.0
#: A scene is still if distant planes keep this share of the correlation of adjacent ones.
STILL = 0.7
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


def is_blurred(image: np.ndarray) -> bool:
    """Whether an image has no detail so fine that a grid of samples would alias it."""
    laplacian = ndimage.laplace(image[:, image.shape[1] // 2], axes=(1, 2))[:, None]
    is_large = min(image.shape[2:]) >= 12
    return is_large and roughness(laplacian[..., 3:-3, 3:-3]) <= BLURRED * roughness(image)


def is_band_limited(lines: np.ndarray) -> bool:
    """Whether (lines, pixels) hold all that lies between them, as after zero-filling in MRI."""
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
    """Split a stack wherever a plane is unrelated to the next. Lost planes join those before."""
    kept = np.flatnonzero(~missing.all(axis=(0, 2, 3))).tolist()
    if len(kept) < 2:
        return [slice(0, missing.shape[1])]
    detail = _detail(smooth[:3])
    cuts = [
        after
        for before, after in pairwise(kept)
        # Only measured values count: like gaps in unlike planes would look alike.
        if _correlation(detail, before, after, ~(missing[:3, before] & missing[:3, after]))
        < RELATED
    ]
    return [slice(*ends) for ends in pairwise([0, *cuts, missing.shape[1]])]


def is_still(smooth: np.ndarray, missing: np.ndarray) -> bool:
    """Whether planes that lie a third of the stack apart show nearly the same detail."""
    detail, planes = _detail(smooth[:1]), smooth.shape[1]

    def at_lag(lag: int) -> float:
        pairs = zip(range(planes), range(lag, planes), strict=False)
        found = [_correlation(detail, a, b, ~missing[:1, a] & ~missing[:1, b]) for a, b in pairs]
        return float(np.median([each for each in found if each] or 0))

    return at_lag(max(planes // 3, min(planes - 1, 2))) > STILL * max(at_lag(1), RELATED)


def _detail(image: np.ndarray) -> np.ndarray:
    return image - ndimage.gaussian_filter(image, (0, 0, DETAIL, DETAIL), truncate=3)


def _correlation(detail: np.ndarray, before: int, after: int, where: np.ndarray) -> float:
    first, second = (detail[:, plane][where].astype(float) for plane in (before, after))
    norm = np.sqrt((first @ first) * (second @ second))
    return float(first @ second / norm) if norm else 0.0
