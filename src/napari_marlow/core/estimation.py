"""Estimate a tile's missing values in working units, by the route that suits it."""

from dataclasses import replace

import numpy as np

from .noise.compression import Background, compressions, lowest_level, lowest_nearby
from .noise.outliers import fill_along, odd_border
from .presets import MODESTY
from .problem import Problem, Solution
from .routes.few_channels import complete_channels
from .settings import FEW_CHANNELS
from .spectral.cubes import complete_cube


def estimate(problem: Problem) -> Solution:
    """Every channel has a value to go by."""
    image, missing = np.where(problem.unknown, 0, problem.image), problem.missing
    solution = Solution.unchanged(image)
    inner = _fill_odd_borders(image, missing, solution.variance)
    is_cube = len(image) > FEW_CHANNELS and problem.options.preset != "paper"
    complete = complete_cube if is_cube else _complete_in_any_range
    if missing[inner].any() or problem.options.denoise:
        solution.put(inner, complete(replace(problem, image=image).part(inner)))
    return solution


def _complete_in_any_range(problem: Problem) -> Solution:
    image, missing = problem.image, problem.missing
    # A noise level that was given is in plain units, and the paper knows no logarithm.
    if problem.noise is not None or problem.options.preset == "paper":
        return complete_channels(problem)
    maps = compressions(image, missing)
    compressed = image.copy()
    for index, each in maps.items():
        compressed[index] = each.compress(image[index])
    filled, variance, noise = solution = complete_channels(replace(problem, image=compressed))
    for index, each in maps.items():
        plain = each.expand(filled[index], (variance[index] + noise[index]) / MODESTY**2)
        plain = np.clip(plain, lowest_nearby(image[index], missing[index]), image[index].max())
        filled[index] = np.where(missing[index] | problem.options.denoise, plain, image[index])
        slope = each.slope(filled[index])
        variance[index], noise[index] = variance[index] * slope**2, noise[index] * slope**2
    for index, (channel, gaps) in enumerate(zip(image, missing, strict=True)):
        if index not in maps and Background.of(channel[~gaps]):
            np.maximum(filled[index], lowest_level(channel, gaps), out=filled[index], where=gaps)
    return solution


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
