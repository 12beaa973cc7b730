"""Detect a camera's raw colour mosaic (Bayer pattern): four planes interleaved in 2 x 2 cells."""

from functools import lru_cache

import numpy as np

#: The four planes, as indices of an array whose last two axes are the rows and the columns.
QUARTERS = [np.s_[..., row::2, column::2] for row in (0, 1) for column in (0, 1)]
#: The length in pixels of a run, which is a short part of a row or column, and the smallest number
#: of known pixels that it needs at even positions and at odd positions.
RUN_LENGTH, MIN_KNOWN_PER_PARITY = 12, 4
#: The number of runs that are sampled in a quick first test and in the full test.
RUN_COUNTS = (64, 768)
#: In a mosaic, more than this fraction of the runs alternate. In white noise, at most 3% do.
MIN_ALTERNATING_FRACTION = 0.15


def are_mosaics(values: np.ndarray, missing: np.ndarray, depth: int) -> np.ndarray:
    """Return, for each stack of ``depth`` consecutive planes, whether it is a colour mosaic.

    ``values`` and ``missing`` are (planes, channels, rows, columns). In a mosaic, many runs of
    pixels alternate: every second pixel is higher than all the pixels between. This must be true
    along both rows and columns.
    """
    planes, channels, rows, columns = values.shape
    found = np.full(planes // depth, channels == 1 and min(rows, columns) >= 2 * RUN_LENGTH)
    for count in RUN_COUNTS:
        for step in (1, columns):
            if found.any():
                at = np.flatnonzero(found)[:, None, None, None] * depth * rows * columns
                at = at + _runs(depth, rows, columns, step, count)
                alternating, usable = _count_alternating(values.take(at), missing.take(at))
                if count < RUN_COUNTS[-1]:
                    found[found] = alternating + 1 > MIN_ALTERNATING_FRACTION / 4 * usable
                else:
                    found[found] = alternating > np.maximum(MIN_ALTERNATING_FRACTION * usable, 9)
    # A colour with no known value can be filled only from the other colours, so it is not
    # separated.
    for index in np.flatnonzero(found):
        own = missing[index * depth : (index + 1) * depth]
        found[index] = not any(own[quarter].all() for quarter in QUARTERS)
    return found


@lru_cache(64)
def _runs(depth: int, rows: int, columns: int, step: int, count: int) -> np.ndarray:
    """Return the flat indices of random runs in a stack, as (parity, pixel, run)."""
    starts = np.random.default_rng(0).integers(
        [depth, rows - RUN_LENGTH, columns - RUN_LENGTH], size=(count, 3)
    )
    along = np.arange(RUN_LENGTH).reshape(-1, 2).T[..., None]
    return np.ravel_multi_index(tuple(starts.T), (depth, rows, columns)) + step * along


def _count_alternating(values: np.ndarray, missing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return for each image how many runs alternate, and how many have enough known values."""
    low, high = (
        np.where(missing, np.inf, values).min(2),
        np.where(missing, -np.inf, values).max(2),
    )
    usable = ((~missing).sum(axis=2) >= MIN_KNOWN_PER_PARITY).all(axis=1)
    return ((low > high[:, ::-1]).any(axis=1) & usable).sum(axis=1), usable.sum(axis=1)
