"""Select and write thin gaps: single pixels, thin lines, and a few values of a spectrum.

These gaps are filled one value at a time. Their estimators do not depend on the units, so the
problem keeps the units of the tile. Its arrays are transposed views of arrays of shape (planes,
channels, rows, columns), which is the layout that the kernels need.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from .estimators.local_ar.shapes import mark_thin, marked_indices, neighbour_means
from .estimators.spectral.band_regression import MAX_BLOCK_BANDS, SAMPLES_PER_BAND, usable_part
from .native.workers import Workers
from .noise.counts import Counts
from .noise.sampling import WHITE_NOISE_SCALE, SeededGenerator
from .problem import Estimate, Problem
from .scaling import cast
from .settings import MANY_CHANNELS, Options
from .tile import Completion, Tile

#: If more than the first fraction of a greyscale plane is missing, patch groups are more accurate
#: in the same time. The limit is divided by the square root of channels x planes, but it does not
#: fall below the second fraction.
MAX_THIN_FRACTION, MAX_THIN_FRACTION_FLOOR = 0.2, 0.05
#: At most this many planes of a stack count in that formula.
MAX_COUNTED_PLANES = 7
#: The patch model is more accurate if more than this fraction of a cube is missing, and it is
#: faster if a spectrum has more than this many gaps in one block of bands.
MAX_SPECTRAL_FRACTION, MAX_GAPS_PER_BLOCK = 0.25, 40
#: A plane with a side shorter than this many pixels has too few patches to fit its model.
MIN_MODEL_SIDE = 32
#: Adjacent gaps have correlated errors, which should not be added as white noise. The added noise
#: is reduced by this fraction for each missing neighbour.
SHARED_ERROR = 0.1
#: This quantile of the standard deviations in a plane is taken as the noise level. Noise is not
#: correlated between gaps, so it is never reduced.
NOISE_QUANTILE = 0.05
_CROSS = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])


def spectral_problem(tile: Tile, options: Options, depth: int, workers: Workers) -> Problem | None:
    """Return the problem of filling the gaps in mostly known spectra, or None if it is unsuitable.

    The planes of the tile form independent stacks of ``depth`` planes.
    """
    missing, gaps = tile.missing.swapaxes(0, 1), tile.gaps.swapaxes(0, 1)
    if len(missing) <= MANY_CHANNELS or depth < len(tile.values):
        return None
    bands, pixels = usable_part(missing)
    if min(np.count_nonzero(bands), np.count_nonzero(pixels) // SAMPLES_PER_BAND) <= MANY_CHANNELS:
        return None
    wanted = gaps & pixels
    wanted[~bands] = False
    share = min(MAX_SPECTRAL_FRACTION, MAX_GAPS_PER_BLOCK / min(len(bands), MAX_BLOCK_BANDS))
    most = share * np.count_nonzero(bands) * np.count_nonzero(pixels)
    if not (0 < np.count_nonzero(wanted) <= most and _fits_float64(tile, depth).all()):
        return None
    return replace(_problem(tile, tile.values, wanted, options, depth, workers), in_spectra=True)


def thin_problem(tile: Tile, options: Options, depth: int, workers: Workers) -> Problem | None:
    """Return the problem of filling the thin gaps, with a first guess, or None if there are none.

    The planes of the tile form independent stacks of ``depth`` planes.
    """
    if min(tile.values.shape[2:]) < MIN_MODEL_SIDE or not len(places := _thin_places(tile, depth)):
        return None
    wanted = np.zeros(tile.values.shape, bool)
    wanted[tuple(places.T)] = True
    image = tile.values.astype(float)
    np.copyto(image, 0, where=tile.missing)
    problem = _problem(tile, image, wanted.swapaxes(0, 1), options, depth, workers)
    image = neighbour_means(problem.image, problem.missing, wanted.swapaxes(0, 1))
    return replace(problem, image=image, guided=wanted.swapaxes(0, 1))


def _problem(
    tile: Tile,
    image: np.ndarray,
    wanted: np.ndarray,
    options: Options,
    depth: int,
    workers: Workers,
) -> Problem:
    image, missing = image.swapaxes(0, 1), tile.missing.swapaxes(0, 1)
    guided = np.broadcast_to(False, missing.shape)
    problem = Problem(image, missing, guided, None, options, workers, wanted)
    return replace(problem, thin_stacks=depth, is_integer=tile.values.dtype.kind != "f")


def with_first_guess(tile: Tile, problem: Problem, estimate: Estimate) -> Tile:
    """Return a copy of the tile whose guide holds the estimate, as the next first guess."""
    assert problem.wanted is not None
    others = np.nan if tile.guide is None else tile.guide.swapaxes(0, 1)
    return replace(tile, guide=np.where(problem.wanted, estimate.mean, others).swapaxes(0, 1))


def write_thin_gaps(tile: Tile, problem: Problem, estimate: Estimate, result: Completion) -> Tile:
    """Write the estimate of the thin gaps into ``result`` and into ``tile.values``, in place.

    Return a tile in which these values count as known. With ``match_noise``, noise is added to the
    values in ``result`` only.
    """
    assert problem.wanted is not None
    at = tuple(marked_indices(problem.wanted).T)
    fills, missing = estimate.mean.swapaxes(0, 1)[at].astype(float), tile.missing.copy()
    std = np.sqrt(estimate.variance.swapaxes(0, 1)[at])
    new, options = fills.copy(), problem.options
    random = SeededGenerator(options.seed, tile.batch, tile.origin)
    layers = at[0] * missing.shape[1] + at[1]
    for layer in np.unique(layers if options.match_noise else layers[fills < 0]):
        plane, channel = place = divmod(int(layer), missing.shape[1])
        own = slice(*np.searchsorted(layers, [layer, layer + 1]))
        values, unknown = tile.values[place][None], missing[place][None]
        if options.match_noise:
            white = random.white(channel, plane, missing.shape[2:])[at[2][own], at[3][own]]
            touching = ndimage.convolve(unknown[0].view(np.uint8), _CROSS)[at[2][own], at[3][own]]
            spread = np.nan_to_num(std[own], posinf=0)
            noise = np.minimum(np.quantile(spread, NOISE_QUANTILE), spread) * (touching > 0)
            new[own] += (
                np.maximum(WHITE_NOISE_SCALE * (1 - SHARED_ERROR * touching) * spread, noise)
                * white
            )
            if counts := Counts.of(values, unknown, problem.wanted[channel, plane][None]):
                rng = random.generator(channel, tile.origin[0] + plane, *tile.origin[1:])
                new[own] = counts.preserve_total(new[own], fills[own], options, rng)
        if not ((values < 0) & ~unknown).any():
            fills[own], new[own] = np.maximum(fills[own], 0), np.maximum(new[own], 0)
    tile.values[at], missing[at] = cast(fills, tile.values.dtype, False), False
    is_pending = result.pending[at]
    at = tuple(index[is_pending] for index in at)
    result.values[at], result.pending[at] = cast(new[is_pending], tile.values.dtype, False), False
    if result.std is not None:
        result.std[at] = cast(std[is_pending], result.std.dtype, True)
    return replace(tile, missing=missing)


def _thin_places(tile: Tile, depth: int) -> np.ndarray:
    """Return the (plane, channel, row, column) of each thin gap, as an (n, 4) array."""
    missing, gaps = tile.missing, tile.gaps
    channels, area = gaps.shape[1], gaps[0, 0].size
    counts = np.array([np.count_nonzero(layer) for layer in gaps.reshape(-1, area)])
    if not counts.any():
        return np.zeros((0, 4), int)
    most = max(
        MAX_THIN_FRACTION / np.sqrt(channels * min(depth, MAX_COUNTED_PLANES)),
        MAX_THIN_FRACTION_FLOOR,
    )
    suited = (counts.reshape(-1, channels) <= most * area) & _fits_float64(tile, depth)
    # A partly known spectrum predicts its gaps better than the neighbouring pixels do.
    if channels > MANY_CHANNELS:
        suited &= (missing == missing[:, :1]).all(axis=(1, 2, 3))[:, None]
    if len(gaps) > 1 and suited.all() and all((each == each[0]).all() for each in (missing, gaps)):
        first = _thin_among(gaps[:1], missing[:1], suited[:1])  # The planes share their mask.
        places = np.tile(first, (len(gaps), 1))
        places[:, 0] = np.repeat(np.arange(len(gaps)), len(first))
        return places
    return _thin_among(gaps, missing, suited)


def _thin_among(gaps: np.ndarray, missing: np.ndarray, suited: np.ndarray) -> np.ndarray:
    flat = np.flatnonzero(gaps if suited.all() else gaps & suited[..., None, None])
    places, thin = np.stack(np.unravel_index(flat, gaps.shape), axis=1), np.zeros(len(flat), bool)
    if len(places):
        mark_thin(gaps, missing, places, thin)
    return places[thin]


def _fits_float64(tile: Tile, depth: int) -> np.ndarray:
    """Return for each plane whether float64 can hold its stack's values exactly and sum them."""
    values, missing = tile.values, tile.missing
    if values.itemsize < 8:
        return np.ones((len(values), 1), bool)
    limit = 1e300 if values.dtype.kind == "f" else 2**53
    stacks = np.where(missing, 0, values).reshape(len(values) // depth, -1)
    fits = (stacks.max(axis=1) < limit) & (stacks.min(axis=1) > -limit) & (values.itemsize == 8)
    return np.repeat(fits, depth)[:, None]
