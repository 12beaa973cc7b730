"""Detect spikes in spectra: peaks sharper than a spectral line, and absent from nearby spectra."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from .filters import mean, median
from .plane import MIN_SCALE, extend_into_gaps, normalise, quantiles, quantum

#: The threshold for a spike is this many mean deviations or, if that is more, this factor times the
#: 99.7th percentile of the deviations.
SPIKE_DEVIATIONS, TAIL_FACTOR = 7.0, 1.7
#: The second threshold is at most this factor times the 95th percentile, as spikes may be common.
BULK_FACTOR = 8.0
#: A spike is also at least this many quanta high. Values that are below the threshold by more than
#: this factor are never detected.
MIN_SPIKE_QUANTA, CANDIDATE_FACTOR = 6.0, 2.0
#: The number of bands on each side that give a spectrum's baseline. No spike is wider than this.
BASELINE_RADIUS = 5
#: In a map with this many bands, the baseline uses every second band, which doubles that width.
LONG_SPECTRUM = 48
#: With fewer spectra than this, comparing them is unreliable and each is analysed alone.
MIN_MAP_SPECTRA = 4
#: A spike rises or falls by this fraction of its height from one band to the next. A spectral line
#: with a full width at half maximum of two bands reaches 0.7.
MIN_EDGE_STEP = 0.75
#: Alternatively, its third difference reaches this fraction of its height, plus this many
#: deviations. A spectral line at least 2.3 bands wide stays below that, and more so if it is wider.
MIN_ROUGHNESS, ROUGHNESS_DEVIATIONS = 1.0, 6.0
#: A peak is real if a neighbouring spectrum has this fraction of its height.
SHARED_PEAK_RATIO = 0.35
#: A peak is also real if its band has this many peaks plus three times those of a typical band,
#: unless it is this many times higher than the third highest of them.
MIN_RECURRING_PEAKS, RECURRING_PEAK_RATIO = 4, 4.0
#: Values beyond this many mean deviations are excluded when the mean deviation is estimated.
TRIM_DEVIATIONS = 7.0
#: Values beyond this many mean deviations are excluded from the principal component analysis.
PCA_TRIM_DEVIATIONS = 4.0
#: That analysis uses blocks of at most PCA_BANDS bands. Each component requires the given numbers
#: of bands and of pixels.
PCA_BANDS, BANDS_PER_COMPONENT, PIXELS_PER_COMPONENT = 256, 12, 32


class Spectra:
    """Measure how far each value differs from its own spectrum and from neighbouring spectra.

    ``values`` and the mask ``known`` are (bands, rows, columns).
    """

    def __init__(self, values: np.ndarray, known: np.ndarray) -> None:
        values, count = normalise(values, known) or (np.zeros(values.shape, np.float32), 0)
        self.values = values = extend_into_gaps(values, known)
        self.is_map = values[0].size >= MIN_MAP_SPECTRA
        self.stride = stride = 2 if self.is_map and len(values) >= LONG_SPECTRUM else 1
        #: The height of each value above its spectrum's baseline.
        self.peaks = own = _above_baseline(values, stride)
        # Subtract the neighbouring spectra first, and later a low-rank fit of the cube.
        if self.is_map:
            own = _above_baseline(values - median(values, (1, 3, 3)), stride)
        own = np.where(known, own, 0)
        step = quantum(own, count)
        spread, in_band = _spread(own, known, step) if self.is_map else _noise(values, known, step)
        typical = _low_rank_fit(
            np.where(np.abs(own) > PCA_TRIM_DEVIATIONS * in_band, values - own, values), spread
        )
        if typical is not None:
            own = np.where(known, _above_baseline(values - typical, stride), 0)
            spread, in_band = _spread(own, known, step)
        self.own, self.spread, self.in_band = own, spread, in_band
        sizes = np.abs(own) / spread
        bulk, tail = quantiles(sizes[known], [0.95, 0.997])
        needed = SPIKE_DEVIATIONS
        if self.is_map:
            needed = max(needed, min(TAIL_FACTOR * tail, BULK_FACTOR * bulk))
        self.strength = np.minimum(
            sizes / needed, np.abs(own) / (MIN_SPIKE_QUANTA * step + MIN_SCALE)
        )

    def spikes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the strength of the values in sharp peaks or dips, and a mask of uncertain peaks.

        A peak gets no strength if its band has many peaks. The mask marks every strong peak that no
        neighbouring spectrum shares, even if it otherwise looks real.
        """
        at = bands, rows, columns = np.nonzero(self.strength > 1 / CANDIDATE_FACTOR)
        reach = BASELINE_RADIUS * self.stride + 1
        around = np.arange(-reach, reach + 1)
        along = np.clip(bands[:, None] + around, 0, len(self.own) - 1)
        near, height = (along, rows[:, None], columns[:, None]), self.own[at][:, None]
        # Beyond its ends a spectrum is taken to be at its baseline.
        profile = np.where(along == bands[:, None] + around, self.own[near] / height, 0)
        noise = self.in_band[near] / np.abs(height)
        is_raised = (profile > 0.3) | (profile > 0.6 * SPIKE_DEVIATIONS * noise)
        member = np.c_[
            np.logical_and.accumulate(is_raised[:, reach::-1], axis=1)[:, :0:-1],
            np.logical_and.accumulate(is_raised[:, reach:], axis=1),
        ]
        is_peak = ((profile * member).max(axis=1, initial=0) <= 1) & ~member[:, [0, -1]].any(axis=1)
        is_peak &= profile[:, reach - 3 : reach + 4].max(axis=1) <= 1
        is_abrupt, rough = _sharpness(profile, self.values[near] / height, member)
        # A wider line is smoother, but has more bands in which noise can look like a spike.
        width = np.maximum((member & (profile > 0.5)).sum(axis=1) / 3, 1)
        rough -= ROUGHNESS_DEVIATIONS * width * self.spread[at] / np.abs(height[:, 0])
        rough *= width**1.5
        # With few bands, real spectra are rough too.
        is_spike = is_abrupt | ((rough > MIN_ROUGHNESS) & (len(self.own) >= LONG_SPECTRUM))
        # The baseline is uncertain at a spectrum's ends, so a wide spike there needs a clear edge.
        at_end = (member & np.isin(along, [0, len(self.own) - 1])).any(axis=1)
        least = np.where(member, profile, 1).min(axis=1, initial=1)
        is_spike &= ~at_end | (member.sum(axis=1) < BASELINE_RADIUS) | (least > 0.5)
        is_spike &= self.strength[at] > self._band_thresholds()[bands]
        strength = np.square(self.strength[at]) * is_peak
        found, uncertain = np.zeros(self.own.shape, np.float32), np.zeros(self.own.shape, bool)
        np.maximum.at(found, near, member * (strength * is_spike)[:, None])
        is_uncertain = (strength > CANDIDATE_FACTOR**2) & (
            self.is_map | (rough > MIN_ROUGHNESS / 2)
        )
        is_uncertain[is_uncertain] = self.is_isolated(*(index[is_uncertain] for index in at))
        np.logical_or.at(uncertain, near, member & is_uncertain[:, None])
        return found, uncertain

    def is_isolated(self, bands: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return whether each peak, given by its indices, is absent from neighbouring spectra."""
        own, peaks = (_squares(each, bands, rows, columns) for each in (self.own, self.peaks))
        height, noise = own[:, 12:13], self.spread[bands, rows, columns, None]
        around = np.nanmedian(peaks, axis=1, keepdims=True)
        limit = SHARED_PEAK_RATIO * np.abs(height) + 2 * noise
        # The low-rank fit may explain a peak around a particle, but underestimate its centre.
        own_shared, peak_shared = (
            (each[:, [6, 7, 8, 11, 13, 16, 17, 18]] * np.sign(height) > limit).sum(axis=1)
            for each in (own, peaks - around)
        )
        return (own_shared == 0) & (peak_shared < 3)

    def _band_thresholds(self) -> np.ndarray:
        """Return the strength needed in each band: 0 unless it has more peaks than chance gives."""
        strong = self.strength > 1
        counts, third = strong.sum(axis=(1, 2)), np.zeros(len(strong))
        for band in np.flatnonzero(counts >= MIN_RECURRING_PEAKS):
            regions, counts[band] = ndimage.label(strong[band], np.ones((3, 3)))
            highest = np.zeros(counts[band] + 3)
            np.maximum.at(highest, regions[strong[band]], self.strength[band][strong[band]])
            third[band] = np.sort(highest)[-3]
        typical = np.minimum(counts, np.quantile(counts, 0.8)).mean()
        return RECURRING_PEAK_RATIO * third * (counts >= MIN_RECURRING_PEAKS + 3 * typical)


def _squares(
    cube: np.ndarray, bands: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Return the 5 x 5 pixels around each index in its band as (indices, 25), padded with NaN."""
    padded = np.pad(cube, [(0, 0), (2, 2), (2, 2)], constant_values=np.nan)
    squares = np.lib.stride_tricks.sliding_window_view(padded, (1, 5, 5))
    return squares[bands, rows, columns].reshape(-1, 25)


def _sharpness(
    profiles: np.ndarray, raw: np.ndarray, member: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return whether each peak has abrupt edges, and the largest third difference within it.

    Both must also appear in the ``raw`` spectrum, so that they do not come from what was
    subtracted.
    """
    steps, reach = np.diff(profiles) * (member[:, 1:] | member[:, :-1]), member.shape[1] // 2
    at = np.c_[steps[:, :reach].argmax(axis=1), reach + steps[:, reach:].argmin(axis=1)]
    edges, shown = (np.take_along_axis(each, at, 1) * [1, -1] for each in (steps, np.diff(raw)))
    is_abrupt = (edges.max(axis=1) > MIN_EDGE_STEP) & (edges.mean(axis=1) > 0.9 * MIN_EDGE_STEP)
    own, third = np.diff(profiles, 3), np.diff(raw, 3)
    third = np.minimum(np.abs(own), third * np.sign(own)) * (member[:, 1:-2] | member[:, 2:-1])
    return is_abrupt & (shown.sum(axis=1) > 0.8), third.max(axis=1)


def _above_baseline(values: np.ndarray, stride: int) -> np.ndarray:
    return values - _running_median(values, BASELINE_RADIUS, stride)


def _running_median(values: np.ndarray, each_side: int, stride: int) -> np.ndarray:
    middle, reach = median(values, (2 * each_side + 1, 1, 1), stride), each_side * stride
    # Near the ends, a mirrored window would hold a spike twice, so use the last full window.
    middle[:reach], middle[-reach:] = middle[reach], middle[-reach - 1]
    return middle


def _low_rank_fit(values: np.ndarray, spread: np.ndarray) -> np.ndarray | None:
    """Return the spectra projected on a few principal components, or None if there are too few."""
    spectra, noise = values.reshape(len(values), -1), spread.mean(axis=(1, 2))[:, None]
    pieces = np.array_split(spectra / noise, -(-len(spectra) // PCA_BANDS))
    rank = min(len(pieces[-1]) // BANDS_PER_COMPONENT, spectra.shape[1] // PIXELS_PER_COMPONENT)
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
    """Return the same as `_spread`, for spectra without neighbours.

    The noise is measured against a running mean, because a median hides it on a slope.
    """
    floor, size = 0.2 * quantum + MIN_SCALE, (41, 1, 1)
    sizes = np.abs(values - mean(values, (3, 1, 1))) * np.float32(1.5**0.5)
    counted = known & (sizes < TRIM_DEVIATIONS * (mean(median(sizes, (21, 1, 1)), size) + floor))
    spread = mean(sizes * counted, size) / np.maximum(mean(counted, size), 0.01) + floor
    return spread, spread


def _spread(own: np.ndarray, known: np.ndarray, quantum: float) -> tuple[np.ndarray, ...]:
    """Return two estimates of the mean deviation, which varies between bands and between pixels.

    The second comes from the neighbours in the same band, so a wide spike does not raise it.
    """
    sizes, floor = np.abs(own), 0.2 * quantum + MIN_SCALE
    over_bands, over_pixels = (31, 1, 1), (1, 9, 9)

    def means(counted: np.ndarray) -> Iterator[np.ndarray]:
        for size in (over_bands, over_pixels):
            share = 1 if counted.all() else np.maximum(mean(counted, size), 0.01)
            yield mean(sizes * counted, size) / share + floor

    # Estimate it twice, the second time without outliers, so a spike cannot raise its threshold.
    of_pixel, of_band = means(known)
    upper_limit = np.float32(np.inf)
    if len(own) >= LONG_SPECTRUM:  # A wide spike biases the mean, but not the median.
        upper_limit = (
            1.5 * mean(_running_median(sizes, 3, BASELINE_RADIUS), (15, 1, 1)) + of_band / 2
        )
    counted = sizes < TRIM_DEVIATIONS * np.sqrt(np.minimum(of_pixel, upper_limit) * of_band)
    of_pixel, of_band = means(known & counted)
    of_pixel = np.minimum(of_pixel, upper_limit)
    both = of_pixel * of_band / mean(of_band, over_bands)
    spread = np.maximum(np.maximum(of_pixel, of_band), both)
    return spread, np.maximum(of_band, spread / 3)
