"""Algorithm 1: group, estimate each group, aggregate, restore the known values, and repeat."""

from functools import partial

import numpy as np

from ..native.simd import pad
from ..native.workers import Workers
from ..presets import Recipe
from ..settings import FEW_CHANNELS
from .aggregation import Sums, sum_patches
from .batches import Batch, plan_batches
from .conditioning import condition_groups
from .gaps import Gaps, worth_fitting
from .grouping import group_patches, likeness
from .low_rank import shrink_groups


def refine(
    start: np.ndarray, gaps: Gaps, noise: np.ndarray, recipe: Recipe, workers: Workers
) -> tuple[np.ndarray, np.ndarray]:
    """Improve on a first guess. Returns the image and the uncalibrated variance of its values."""
    groups = _Groups(gaps, noise, recipe)
    missing = gaps.missing
    at = np.flatnonzero(missing)
    image = start.copy()
    now = before = start.flat[at]
    averaged = min(recipe.averaged, (recipe.iterations + 2) // 3)
    result, spread, visits = np.zeros((3, len(at)), np.float32)
    for iteration in range(recipe.iterations):
        sums = groups.iterate(image, iteration, workers.step(iteration, recipe.iterations))
        weight, changes, squares, count = (total.take(at) for total in sums)
        weight += np.float32(1e-30)
        change = changes / weight
        if iteration >= recipe.iterations - averaged:
            result += (now + change - result) / (iteration - recipe.iterations + averaged + 1)
            spread += np.maximum((count + squares) / weight - change * change, 0)
            visits += count > 0
        now, before = now + recipe.relaxation * change + recipe.momentum * (now - before), now
        image.put(at, now)  # only missing values change, so the known ones stay restored
    image.put(at, result)
    image -= start
    gaps.taper(image)
    variance = np.zeros_like(image)
    variance.put(at, spread / np.maximum(visits, 1))
    return start + image, variance


class _Groups:
    """Estimates the groups of one image, iteration after iteration."""

    def __init__(self, gaps: Gaps, noise: np.ndarray, recipe: Recipe) -> None:
        missing = gaps.missing
        self.gaps, self.recipe = gaps, recipe
        self.known = _layered(worth_fitting(missing).astype(np.int8) - missing)
        self.trust = _layered(np.where(missing, np.float32(recipe.trust), np.float32(1)))
        self.noise = np.repeat(recipe.noise_share * noise, missing.shape[1]).astype(np.float32)

    def iterate(self, image: np.ndarray, iteration: int, workers: Workers) -> np.ndarray:
        """Visit all groups once; returns their `Sums` for the whole image."""
        first, last = self.recipe.sigma
        sigma = first * (last / first) ** (iteration / max(1, self.recipe.iterations - 1))
        estimate = partial(self._estimate, _layered(image), sigma)
        total = np.zeros((4, *image.shape), np.float32)
        # Adding in the batches' order, not as they finish, keeps the bits the same on any threads.
        for sums in workers.map(estimate, plan_batches(self.gaps, self.recipe, iteration)):
            total[:, :, *sums.box] += sums.values
        return total

    def _estimate(self, image: np.ndarray, sigma: float, batch: Batch) -> Sums:
        recipe, size, depth = self.recipe, batch.size, batch.depth
        channels, planes = self.gaps.missing.shape[:2]
        layers = np.arange(channels)[:, None] * planes + np.arange(depth)
        # Of a cube's components, the first few are enough to tell which patches are alike.
        compared = layers if recipe.published else layers[:FEW_CHANNELS]
        groups, distances = group_patches(
            image,
            self.trust,
            batch.corners,
            batch.references,
            compared.ravel(),
            size,
            recipe.search_radius,
            recipe.reach,
            batch.group_size,
        )
        if recipe.published:
            changes = shrink_groups(
                image, groups, layers.ravel(), size, recipe.ar_share, recipe.alpha, sigma
            )
            return sum_patches(groups, changes, np.ones_like(changes), depth, size, channels)
        weights = likeness(distances)
        noise = self.noise**2 + np.float32(sigma**2 + recipe.ar_share * recipe.alpha**2)
        parts = []
        for together in [layers.ravel()] if batch.joint else layers:
            changes, variances = condition_groups(
                image,
                self.known,
                groups,
                weights,
                together,
                size,
                batch.updated,
                recipe.effort,
                recipe.ar_share,
                noise[together],
                recipe.slack,
            )
            parts.append(
                sum_patches(groups, changes, variances, depth, size, len(together) // depth)
            )
        return Sums(np.concatenate([part.values for part in parts], axis=1), parts[0].box)


def _layered(image: np.ndarray) -> np.ndarray:
    return pad(image.reshape(-1, *image.shape[2:]))
