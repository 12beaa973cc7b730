"""Fill a spectral cube: first the partly known spectra, then the pixels with no known band."""

from dataclasses import replace
from math import ceil, isqrt

import numpy as np
from scipy import ndimage

from ...describe import Context
from ...geometry import per_channel
from ...native.workers import Workers
from ...plan import Estimator
from ...presets import PARAMETERS, STD_INFLATION
from ...problem import Estimate, Problem
from ...scaling import principal_axes
from ...spline import interpolate_planes
from .patch_model import PatchModel
from .residual import above_noise, fill_residual

#: Rank of the spectral subspace where most values are known, and where few are.
RANK_DENSE, RANK_SPARSE = 32, 14
#: The rank for a dim cube. It is used if its weakest component's signal-to-noise ratio is below 1
#: and below DIM_FACTOR times √(bands / pixels). Pure noise would give about twice that root.
RANK_DIM, DIM_FACTOR = 4, 5.0
#: The number of values in a patch of that subspace. Run time grows with its cube.
PATCH_VALUES = 128
#: EM runs all of the preset's iterations once this fraction of the gaps' neighbours are gaps too.
FULL_EFFORT = 0.5
#: The solver tolerance for a band's initial estimate, which only initialises EM and can be rough.
INITIAL_TOLERANCE = 3e-2
#: Gaussian width, in pixels, of the surroundings that set a patch's prior mean.
PRIOR_MEAN_SIGMA = 1.2


def spectral_regression(context: Context, estimate: Estimate, workers: Workers) -> Estimate:
    """Fill the partly known spectra with a Gaussian model of patches in a spectral subspace."""
    problem, empty = replace(context.problem, workers=workers), context.empty_spectra
    wanted = problem.missing & ~empty
    missing, options, workers = problem.missing, problem.options, problem.workers.share(0.2, 1)
    start = interpolate_planes(
        problem.image, problem.unknown, problem.workers.share(0, 0.2), tolerance=INITIAL_TOLERANCE
    )
    pixels = wanted.any(axis=0)
    sparse = np.count_nonzero(wanted) > 0.6 * len(wanted) * np.count_nonzero(pixels)
    depth = 2 if sparse and start.shape[1] > 1 and len(start) <= RANK_SPARSE else 1
    max_rank = min(len(start), RANK_SPARSE if sparse else RANK_DENSE)
    rank = _choose_rank(problem.share(0.2, 0.2), start, max_rank)
    size = min(5, max(2, isqrt(PATCH_VALUES // (rank * depth))))
    model = PatchModel(start, missing, rank, size, depth, problem.noise)
    # With fewer adjacent gaps, the initial estimate is better and EM converges sooner.
    pairs = np.count_nonzero(wanted[..., 1:] & wanted[..., :-1])
    pairs += np.count_nonzero(wanted[..., 1:, :] & wanted[..., :-1, :])
    effort = np.clip(pairs / (2 * np.count_nonzero(wanted)) / FULL_EFFORT, 0.5, 1)
    model.learn(ceil(effort * PARAMETERS[options.preset].model_rounds), workers.share(0, 0.3))
    around = ndimage.maximum_filter(pixels, (1, 13, 13)) | options.denoise
    step = size if options.preset == "fast" else (size + 1) // 2
    # Where a patch has no sample of a feature, such as a narrow peak, it should follow its
    # surroundings and not fall back to the mean of the whole tile.
    if rank == max_rank:
        rough = np.where(around, model.predict(around, size, workers.share(0.3, 0.4)), start)
        model.recentre(ndimage.gaussian_filter(rough, (0, 0, PRIOR_MEAN_SIGMA, PRIOR_MEAN_SIGMA)))
    fitted = model.predict(around, step, workers.share(0.4, 0.8))
    unseen = missing | ~around
    residual = np.where(unseen, 0, start - fitted)
    fitted += fill_residual(residual, unseen, workers.share(0.8, 1))
    variance = STD_INFLATION**2 * per_channel(model.variance) * _detail_factor(fitted)
    noise = per_channel(model.noise)
    if not options.denoise:
        return Estimate.of(np.where(wanted, fitted, problem.image), variance)
    signal_variance = (
        variance
        / STD_INFLATION**2
        * per_channel(np.maximum(1 - model.noise / model.variance, 0.005))
    )
    image = np.where(empty, problem.image, fitted)
    return Estimate(image, signal_variance.astype(np.float32), np.broadcast_to(noise, image.shape))


def _choose_rank(problem: Problem, start: np.ndarray, max_rank: int) -> int:
    """Return the rank to use. In a dim cube, more than a few components would only fit noise."""
    if len(start) < 2 * RANK_DIM:
        return max_rank
    trial = PatchModel(start, problem.missing, RANK_DIM, 2, 1, problem.noise)
    trial.learn(4, problem.workers)
    is_dim = trial.weakest < min(DIM_FACTOR * np.sqrt(len(start) / start[0].size), 1)
    return RANK_DIM if is_dim else max_rank


def _detail_factor(cube: np.ndarray) -> np.ndarray:
    """Return a factor near 1 for the model's variance, larger where the scene has more detail."""
    bands = cube[:: max(1, len(cube) // 8)]
    slopes = sum(np.diff(bands, axis=a, prepend=bands.take([0], a)) ** 2 for a in (2, 3))
    energy = ndimage.gaussian_filter(np.nan_to_num(slopes).mean(axis=0), (0, 1.5, 1.5))
    return 0.5 + 0.5 * energy / (energy.sum() / max(1, np.count_nonzero(energy)) + 1e-9)


def principal_components(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """Fill the pixels that have no known band.

    The strongest principal components are filled as an image, and then the residual is filled.
    """
    problem, empty, image = context.problem, context.empty_spectra, start.mean
    noise, options = problem.noise, problem.options
    if (problem.missing != empty).any():  # The spectral regression has denoised the others.
        options = replace(options, denoise=False)
    guided = np.logical_and.reduce(problem.guided)
    unknown = empty & ~guided
    spectra = image[:, ~unknown].T
    mean = spectra.mean(axis=0)
    count = min(len(image), PARAMETERS[options.preset].components)
    axes = principal_axes(spectra - mean, count).astype(np.float32)
    centred = np.where(unknown, 0, image - mean[:, None, None, None])
    # In these units the components' mean variance is about that of one band.
    unit = np.float32(np.sqrt(len(image) / 3))
    scores = np.tensordot(axes.T, centred, 1)
    missing, guides = (np.broadcast_to(mask, scores.shape) for mask in (empty, guided))
    if noise is not None:
        noise = np.sqrt(noise**2 @ axes**2) / unit
    parts = replace(problem, image=scores / unit, missing=missing, guided=guides, noise=noise)
    transforms, own = problem.transforms | {Estimator.COMPONENTS}, workers.share(0, 0.7)
    filled, *spreads = context.solve(
        replace(parts, options=options, workers=own, transforms=transforms)
    )
    result = np.tensordot(axes, filled * unit, 1) + mean[:, None, None, None]
    variance, left_out = (np.tensordot(axes**2, spread * unit**2, 1) for spread in spreads)
    if len(scores) < len(image):
        rest = centred - np.tensordot(axes, scores, 1)
        gaps = np.broadcast_to(unknown, rest.shape)
        energy = np.square(rest[:, ~unknown]).mean(axis=1)[:, None, None, None]
        if options.denoise:
            signal = above_noise(rest, ~unknown)
            lost = np.square((rest - signal)[:, ~unknown]).mean(axis=1)[:, None, None, None]
            rest, left_out, energy = signal, left_out + lost, np.maximum(energy - lost, 0)
        result += rest + fill_residual(rest, gaps, workers.share(0.7, 1))
        variance += energy
    found = zip((result, variance, left_out), start, strict=True)
    return Estimate(*(np.where(empty | options.denoise, *pair) for pair in found))
