"""Label the defects of one tile in memory: choose the finders, and weigh what supports a find."""

import threading
from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
from scipy import ndimage

from .finders.filters import median
from .finders.lines import find_lines
from .finders.plane import Plane
from .finders.spikes import Spectra
from .finders.spots import find_spots
from .kinds import LINE, SPOT

#: From this many channels on, neighbouring ones are taken to be parts of one spectrum.
SPECTRUM = 12
#: Lines and tracks are sought in the bands of a cube if those are this many pixels a side.
SMALLEST_BAND = 24
#: A neighbouring plane supports a spot if it has this share of the spot's excess,
SUPPORT = 0.3
#: and then the spot needs this many times the strength.
DOUBT = 8
#: A pixel is bad in every band if its spectrum, or its excess, varies by less than this share.
EVEN = 0.1

#: On planes of fewer values, threads lose more by handing Python's lock over than they gain.
SMALL_PLANE = 128**2

Pulse = Callable[[], None]
_small_planes = threading.Lock()


def label_planes(
    values: np.ndarray, known: np.ndarray, own: slice, sensitivity: float, pulse: Pulse
) -> np.ndarray:
    """Labels for the ``own`` planes of (planes, channels, rows, columns) from one stack."""
    labels = np.zeros(values[own].shape, np.uint8)
    for index, out in zip(range(len(values))[own], labels, strict=True):
        find = _in_cube if values.shape[1] >= SPECTRUM else _in_channels
        spots, lines = find(values[index], known[index], pulse)
        at = np.nonzero(spots * sensitivity > 1)
        for other in {index - 1, index + 1} & set(range(len(values))):
            theirs, ours = (excess(values[i], known[i], at) for i in (other, index))
            doubtful = theirs * np.sign(ours) > SUPPORT * np.abs(ours)
            spots[at] /= np.where(doubtful, DOUBT, 1)
        out[spots * sensitivity > 1] = SPOT
        out[lines * sensitivity > 1] = LINE
        out[~known[index]] = 0
    return labels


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


def _in_channels(values: np.ndarray, known: np.ndarray, pulse: Pulse) -> np.ndarray:
    """(2, channels, rows, columns): the strength of spots, and of lines."""
    found = np.zeros((2, *values.shape), np.float32)
    for channel in range(len(values)):
        pulse()
        with _small_planes if values[channel].size < SMALL_PLANE else nullcontext():
            if plane := Plane.of(values[channel], known[channel]):
                found[:, channel] = find_spots(plane), find_lines(plane)
    return found


def _in_cube(values: np.ndarray, known: np.ndarray, pulse: Pulse) -> np.ndarray:
    """The same where a spot must stand out from its spectrum too, or be alike in all of it."""
    found = spots, lines = np.zeros((2, *values.shape), np.float32)
    spectra = Spectra(values, known)
    abrupt = spectra.abrupt()
    at = np.nonzero(abrupt)
    spots[at] = abrupt[at] * spectra.alone(*at)
    unshared = np.zeros(values.shape, np.float32)
    for band in range(len(values) if min(values.shape[1:]) >= SMALLEST_BAND else 0):
        pulse()
        if plane := Plane.of(values[band], known[band]):
            lines[band] = find_lines(plane)
            unshared[band] = _in_one_band(lines[band], spectra, band)
            # What several pixels share is a track or a cluster only if it looks like one.
            if (abrupt[band] > np.maximum(spots[band], 1)).any():
                spots[band] = np.maximum(spots[band], np.minimum(abrupt[band], find_spots(plane)))
    np.maximum(spots, _in_every_band(spectra.values, known), out=spots)
    # A real line shows in many bands, but only a lost scan line looks like a fault in nearly all.
    lines[:] = np.maximum(unshared, np.quantile(lines, 0.2, axis=0) if lines.any() else 0)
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
    plane = Plane.of(values.mean(axis=0), known.mean(axis=0) > 0.5)
    if plane is None:
        return np.zeros(values.shape[1:], np.float32)
    found = find_spots(plane)
    rows, columns = np.nonzero(found > 1 / DOUBT)
    at = np.broadcast_arrays(np.arange(len(values))[:, None], rows, columns)
    above = 2 * excess(values, known, tuple(index.ravel() for index in at)).reshape(at[0].shape)
    own = values[:, rows, columns]
    stuck = own.std(axis=0) < EVEN * (own - above).std(axis=0)
    offset = above.std(axis=0) < EVEN * np.abs(above.mean(axis=0))
    even = np.zeros(found.shape, bool)
    even[rows, columns] = stuck | offset
    return found * even
