"""Hide known values of one window, fill them in two ways, and score the fills.

Arrays are (planes, channels, rows, columns).
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.geometry import PLANE, missing_lines
from ..core.spline import bridge, interpolate
from ..core.tile import Tile
from ..core.validation.hiding import hide_like_gaps, hide_like_lost_planes, hide_turned_lines
from .corrections import depth_correction, roughness_around
from .grids import grid_correction, on_coarser_grid

Fill = Callable[[Tile], np.ndarray]


class Trial(NamedTuple):
    """Mean squared errors, and the image's roughness around the real and the hidden gaps."""

    error: float
    interpolation_error: float
    real_roughness: float
    hidden_roughness: float


def run_trial(
    tile: Tile,
    fill: Fill,
    rng: np.random.Generator,
    pulse: Callable[[], None],
) -> Trial:
    """Hide known values of a window, and measure the errors of ``fill`` and of interpolation.

    Gaps within planes and wholly missing planes are tested separately, and weighted by their
    numbers of values. ``pulse`` is called regularly, so that it can stop the run by raising.
    """

    def errors(given: Tile, hidden: np.ndarray) -> np.ndarray:
        if not hidden.any():
            raise ValueError(
                "Too few values are known to hide any of them, so the error can't be estimated. "
                "Use a larger part of the image."
            )
        truth, both = given.values, given.missing | hidden
        fills = fill(replace(given, missing=both)), _interpolated(truth, both, hidden, pulse)
        return np.array([np.mean((f[hidden].astype(float) - truth[hidden]) ** 2) for f in fills])

    values, missing = tile.values, tile.missing
    lost = tile.gaps & missing.all(PLANE, keepdims=True)
    gaps = tile.gaps & ~lost
    total, roughness = np.zeros(2), (0.0, 0.0)
    if gaps.any():
        hidden = hide_like_gaps(missing, rng, gaps)
        if (coarse := on_coarser_grid(values, missing)) is None:
            found = errors(tile, hidden) * depth_correction(tile, hidden)
        else:
            # The method can learn more about a grid's known pixels than about those between
            # them. So its gain over interpolation is measured on a grid of the same kind.
            ours, plain = errors(Tile(coarse[0], np.zeros_like(coarse[1])), coarse[1])
            filled = _interpolated(values, missing | hidden, hidden, pulse)
            gain = ours / plain if plain else 1
            plain = np.mean((filled - values)[hidden] ** 2)
            found = np.array([gain, 1]) * plain * grid_correction(values, missing, hidden)
            if sum(lines.any() for lines in missing_lines(missing)) == 1:
                # Lost rows can also be tested as columns. This is biased only for an image
                # whose structure depends on direction.
                found = np.sqrt(found * errors(tile, hide_turned_lines(missing)))
        total += gaps.sum() * found
        roughness = roughness_around(values, missing | hidden, gaps, hidden)
    if lost.any():
        total += lost.sum() * errors(tile, hide_like_lost_planes(missing, rng))
    ours, plain = total / tile.gaps.sum()
    return Trial(ours, plain, *roughness)


def _interpolated(
    values: np.ndarray, missing: np.ndarray, hidden: np.ndarray, pulse: Callable[[], None]
) -> np.ndarray:
    """Interpolate the hidden values within each plane, or between planes if a plane is missing."""
    lost, wanted = np.asarray(missing.all(PLANE)), hidden.any(PLANE)
    filled = np.where(missing, 0.0, values.astype(float))
    needed = ~lost if (wanted & lost).any() else wanted
    for index in map(tuple, np.argwhere(needed & missing.any(PLANE))):
        pulse()
        filled[index] = interpolate(filled[index], missing[index])
    for axis in (0, 1):
        lines = zip(np.moveaxis(filled, axis, 1), np.moveaxis(lost, axis, 1), strict=True)
        for planes, absent in lines:
            if not absent.all():
                bridge(planes, absent)
                absent[:] = False
    return filled
