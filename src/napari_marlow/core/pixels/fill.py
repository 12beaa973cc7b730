"""Fill the thin gaps of a tile, in a time that follows their number.

Arrays are (planes, channels, rows, columns).
"""

import zlib
from collections.abc import Callable, Iterator

import numpy as np

from ..noise.counts import round_fairly
from ..noise.outliers import EXCESS, lone
from ..scaling import cast
from ..settings import Options, Settings
from .fit import fit_values
from .shapes import guess_values, mark_thin
from .windows import ABSENT, GUESSED

#: Beyond this share of gaps in a layer, the loop does better.
MOST_MISSING = 0.04
#: A smaller plane has too few patches for the wide model.
SHORTEST = 32
#: With more channels than this, a spectral subspace does better where a spectrum is partly known.
MOST_CHANNELS = 8
#: Values fitted between two ticks.
BATCH = 8192


def serves(options: Options, shape: tuple[int, ...]) -> bool:
    """The other presets, the settings and the treatments of noise all ask for the loop."""
    plain = options.settings == Settings() and not (options.denoise or options.match_noise)
    return plain and options.preset in ("fast", "balanced") and min(shape[-2:]) >= SHORTEST


def fill_thin_gaps(
    values: np.ndarray,
    missing: np.ndarray,
    gaps: np.ndarray,
    std: np.ndarray | None,
    depth: int,
    tick: Callable[[float], None],
) -> tuple[np.ndarray, ...]:
    """Write the thin ``gaps`` and their ``std`` in place, and return their indices.

    The planes are stacks of ``depth``, each of which is filled as it would be alone.
    """
    places = _thin_places(values, missing, gaps, depth)
    at = tuple(places.T)
    if not len(places):
        return at
    image = values.astype(float)
    np.copyto(image, 0, where=missing)
    states = missing.view(np.uint8) * np.uint8(ABSENT)
    hot = _hot_pixels(image, missing)
    states[tuple(hot.T)] = ABSENT
    guess_values(image, states, np.concatenate([places, hot]))
    states[at] = GUESSED
    layers = places[:, 0] * values.shape[1] + places[:, 1]
    spread, few = np.zeros(len(places)), np.zeros(len(places), bool)
    for batch in _batches(layers):
        tick(batch.start / len(places))
        spread[batch], few[batch] = fit_values(image, states, places[batch], depth)
    values[at] = _stored(image, missing, at, layers, few, values.dtype)
    if std is not None:
        std[at] = cast(spread, std.dtype, True)
    return at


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


def _hot_pixels(image: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """The places of lone values far outside the range of a sample of their layer."""
    planes, channels, rows, columns = image.shape
    some = np.s_[:, :, :: 1 + rows // 33, :: 1 + columns // 33]
    sample = np.sort(np.where(missing[some], np.nan, image[some]).reshape(planes, channels, -1))
    count = np.count_nonzero(~missing[some], axis=(2, 3))[..., None]
    ranks = np.maximum(np.concatenate([count // 300, count // 2, count - 1 - count // 300], 2), 0)
    low, level, high = np.moveaxis(np.take_along_axis(sample, ranks, 2), 2, 0)[..., None, None]
    margin = np.where(high > low, EXCESS * (high - low), np.inf)
    flat = np.flatnonzero((image > high + margin) | (image < low - margin))
    at = np.unravel_index(flat[~missing.flat[flat]], image.shape)
    return np.stack(at, axis=1)[lone(image, missing, at, level[(*at[:2], 0, 0)])]


def _batches(layers: np.ndarray) -> Iterator[slice]:
    """Whole layers where they fit, so that where a layer is cut depends on it alone."""
    start = 0
    while start < len(layers):
        stop = start + BATCH
        if stop < len(layers) and layers[stop] != layers[start]:
            stop = int(np.searchsorted(layers, layers[stop]))
        yield slice(start, stop)
        start = stop


def _stored(
    image: np.ndarray,
    missing: np.ndarray,
    at: tuple[np.ndarray, ...],
    layers: np.ndarray,
    few: np.ndarray,
    dtype: np.dtype,
) -> np.ndarray:
    """The fills in the tile's dtype: none negative if no known value is, and counts kept."""
    fills, flat = image[at], image.reshape(-1, *image.shape[2:])
    unknown = missing.reshape(flat.shape)

    def own(layer: int) -> slice:
        return slice(*np.searchsorted(layers, [layer, layer + 1]))

    for layer in np.unique(layers[fills < 0]):
        if not ((flat[layer] < 0) & ~unknown[layer]).any():
            np.maximum(fills[own(layer)], 0, out=fills[own(layer)])
    for layer in np.unique(layers[few]) if dtype.kind != "f" else ():
        part, counts = fills[own(layer)], few[own(layer)]
        part[counts] = round_fairly(part[counts], np.random.default_rng(zlib.crc32(part.tobytes())))
    return cast(fills, dtype, False)
