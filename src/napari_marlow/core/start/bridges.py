"""Lost planes and bands, as the straight line between the nearest ones that have data."""

import numpy as np


def blend(first: np.ndarray, second: np.ndarray, share: float | np.ndarray) -> np.ndarray:
    """The values a ``share`` of the way from the first to the second. A constant stays exact."""
    return np.where(first == second, first, (1 - share) * first + share * second)


def bridge(planes: np.ndarray, lost: np.ndarray) -> None:
    """Fill the lost entries of the first axis in place, linearly between their neighbours."""
    kept = np.flatnonzero(~lost)
    for index in np.flatnonzero(lost):
        before, share = divmod(np.interp(index, kept, np.arange(len(kept))), 1)
        first, second = planes[kept.take([int(before), int(before) + 1], mode="clip")]
        planes[index] = blend(first, second, share)
