"""The local AR fit as an estimator. Its run time is proportional to the number of gaps."""

import zlib
from collections.abc import Iterator

import numpy as np

from ...describe import Context
from ...native.workers import Workers
from ...noise.counts import round_stochastically
from ...problem import Estimate
from .fit import fit_values
from .shapes import marked_indices, states_of
from .windows import GUESSED

#: The number of values that are fitted between two progress reports.
BATCH = 8192


def local_ar(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """Fill each wanted value with an AR model that is fitted to its surroundings."""
    problem = context.problem
    assert problem.wanted is not None
    image, places = start.mean.swapaxes(0, 1).copy(), marked_indices(problem.wanted)
    states, at = states_of(problem.missing), tuple(places.T)
    states[(problem.guided | problem.wanted).swapaxes(0, 1)] = GUESSED
    layers = places[:, 0] * image.shape[1] + places[:, 1]
    std, few = np.zeros(len(places)), np.zeros(len(places), bool)
    for batch in _batches(layers):
        workers.share(batch.start / len(places), 1).pulse()
        std[batch], few[batch] = fit_values(image, states, places[batch], problem.thin_stacks)
    is_rounded = problem.is_integer and not problem.options.match_noise
    for layer in np.unique(layers[few]) if is_rounded else ():
        counts = tuple(places[few & (layers == layer)].T)
        rng = np.random.default_rng(zlib.crc32(image[counts].tobytes()))
        image[counts] = round_stochastically(image[counts], rng)
    if not problem.options.needs_variance:
        return Estimate.of(image.swapaxes(0, 1))
    variance = np.zeros_like(image)
    # A variance that overflows has a square root beyond float32 too.
    with np.errstate(over="ignore"):
        variance[at] = std**2
    return Estimate.of(image.swapaxes(0, 1), variance.swapaxes(0, 1))


def _batches(layers: np.ndarray) -> Iterator[slice]:
    """Yield batches of whole layers where possible, so no layer affects how another is split."""
    start = 0
    while start < len(layers):
        stop = start + BATCH
        if stop < len(layers) and layers[stop] != layers[start]:
            stop = int(np.searchsorted(layers, layers[stop]))
        yield slice(start, stop)
        start = stop
