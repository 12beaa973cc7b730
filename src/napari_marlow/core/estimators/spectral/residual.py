"""Fill the residual outside a cube's spectral subspace, so that narrow, rare peaks are kept.

Most of the residual is noise, which should not be spread into the gaps. Each band therefore learns
from its known values how much weight to give its spatial and spectral neighbours.
"""

import numpy as np
from scipy import ndimage

from ...native.workers import Workers
from ...scaling import principal_axes

#: Gaussian widths, in pixels, of the spatial averages that predict a value.
WIDTHS = (0.8, 2.0)
#: An average that exceeds this many standard deviations gets a separate coefficient.
PEAK_DEVIATIONS = 3.0
#: The prior mean of the sum of those coefficients, and the prior's weight in typical values.
PEAK_PRIOR_MEAN, PEAK_PRIOR_WEIGHT = 1.0, 1000
#: The maximum number of principal components of a residual that denoising keeps.
WEAK_COMPONENTS = 26


def fill_residual(residual: np.ndarray, missing: np.ndarray, workers: Workers) -> np.ndarray:
    """Return predictions for the missing values of a residual, and 0 elsewhere.

    Both arrays are (bands, planes, rows, columns). ``residual`` must be 0 at the missing values.
    """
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
    """Return a Gaussian average of each pixel's known neighbours, without the pixel itself."""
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
    """Predict residuals from averages of their neighbours, by ridge regression.

    ``seen`` (samples, averages) and ``target`` (samples,) are the training data. One prediction is
    returned for each row of ``unseen``. The first ``in_space`` averages are spatial.
    """
    typical = 1.5 * float(np.median(np.abs(target))) + 1e-6
    threshold = (PEAK_DEVIATIONS * typical) ** 2

    def features(averages: np.ndarray) -> np.ndarray:
        squares = averages.astype(float) ** 2
        return np.hstack([averages, averages * (squares / (squares + threshold)) ** 2])

    design = features(seen)
    gram = design.T @ design
    # The few samples of a peak are too far apart to confirm each other, so the prior trusts large
    # spatial averages unless the band's data contradict it.
    count = seen.shape[1]
    prior = np.zeros(2 * count)
    prior[count : count + in_space] = PEAK_PRIOR_MEAN / in_space
    ridge = 0.02 * np.diag(gram) + np.repeat([10, PEAK_PRIOR_WEIGHT], count) * typical**2
    fit = np.linalg.solve(gram + np.diag(ridge), design.T @ target + ridge * prior)
    # Depart from the prior only as far as the fit explains more than chance would.
    explained, spread = np.square(design @ (fit - prior)).sum(), np.mean(target.astype(float) ** 2)
    share = max(1 - 2 * count * spread / (explained + 1e-30), 0)
    return features(unseen) @ (prior + share * (fit - prior))


def above_noise(residual: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the signal in a residual, which must be 0 outside the ``known`` pixels.

    ``residual`` is (bands, planes, rows, columns). The signal consists of the principal components
    that are stronger than noise can produce, with the optimal shrinkage of Gavish and Donoho
    (2017).
    """
    spectra = residual[:, known].T
    spread = spectra.std(axis=0) + np.float32(1e-12)
    axes = principal_axes(spectra / spread, min(WEAK_COMPONENTS, *spectra.shape)).astype(np.float32)
    scores = spectra / spread @ axes
    short, long = sorted(spectra.shape)
    ratio, strength = short / long, np.square(scores).sum(axis=0) / long + 1e-12
    # The noise is the part of each band's unit variance that the strong components leave.
    strong = strength > (1 + ratio**0.5) ** 2
    strength /= max(1 - strength[strong].sum() * long / spectra.size, 1e-6)
    gain = np.sqrt(np.maximum((strength - ratio - 1) ** 2 - 4 * ratio, 0)) / strength
    signal = (scores * gain * (strength > (1 + ratio**0.5) ** 2)) @ axes.T * spread
    kept = np.zeros_like(residual)
    kept[:, known] = signal.T
    return kept
