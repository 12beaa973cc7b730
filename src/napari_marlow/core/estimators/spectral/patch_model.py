"""One Gaussian model for all patches of a tile, fitted by expectation maximisation (EM).

A pixel's spectrum is ``basis @ z`` plus independent noise in each channel. The z of a small patch,
which may span planes, are jointly Gaussian. The model therefore captures correlations between
channels, pixels and planes, at a cost that is linear in the number of channels.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.linalg import block_diag

from ...geometry import reference_grid
from ...native.compiled import kernel
from ...native.lapack import LOWER, dposv, dpotri
from ...native.workers import Workers
from ...scaling import principal_axes
from .pooling import pooled_fit

#: Patches in one task, and tasks in one round of EM.
BATCH, BATCHES = 125, 4
#: The statistics of this many final rounds are pooled.
POOLED_ROUNDS = 5
#: No variance falls below this, in square working units.
VARIANCE_FLOOR = 2.5e-3
#: A band with fewer known values than this for each coefficient is pooled with adjacent bands.
FEW_SAMPLES = 200


@dataclass(frozen=True)
class _Model:
    basis: np.ndarray  # (channels, rank)
    noise: np.ndarray  # (channels,), variances
    covariance: np.ndarray  # of a patch's z, flattened as (pixels, rank)

    @cached_property
    def precision(self) -> np.ndarray:
        return np.linalg.inv(self.covariance)

    @cached_property
    def outer(self) -> np.ndarray:
        """The outer product of each channel's row of the basis with itself: (channels, rank²)."""
        return (self.basis[:, :, None] * self.basis[:, None]).reshape(len(self.basis), -1)


class PatchModel:
    """A Gaussian patch model that is fitted to the known values and predicts all values.

    Parameters
    ----------
    start, missing
        The initial estimate and the mask of missing values, (channels, planes, rows, columns).
    rank
        The dimension of the spectral subspace.
    size, depth
        The side of a patch in pixels, and its number of planes.
    noise
        A lower bound on each channel's noise standard deviation, or None.
    """

    def __init__(
        self,
        start: np.ndarray,
        missing: np.ndarray,
        rank: int,
        size: int,
        depth: int,
        noise: np.ndarray | None,
    ) -> None:
        self._min_noise = VARIANCE_FLOOR if noise is None else np.maximum(noise**2, VARIANCE_FLOOR)
        channels, *shape = start.shape
        self._shape = tuple(shape)
        self._patch = tuple(map(int, np.minimum((depth, size, size), shape)))
        self._corners = tuple(n - p + 1 for n, p in zip(shape, self._patch, strict=True))
        self._offsets = np.ravel(np.ravel_multi_index(tuple(np.indices(self._patch)), shape))
        self._mean = start.mean(axis=(1, 2, 3), dtype=float).astype(np.float32)[:, None]
        self._spectra = np.ascontiguousarray((start.reshape(channels, -1) - self._mean).T)
        self._known = np.ascontiguousarray(~missing.reshape(channels, -1).T)
        self._counts = np.maximum(np.count_nonzero(self._known, axis=0), 1)
        self._rng = np.random.default_rng(0)
        self._model = self._initial(min(rank, channels))
        #: Each channel's mean variance at missing values, as the model sees it.
        self.variance = self._model.noise

    @property
    def noise(self) -> np.ndarray:
        """Each channel's variance outside the subspace."""
        return self._model.noise

    @property
    def weakest(self) -> float:
        """The signal-to-noise ratio of the weakest component, given a pixel's known values."""
        basis, noise, covariance = self._model.basis, self._model.noise, self._model.covariance
        information = (basis.T * (self._counts / len(self._known) / noise)) @ basis
        rank = len(information)
        return float(np.linalg.eigvals(information @ covariance[:rank, :rank]).real.min())

    def learn(self, rounds: int, workers: Workers) -> None:
        """Run ``rounds`` iterations of EM, each on a new random sample of patches."""
        count = min(BATCH, 8 + math.prod(self._corners) // 16)  # a small tile has few patches
        pooled: list[np.ndarray] = []
        for index in range(rounds):
            batches = list(self._sample(count * BATCHES).reshape(BATCHES, count, -1))
            found = workers.step(index, rounds).map(partial(self._expect, self._model), batches)
            sums = [np.sum(terms, axis=0) for terms in zip(*found, strict=True)]
            if index > max(0, rounds - POOLED_ROUNDS):
                sums = [new + old for new, old in zip(sums, pooled, strict=True)]
            pooled = sums
            self._maximise(*pooled)

    def recentre(self, mean: np.ndarray) -> None:
        """Replace each channel's constant mean by ``mean``, which has the shape of the image."""
        mean = mean.reshape(len(mean), -1)
        self._spectra += (self._mean - mean).T
        self._mean = mean

    def predict(self, wanted: np.ndarray, step: int, workers: Workers) -> np.ndarray:
        """Return the image predicted by averaging overlapping patches, ``step`` pixels apart.

        ``wanted`` is (planes, rows, columns). Pixels far from any wanted one are NaN.
        """
        steps = (1, min(step, self._patch[1]), min(step, self._patch[2]))
        corners = np.ravel_multi_index(reference_grid(self._corners, steps, 0).T, self._shape)
        patches = corners[:, None] + self._offsets
        patches = patches[wanted.ravel()[patches].any(axis=1)]
        batches = [patches[i : i + 4 * BATCH] for i in range(0, len(patches), 4 * BATCH)]
        # A patch's prediction is most accurate at its centre.
        z, y, x = (np.sin(np.pi * (np.arange(n) + 0.5) / n) for n in self._patch)
        window = (z[:, None, None] * y[:, None] * x).ravel()
        total = np.zeros((len(self._spectra), self._model.basis.shape[1]), np.float32)
        weight = np.zeros((len(total), 1), np.float32)
        solved = workers.map(lambda batch: self._posterior(self._model, batch, False)[0], batches)
        for batch, scores in zip(batches, solved, strict=True):
            for pixel, share in enumerate(window):
                total[batch[:, pixel]] += share * scores[:, pixel]
                weight[batch[:, pixel]] += share
        total /= np.where(weight > 0, weight, np.nan)
        image = self._model.basis.astype(np.float32) @ total.T + self._mean
        return image.reshape(-1, *self._shape)

    def _sample(self, count: int) -> np.ndarray:
        """Return the flat pixel indices of random patches."""
        corners = [self._rng.integers(length, size=count) for length in self._corners]
        return np.ravel_multi_index(corners, self._shape)[:, None] + self._offsets

    def _initial(self, rank: int) -> _Model:
        basis = principal_axes(self._spectra, rank)
        pixels = self._sample(2000)
        scores = (self._spectra @ basis.astype(np.float32))[pixels].astype(float)
        flat = scores.reshape(len(pixels), -1)
        # The initial estimate is too smooth, and EM is slow to raise a variance that starts low.
        steps = np.diff(scores, axis=1).reshape(-1, rank)
        rough = block_diag(*[0.3 * steps.T @ steps / max(1, len(steps))] * len(self._offsets))
        covariance = flat.T @ flat / len(flat) + rough + VARIANCE_FLOOR * np.eye(len(rough))
        known = self._known[pixels[:, 0]]
        residual = (self._spectra[pixels[:, 0]] - scores[:, 0] @ basis.T) * known
        noise = (residual**2).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        return _Model(basis, noise + 100 * VARIANCE_FLOOR, covariance)

    def _posterior(
        self, model: _Model, patches: np.ndarray, with_spread: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each patch's mean z, the sum of their covariances, and each pixel's covariance."""
        pixels, index = np.unique(patches, return_inverse=True)
        index = index.reshape(patches.shape)
        rank = model.basis.shape[1]
        weights = self._known[pixels] / model.noise
        information = (weights @ model.outer).reshape(-1, rank, rank)
        scores = ((weights * self._spectra[pixels]) @ model.basis)[index]
        matrix, spread = np.zeros((2, *model.covariance.shape))
        blocks = np.zeros((len(patches) * with_spread, patches.shape[1], rank, rank))
        flags = np.array([LOWER, len(matrix), 1, 0], np.int32)
        _solve(model.precision, information, index, flags, matrix, scores, spread, blocks)
        return scores, np.triu(spread) + np.triu(spread, 1).T, blocks

    def _expect(self, model: _Model, patches: np.ndarray) -> tuple[np.ndarray, ...]:
        """Run the E step: return the sufficient statistics that `_maximise` takes."""
        scores, spread, blocks = self._posterior(model, patches, True)
        flat, z = scores.reshape(len(patches), -1), scores.reshape(patches.size, -1)
        blocks = blocks.reshape(patches.size, -1)
        known = self._known[patches.ravel()].astype(float)
        y = self._spectra[patches.ravel()] * known
        zz = known.T @ (blocks + (z[:, :, None] * z[:, None]).reshape(blocks.shape))
        posterior_variance = (model.outer @ blocks.mean(axis=0)) * len(patches)
        return (
            np.array(len(patches)),
            spread + flat.T @ flat,
            zz,
            y.T @ z,
            (y * y).sum(0),
            known.sum(0),
            posterior_variance,
        )

    def _maximise(
        self, patches: np.ndarray, moments: np.ndarray, zz: np.ndarray, yz: np.ndarray,
        yy: np.ndarray, counts: np.ndarray, posterior_variance: np.ndarray,
    ) -> None:  # fmt: skip
        """Run the M step: update the model from the summed statistics."""
        old = self._model
        channels, rank = old.basis.shape
        # A stationary covariance is unchanged by reversing the patch, which doubles the data.
        blocks = moments.reshape(len(self._offsets), rank, -1, rank)
        covariance = (blocks + blocks[::-1, :, ::-1]).reshape(moments.shape) / (2 * patches)
        covariance += (VARIANCE_FLOOR / 10 + 1e-12 * covariance.trace()) * np.eye(len(covariance))
        zz, basis = zz.reshape(channels, rank, rank), old.basis

        def noise_of(basis: np.ndarray) -> np.ndarray:
            misfit = yy - 2 * (basis * yz).sum(axis=1) + np.einsum("ci,cij,cj->c", basis, zz, basis)
            return np.maximum((misfit + old.noise) / (counts + 1), self._min_noise)

        if rank < channels:
            # A weak prior at the old basis, worth a few pixels, stabilises a rarely known channel.
            prior = 3 * covariance[:rank, :rank]
            basis = np.linalg.solve(zz + prior, (yz + basis @ prior)[..., None])[..., 0]
            if np.median(self._counts) < FEW_SAMPLES * rank:
                # Random patches repeat the same few values, which count only once.
                distinct = np.minimum(self._counts, counts + 1)
                unbiased_noise = noise_of(basis) * distinct / np.maximum(distinct - rank, 1)
                basis = pooled_fit(
                    basis, (zz + prior) * (distinct / (counts + 1))[:, None, None], unbiased_noise
                )
        noise = noise_of(basis)
        self._model = _Model(basis, noise, covariance)
        self.variance = noise + posterior_variance / patches


@kernel
def _solve(
    precision: np.ndarray,
    information: np.ndarray,
    index: np.ndarray,
    flags: np.ndarray,
    matrix: np.ndarray,
    scores: np.ndarray,
    spread: np.ndarray,
    blocks: np.ndarray,
) -> None:
    """For each patch, solve (precision + its pixels' information) z = scores, in place."""
    lower, order, one, status = (
        flags[0:].ctypes,
        flags[1:].ctypes,
        flags[2:].ctypes,
        flags[3:].ctypes,
    )
    length, rank = len(precision), information.shape[1]
    for patch in range(len(index)):
        for i in range(length):
            for j in range(length):
                matrix[i, j] = precision[i, j]
            pixel = i // rank
            for j in range(rank):
                matrix[i, pixel * rank + j] += information[index[patch, pixel], i % rank, j]
        dposv(lower, order, one, matrix.ctypes, order, scores[patch].ctypes, order, status)
        if len(blocks):
            dpotri(lower, order, matrix.ctypes, order, status)
            for i in range(length):
                for j in range(length):
                    spread[i, j] += matrix[i, j]
                pixel, row = divmod(i, rank)
                for j in range(row, rank):
                    value = matrix[i, pixel * rank + j]
                    blocks[patch, pixel, row, j] = blocks[patch, pixel, j, row] = value
