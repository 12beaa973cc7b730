"""Estimate a tile's missing values in working units, by the route that suits it."""

from dataclasses import replace

import numpy as np

from .few_channels import complete_channels
from .noise.outliers import fill_along, odd_border
from .problem import Problem
from .settings import FEW_CHANNELS
from .spectral.cubes import complete_cube


def estimate(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The completed image and its uncalibrated variance. Every channel has a value to go by."""
    image, variance = np.where(problem.unknown, 0, problem.image), np.zeros_like(problem.image)
    inner = _fill_odd_borders(image, problem.missing, variance)
    is_cube = len(image) > FEW_CHANNELS and problem.options.preset != "paper"
    complete = complete_cube if is_cube else complete_channels
    if problem.missing[inner].any():
        image[inner], variance[inner] = complete(replace(problem, image=image).part(inner))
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
