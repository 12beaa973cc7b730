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
from .gaps import Gaps, fade, values_to_fit
from .grouping import group_patches, similarity_weights
from .low_rank import shrink_groups


def refine(
    start: np.ndarray, gaps: Gaps, noise: np.ndarray, parameters: Parameters, workers: Workers
) -> tuple[np.ndarray, np.ndarray]:
    """Run Algorithm 1 to improve an initial estimate.

    The first iteration processes every gap. So do the final iterations, whose estimates are
    averaged. The iterations in between process only the areas that have not converged.

    Parameters
    ----------
    start
        The initial estimate, (channels, planes, rows, columns).
    gaps
        The mask of missing values and its statistics.
    noise
        The standard deviation of the noise in each channel.
    parameters, workers
        The solver parameters, and the threads that run the batches.

    Returns
    -------
    image, variance
        The completed image and the uncalibrated variance of its values.
    """
    missing, total = gaps.missing, parameters.iterations
    groups = _Groups(gaps, values_to_fit(missing), parameters)
    share = per_channel(parameters.noise_share * noise) ** 2
    first, last = parameters.sigma
    first_averaged = total - min(parameters.averaged, (total + 2) // 3)
    at = np.flatnonzero(missing)
    image, active = start.copy(), np.ones(len(at), bool)
    current = previous = start.flat[at]
    result, spread, visits, drift = np.zeros((4, len(at)), np.float32)
    for iteration in range(total):
        if iteration == first_averaged:
            groups.gaps, active[:], result[:], spread[:] = gaps, True, 0, 0
        elif 0 < iteration < first_averaged and parameters.settled and active.any():
            groups.gaps, active = gaps.narrowed(at, drift**2, parameters.settled * spread.mean())
        if not active.any():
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
        if iteration >= first_averaged:
            result += (current + change - result) / (iteration - first_averaged + 1)
            spread += variance
            visits += count > 0
        else:
            seen = active & ((count > 0) | (iteration == 0))
            np.copyto(result, current + change, where=seen)
            np.copyto(spread, variance, where=seen)
            # Changes that only oscillate cancel in a running mean.
            np.copyto(drift, (drift + change) / 2, where=seen)
        moved = (
            current + parameters.relaxation * change + parameters.momentum * (current - previous)
        )
        current, previous = np.where(active, moved, current), current
        image.put(at, current)  # only missing values change, so the known ones stay restored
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
    """Run Algorithm 1 on noisy data: the known values are fitted, but never restored.

    Parameters
    ----------
    data
        The noisy image, (channels, planes, rows, columns).
    pilot
        An estimate that is denoised everywhere. The groups and their covariances come from it, so
        that noise is never matched to noise.
    gaps
        The mask of missing values, and the pixels to process.
    noise
        A function that returns the noise variance at each intensity.
    parameters, workers
        The solver parameters, and the threads that run the batches.

    Returns
    -------
    image, variance
        The final estimate, and its uncalibrated variance about the noise-free values.
    """
    groups, start = _Groups(gaps, ~gaps.missing, parameters), pilot
    for iteration in range(parameters.iterations):
        data = np.where(gaps.missing, pilot, data)
        misfit = noise(pilot) + np.float32(1e-4 + parameters.ar_share * parameters.alpha**2)
        step_workers = workers.step(iteration, parameters.iterations)
        weight, changes, squares, count = groups.iterate(
            pilot, data, misfit, 0, iteration, step_workers
        )
        weight += np.float32(1e-30)
        change = changes / weight
        step = np.where(count > 0, data + change - pilot, 0)
        pilot = pilot + (
            step if iteration == parameters.iterations - 1 else parameters.relaxation * step
        )
    variance = np.maximum((count + squares) / weight - change * change - misfit, 0)
    return start + fade(gaps.distance) * (pilot - start), variance


class _Groups:
    """Estimate the patch groups of one image, one iteration at a time."""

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
        """Process all groups once, and return their `Sums` values for the whole image.

        ``misfit`` is σ² in the mask-aware step, and ``tau`` is the threshold τ in the paper's step.
        """
        image = _layered(pilot)
        noise = _layered(np.broadcast_to(misfit, pilot.shape))
        evidence = Evidence(image, image if data is pilot else _layered(data), self.roles, noise)
        estimate = partial(self._estimate, evidence, tau)
        total = np.zeros((4, *pilot.shape), np.float32)
        # Adding in the order of the batches gives identical results for any number of threads.
        for sums in workers.map(estimate, plan_batches(self.gaps, self.parameters, iteration)):
            total[:, :, *sums.box] += sums.values
        return total

    def _estimate(self, evidence: Evidence, tau: float, batch: Batch) -> Sums:
        image = evidence.pilot
        parameters, size, depth = self.parameters, batch.size, batch.depth
        channels, planes = self.gaps.missing.shape[:2]
        layers = np.arange(channels)[:, None] * planes + np.arange(depth)
        # For a spectral cube, the first few components are enough to match patches.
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
        weights = similarity_weights(distances)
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
