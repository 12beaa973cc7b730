"""The power spectrum of a stationary field, learned from periodograms.

A periodogram is as noisy as it is large. So the spectrum follows it on rings of equal frequency,
and departs from those, broadly or in sharp peaks, only by more than chance would.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft, ndimage

#: Rings for each factor of e in frequency.
RINGS = 7
#: Gaussian widths, in frequency steps, of broad departures, and the standard errors they must pass.
BROAD, SIGNIFICANT = (10.0, 4.0), 2.0
#: A frequency is a peak if its neighbourhood has this many times the power expected there.
PEAK = 3.6
#: Cycles per pixel above which an image is taken to hold little but noise.
FINEST = 0.4


@lru_cache(8)
def frequencies(shape: tuple[int, ...]) -> np.ndarray:
    """Cycles per pixel, laid out as ``rfft2`` does."""
    return np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])).astype(np.float32)


@dataclass(frozen=True)
class Spectrum:
    """Variance per frequency, noise included, on a grid of this shape."""

    shape: tuple[int, ...]
    smooth: np.ndarray
    peaks: np.ndarray

    @classmethod
    def typical(cls, shape: tuple[int, ...], variance: float) -> "Spectrum":
        power = (frequencies(shape) ** 2 + np.float32(0.02**2)) ** -1.25
        return cls(shape, power * np.float32(variance / power.mean()), np.zeros_like(power))

    @property
    def power(self) -> np.ndarray:
        return self.smooth + self.peaks

    @cached_property
    def noise(self) -> float:
        """The variance of the white noise, or rather its upper limit."""
        return float(np.median(self.power[frequencies(self.shape) > FINEST]))

    @property
    def eased(self) -> np.ndarray:
        """The power with a little noise added to a lattice, without which no solve would settle."""
        return self.power + np.float32(0.01) * self.peaks[frequencies(self.shape) > 0.05].mean()

    def blur(self, known: float) -> float:
        """τ: to know a random share of the pixels is to know them all, in noise of variance τ.

        It solves mean(S / (S + τ)) = known.
        """
        power = self.power[::2, ::2]
        tau = float(np.quantile(power[::2, ::2], 1 - known))
        for _ in range(12):
            seen = min(float((power / (power + np.float32(tau))).mean()), 1 - 1e-6)
            tau *= seen / known * (1 - known) / (1 - seen)
        return tau

    def noise_share(self, known: float) -> float:
        """The part that noise has in the error of a fill from a random share of the pixels."""
        return self.noise / (self.blur(known) * known / (1 - known))

    def learned(self, periodogram: np.ndarray, tau: float, *, rings_only: bool) -> "Spectrum":
        """A step towards the periodogram of the field, seen in white noise of variance τ."""
        expected = self.smooth + np.float32(tau)
        ratio, peaks = periodogram / expected + np.float32(1e-6), np.zeros_like(expected)
        if not rings_only:
            local = _blurred(ratio, 1.0)
            excess = np.where(local > PEAK, (local - 1) * (1 - (PEAK / local) ** 2), 0)
            ratio, peaks = ratio / (1 + excess), excess * expected
        gain = self._on_rings(ratio)
        for width in () if rings_only else BROAD:
            departure = np.log(_blurred(ratio / gain, width))
            chance = SIGNIFICANT**2 * 2.4 / (4 * np.pi * width**2)
            gain *= np.exp(departure * (1 - chance / np.maximum(departure**2, chance)))
        smooth = self.smooth * gain
        return Spectrum(
            self.shape,
            np.maximum(smooth, max(np.float32(1e-12) * smooth.max(), np.float32(1e-20))),
            peaks,
        )

    def _on_rings(self, ratio: np.ndarray) -> np.ndarray:
        ring, share = _rings(self.shape)
        # Four frequencies' worth of doubt steadies the innermost rings.
        sums, counts = (
            np.bincount(ring.ravel(), w, ring.max() + 3) + 4 for w in (ratio.ravel(), None)
        )
        means = (sums / counts).astype(np.float32)
        return means[ring] + np.abs(share) * (
            means[ring + np.sign(share).astype(int)] - means[ring]
        )


@lru_cache(8)
def _rings(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Each frequency's nearest ring, and how far it lies from that."""
    place = RINGS * np.log1p(100 * frequencies(shape))
    return np.rint(place).astype(int), place - np.rint(place)


def _blurred(half: np.ndarray, width: float) -> np.ndarray:
    """A Gaussian blur of a real field's half spectrum, which continues by point symmetry."""
    reach = min(int(3 * width + 1), half.shape[1] - 1)
    flipped = np.roll(half[::-1], 1, axis=0)
    whole = np.hstack([flipped[:, reach:0:-1], half, flipped[:, -2 : -reach - 2 : -1]])
    if width < 2:
        whole = ndimage.gaussian_filter(whole, width, mode="wrap", truncate=3)
    else:  # Two box filters are as good, in a time that does not grow with the width.
        for _ in range(2):
            whole = ndimage.uniform_filter(whole, 2 * round(1.22 * width) + 1, mode="wrap")
    return np.maximum(whole[:, reach:-reach], np.float32(1e-9))
