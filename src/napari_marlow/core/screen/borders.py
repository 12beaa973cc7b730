"""Scanners and cameras often leave a dark or bright outermost line, which is filled by itself."""

import numpy as np

#: A border line is odd if the next line predicts it this many times worse than is usual.
ODD = 2.5


def fill_odd_borders(
    image: np.ndarray, missing: np.ndarray, variance: np.ndarray
) -> tuple[slice, ...]:
    """Fill the odd lines of (channels, planes, rows, columns) in place; return the box inside."""
    box = [slice(None), slice(None)]
    for axis in (2, 3):
        odd = []
        for direction in (1, -1):
            lines, gaps, spread = (
                np.moveaxis(array, axis, 2)[:, :, ::direction]
                for array in (image, missing, variance)
            )
            odd.append(_is_odd(lines, gaps))
            if odd[-1]:
                spread[:, :, 0] = np.square(np.diff(lines[:, :, 0][~gaps[:, :, 0]])).mean()
                lines[:, :, 0] = _fill_along(lines[:, :, 0], gaps[:, :, 0])
        box.append(slice(int(odd[0]), image.shape[axis] - odd[1]))
    return tuple(box)


def _is_odd(lines: np.ndarray, missing: np.ndarray) -> bool:
    """Whether the first of some (channels, planes, lines, pixels) is unlike the next."""
    if lines.shape[2] < 16 or (~missing[:, :, :3]).sum(axis=3).min() < 12:
        return False
    outer, second, third = (_fill_along(lines[:, :, i], missing[:, :, i]) for i in range(3))
    known = ~missing[:, :, 0]
    across = np.abs(outer - second)[known].mean()
    usual = np.abs(second - third)[~missing[:, :, 1]].mean()
    along = np.abs(np.diff(outer[known])).mean()
    return bool(across > ODD * max(usual, along))


def _fill_along(lines: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Linear interpolation along the last axis."""
    filled = lines.copy()
    for index in np.ndindex(lines.shape[:-1]):
        known = np.flatnonzero(~missing[index])
        filled[index] = np.interp(np.arange(lines.shape[-1]), known, lines[index][known])
    return filled
