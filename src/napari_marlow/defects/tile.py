"""Label the defects of one tile in memory: choose the detection methods and combine them."""

import math
from collections.abc import Callable, Iterator
from types import EllipsisType

import numpy as np
from scipy import ndimage

from ..core.mosaic import QUARTERS
from .finders.filters import box_mean, median
from .finders.lines import find_lines
from .finders.outliers import UNMARKED_STRENGTH
from .finders.plane import Planes
from .finders.spikes import Spectra
from .finders.spot_features import MIN_KNOWN_FRACTION
from .finders.spots import find_spots
from .label_codes import LINE, OUTLIER, PEAK, SPOT, UNTESTED

#: With at least this many channels, the channels are treated as the bands of a spectrum.
MIN_SPECTRUM_BANDS = 12
#: A plane with a side shorter than this is treated as spectra or profiles along its longer side.
MIN_PLANE_SIDE = 3
#: So is a plane with fewer pixels than this, which is too small to distinguish noise from defects.
MIN_PLANE_PIXELS = 121
#: Lines and tracks are sought in the bands of a cube only if both sides have this many pixels.
MIN_BAND_SIDE = 24
#: A spot is probably real if an adjacent plane has this fraction of its excess over the median.
ADJACENT_PLANE_RATIO = 0.3
#: The strength of such a spot is divided by this factor.
STRENGTH_PENALTY = 8
#: A pixel is bad in every band if its spectrum, or its excess, varies by less than this fraction.
MAX_BAND_VARIATION = 0.1
#: Unmarked outliers are reported if a plane has at least this number and this fraction of them.
MIN_REPORTED, MIN_REPORTED_FRACTION = 8, 5e-4
#: Values that cannot be tested are reported if they are at least this fraction of the known ones.
UNTESTED_FRACTION = 0.25

#: A function that is called regularly during a search, so that the search can be cancelled.
Pulse = Callable[[], None]


class Strengths:
    """The strengths of spots and of lines in an array, and the labels of its suspect values."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.spots, self.lines = np.zeros((2, *shape), np.float32)
        self.outliers = np.zeros(shape, np.uint8)

    def put(
        self, index: int | EllipsisType | tuple[int | EllipsisType, ...], other: "Strengths"
    ) -> None:
        """Copy the arrays of ``other`` into this object's arrays at ``index``."""
        for name, array in vars(self).items():
            array[index] = getattr(other, name).reshape(array[index].shape)


def label_planes(
    values: np.ndarray, known: np.ndarray, own: slice, depth: int, sensitivity: float, pulse: Pulse
) -> np.ndarray:
    """Return the defect labels of ``values[own]``.

    Parameters
    ----------
    values, known
        The image and the mask of its known values, (planes, channels, rows, columns).
    own
        The planes to label. The other planes only provide context.
    depth
        The number of consecutive planes that form one stack.
    sensitivity
        A value is marked if its strength times this number exceeds 1.
    pulse
        A function that is called regularly, so that the search can be cancelled.
    """
    found, indices = strengths(values[own], known[own], pulse), range(len(values))[own]
    for index, spots in zip(indices if depth > 1 else (), found.spots, strict=False):
        at = np.nonzero(spots * sensitivity > 1)
        for other in (i for i in (index - 1, index + 1) if i // depth == index // depth):
            theirs, ours = (excess(values[i], known[i], at) for i in (other, index))
            is_supported = theirs * np.sign(ours) > ADJACENT_PLANE_RATIO * np.abs(ours)
            spots[at] = np.where(is_supported, spots[at] / STRENGTH_PENALTY, spots[at])
    labels = found.outliers
    is_outlier = (labels == OUTLIER) | (labels == PEAK)
    spot_strength = np.where(is_outlier, np.maximum(found.spots, UNMARKED_STRENGTH), found.spots)
    labels[spot_strength * sensitivity > 1] = SPOT
    labels[found.lines * sensitivity > 1] = LINE
    labels[~known[own]] = 0
    left = labels == OUTLIER
    few = left.sum(axis=(2, 3), keepdims=True) < max(
        MIN_REPORTED, MIN_REPORTED_FRACTION * left[0, 0].size
    )
    labels[left & few] = 0
    return labels


def strengths(values: np.ndarray, known: np.ndarray, pulse: Pulse) -> Strengths:
    """Run the detection methods that suit an array of (planes, channels, rows, columns)."""
    found, (channels, *shape) = Strengths(values.shape), values.shape[1:]
    if channels >= MIN_SPECTRUM_BANDS:
        for index in range(len(values)):
            found.put(index, _in_cube(values[index], known[index], pulse))
    elif min(shape) >= MIN_PLANE_SIDE and math.prod(shape) >= MIN_PLANE_PIXELS:
        found.put(..., _in_planes(values.reshape(-1, *shape), known.reshape(-1, *shape), pulse))
    elif max(shape) >= MIN_SPECTRUM_BANDS:
        for *plane, line in np.ndindex(*values.shape[:2], min(shape)):
            at = (*plane, line, ...) if shape[0] < shape[1] else (*plane, ..., line)
            found.put(at, _in_cube(values[at][:, None, None], known[at][:, None, None], pulse))
    else:
        found.outliers[:] = UNTESTED
    return found


def as_channels(mosaic: np.ndarray) -> np.ndarray:
    """Split a (planes, 1, rows, columns) colour mosaic into four channels of half the size.

    A side of odd length is first padded with zeros.
    """
    even = np.pad(mosaic, [(0, 0), (0, 0), *((0, length % 2) for length in mosaic.shape[2:])])
    return np.concatenate([even[quarter] for quarter in QUARTERS], axis=1)


def as_mosaic(channels: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Invert `as_channels`, and crop the result to the last two lengths of ``shape``."""
    planes, _, rows, columns = channels.shape
    even = channels.reshape(planes, 2, 2, rows, columns).transpose(0, 3, 1, 4, 2)
    return even.reshape(planes, 1, 2 * rows, 2 * columns)[..., : shape[-2], : shape[-1]]


def excess(values: np.ndarray, known: np.ndarray, at: tuple[np.ndarray, ...]) -> np.ndarray:
    """Return half the difference between some values and the median of the 5 x 5 around each.

    ``values`` and ``known`` are (channels, rows, columns), and ``at`` holds an index array for each
    axis.
    """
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
    for selected, planes in _batches(values, known, pulse):
        found.spots[selected], outliers = find_spots(planes)
        found.lines[selected], found.outliers[selected] = (
            find_lines(planes),
            np.uint8(OUTLIER) * outliers,
        )
    if not known.all():
        lone = known & (box_mean(known, 7) <= MIN_KNOWN_FRACTION)
        lone[lone.sum(axis=(1, 2)) < UNTESTED_FRACTION * known.sum(axis=(1, 2))] = False
        found.outliers[lone] = UNTESTED
    return found


def _in_cube(values: np.ndarray, known: np.ndarray, pulse: Pulse) -> Strengths:
    """Return the strengths in a cube. A spot must differ from its spectrum or span all bands."""
    found, spectra = Strengths(values.shape), Spectra(values, known)
    spots, lines, (abrupt, uncertain) = found.spots, found.lines, spectra.spikes()
    at = np.nonzero(abrupt)
    spots[at], found.outliers[uncertain] = abrupt[at] * spectra.is_isolated(*at), PEAK
    if min(values.shape[1:]) >= MIN_BAND_SIDE:
        for selected, planes in _batches(values, known, pulse):
            lines[selected] = find_lines(planes)
        # A spike shared by several pixels is a defect only if it looks like a track or a cluster.
        shared = np.flatnonzero((abrupt > np.maximum(spots, 1)).any(axis=(1, 2)))
        for selected, planes in _batches(values[shared], known[shared], pulse):
            bands = shared[selected]
            spots[bands] = np.maximum(
                spots[bands], np.minimum(abrupt[bands], find_spots(planes)[0])
            )
    if min(values.shape[1:]) >= MIN_PLANE_SIDE:
        np.maximum(spots, _in_every_band(spectra.values, known), out=spots)
    if lines.any():
        # A real line appears in many bands, but only a lost scan line looks faulty in nearly all.
        unshared = [_in_one_band(each, spectra, band) for band, each in enumerate(lines)]
        lines[:] = np.maximum(unshared, np.quantile(lines, 0.2, axis=0))
    return found


def _in_one_band(lines: np.ndarray, spectra: Spectra, band: int) -> np.ndarray:
    """Return the strength of the lines that differ from their spectra as well as their band."""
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
    """Return the strength of pixels that are stuck, or offset equally, in every band.

    A small real object differs from these by having a spectrum of its own.
    """
    found = np.zeros(values.shape[1:], np.float32)
    for _, plane in Planes.batches(values.mean(axis=0)[None], known.mean(axis=0)[None] > 0.5):
        found = find_spots(plane)[0][0]
    rows, columns = np.nonzero(found > 1 / STRENGTH_PENALTY)
    at = np.broadcast_arrays(np.arange(len(values))[:, None], rows, columns)
    above = 2 * excess(values, known, tuple(index.ravel() for index in at)).reshape(at[0].shape)
    own = values[:, rows, columns]
    stuck = own.std(axis=0) < MAX_BAND_VARIATION * (own - above).std(axis=0)
    offset = above.std(axis=0) < MAX_BAND_VARIATION * np.abs(above.mean(axis=0))
    even = np.zeros(found.shape, bool)
    even[rows, columns] = stuck | offset
    return found * even
