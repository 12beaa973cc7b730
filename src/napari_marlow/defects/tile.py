"""Label the defects of one tile in memory: choose the finders, and weigh what supports a find."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import ndimage

from ..core.mosaic import QUARTERS
from .finders.filters import box_mean, median
from .finders.lines import find_lines
from .finders.outliers import LEFT
from .finders.plane import Planes
from .finders.spikes import Spectra
from .finders.spot_features import FEWEST_KNOWN
from .finders.spots import find_spots
from .label_codes import LINE, OUTLIER, PEAK, SPOT, UNJUDGED

#: From this many channels on, neighbouring ones are taken to be parts of one spectrum.
SPECTRUM = 12
#: A plane with a shorter side than this is taken for spectra, or profiles, along its longer one.
NARROWEST = 3
#: So is one of fewer pixels than this, which has too few to tell noise from defects.
SMALLEST_PLANE = 121
#: Lines and tracks are sought in the bands of a cube if those are this many pixels a side.
SMALLEST_BAND = 24
#: A neighbouring plane supports a spot if it has this share of the spot's excess,
SUPPORT = 0.3
#: and then the spot needs this many times the strength.
DOUBT = 8
#: A pixel is bad in every band if its spectrum, or its excess, varies by less than this share.
EVEN = 0.1
#: Outliers that are left are reported from this many in a plane on, and this share of it.
MANY, MANY_SHARE = 8, 5e-4
#: So are values that can't be judged, from this share of the known ones on.
UNJUDGED_SHARE = 0.25

Pulse = Callable[[], None]


class Strengths:
    """What the finders made of an array's values. ``outliers`` are the labels of those in doubt."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.spots, self.lines = np.zeros((2, *shape), np.float32)
        self.outliers = np.zeros(shape, np.uint8)

    def put(self, index: Any, other: "Strengths") -> None:
        for name, array in vars(self).items():
            array[index] = getattr(other, name).reshape(array[index].shape)


def label_planes(
    values: np.ndarray, known: np.ndarray, own: slice, depth: int, sensitivity: float, pulse: Pulse
) -> np.ndarray:
    """Labels for the ``own`` of (planes, channels, rows, columns), in stacks of ``depth``."""
    found, indices = strengths(values[own], known[own], pulse), range(len(values))[own]
    for index, spots in zip(indices if depth > 1 else (), found.spots, strict=False):
        at = np.nonzero(spots * sensitivity > 1)
        for other in (i for i in (index - 1, index + 1) if i // depth == index // depth):
            theirs, ours = (excess(values[i], known[i], at) for i in (other, index))
            is_supported = theirs * np.sign(ours) > SUPPORT * np.abs(ours)
            spots[at] = np.where(is_supported, spots[at] / DOUBT, spots[at])
    labels = found.outliers
    is_outlier = (labels == OUTLIER) | (labels == PEAK)
    labels[np.where(is_outlier, np.maximum(found.spots, LEFT), found.spots) * sensitivity > 1] = (
        SPOT
    )
    labels[found.lines * sensitivity > 1] = LINE
    labels[~known[own]] = 0
    left = labels == OUTLIER
    few = left.sum(axis=(2, 3), keepdims=True) < max(MANY, MANY_SHARE * left[0, 0].size)
    labels[left & few] = 0
    return labels


def strengths(values: np.ndarray, known: np.ndarray, pulse: Pulse) -> Strengths:
    """Those of (planes, channels, rows, columns), by the finders that suit its shape."""
    found, (channels, *shape) = Strengths(values.shape), values.shape[1:]
    if channels >= SPECTRUM:
        for index in range(len(values)):
            found.put(index, _in_cube(values[index], known[index], pulse))
    elif min(shape) >= NARROWEST and math.prod(shape) >= SMALLEST_PLANE:
        found.put(..., _in_planes(values.reshape(-1, *shape), known.reshape(-1, *shape), pulse))
    elif max(shape) >= SPECTRUM:
        for *plane, line in np.ndindex(*values.shape[:2], min(shape)):
            at = (*plane, line, ...) if shape[0] < shape[1] else (*plane, ..., line)
            found.put(at, _in_cube(values[at][:, None, None], known[at][:, None, None], pulse))
    else:
        found.outliers[:] = UNJUDGED
    return found


def as_channels(mosaic: np.ndarray) -> np.ndarray:
    """The four planes of (planes, 1, rows, columns). An odd side gets a last line of zeros."""
    even = np.pad(mosaic, [(0, 0), (0, 0), *((0, length % 2) for length in mosaic.shape[2:])])
    return np.concatenate([even[quarter] for quarter in QUARTERS], axis=1)


def as_mosaic(channels: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The reverse, for a mosaic whose last two sides are those of ``shape``."""
    planes, _, rows, columns = channels.shape
    even = channels.reshape(planes, 2, 2, rows, columns).transpose(0, 3, 1, 4, 2)
    return even.reshape(planes, 1, 2 * rows, 2 * columns)[..., : shape[-2], : shape[-1]]


def excess(values: np.ndarray, known: np.ndarray, at: tuple[np.ndarray, ...]) -> np.ndarray:
    """How far some of (channels, rows, columns) lie above the median of the 5x5 around them."""
    down, across = np.indices((5, 5)).reshape(2, 1, -1) - 2
    channel, row, column = (index[:, None] for index in at)
    row, column = (
        np.clip(index, 0, length - 1)
        for index, length in zip((row + down, column + across), values.shape[1:], strict=True)
    )
    measured = known[channel, row, column]
    around = np.sort(np.where(measured, values[channel, row, column] / 2, np.inf))
    middle = np.take_along_axis(around, measured.sum(axis=1, keepdims=True) // 2, axis=1)[:, 0]
    return np.where(known[at], values[at] / 2 - np.where(known[at], middle, 0), 0)


def _batches(
    values: np.ndarray, known: np.ndarray, pulse: Pulse
) -> Iterator[tuple[list[int], Planes]]:
    for batch in Planes.batches(values, known):
        pulse()
        yield batch


def _in_planes(values: np.ndarray, known: np.ndarray, pulse: Pulse) -> Strengths:
    found = Strengths(values.shape)
    for some, planes in _batches(values, known, pulse):
        found.spots[some], outliers = find_spots(planes)
        found.lines[some], found.outliers[some] = find_lines(planes), np.uint8(OUTLIER) * outliers
    if not known.all():
        lone = known & (box_mean(known, 7) <= FEWEST_KNOWN)
        lone[lone.sum(axis=(1, 2)) < UNJUDGED_SHARE * known.sum(axis=(1, 2))] = False
        found.outliers[lone] = UNJUDGED
    return found


def _in_cube(values: np.ndarray, known: np.ndarray, pulse: Pulse) -> Strengths:
    """The same where a spot must stand out from its spectrum too, or be alike in all of it."""
    found, spectra = Strengths(values.shape), Spectra(values, known)
    spots, lines, (abrupt, doubtful) = found.spots, found.lines, spectra.spikes()
    at = np.nonzero(abrupt)
    spots[at], found.outliers[doubtful] = abrupt[at] * spectra.alone(*at), PEAK
    if min(values.shape[1:]) >= SMALLEST_BAND:
        for some, planes in _batches(values, known, pulse):
            lines[some] = find_lines(planes)
        # What several pixels share is a track or a cluster only if it looks like one.
        shared = np.flatnonzero((abrupt > np.maximum(spots, 1)).any(axis=(1, 2)))
        for some, planes in _batches(values[shared], known[shared], pulse):
            bands = shared[some]
            spots[bands] = np.maximum(
                spots[bands], np.minimum(abrupt[bands], find_spots(planes)[0])
            )
    if min(values.shape[1:]) >= NARROWEST:
        np.maximum(spots, _in_every_band(spectra.values, known), out=spots)
    if lines.any():
        # A real line shows in many bands, but only a lost scan line is like a fault in nearly all.
        unshared = [_in_one_band(each, spectra, band) for band, each in enumerate(lines)]
        lines[:] = np.maximum(unshared, np.quantile(lines, 0.2, axis=0))
    return found


def _in_one_band(lines: np.ndarray, spectra: Spectra, band: int) -> np.ndarray:
    """The strength of the lines that stand out from their spectra as they do from their band."""
    if not lines.any():
        return lines
    pieces, _ = ndimage.label(lines)
    across = spectra.values[band] - median(spectra.values[band], (7, 7))
    shared, whole = (
        np.bincount(pieces.ravel(), (each * across).ravel())
        for each in (spectra.peaks[band], across)
    )
    return lines * (shared > 0.5 * whole)[pieces]


def _in_every_band(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The strength of pixels that are stuck, or offset evenly. A small object has a spectrum."""
    found = np.zeros(values.shape[1:], np.float32)
    for _, plane in Planes.batches(values.mean(axis=0)[None], known.mean(axis=0)[None] > 0.5):
        found = find_spots(plane)[0][0]
    rows, columns = np.nonzero(found > 1 / DOUBT)
    at = np.broadcast_arrays(np.arange(len(values))[:, None], rows, columns)
    above = 2 * excess(values, known, tuple(index.ravel() for index in at)).reshape(at[0].shape)
    own = values[:, rows, columns]
    stuck = own.std(axis=0) < EVEN * (own - above).std(axis=0)
    offset = above.std(axis=0) < EVEN * np.abs(above.mean(axis=0))
    even = np.zeros(found.shape, bool)
    even[rows, columns] = stuck | offset
    return found * even
