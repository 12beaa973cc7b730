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
    channel, plane, row, column = at = np.nonzero(extreme)
    lone = np.ones(len(row), bool)
    for dy, dx in np.ndindex(2 * RADIUS + 1, 2 * RADIUS + 1):
        y = np.clip(row + dy - RADIUS, 0, image.shape[2] - 1)
        x = np.clip(column + dx - RADIUS, 0, image.shape[3] - 1)
        itself = (y == row) & (x == column)
        raised = image[channel, plane, y, x] / image[at] > SHARED
        lone &= itself | missing[channel, plane, y, x] | ~raised
    extreme[at] = lone
    return extreme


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
