"""Estimate the power spectrum of a stationary random field from periodograms.

The standard deviation of a periodogram is as large as its mean. The estimate therefore starts from
the radial average, taken over rings of equal frequency. Broad deviations and sharp peaks are added
only where they are statistically significant.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft, ndimage

#: The number of rings for each factor of e in frequency.
RINGS_PER_E_FOLD = 7
#: The Gaussian sigmas, in frequency bins, at which broad deviations are measured, and the number of
#: standard errors that a deviation must exceed.
BROAD_SIGMAS, MIN_STANDARD_ERRORS = (10.0, 4.0), 2.0
#: A frequency is a peak if its neighbourhood has this many times the power expected there.
PEAK_THRESHOLD = 3.6
#: Above this frequency, in cycles per pixel, an image is assumed to contain mostly noise.
NOISE_FREQUENCY = 0.4


@lru_cache(8)
def frequencies(shape: tuple[int, ...]) -> np.ndarray:
    """Return the radial frequency in cycles per pixel, in the layout of ``rfft2``."""
    return np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])).astype(np.float32)


@dataclass(frozen=True)
class Spectrum:
    """A power spectrum, including noise, as the sum of a smooth part and sharp peaks.

    Both arrays have the layout of ``rfft2`` for a grid of the given ``shape``.
    """

    shape: tuple[int, ...]
    smooth: np.ndarray
    peaks: np.ndarray

    @classmethod
    def typical(cls, shape: tuple[int, ...], variance: float) -> "Spectrum":
        """Return the power-law spectrum of a typical image, scaled to the given ``variance``."""
        power = (frequencies(shape) ** 2 + np.float32(0.02**2)) ** -1.25
        return cls(shape, power * np.float32(variance / power.mean()), np.zeros_like(power))

    @property
    def power(self) -> np.ndarray:
        """The total power at each frequency."""
        return self.smooth + self.peaks

    @cached_property
    def noise(self) -> float:
        """An upper limit on the variance of the white noise."""
        return float(np.median(self.power[frequencies(self.shape) > NOISE_FREQUENCY]))

    @property
    def regularised(self) -> np.ndarray:
        """The power plus a little white noise, so that solvers converge on periodic images."""
        return self.power + np.float32(0.01) * self.peaks[frequencies(self.shape) > 0.05].mean()

    def equivalent_noise(self, known: float) -> float:
        """Return the noise variance τ that is equivalent to knowing only some of the pixels.

        Knowing a random fraction ``known`` of the pixels is equivalent to knowing all of them with
        added white noise of variance τ. For the spectrum S, τ solves mean(S / (S + τ)) = known.
        """
        power = self.power[::2, ::2]
        tau = float(np.quantile(power[::2, ::2], 1 - known))
        for _ in range(12):
            seen = min(float((power / (power + np.float32(tau))).mean()), 1 - 1e-6)
            tau *= seen / known * (1 - known) / (1 - seen)
        return tau

    def noise_share(self, known: float) -> float:
        """Return the fraction of a fill's error that is due to noise.

        ``known`` is the fraction of the pixels that are known, at random positions.
        """
        return self.noise / (self.equivalent_noise(known) * known / (1 - known))

    def updated(self, periodogram: np.ndarray, tau: float, *, rings_only: bool) -> "Spectrum":
        """Return the spectrum after one update towards a periodogram.

        The periodogram is that of the field plus white noise of variance ``tau``. With
        ``rings_only``, only the radial average is updated, and the result has no peaks.
        """
        expected = self.smooth + np.float32(tau)
        ratio, peaks = periodogram / expected + np.float32(1e-6), np.zeros_like(expected)
        if not rings_only:
            local = _blurred(ratio, 1.0)
            excess = np.where(
                local > PEAK_THRESHOLD, (local - 1) * (1 - (PEAK_THRESHOLD / local) ** 2), 0
            )
            ratio, peaks = ratio / (1 + excess), excess * expected
        gain = self._radial_average(ratio)
        for width in () if rings_only else BROAD_SIGMAS:
            deviation = np.log(_blurred(ratio / gain, width))
            threshold = MIN_STANDARD_ERRORS**2 * 2.4 / (4 * np.pi * width**2)
            gain *= np.exp(deviation * (1 - threshold / np.maximum(deviation**2, threshold)))
        smooth = self.smooth * gain
        return Spectrum(
            self.shape,
            np.maximum(smooth, max(np.float32(1e-12) * smooth.max(), np.float32(1e-20))),
            peaks,
        )

    def _radial_average(self, ratio: np.ndarray) -> np.ndarray:
        ring, share = _rings(self.shape)
        # A prior with the weight of four frequency bins stabilises the innermost rings.
        sums, counts = (
            np.bincount(ring.ravel(), w, ring.max() + 3) + 4 for w in (ratio.ravel(), None)
        )
        means = (sums / counts).astype(np.float32)
        neighbour = ring + np.sign(share).astype(int)
        return means[ring] + np.abs(share) * (means[neighbour] - means[ring])


@lru_cache(8)
def _rings(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return the nearest ring of each frequency, and the signed distance from that ring."""
    place = RINGS_PER_E_FOLD * np.log1p(100 * frequencies(shape))
    return np.rint(place).astype(int), place - np.rint(place)


def _blurred(half: np.ndarray, width: float) -> np.ndarray:
    """Return a Gaussian blur of an ``rfft2`` half spectrum, which is extended by point symmetry."""
    reach = min(int(3 * width + 1), half.shape[1] - 1)
    flipped = np.roll(half[::-1], 1, axis=0)
    whole = np.hstack([flipped[:, reach:0:-1], half, flipped[:, -2 : -reach - 2 : -1]])
    if width < 2:
        whole = ndimage.gaussian_filter(whole, width, mode="wrap", truncate=3)
    else:  # Two box filters are as good, in a time that does not grow with the width.
        for _ in range(2):
            whole = ndimage.uniform_filter(whole, 2 * round(1.22 * width) + 1, mode="wrap")
    return np.maximum(whole[:, reach:-reach], np.float32(1e-9))
