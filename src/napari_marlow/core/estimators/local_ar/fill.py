"""Fill the thin gaps of a tile, in a time that follows their number.

The fit does not depend on the units, so a problem of thin gaps keeps the tile's own, as float64.
Its arrays are views of (planes, channels, rows, columns), which is how the kernels take them.
"""

import zlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...describe import Context
from ...native.workers import Workers
from ...noise.counts import round_stochastically
from ...problem import Estimate, Problem
from ...scaling import cast
from ...settings import Options
from ...tile import Completion, Tile
from .fit import fit_values
from .shapes import mark_thin, neighbour_means, places_of, states_of
from .windows import GUESSED

#: Beyond this share of gaps in a layer, patch groups do better.
MOST_MISSING = 0.06
#: A smaller plane has too few patches for the plane's model.
SHORTEST = 32
#: With more channels than this, a spectral subspace does better where a spectrum is partly known.
MOST_CHANNELS = 8
#: Values fitted between two ticks.
BATCH = 8192


def thin_problem(tile: Tile, options: Options, depth: int, workers: Workers) -> Problem | None:
    """The thin gaps of a tile whose planes are stacks of ``depth``, with a first guess; or None."""
    if min(tile.values.shape[2:]) < SHORTEST:
        return None
    places = _thin_places(tile.values, tile.missing, tile.gaps, depth)
    if not len(places):
        return None
    image, wanted = tile.values.astype(float), np.zeros(tile.values.shape, bool)
    np.copyto(image, 0, where=tile.missing)
    wanted[tuple(places.T)] = True
    image, missing, wanted = (array.swapaxes(0, 1) for array in (image, tile.missing, wanted))
    image = neighbour_means(image, missing, wanted)
    problem = Problem(image, missing, wanted, None, options, workers, wanted)
    return replace(problem, thin_stacks=depth, is_integer=tile.values.dtype.kind != "f")


def local_ar(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """An AR model fitted around each value."""
    problem = context.problem
    assert problem.wanted is not None
    image, places = start.mean.swapaxes(0, 1).copy(), places_of(problem.wanted)
    states, at = states_of(problem.missing), tuple(places.T)
    states[(problem.guided | problem.wanted).swapaxes(0, 1)] = GUESSED
    layers = places[:, 0] * image.shape[1] + places[:, 1]
    std, few = np.zeros(len(places)), np.zeros(len(places), bool)
    for batch in _batches(layers):
        workers.share(batch.start / len(places), 1).pulse()
        std[batch], few[batch] = fit_values(image, states, places[batch], problem.thin_stacks)
    for layer in np.unique(layers[few]) if problem.is_integer else ():
        counts = tuple(places[few & (layers == layer)].T)
        rng = np.random.default_rng(zlib.crc32(image[counts].tobytes()))
        image[counts] = round_stochastically(image[counts], rng)
    if not problem.options.needs_variance:
        return Estimate.of(image.swapaxes(0, 1))
    variance = np.zeros_like(image)
    with np.errstate(over="ignore"):  # No float32 could hold the root of such a variance either.
        variance[at] = std**2
    return Estimate.of(image.swapaxes(0, 1), variance.swapaxes(0, 1))


def write_thin_gaps(tile: Tile, problem: Problem, estimate: Estimate, result: Completion) -> Tile:
    """Put the fills into the result, and into the tile, where they then count as known."""
    assert problem.wanted is not None
    at = tuple(places_of(problem.wanted).T)
    fills, missing = estimate.mean.swapaxes(0, 1)[at], tile.missing.copy()
    for layer in {*zip(at[0][fills < 0], at[1][fills < 0], strict=True)}:
        if not ((tile.values[layer] < 0) & ~missing[layer]).any():
            fills[(fills < 0) & (at[0] == layer[0]) & (at[1] == layer[1])] = 0
    tile.values[at] = cast(fills, tile.values.dtype, False)
    missing[at] = False
    at = tuple(index[result.pending[at]] for index in at)
    result.values[at], result.pending[at] = tile.values[at], False
    if result.std is not None:
        result.std[at] = cast(np.sqrt(estimate.variance.swapaxes(0, 1)[at]), result.std.dtype, True)
    return replace(tile, missing=missing)


def _thin_places(
    values: np.ndarray, missing: np.ndarray, gaps: np.ndarray, depth: int
) -> np.ndarray:
    channels, area = gaps.shape[1], gaps[0, 0].size
    counts = np.array([np.count_nonzero(layer) for layer in gaps.reshape(-1, area)])
    suited = (counts.reshape(-1, channels) <= MOST_MISSING * area) & _fits_float64(
        values, missing, depth
    )
    if channels > MOST_CHANNELS:
        suited &= (missing == missing[:, :1]).all(axis=(1, 2, 3))[:, None]
    if len(gaps) > 1 and suited.all() and all((each == each[0]).all() for each in (missing, gaps)):
        first = _thin_places(values[:1], missing[:1], gaps[:1], 1)  # The planes share their mask.
        places = np.tile(first, (len(gaps), 1))
        places[:, 0] = np.repeat(np.arange(len(gaps)), len(first))
        return places
    flat = np.flatnonzero(gaps if suited.all() else gaps & suited[..., None, None])
    places, thin = np.stack(np.unravel_index(flat, gaps.shape), axis=1), np.zeros(len(flat), bool)
    if len(places):
        mark_thin(gaps, missing, places, thin)
    return places[thin]


def _fits_float64(values: np.ndarray, missing: np.ndarray, depth: int) -> np.ndarray:
    """For each plane, whether its stack's values are exact as float64, with room for their sums."""
    if values.itemsize < 8:
        return np.ones((len(values), 1), bool)
    limit = 1e300 if values.dtype.kind == "f" else 2**53
    stacks = np.where(missing, 0, values).reshape(len(values) // depth, -1)
    fits = (stacks.max(axis=1) < limit) & (stacks.min(axis=1) > -limit) & (values.itemsize == 8)
    return np.repeat(fits, depth)[:, None]


def _batches(layers: np.ndarray) -> Iterator[slice]:
    """Whole layers where they fit, so that where a layer is cut depends on it alone."""
    start = 0
    while start < len(layers):
        stop = start + BATCH
        if stop < len(layers) and layers[stop] != layers[start]:
            stop = int(np.searchsorted(layers, layers[stop]))
        yield slice(start, stop)
        start = stop
