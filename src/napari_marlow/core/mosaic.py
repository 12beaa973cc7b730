"""A camera's raw colour mosaic: four planes, interleaved in squares of 2x2 pixels."""

from functools import lru_cache

import numpy as np

#: The four planes, as indices of an array whose last two axes are the rows and the columns.
QUARTERS = [np.s_[..., row::2, column::2] for row in (0, 1) for column in (0, 1)]
#: Pixels in a run along a row or a column, and the fewest known ones of each parity in it.
RUN, FEWEST_KNOWN = 12, 4
#: Runs in a first, quick test and in the second.
RUNS = (64, 768)
#: The share of runs that zigzag in a mosaic. In white noise, at most 3% do.
ZIGZAG = 0.15


def are_mosaics(values: np.ndarray, missing: np.ndarray, depth: int) -> np.ndarray:
    """For each stack of ``depth`` in (planes, channels, rows, columns), whether it is one.

    In a mosaic, every second pixel of a run lies above all those between, down and across alike.
    """
    planes, channels, rows, columns = values.shape
    found = np.full(planes // depth, channels == 1 and min(rows, columns) >= 2 * RUN)
    for count in RUNS:
        for step in (1, columns):
            if found.any():
                at = np.flatnonzero(found)[:, None, None, None] * depth * rows * columns
                at = at + _runs(depth, rows, columns, step, count)
                zigzags, usable = _zigzags(values.take(at), missing.take(at))
                if count < RUNS[-1]:
                    found[found] = zigzags + 1 > ZIGZAG / 4 * usable
                else:
                    found[found] = zigzags > np.maximum(ZIGZAG * usable, 9)
    for index in np.flatnonzero(found):  # A plane with no known value has only the others to go by.
        own = missing[index * depth : (index + 1) * depth]
        found[index] = not any(own[quarter].all() for quarter in QUARTERS)
    return found


@lru_cache(64)
def _runs(depth: int, rows: int, columns: int, step: int, count: int) -> np.ndarray:
    """(parity, pixel, run): flat indices into a stack."""
    starts = np.random.default_rng(0).integers([depth, rows - RUN, columns - RUN], size=(count, 3))
    along = np.arange(RUN).reshape(-1, 2).T[..., None]
    return np.ravel_multi_index(tuple(starts.T), (depth, rows, columns)) + step * along


def _zigzags(values: np.ndarray, missing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each image, how many of its runs zigzag, and how many have enough known values."""
    low, high = (
        np.where(missing, np.inf, values).min(2),
        np.where(missing, -np.inf, values).max(2),
    )
    usable = ((~missing).sum(axis=2) >= FEWEST_KNOWN).all(axis=1)
    return ((low > high[:, ::-1]).any(axis=1) & usable).sum(axis=1), usable.sum(axis=1)
