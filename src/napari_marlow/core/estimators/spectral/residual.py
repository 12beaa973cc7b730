"""Fill what a cube's spectral subspace leaves over, so that a narrow, rare peak is not lost.

Most of that residual is noise and should not be spread. So each band learns, on its own known
values, how far its neighbours in space and in the spectrum can be believed.
"""

import numpy as np
from scipy import ndimage

from ...native.workers import Workers
from ...scaling import principal_axes

#: Gaussian widths, in pixels, of the spatial averages that predict a value.
WIDTHS = (0.8, 2.0)
#: An average that stands out by this many standard deviations gets a coefficient of its own.
STRIKING = 3.0
#: What those coefficients are expected to sum to, and how many typical values that counts as.
BELIEF, FIRMNESS = 1.0, 1000
#: The most directions of a residual that denoising keeps.
WEAK_COMPONENTS = 26


def fill_residual(residual: np.ndarray, missing: np.ndarray, workers: Workers) -> np.ndarray:
    """Predictions at the missing values of a residual that is 0 there."""
    filled = np.zeros_like(residual)

    def predict(band: int) -> None:
        gaps = missing[band]
        if gaps.any() and np.count_nonzero(~gaps) > 30:
            in_space = [_mean_of_others(residual[band], gaps, width) for width in WIDTHS]
            averages = np.stack([*in_space, _in_spectrum(residual, missing, band)], axis=-1)
            known = averages[~gaps], residual[band][~gaps]
            filled[band][gaps] = regress_on_averages(*known, averages[gaps], len(WIDTHS))

    list(workers.map(predict, range(len(residual))))
    return filled


def _mean_of_others(band: np.ndarray, gaps: np.ndarray, width: float) -> np.ndarray:
    """A Gaussian average of each pixel's known neighbours, which leaves the pixel itself out."""
    taps = np.exp(-0.5 * (np.arange(-int(3 * width + 1), int(3 * width + 2)) / width) ** 2)

    def around(array: np.ndarray) -> np.ndarray:
        down = ndimage.correlate1d(array, taps, 1, mode="constant")
        return ndimage.correlate1d(down, taps, 2, mode="constant") - array

    return around(band) / (around((~gaps).astype(np.float32)) + 0.02)


def _in_spectrum(residual: np.ndarray, missing: np.ndarray, band: int) -> np.ndarray:
    total, weight = np.zeros((2, *residual.shape[1:]), np.float32)
    for other in range(max(0, band - 2), min(len(residual), band + 3)):
        if other != band and (missing[band] & ~missing[other]).any():
            share = np.float32(4.0 ** (1 - abs(other - band)))
            total += share * residual[other]
            weight += share * ~missing[other]
    return total / (weight + 0.02)


def regress_on_averages(
    seen: np.ndarray, target: np.ndarray, unseen: np.ndarray, in_space: int
) -> np.ndarray:
    """Predict residuals from averages of others, of which the first few are taken in space."""
    typical = 1.5 * float(np.median(np.abs(target))) + 1e-6
    threshold = (STRIKING * typical) ** 2

    def features(averages: np.ndarray) -> np.ndarray:
        squares = averages.astype(float) ** 2
        return np.hstack([averages, averages * (squares / (squares + threshold)) ** 2])

    design = features(seen)
    gram = design.T @ design
    # A few samples of a peak lie too far apart to confirm each other, so striking averages in
    # space are believed unless the band shows otherwise.
    count = seen.shape[1]
    belief = np.zeros(2 * count)
    belief[count : count + in_space] = BELIEF / in_space
    ridge = 0.02 * np.diag(gram) + np.repeat([10, FIRMNESS], count) * typical**2
    fit = np.linalg.solve(gram + np.diag(ridge), design.T @ target + ridge * belief)
    # What the fit explains beyond the belief counts only as far as it is more than chance.
    explained, spread = np.square(design @ (fit - belief)).sum(), np.mean(target.astype(float) ** 2)
    share = max(1 - 2 * count * spread / (explained + 1e-30), 0)
    return features(unseen) @ (belief + share * (fit - belief))


def above_noise(residual: np.ndarray, known: np.ndarray) -> np.ndarray:
    """What stands out of the noise in a residual that is 0 but at the ``known`` pixels.

    That is the directions of the spectrum that are stronger than noise can make them, each shrunk
    as Gavish and Donoho (2017) found best.
    """
    spectra = residual[:, known].T
    spread = spectra.std(axis=0) + np.float32(1e-12)
    axes = principal_axes(spectra / spread, min(WEAK_COMPONENTS, *spectra.shape)).astype(np.float32)
    scores = spectra / spread @ axes
    short, long = sorted(spectra.shape)
    ratio, strength = short / long, np.square(scores).sum(axis=0) / long + 1e-12
    # The noise has what the strong directions leave of each band's variance of 1.
    strong = strength > (1 + ratio**0.5) ** 2
    strength /= max(1 - strength[strong].sum() * long / spectra.size, 1e-6)
    gain = np.sqrt(np.maximum((strength - ratio - 1) ** 2 - 4 * ratio, 0)) / strength
    signal = (scores * gain * (strength > (1 + ratio**0.5) ** 2)) @ axes.T * spread
    kept = np.zeros_like(residual)
    kept[:, known] = signal.T
    return kept
