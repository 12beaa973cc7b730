"""Spikes in spectra: rougher than a line shape, and shared by no neighbouring spectrum."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from .filters import mean, median
from .plane import TINY, bridged, quantiles, quantum, without_units

#: A spike stands this many mean deviations out, or this many times what 0.3% of the values reach,
DEVIATIONS, TAIL = 7.0, 1.7
#: though no more than this many times what 5% reach, as the spikes may be many,
BULK = 8.0
#: and this many quanta. The values that fall short by more than this factor are never found.
QUANTA, FAINTEST = 6.0, 2.0
#: Bands to each side that give a spectrum's baseline. A spike is no wider than this.
REACH = 5
#: In a map with this many bands they are every second band, which allows twice the width.
LONG = 48
#: Fewer spectra than this say too little of each other, and each is judged alone.
FEWEST_SPECTRA = 4
#: A spike rises or falls by this share of its height from one band to the next. A line shape that
#: is two bands wide at half its height reaches 0.7.
ABRUPT = 0.75
#: Or its third difference reaches this share of its height, and these deviations more. That of a
#: line shape stays below it from a width of 2.3 bands on, and falls as the line gets wider.
ROUGH, ROUGH_NOISE = 1.0, 6.0
#: A peak is real if a neighbouring spectrum has this share of it.
SHARED = 0.35
#: So it is if its band has this many peaks, plus three times those of a usual band, unless it is
#: this many times higher than the third highest of them.
RECURRING, OUTSTANDING = 4, 4.0
#: A value that stands this many mean deviations out does not count towards them.
OUTLYING = 7.0
#: The usual spectra are learned without the values that stand this many mean deviations out,
SUSPECT = 4.0
#: in pieces of up to so many bands, with one component for so many bands and pixels.
PIECE, BANDS_EACH, PIXELS_EACH = 256, 12, 32


class Spectra:
    """(bands, rows, columns): how far each value stands out from its spectrum and neighbours."""

    def __init__(self, values: np.ndarray, known: np.ndarray) -> None:
        values, count = without_units(values, known) or (np.zeros(values.shape, np.float32), 0)
        self.values = values = bridged(values, known)
        self.is_map = values[0].size >= FEWEST_SPECTRA
        self.stride = stride = 2 if self.is_map and len(values) >= LONG else 1
        #: Above the spectrum's baseline.
        self.peaks = own = _above_baseline(values, stride)
        # Above what the neighbours have there; then, above a mixture of the cube's usual spectra.
        if self.is_map:
            own = _above_baseline(values - median(values, (1, 3, 3)), stride)
        own = np.where(known, own, 0)
        step = quantum(own, count)
        spread, in_band = _spread(own, known, step) if self.is_map else _noise(values, known, step)
        usual = _mixed(np.where(np.abs(own) > SUSPECT * in_band, values - own, values), spread)
        if usual is not None:
            own = np.where(known, _above_baseline(values - usual, stride), 0)
            spread, in_band = _spread(own, known, step)
        self.own, self.spread, self.in_band = own, spread, in_band
        sizes = np.abs(own) / spread
        bulk, tail = quantiles(sizes[known], [0.95, 0.997])
        needed = max(DEVIATIONS, min(TAIL * tail, BULK * bulk) * self.is_map)
        self.strength = np.minimum(sizes / needed, np.abs(own) / (QUANTA * step + TINY))

    def spikes(self) -> tuple[np.ndarray, np.ndarray]:
        """The strength of the values in a sharp peak or dip, unless its band has many.

        Also marks the strong peaks that no neighbour shares, whatever else speaks for them.
        """
        at = bands, rows, columns = np.nonzero(self.strength > 1 / FAINTEST)
        reach = REACH * self.stride + 1
        around = np.arange(-reach, reach + 1)
        along = np.clip(bands[:, None] + around, 0, len(self.own) - 1)
        near, height = (along, rows[:, None], columns[:, None]), self.own[at][:, None]
        # Beyond its ends a spectrum is taken to be at its baseline.
        profile = np.where(along == bands[:, None] + around, self.own[near] / height, 0)
        noise = self.in_band[near] / np.abs(height)
        is_raised = (profile > 0.3) | (profile > 0.6 * DEVIATIONS * noise)
        member = np.c_[
            np.logical_and.accumulate(is_raised[:, reach::-1], axis=1)[:, :0:-1],
            np.logical_and.accumulate(is_raised[:, reach:], axis=1),
        ]
        is_peak = ((profile * member).max(axis=1, initial=0) <= 1) & ~member[:, [0, -1]].any(axis=1)
        is_peak &= profile[:, reach - 3 : reach + 4].max(axis=1) <= 1
        is_abrupt, rough = _sharpness(profile, self.values[near] / height, member)
        # A wider line is smoother, but gives the noise more chances.
        width = np.maximum((member & (profile > 0.5)).sum(axis=1) / 3, 1)
        rough -= ROUGH_NOISE * width * self.spread[at] / np.abs(height[:, 0])
        rough *= width**1.5
        # With few bands, real spectra are rough too.
        is_spike = is_abrupt | ((rough > ROUGH) & (len(self.own) >= LONG))
        # The baseline is unsure at a spectrum's ends, so a wide spike there needs a clear edge.
        at_end = (member & np.isin(along, [0, len(self.own) - 1])).any(axis=1)
        least = np.where(member, profile, 1).min(axis=1, initial=1)
        is_spike &= ~at_end | (member.sum(axis=1) < REACH) | (least > 0.5)
        is_spike &= self.strength[at] > self._rivals()[bands]
        strength = np.square(self.strength[at]) * is_peak
        found, doubtful = np.zeros(self.own.shape, np.float32), np.zeros(self.own.shape, bool)
        np.maximum.at(found, near, member * (strength * is_spike)[:, None])
        is_doubtful = (strength > FAINTEST**2) & (self.is_map | (rough > ROUGH / 2))
        is_doubtful[is_doubtful] = self.alone(*(index[is_doubtful] for index in at))
        np.logical_or.at(doubtful, near, member & is_doubtful[:, None])
        return found, doubtful

    def alone(self, bands: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Whether no neighbouring spectrum shares the peak at each of some places."""
        own, peaks = (_squares(each, bands, rows, columns) for each in (self.own, self.peaks))
        height, noise = own[:, 12:13], self.spread[bands, rows, columns, None]
        around = np.nanmedian(peaks, axis=1, keepdims=True)
        limit = SHARED * np.abs(height) + 2 * noise
        # The usual spectra may explain a peak around a particle, and fall short at its middle.
        own_shared, peak_shared = (
            (each[:, [6, 7, 8, 11, 13, 16, 17, 18]] * np.sign(height) > limit).sum(axis=1)
            for each in (own, peaks - around)
        )
        return (own_shared == 0) & (peak_shared < 3)

    def _rivals(self) -> np.ndarray:
        """The strength to beat in each band: 0 unless too many places stand out for chance."""
        strong = self.strength > 1
        counts, third = strong.sum(axis=(1, 2)), np.zeros(len(strong))
        for band in np.flatnonzero(counts >= RECURRING):
            places, counts[band] = ndimage.label(strong[band], np.ones((3, 3)))
            highest = np.zeros(counts[band] + 3)
            np.maximum.at(highest, places[strong[band]], self.strength[band][strong[band]])
            third[band] = np.sort(highest)[-3]
        usual = np.minimum(counts, np.quantile(counts, 0.8)).mean()
        return OUTSTANDING * third * (counts >= RECURRING + 3 * usual)


def _squares(
    cube: np.ndarray, bands: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """(places, 25): the pixels around each place in its band, and NaN beyond the edge."""
    padded = np.pad(cube, [(0, 0), (2, 2), (2, 2)], constant_values=np.nan)
    squares = np.lib.stride_tricks.sliding_window_view(padded, (1, 5, 5))
    return squares[bands, rows, columns].reshape(-1, 25)


def _sharpness(
    profiles: np.ndarray, raw: np.ndarray, member: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Whether each peak has abrupt edges, and the largest third difference within it.

    Both must show in the ``raw`` spectrum too, and not just in what that was compared with.
    """
    steps, reach = np.diff(profiles) * (member[:, 1:] | member[:, :-1]), member.shape[1] // 2
    at = np.c_[steps[:, :reach].argmax(axis=1), reach + steps[:, reach:].argmin(axis=1)]
    edges, shown = (np.take_along_axis(each, at, 1) * [1, -1] for each in (steps, np.diff(raw)))
    is_abrupt = (edges.max(axis=1) > ABRUPT) & (edges.mean(axis=1) > 0.9 * ABRUPT)
    own, third = np.diff(profiles, 3), np.diff(raw, 3)
    third = np.minimum(np.abs(own), third * np.sign(own)) * (member[:, 1:-2] | member[:, 2:-1])
    return is_abrupt & (shown.sum(axis=1) > 0.8), third.max(axis=1)


def _above_baseline(values: np.ndarray, stride: int) -> np.ndarray:
    return values - _running_median(values, REACH, stride)


def _running_median(values: np.ndarray, each_side: int, stride: int) -> np.ndarray:
    middle, reach = median(values, (2 * each_side + 1, 1, 1), stride), each_side * stride
    # Near the ends the window would hold a spike twice, so the last whole one serves.
    middle[:reach], middle[-reach:] = middle[reach], middle[-reach - 1]
    return middle


def _mixed(values: np.ndarray, spread: np.ndarray) -> np.ndarray | None:
    """Each spectrum from a few principal components, or None if there are too few spectra."""
    spectra, noise = values.reshape(len(values), -1), spread.mean(axis=(1, 2))[:, None]
    pieces = np.array_split(spectra / noise, -(-len(spectra) // PIECE))
    rank = min(len(pieces[-1]) // BANDS_EACH, spectra.shape[1] // PIXELS_EACH)
    if rank < 3:
        return None
    for piece in pieces:
        middle = piece.mean(axis=1, keepdims=True)
        piece -= middle
        sample = piece[:, :: piece.shape[1] // 4096 | 1].astype(np.float64)
        components = np.linalg.eigh(sample @ sample.T)[1][:, -rank:].astype(np.float32)
        piece[:] = components @ (components.T @ piece) + middle
    return (np.concatenate(pieces) * noise).reshape(values.shape)


def _noise(values: np.ndarray, known: np.ndarray, quantum: float) -> tuple[np.ndarray, ...]:
    """As `_spread`, for spectra with no neighbours. On a slope, the median hides the noise."""
    floor, size = 0.2 * quantum + TINY, (41, 1, 1)
    sizes = np.abs(values - mean(values, (3, 1, 1))) * np.float32(1.5**0.5)
    counted = known & (sizes < OUTLYING * (mean(median(sizes, (21, 1, 1)), size) + floor))
    spread = mean(sizes * counted, size) / np.maximum(mean(counted, size), 0.01) + floor
    return spread, spread


def _spread(own: np.ndarray, known: np.ndarray, quantum: float) -> tuple[np.ndarray, ...]:
    """The mean deviation, which varies from band to band and from pixel to pixel.

    The second is that of the neighbours in the same band, which a wide spike does not raise.
    """
    sizes, floor = np.abs(own), 0.2 * quantum + TINY
    over_bands, over_pixels = (31, 1, 1), (1, 9, 9)

    def means(counted: np.ndarray) -> Iterator[np.ndarray]:
        for size in (over_bands, over_pixels):
            share = 1 if counted.all() else np.maximum(mean(counted, size), 0.01)
            yield mean(sizes * counted, size) / share + floor

    # Once more without what stands out, so that a spike adds nothing to its own yardstick.
    of_pixel, of_band = means(known)
    most = np.float32(np.inf)
    if len(own) >= LONG:  # A wide spike is a good part of the mean, but not of the median.
        most = 1.5 * mean(_running_median(sizes, 3, REACH), (15, 1, 1)) + of_band / 2
    counted = sizes < OUTLYING * np.sqrt(np.minimum(of_pixel, most) * of_band)
    of_pixel, of_band = means(known & counted)
    of_pixel = np.minimum(of_pixel, most)
    both = of_pixel * of_band / mean(of_band, over_bands)
    spread = np.maximum(np.maximum(of_pixel, of_band), both)
    return spread, np.maximum(of_band, spread / 3)
