"""Algorithm 1: group, estimate each group, aggregate, restore the known values, and repeat."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..geometry import per_channel
from ..native.simd import pad
from ..native.workers import Workers
from ..presets import Parameters
from ..settings import FEW_CHANNELS
from .aggregation import Sums, sum_patches
from .batches import Batch, plan_batches
from .conditioning import Evidence, condition_groups
from .gaps import Gaps, fade, worth_fitting
from .grouping import group_patches, likeness
from .low_rank import shrink_groups


def refine(
    start: np.ndarray, gaps: Gaps, noise: np.ndarray, parameters: Parameters, workers: Workers
) -> tuple[np.ndarray, np.ndarray]:
    """Improve on a first guess. Returns the image and the uncalibrated variance of its values.

    The first iteration visits every gap, and so do the closing ones, whose estimates are averaged.
    Those between visit only the areas that are still moving.
    """
    missing, total = gaps.missing, parameters.iterations
    groups = _Groups(gaps, worth_fitting(missing), parameters)
    share = per_channel(parameters.noise_share * noise) ** 2
    first, last = parameters.sigma
    closing = total - min(parameters.averaged, (total + 2) // 3)
    at = np.flatnonzero(missing)
    image, moving = start.copy(), np.ones(len(at), bool)
    now = before = start.flat[at]
    result, spread, visits, drift = np.zeros((4, len(at)), np.float32)
    for iteration in range(total):
        if iteration == closing:
            groups.gaps, moving[:], result[:], spread[:] = gaps, True, 0, 0
        elif 0 < iteration < closing and parameters.settled and moving.any():
            groups.gaps, moving = gaps.narrowed(at, drift**2, parameters.settled * spread.mean())
        if not moving.any():
            continue
        sigma = first * (last / first) ** (iteration / max(1, total - 1))
        misfit = share + np.float32(sigma**2 + parameters.ar_share * parameters.alpha**2)
        sums = groups.iterate(
            image, image, misfit, sigma, iteration, workers.step(iteration, total)
        )
        weight, changes, squares, count = (each.take(at) for each in sums)
        weight += np.float32(1e-30)
        change = changes / weight
        variance = np.maximum((count + squares) / weight - change * change, 0)
        if iteration >= closing:
            result += (now + change - result) / (iteration - closing + 1)
            spread += variance
            visits += count > 0
        else:
            seen = moving & ((count > 0) | (iteration == 0))
            # In a running mean, changes that only swing to and fro cancel.
            news = (result, now + change), (spread, variance), (drift, (drift + change) / 2)
            for kept, new in news:
                np.copyto(kept, new, where=seen)
        moved = now + parameters.relaxation * change + parameters.momentum * (now - before)
        now, before = np.where(moving, moved, now), now
        image.put(at, now)  # only missing values change, so the known ones stay restored
    image.put(at, result)
    variances = np.zeros_like(image)
    variances.put(at, spread / np.maximum(visits, 1))
    return start + fade(gaps.distance) * (image - start), variances


def denoise(
    data: np.ndarray,
    pilot: np.ndarray,
    gaps: Gaps,
    noise: Callable[[np.ndarray], np.ndarray],
    parameters: Parameters,
    workers: Workers,
) -> tuple[np.ndarray, np.ndarray]:
    """Algorithm 1 for noisy data: the known values are fitted, but never put back.

    Groups and their covariances come from a ``pilot`` that is denoised everywhere, so noise is
    never matched to noise. ``noise`` gives its variance at each level. Returns the last pilot, and
    the uncalibrated variance of its values about the noise-free ones.
    """
    groups, start = _Groups(gaps, ~gaps.missing, parameters), pilot
    for iteration in range(parameters.iterations):
        data = np.where(gaps.missing, pilot, data)
        misfit = noise(pilot) + np.float32(1e-4 + parameters.ar_share * parameters.alpha**2)
        own = workers.step(iteration, parameters.iterations)
        weight, changes, squares, count = groups.iterate(pilot, data, misfit, 0, iteration, own)
        weight += np.float32(1e-30)
        change = changes / weight
        step = np.where(count > 0, data + change - pilot, 0)
        pilot = pilot + (
            step if iteration == parameters.iterations - 1 else parameters.relaxation * step
        )
    variance = np.maximum((count + squares) / weight - change * change - misfit, 0)
    return start + fade(gaps.distance) * (pilot - start), variance


class _Groups:
    """Estimates the groups of one image, iteration after iteration."""

    def __init__(self, gaps: Gaps, fitted: np.ndarray, parameters: Parameters) -> None:
        self.gaps, self.parameters = gaps, parameters
        self.roles = _layered(fitted.astype(np.int8) - gaps.missing)
        self.trust = _layered(np.where(gaps.missing, np.float32(parameters.trust), np.float32(1)))

    def iterate(
        self,
        pilot: np.ndarray,
        data: np.ndarray,
        misfit: np.ndarray,
        tau: float,
        iteration: int,
        workers: Workers,
    ) -> np.ndarray:
        """Visit all groups once; returns their `Sums` for the whole image.

        ``misfit`` is the σ² of our step, and ``tau`` the threshold of the published one.
        """
        image = _layered(pilot)
        noise = _layered(np.broadcast_to(misfit, pilot.shape))
        evidence = Evidence(image, image if data is pilot else _layered(data), self.roles, noise)
        estimate = partial(self._estimate, evidence, tau)
        total = np.zeros((4, *pilot.shape), np.float32)
        # Adding in the batches' order, not as they finish, keeps the bits the same on any threads.
        for sums in workers.map(estimate, plan_batches(self.gaps, self.parameters, iteration)):
            total[:, :, *sums.box] += sums.values
        return total

    def _estimate(self, evidence: Evidence, tau: float, batch: Batch) -> Sums:
        image = evidence.pilot
        parameters, size, depth = self.parameters, batch.size, batch.depth
        channels, planes = self.gaps.missing.shape[:2]
        layers = np.arange(channels)[:, None] * planes + np.arange(depth)
        # Of a cube's components, the first few are enough to tell which patches are alike.
        compared = layers if parameters.published else layers[:FEW_CHANNELS]
        groups, distances = group_patches(
            image,
            self.trust,
            batch.corners,
            batch.references,
            compared.ravel(),
            size,
            parameters.search_radius,
            parameters.reach,
            batch.group_size,
        )
        if parameters.published:
            changes = shrink_groups(
                image, groups, layers.ravel(), size, parameters.ar_share, parameters.alpha, tau
            )
            return sum_patches(groups, changes, np.ones_like(changes), depth, size, channels)
        weights = likeness(distances)
        parts = []
        for together in [layers.ravel()] if batch.joint else layers:
            changes, variances = condition_groups(
                evidence,
                groups,
                weights,
                together,
                size,
                batch.updated,
                parameters.effort,
                parameters.ar_share,
                parameters.slack,
                parameters.fewest_missing,
            )
            parts.append(
                sum_patches(groups, changes, variances, depth, size, len(together) // depth)
            )
        return Sums(np.concatenate([part.values for part in parts], axis=1), parts[0].box)


def _layered(image: np.ndarray) -> np.ndarray:
    return pad(image.reshape(-1, *image.shape[2:]))
