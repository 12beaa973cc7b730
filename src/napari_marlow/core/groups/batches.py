"""Choose the reference patches of an iteration, and split them into batches of bounded size."""

import math
from dataclasses import dataclass

import numpy as np

from ..geometry import reference_grid
from ..presets import Parameters
from .gaps import Gaps

#: The number of values in the groups of one batch. It bounds memory and the time to cancel.
BATCH_VALUES = 400_000


@dataclass(frozen=True)
class Batch:
    """Reference patches of one shape, which one thread processes during an iteration."""

    references: np.ndarray
    size: int
    depth: int
    #: The number of positions that a patch's corner can take along each axis.
    corners: tuple[int, int, int]
    group_size: int
    #: The number of patches in each group that are updated.
    updated: int
    #: Whether all channels share one covariance matrix.
    joint: bool


def plan_batches(gaps: Gaps, parameters: Parameters, iteration: int) -> list[Batch]:
    """Return the batches for an iteration, which is counted from 0.

    They hold the patches that contain a missing value, and wider patches that span the holes.
    """
    channels, planes, rows, columns = gaps.missing.shape

    def cover(
        wanted: np.ndarray, size: int, depth: int, step: int, count: int, updated: int
    ) -> list[Batch]:
        size, depth = min(size, rows, columns), min(depth, planes)
        corners = (planes - depth + 1, rows - size + 1, columns - size + 1)
        step, count = min(step, size), max(2, min(count, math.prod(corners)))
        grid = reference_grid(corners, (max(1, depth - 1), step, step), iteration)
        grid = grid[gaps.touch(wanted, grid, depth, size)]
        values = channels * depth * size**2
        joint, length = values <= parameters.joint_values, max(1, BATCH_VALUES // (count * values))
        if not parameters.published and len(grid) > length // 4:
            # An even number of equal batches keeps two threads busy to the end of a small image.
            length = math.ceil(len(grid) / (2 * math.ceil(len(grid) / length / 2)))
        return [
            Batch(grid[i : i + length], size, depth, corners, count, min(updated, count), joint)
            for i in range(0, len(grid), length)
        ]

    # Counting from the end makes every run finish with the same patch sizes.
    cycle = iteration - parameters.iterations
    size, count = parameters.sizes[cycle % len(parameters.sizes)], parameters.group_size
    batches = cover(
        gaps.reachable, size, parameters.depth, parameters.step, count, parameters.updated
    )
    if parameters.wide_sizes and gaps.has_holes:
        size = parameters.wide_sizes[cycle % len(parameters.wide_sizes)]
        batches += cover(gaps.holes, size, 1, size * 2 // 5, 2 * count, parameters.wide_updated)
    return batches
