"""Algorithm 1: group, estimate each group, aggregate, restore the known values, and repeat."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from .aggregation import Sums, sum_patches
from .conditioning import condition_groups
from .gaps import Gaps, worth_fitting
from .grouping import group_patches, reference_grid
from .low_rank import shrink_groups
from .presets import Recipe
from .simd import pad
from .workers import Workers

#: Values in the groups of one task, which bounds its memory and the wait for a cancel.
TASK_VALUES = 400_000


@dataclass(frozen=True)
class _Pass:
    """One shape of patch, and the reference patches to visit with it."""

    size: int
    depth: int
    group_size: int
    updated: int
    joint: bool
    references: np.ndarray
    corners: tuple[int, int, int]


def refine(
    start: np.ndarray, gaps: Gaps, noise: np.ndarray, recipe: Recipe, workers: Workers
) -> tuple[np.ndarray, np.ndarray]:
    """Improve on a first guess. Returns the image and the uncalibrated variance of its values."""
    loop = _Loop(start, gaps, noise, recipe)
    missing = gaps.missing
    at = np.flatnonzero(missing)
    fade = np.broadcast_to(gaps.fade, missing.shape)[missing]
    image = start.copy()
    now = before = start.flat[at]
    averaged = min(recipe.averaged, (recipe.iterations + 2) // 3)
    result, spread, visits = np.zeros((3, len(at)), np.float32)
    for iteration in range(recipe.iterations):
        sums = loop.iterate(image, iteration, workers.step(iteration, recipe.iterations))
        weight, changes, squares, count = (total.take(at) for total in sums)
        weight += np.float32(1e-30)
        change = changes / weight
        if iteration >= recipe.iterations - averaged:
            result += (now + change - result) / (iteration - recipe.iterations + averaged + 1)
            spread += np.maximum((count + squares) / weight - change * change, 0)
            visits += count > 0
        now, before = now + recipe.relaxation * change + recipe.momentum * (now - before), now
        image.put(at, now)  # only missing values change, so the known ones stay restored
    image.put(at, start.flat[at] + fade * (result - start.flat[at]))
    variance = np.zeros_like(image)
    variance.put(at, spread / np.maximum(visits, 1))
    return image, variance


class _Loop:
    def __init__(self, start: np.ndarray, gaps: Gaps, noise: np.ndarray, recipe: Recipe) -> None:
        self.recipe = recipe
        self.shape = start.shape
        self.gaps = gaps
        missing = gaps.missing
        self.known = _layered(worth_fitting(missing).astype(np.int8) - missing)
        self.trust = _layered(np.where(missing, np.float32(recipe.trust), np.float32(1)))
        self.noise = np.repeat(recipe.noise_share * noise, start.shape[1]).astype(np.float32)

    def iterate(self, image: np.ndarray, iteration: int, workers: Workers) -> np.ndarray:
        """One pass over all groups; returns their `Sums` for the whole image."""
        tasks = [
            (shape, references)
            for shape in self._passes(iteration)
            for references in _batches(shape, len(image))
        ]
        progress = iteration / max(1, self.recipe.iterations - 1)
        total = np.zeros((4, *self.shape), np.float32)
        # Adding in the tasks' order, not as they finish, keeps the bits the same on any threads.
        for sums in workers.map(partial(self._estimate, _layered(image), progress), tasks):
            total[(..., *sums.box)] += sums.values
        return total

    def _passes(self, iteration: int) -> Iterator[_Pass]:
        recipe = self.recipe
        _, planes, rows, columns = self.shape

        def in_turn(choices: tuple[int, ...]) -> int:
            return choices[(iteration - recipe.iterations) % len(choices)]

        def plan(
            size: int,
            depth: int,
            step: int,
            wanted: np.ndarray,
            group_size: int,
            updated: int,
            joint: bool,
        ) -> _Pass:
            size, depth = min(size, rows, columns), min(depth, planes)
            corners = (planes - depth + 1, rows - size + 1, columns - size + 1)
            step = min(step, size)
            grid = reference_grid(corners, (max(1, depth - 1), step, step), iteration)
            references = grid[self.gaps.touch(wanted, grid, depth, size)]
            group_size = max(2, min(group_size, math.prod(corners)))
            return _Pass(
                size, depth, group_size, min(updated, group_size), joint, references, corners
            )

        size, depth = in_turn(recipe.sizes), in_turn(recipe.depths)
        yield plan(
            size,
            depth,
            recipe.step,
            self.gaps.reachable,
            recipe.group_size,
            recipe.updated,
            recipe.joint,
        )
        if recipe.wide_sizes and self.gaps.has_holes:
            size = in_turn(recipe.wide_sizes)
            yield plan(size, 1, size * 2 // 5, self.gaps.holes, 2 * recipe.group_size, 4, False)

    def _estimate(self, image: np.ndarray, progress: float, task: tuple[_Pass, np.ndarray]) -> Sums:
        recipe, (shape, references) = self.recipe, task
        channels, planes = self.shape[:2]
        size, depth = shape.size, shape.depth
        layers = np.arange(channels)[:, None] * planes + np.arange(depth)
        groups, distances = group_patches(
            image, self.trust, shape.corners, references, layers[:3].ravel(), size,
            recipe.search_radius, recipe.reach, shape.group_size,
        )  # fmt: skip
        sigma, slack = (
            high * (low / high) ** progress for high, low in (recipe.sigma, recipe.slack)
        )
        if recipe.published:
            changes = shrink_groups(
                image, groups, layers.ravel(), size, recipe.ar_share, recipe.alpha, sigma
            )
            return sum_patches(groups, changes, np.ones_like(changes), depth, size, channels)
        weights = _likeness(distances)
        noise = self.noise**2 + np.float32(sigma**2 + recipe.ar_share * recipe.alpha**2)
        parts = []
        for together in [layers.ravel()] if shape.joint else layers:
            changes, variances = condition_groups(
                image, self.known, groups, weights, together, size, shape.updated, recipe.effort,
                recipe.ar_share, noise[together], slack,
            )  # fmt: skip
            parts.append(
                sum_patches(groups, changes, variances, depth, size, len(together) // depth)
            )
        return (
            parts[0]
            if len(parts) == 1
            else Sums(np.concatenate([part.values for part in parts], axis=1), parts[0].box)
        )


def _layered(image: np.ndarray) -> np.ndarray:
    return pad(image.reshape(-1, *image.shape[2:]))


def _batches(shape: _Pass, channels: int) -> list[np.ndarray]:
    values = shape.group_size * shape.size**2 * shape.depth * channels
    count = max(1, TASK_VALUES // values)
    return [shape.references[i : i + count] for i in range(0, len(shape.references), count)]


def _likeness(distances: np.ndarray) -> np.ndarray:
    """Each patch's weight in its group. The reference counts as much as its best match."""
    found = np.isfinite(distances)
    finite = np.where(found, distances, 0)
    finite[:, 0] = finite[:, 1]
    weights = found * np.exp(-finite / (finite.mean(axis=1, keepdims=True) + np.float32(1e-20)))
    return weights / weights.sum(axis=1, keepdims=True)
