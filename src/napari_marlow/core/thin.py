"""The gaps that are filled value by value: few values of a spectrum, lone pixels and thin lines.

Their estimators do not depend on the units, so such a problem keeps the tile's own.
Its arrays are views of (planes, channels, rows, columns), which is how the kernels take them.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from .estimators.local_ar.shapes import mark_thin, neighbour_means, places_of
from .estimators.spectral.band_regression import MOST_BANDS, SAMPLES_PER_BAND, usable_part
from .native.workers import Workers
from .noise.counts import Counts
from .noise.sampling import GRAIN, SeededGenerator
from .problem import Estimate, Problem
from .scaling import cast
from .settings import MANY_CHANNELS, Options
from .tile import Completion, Tile

#: Beyond this share of gaps in a grey plane, patch groups do better in the same time. The share
#: falls with the root of the channels and planes, but not below the second figure.
MOST_MISSING, WITH_MANY_LAYERS = 0.2, 0.05
#: Planes of a stack that count towards that.
PLANES = 7
#: Beyond this share of a cube's values the patch model does better, and beyond this many gaps in a
#: spectrum's block of bands it is quicker.
MOST_OF_SPECTRA, MOST_IN_BLOCK = 0.25, 40
#: A smaller plane has too few patches for the plane's model.
SHORTEST = 32
#: Gaps that touch share part of their error, which is no grain: this much for each neighbour.
SHARED_ERROR = 0.1
#: This share of a layer's gaps has the least error, which is taken to be noise, and never shared.
FLATTEST = 0.05
_CROSS = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])


def spectral_problem(tile: Tile, options: Options, depth: int, workers: Workers) -> Problem | None:
    """The gaps of a cube that lie in spectra of which most is known; or None."""
    missing, gaps = tile.missing.swapaxes(0, 1), tile.gaps.swapaxes(0, 1)
    if len(missing) <= MANY_CHANNELS or depth < len(tile.values):
        return None
    bands, pixels = usable_part(missing)
    if min(np.count_nonzero(bands), np.count_nonzero(pixels) // SAMPLES_PER_BAND) <= MANY_CHANNELS:
        return None
    wanted = gaps & pixels
    wanted[~bands] = False
    share = min(MOST_OF_SPECTRA, MOST_IN_BLOCK / min(len(bands), MOST_BANDS))
    most = share * np.count_nonzero(bands) * np.count_nonzero(pixels)
    if not (0 < np.count_nonzero(wanted) <= most and _fits_float64(tile, depth).all()):
        return None
    return replace(_problem(tile, tile.values, wanted, options, depth, workers), in_spectra=True)


def thin_problem(tile: Tile, options: Options, depth: int, workers: Workers) -> Problem | None:
    """The thin gaps of a tile whose planes are stacks of ``depth``, with a first guess; or None."""
    if min(tile.values.shape[2:]) < SHORTEST or not len(places := _thin_places(tile, depth)):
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
    """The same tile, in which the fills are the guide that later estimators start from."""
    assert problem.wanted is not None
    others = np.nan if tile.guide is None else tile.guide.swapaxes(0, 1)
    return replace(tile, guide=np.where(problem.wanted, estimate.mean, others).swapaxes(0, 1))


def write_thin_gaps(tile: Tile, problem: Problem, estimate: Estimate, result: Completion) -> Tile:
    """Put the fills into the result, and into the tile, where they then count as known."""
    assert problem.wanted is not None
    at = tuple(places_of(problem.wanted).T)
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
            noise = np.minimum(np.quantile(spread, FLATTEST), spread) * (touching > 0)
            new[own] += np.maximum(GRAIN * (1 - SHARED_ERROR * touching) * spread, noise) * white
            if counts := Counts.of(values, unknown, problem.wanted[channel, plane][None]):
                rng = random.generator(channel, tile.origin[0] + plane, *tile.origin[1:])
                new[own] = counts.kept(new[own], fills[own], options, rng)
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
    missing, gaps = tile.missing, tile.gaps
    channels, area = gaps.shape[1], gaps[0, 0].size
    counts = np.array([np.count_nonzero(layer) for layer in gaps.reshape(-1, area)])
    if not counts.any():
        return np.zeros((0, 4), int)
    most = max(MOST_MISSING / np.sqrt(channels * min(depth, PLANES)), WITH_MANY_LAYERS)
    suited = (counts.reshape(-1, channels) <= most * area) & _fits_float64(tile, depth)
    if channels > MANY_CHANNELS:  # Where part of a spectrum is known, that says more.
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
    """For each plane, whether its stack's values are exact as float64, with room for their sums."""
    values, missing = tile.values, tile.missing
    if values.itemsize < 8:
        return np.ones((len(values), 1), bool)
    limit = 1e300 if values.dtype.kind == "f" else 2**53
    stacks = np.where(missing, 0, values).reshape(len(values) // depth, -1)
    fits = (stacks.max(axis=1) < limit) & (stacks.min(axis=1) > -limit) & (values.itemsize == 8)
    return np.repeat(fits, depth)[:, None]
