"""Estimate a tile's missing values in working units, by the route that suits it."""

import numpy as np

from .few_channels import complete_channels
from .outliers import fill_along, odd_border
from .settings import FEW_CHANNELS, Options
from .spectral import complete_cube
from .workers import Workers


def estimate(
    image: np.ndarray,
    missing: np.ndarray,
    guided: np.ndarray,
    noise: np.ndarray | None,
    options: Options,
    workers: Workers,
) -> tuple[np.ndarray, np.ndarray]:
    """The completed image and its uncalibrated variance. Every channel has a value to go by."""
    image, variance = np.where(missing & ~guided, 0, image), np.zeros_like(image)
    inner = _fill_odd_borders(image, missing, variance)
    is_cube = len(image) > FEW_CHANNELS and options.preset != "paper"
    complete = complete_cube if is_cube else complete_channels
    if missing[inner].any():
        image[inner], variance[inner] = complete(
            image[inner], missing[inner], guided[inner], noise, options, workers
        )
    return image, variance


def _fill_odd_borders(
    image: np.ndarray, missing: np.ndarray, variance: np.ndarray
) -> tuple[slice, ...]:
    """Fill each odd outermost line from itself alone, in place; return the box inside those."""
    box = [slice(None), slice(None)]
    for axis in (2, 3):
        odd = []
        for direction in (1, -1):
            lines, gaps, spread = (
                np.moveaxis(array, axis, 2)[:, :, ::direction]
                for array in (image, missing, variance)
            )
            odd.append(odd_border(lines, gaps))
            if odd[-1]:
                spread[:, :, 0] = np.square(np.diff(lines[:, :, 0][~gaps[:, :, 0]])).mean()
                lines[:, :, 0] = fill_along(lines[:, :, 0], gaps[:, :, 0])
        box.append(slice(int(odd[0]), image.shape[axis] - odd[1]))
    return tuple(box)
