"""The first guess, which has to be good enough to tell which patches are alike."""

import numpy as np
from scipy import ndimage

from ..native.workers import Workers
from .bridges import bridge
from .interpolation import TENSION, interpolate
from .patch_model import PatchModel

#: Features wider than about this many pixels stay as interpolated within their own channel.
DETAIL = 6.0


def smooth_guess(
    image: np.ndarray,
    missing: np.ndarray,
    workers: Workers,
    tension: float = TENSION,
    tolerance: float = 3e-3,
) -> np.ndarray:
    """Interpolate each plane by itself, and each plane that is lost between its neighbours."""
    guess = image.copy()
    lost = np.logical_and.reduce(missing, axis=(2, 3))
    planes = [tuple(index) for index in np.argwhere(missing.any(axis=(2, 3)) & ~lost)]
    filled = workers.map(lambda at: interpolate(image[at], missing[at], tension, tolerance), planes)
    for at, plane in zip(planes, filled, strict=True):
        guess[at] = plane
    for channel, absent in zip(guess, lost, strict=True):
        if not absent.all():
            bridge(channel, absent)
    return guess


def linear_guess(smooth: np.ndarray, missing: np.ndarray, workers: Workers) -> np.ndarray:
    """The paper's start: linear interpolation, here on triangles. Outside them, ``smooth``."""
    from scipy.interpolate import griddata  # Slow to import, and only the paper needs it.
    from scipy.spatial import QhullError

    guess = smooth.copy()

    def triangulate(at: tuple[int, ...]) -> None:
        rim = ndimage.binary_dilation(missing[at], np.ones((3, 3))) & ~missing[at]
        try:
            values = griddata(np.argwhere(rim), smooth[at][rim], np.argwhere(missing[at]))
        except QhullError:  # the known pixels lie on one line
            return
        guess[at][missing[at]] = np.where(np.isnan(values), smooth[at][missing[at]], values)

    partly = missing.any(axis=(2, 3)) & ~missing.all(axis=(2, 3))
    list(workers.map(triangulate, [tuple(index) for index in np.argwhere(partly)]))
    return guess


def share_detail(
    smooth: np.ndarray, missing: np.ndarray, rounds: int, workers: Workers
) -> np.ndarray:
    """Bring in the detail that other channels or planes measured, where their masks differ."""
    channels, planes = missing.shape[:2]
    depth = min(planes, 3 if channels > 1 else 5)
    elsewhere = ndimage.maximum_filter1d((~missing).any(axis=0), depth, axis=0)
    # Lost planes and wide holes have their neighbours' detail already, which this would weaken.
    wide = ndimage.grey_opening(np.logical_and.reduce(missing), (1, 13, 13))
    wanted = missing.any(axis=0) & elsewhere & ~wide
    if not wanted.any():
        return smooth
    broad = ndimage.gaussian_filter(smooth, (0, 0, DETAIL, DETAIL), truncate=3)
    size = 4 if channels == 1 or planes == 1 else 3
    model = PatchModel(smooth - broad, missing, channels, size, depth, None)
    model.learn(rounds, workers.share(0, 0.5))
    detail = model.predict(wanted, 3, workers.share(0.5, 1))
    return np.where(missing & wanted, broad + detail, smooth)
