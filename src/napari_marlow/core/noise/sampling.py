"""Make a random sample from a fill, by adding the noise and the fine texture that it lacks.

A fill is the mean of all plausible images, so it is smoother than any of them. The added texture is
a random sample of the Gaussian random field, minus the fill of that sample (conditional
simulation). Its amplitude matches that of the known pixels nearby, and is limited by the standard
deviation of the fill.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..field.channels import Fields
from ..filters import blur, local_mean
from ..geometry import distance_to_known, wide_holes
from ..presets import PARAMETERS, WIDE_DEPTH
from ..problem import Problem
from ..scaling import principal_axes
from ..settings import FEW_CHANNELS
from .logarithm import logarithms, lowest_nearby
from .model import NoiseModel

#: Random numbers are generated in square blocks with this side in pixels.
RANDOM_BLOCK_SIDE = 64
#: The index of the random layer for the first band of a cube. Lower layers are used for texture.
FIRST_BAND_LAYER = 100
#: Texture counts as fine if a Gaussian blur with this sigma in pixels removes it.
FINE_SIGMA = 1.5
#: The number of known pixels from which the local amplitude of the texture is measured.
AMPLITUDE_SAMPLES = 30
#: If more than this fraction is missing, pairs of adjacent known pixels limit the finest texture,
#: provided that there are at least this many pairs.
SPARSE_MISSING_FRACTION, MIN_PAIRS = 0.85, 100
#: By chance, those pairs may be smoother than the rest of the image by this factor.
ROUGHNESS_TOLERANCE = 1.05
#: If less than this fraction of the values is missing, single-pixel gaps are nearly independent, so
#: their errors are white noise.
SCATTERED_FRACTION = 0.3
#: The amplitude of added white noise relative to the standard deviation of the fill. It is below 1
#: because that standard deviation allows for heavy tails.
WHITE_NOISE_SCALE = 0.8


@dataclass(frozen=True)
class SeededGenerator:
    """Random numbers that depend only on the seed and the position, so that all tiles agree."""

    seed: int
    batch: tuple[int, ...] = ()
    #: The position of the tile's first plane, row and column in the image.
    origin: tuple[int, int, int] = (0, 0, 0)

    def generator(self, *key: int) -> np.random.Generator:
        """Return an independent NumPy generator for this seed, this image and the given ``key``."""
        return np.random.default_rng(
            np.random.SeedSequence(self.seed, spawn_key=(*self.batch, *key))
        )

    def white(self, layer: int, plane: int, shape: tuple[int, ...]) -> np.ndarray:
        """Return standard normal float32 noise of ``shape`` (rows, columns) for one plane.

        ``plane`` is an index into the tile. Each ``layer``, such as a channel, has independent
        noise.
        """
        first, top, left = self.origin
        rows, columns = (
            range(start // RANDOM_BLOCK_SIDE, (start + length - 1) // RANDOM_BLOCK_SIDE + 1)
            for start, length in zip((top, left), shape, strict=True)
        )

        def square(row: int, column: int) -> np.ndarray:
            rng = self.generator(layer, first + plane, row, column)
            return rng.standard_normal((RANDOM_BLOCK_SIDE, RANDOM_BLOCK_SIDE), np.float32)

        whole = np.block([[square(row, column) for column in columns] for row in rows])
        return whole[top % RANDOM_BLOCK_SIDE :, left % RANDOM_BLOCK_SIDE :][: shape[0], : shape[1]]


def sample(
    problem: Problem, fill: np.ndarray, std: np.ndarray, random: SeededGenerator
) -> np.ndarray:
    """Return a random sample around ``fill``, which differs from it only in the gaps.

    ``std`` is the standard deviation of the fill. Both arrays have the shape and the units of the
    problem's image.
    """
    missing = problem.missing
    if len(fill) > FEW_CHANNELS:
        return fill + missing * std * _cube_texture(problem, fill, std, random)
    transforms = logarithms(fill, missing)
    mean, spread = fill.copy(), std.copy()
    for index, each in transforms.items():
        mean[index] = each.compress(fill[index])
        spread[index] = std[index] / each.slope(fill[index])
    deviation = spread * _texture(problem, mean, spread, random)
    sampled = mean + missing * _limit_roughness(mean, deviation, missing)
    for index, each in transforms.items():
        lowest = lowest_nearby(fill[index], missing[index])
        linear = each.expand(sampled[index], 0 * std[index])
        sampled[index] = np.clip(linear, lowest, fill[index].max())
    return sampled


def _limit_roughness(fill: np.ndarray, deviation: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Reduce the finest part of ``deviation`` until it is no rougher than the known pixels.

    In a sparse scan, the model can hardly learn the finest texture. The differences between
    adjacent known pixels measure it directly.
    """
    finest = deviation - blur(deviation, 1)
    for index, gaps in enumerate(missing):
        pairs = [~gaps[:, 1:] & ~gaps[:, :-1], ~gaps[..., 1:] & ~gaps[..., :-1]]
        counts = [np.count_nonzero(pair) for pair in pairs]
        if gaps.mean() < SPARSE_MISSING_FRACTION or sum(counts) < MIN_PAIRS:
            continue
        cuts = np.linspace(0, 0.6, 4)
        trials = [_steps(fill[index] + gaps * (deviation[index] - c * finest[index])) for c in cuts]
        # Differences are divided by their local mean, so that a few pairs on an edge do not
        # dominate.
        units = [blur(steps[None], 3)[0] + 1e-3 * steps.mean() + 1e-20 for steps in trials[0]]
        measured = sum((s / u)[at].sum() for s, u, at in zip(trials[0], units, pairs, strict=True))
        sampled = []
        for trial in trials:
            means = [np.mean(steps / unit) for steps, unit in zip(trial, units, strict=True)]
            sampled.append(np.dot(counts, means))
        cut = np.interp(ROUGHNESS_TOLERANCE * measured, sampled[::-1], cuts[::-1])
        deviation[index] -= cut * finest[index]
    return deviation


def _steps(planes: np.ndarray) -> list[np.ndarray]:
    return [np.abs(np.diff(planes, axis=axis)) for axis in (1, 2)]


def _texture(
    problem: Problem, fill: np.ndarray, std: np.ndarray, random: SeededGenerator
) -> np.ndarray:
    """Return random deviations for the gaps, in units of ``std``."""
    missing = problem.missing
    distance = distance_to_known(missing)
    if distance.max() < 2 and np.count_nonzero(missing) < SCATTERED_FRACTION * missing.size:
        return WHITE_NOISE_SCALE * _white(fill.shape, random, 0)
    preset, holes = PARAMETERS[problem.options.preset], wide_holes(distance, WIDE_DEPTH)
    # The finest detail of a sparse scan shows only in a few close pairs, and is slow to learn.
    rounds = preset.field_rounds * (3 if missing.mean() > 0.5 else 1)
    fields = Fields.fit(fill, missing, holes, rounds, preset.field_tolerance, problem.workers)
    if fields is None:
        return _white(fill.shape, random, 0)
    error_sample = fields.sample_error(lambda at, shape: random.white(at[0], at[1], shape))
    coarse = blur(error_sample, FINE_SIGMA)
    fine = error_sample - coarse
    strength = _local_amplitude(fields, fill, missing)
    allowed = std**2 + 1e-30
    fine_energy, energy = (
        strength**2 * _mean_by_depth(part**2, missing, distance) + 1e-30
        for part in (fine, error_sample)
    )
    # Where the sample would exceed the allowed variance, its coarse part is reduced first.
    kept = np.clip((allowed - fine_energy) / np.maximum(energy - fine_energy, 1e-30), 0, 1)
    fine_gain, coarse_gain = (
        np.sqrt(_smoothed(share, missing)) for share in (np.minimum(allowed / fine_energy, 1), kept)
    )
    return strength * (fine_gain * fine + coarse_gain * coarse) / np.sqrt(allowed)


def _smoothed(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    return np.maximum(local_mean(values, missing.astype(np.float32), FINE_SIGMA), 0)


def _local_amplitude(fields: Fields, fill: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Return the local amplitude of the texture, relative to its amplitude in the model."""
    residuals, known = fields.residuals, ~missing
    counts = np.maximum(np.count_nonzero(known, axis=(1, 2, 3), keepdims=True), 1)
    usual = np.sqrt(np.square(residuals).sum(axis=(1, 2, 3), keepdims=True) / counts) + 1e-15
    level = np.sqrt(
        NoiseModel.fit(np.ones(len(fill)), fill, residuals, known).shape(fill - residuals)
    )
    width = max(2.0, float(np.sqrt(AMPLITUDE_SAMPLES / (4 * np.pi * max(known.mean(), 1e-3)))))
    sizes = local_mean(np.abs(residuals) / level, known.astype(np.float32), width)
    return (np.sqrt(np.pi / 2) * sizes * level / usual).astype(np.float32)


def _mean_by_depth(values: np.ndarray, missing: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Return for each value the mean over the gaps of its channel at about the same depth."""
    place = 2 * np.log2(np.clip(distance, 0.5, 32) * 2)
    ring, means = np.rint(place).astype(int), np.zeros_like(values)
    for index, gaps in enumerate(missing):
        if gaps.any():
            counts = np.bincount(ring[gaps])
            sums = np.bincount(ring[gaps], values[index][gaps])
            seen = np.flatnonzero(counts)
            means[index] = np.interp(place, seen, sums[seen] / counts[seen])
    return means


def _cube_texture(
    problem: Problem, fill: np.ndarray, std: np.ndarray, random: SeededGenerator
) -> np.ndarray:
    """Return random deviations for a cube, in units of ``std``.

    Where whole spectra are missing, the first principal components get spatial texture. Everything
    else gets white noise.
    """
    white = _white(fill.shape, random, FIRST_BAND_LAYER)
    empty = np.logical_and.reduce(problem.missing)
    if not empty.any() or empty.all():
        return white
    spectra = fill[:, ~empty].T - fill[:, ~empty].mean(axis=1)
    axes = principal_axes(spectra, FEW_CHANNELS).astype(np.float32)
    scores = np.tensordot(axes.T, fill, 1)
    # The variance that the components do not explain is white noise. The remaining variance of each
    # band is divided among the components.
    rest = np.square(spectra - spectra @ axes @ axes.T).mean(axis=0)[:, None, None, None]
    shared_variance = np.maximum(std**2 - rest, 0)
    steps = np.square(scores - blur(scores, FINE_SIGMA)).mean(axis=(1, 2, 3), keepdims=True) + 1e-12
    spread = np.sqrt(shared_variance.sum(axis=0) * steps / steps.sum())
    parts = replace(problem, image=scores, missing=np.broadcast_to(empty, scores.shape))
    shared = np.tensordot(axes, np.sqrt(steps) * _texture(parts, scores, spread, random), 1)
    shared /= np.sqrt(np.tensordot(axes**2, steps, 1)) + 1e-15
    share = empty * shared_variance / np.maximum(std**2, 1e-30)
    return np.sqrt(share) * shared + np.sqrt(1 - share) * white


def _white(shape: tuple[int, ...], random: SeededGenerator, first_layer: int) -> np.ndarray:
    planes = [random.white(first_layer + c, p, shape[2:]) for c, p in np.ndindex(shape[:2])]
    return np.reshape(planes, shape)
