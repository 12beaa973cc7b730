"""Measured values that say nothing about their neighbours: hot pixels and odd border lines."""

import numpy as np

from ..scaling import bulk
from ..settings import FEW_CHANNELS

#: A hot value lies beyond the channel's usual range by this many times that range,
EXCESS = 1.5
#: and no known pixel within this many pixels is raised by more than this share of it.
RADIUS, SHARED = 3, 0.2
#: A border line is odd if the next line predicts it this many times worse than is usual.
ODD = 2.5


def hot_pixels(image: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Lone known values far outside their channel's range, which is centred on 0."""
    extreme = np.zeros_like(missing)
    for channel, gaps, found in zip(image, missing, extreme, strict=True):
        if np.count_nonzero(~gaps) > 16:
            low, high = bulk(channel[~gaps])
            # Single photons in the dark are rare, but all alike, and they are the signal.
            above = channel[~gaps & (channel > high)]
            if high == low and np.count_nonzero(above == above.min(initial=np.inf)) >= 3:
                high = above.min()
            margin = EXCESS * (high - low)
            found[:] = ~gaps & ((channel > high + margin) | (channel < low - margin))
    if len(image) > FEW_CHANNELS:
        # Several extremes in one band are a spectral peak, unless their pixels are hot throughout.
        throughout = 2 * extreme.sum(axis=0) > (~missing).sum(axis=0)
        extreme &= throughout | (extreme.sum(axis=(1, 2, 3), keepdims=True) < 3)
    at = np.nonzero(extreme)
    extreme[at] = lone(image, missing, at, 0)
    return extreme


def lone(
    image: np.ndarray, missing: np.ndarray, at: tuple[np.ndarray, ...], level: np.ndarray | float
) -> np.ndarray:
    """Whether each of some values stands out from a level with no known neighbour beside it."""
    down, across = np.indices((2 * RADIUS + 1,) * 2).reshape(2, -1, 1) - RADIUS
    y, x = (
        np.clip(at[2] + down, 0, image.shape[2] - 1),
        np.clip(at[3] + across, 0, image.shape[3] - 1),
    )
    raised = (image[(*at[:2], y, x)] - level) / (image[at] - level) > SHARED
    return (((y == at[2]) & (x == at[3])) | missing[(*at[:2], y, x)] | ~raised).all(axis=0)


def odd_border(lines: np.ndarray, missing: np.ndarray) -> bool:
    """Whether the first of some (channels, planes, lines, pixels) is unlike the image beside it.

    Scanners and cameras often leave a dark or bright outermost line.
    """
    if lines.shape[2] < 16 or (~missing[:, :, :3]).sum(axis=3).min() < 12:
        return False
    outer, second, third = (fill_along(lines[:, :, i], missing[:, :, i]) for i in range(3))
    known = ~missing[:, :, 0]
    across = np.abs(outer - second)[known].mean()
    usual = np.abs(second - third)[~missing[:, :, 1]].mean()
    along = np.abs(np.diff(outer[known])).mean()
    return bool(across > ODD * max(usual, along))


def fill_along(lines: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Linear interpolation along the last axis."""
    filled = lines.copy()
    for index in np.ndindex(lines.shape[:-1]):
        known = np.flatnonzero(~missing[index])
        filled[index] = np.interp(np.arange(lines.shape[-1]), known, lines[index][known])
    return filled
