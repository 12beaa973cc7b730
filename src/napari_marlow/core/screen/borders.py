"""Fill anomalous border lines separately from the rest of the image.

Scanners and cameras often produce an outermost row or column that is too dark or too bright.
"""

import numpy as np

#: A border line is anomalous if it differs from the next line by this many times the usual amount.
ANOMALY_RATIO = 2.5


def fill_anomalous_borders(
    image: np.ndarray, missing: np.ndarray, variance: np.ndarray
) -> tuple[slice, ...]:
    """Fill each anomalous border line from its own values, and return the slices of the interior.

    All arrays are (channels, planes, rows, columns). On those lines, ``image`` and ``variance`` are
    modified in place.
    """
    box = [slice(None), slice(None)]
    for axis in (2, 3):
        anomalous = []
        for direction in (1, -1):
            lines, gaps, spread = (
                np.moveaxis(array, axis, 2)[:, :, ::direction]
                for array in (image, missing, variance)
            )
            anomalous.append(_is_anomalous(lines, gaps))
            if anomalous[-1]:
                spread[:, :, 0] = np.square(np.diff(lines[:, :, 0][~gaps[:, :, 0]])).mean()
                lines[:, :, 0] = _fill_along(lines[:, :, 0], gaps[:, :, 0])
        box.append(slice(int(anomalous[0]), image.shape[axis] - anomalous[1]))
    return tuple(box)


def _is_anomalous(lines: np.ndarray, missing: np.ndarray) -> bool:
    """Return whether the first line of (channels, planes, lines, pixels) is unlike the second."""
    if lines.shape[2] < 16 or (~missing[:, :, :3]).sum(axis=3).min() < 12:
        return False
    outer, second, third = (_fill_along(lines[:, :, i], missing[:, :, i]) for i in range(3))
    known = ~missing[:, :, 0]
    across = np.abs(outer - second)[known].mean()
    usual = np.abs(second - third)[~missing[:, :, 1]].mean()
    along = np.abs(np.diff(outer[known])).mean()
    return bool(across > ANOMALY_RATIO * max(usual, along))


def _fill_along(lines: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Return a copy whose gaps are interpolated linearly along the last axis."""
    filled = lines.copy()
    for index in np.ndindex(lines.shape[:-1]):
        known = np.flatnonzero(~missing[index])
        filled[index] = np.interp(np.arange(lines.shape[-1]), known, lines[index][known])
    return filled
