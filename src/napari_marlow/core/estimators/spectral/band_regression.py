"""Fill a few missing values in a spectrum by regression on the other bands and the neighbours.

A pixel's spectrum and the mean spectrum of its four neighbours are modelled as jointly Gaussian.
One precision matrix Q then serves every pattern of missing values m and known values o: x[m] =
−Q[m, m]⁻¹ Q[m, o] x[o].
"""

import numpy as np

from ...describe import Context
from ...native.workers import Workers
from ...problem import Estimate
from .residual import regress_on_averages
from .spectra import SpectrumTable, Task

#: The number of spectra that Q is fitted to, and how many of them initialise and calibrate it.
FIT_SPECTRA, CALIBRATION_SPECTRA = 8000, 2000
#: The maximum number of bands in one matrix, which keeps the time linear, and the number of samples
#: needed for each band.
MAX_BLOCK_BANDS, SAMPLES_PER_BAND = 256, 12
#: The maximum number of EM iterations. EM stops once no band's residual variance changes by this
#: factor.
MAX_EM_ITERATIONS, EM_TOLERANCE = 16, 1.2
#: The residual variances are added to the covariance, multiplied by this and by terms / samples.
RIDGE = 5.0
#: Adjacent gaps in a band are filled up to this many times, until their squared change is below
#: this fraction of their variance.
MAX_REFILLS, REFILL_TOLERANCE = 8, 0.01
#: The largest missing fraction of a usable spectrum, and of a usable band among those spectra.
MAX_MISSING_FRACTION = 0.6


def usable_part(missing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return masks of the bands and of the pixels that have enough known values.

    ``missing`` is (bands, planes, rows, columns). The masks are (bands,) and (planes, rows,
    columns).
    """
    counts = missing.sum(axis=0, dtype=np.min_scalar_type(len(missing)))
    pixels = counts <= MAX_MISSING_FRACTION * len(missing)
    lacking = np.array([np.count_nonzero(band & pixels) for band in missing])
    return lacking <= MAX_MISSING_FRACTION * np.count_nonzero(pixels), pixels


def band_regression(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """Fill each block of bands separately. ``start`` may have any dtype that fits in float64."""
    missing, needs_variance = context.problem.missing, context.problem.options.needs_variance
    bands, usable = usable_part(missing)
    samples = np.random.default_rng(0).permutation(np.flatnonzero(usable))[:FIT_SPECTRA]
    size = min(MAX_BLOCK_BANDS, len(samples) // SAMPLES_PER_BAND)
    blocks = np.array_split(np.flatnonzero(bands), -(-np.count_nonzero(bands) // size))
    mean = start.mean.astype(np.result_type(start.mean, np.float32))
    estimate = Estimate.of(mean, np.zeros(mean.shape) if needs_variance else None)
    for index, block in enumerate(blocks):
        if not (asked := missing[block].any(axis=0) & usable).any():
            continue
        spectra = SpectrumTable(start.mean, missing, block, usable, asked, samples)
        row, band, values, std = _fill(spectra, workers.step(index, len(blocks)))
        at = (block[band], *(axis[row] for axis in spectra.places))
        with np.errstate(over="ignore"):  # The final step clips values that overflow.
            mean[at] = spectra.level[band] + spectra.unit[band] * values
            if needs_variance:
                estimate.variance[at] = np.square(spectra.unit[band] * std)
    return estimate


def _fill(spectra: SpectrumTable, workers: Workers) -> tuple[np.ndarray, ...]:
    """Return the row, band, value and standard deviation of each requested gap.

    The spectra are first completed without their neighbours, which have gaps too.
    """
    bands, batches = len(spectra.bands), spectra.batches(spectra.asked)
    calibration_rows = spectra.samples[: max(CALIBRATION_SPECTRA, SAMPLES_PER_BAND * bands)]
    row, band = spectra.gaps_of(batches)
    covariance = _learn(spectra, calibration_rows, workers.share(0, 0.2))
    variance_alone = _complete(spectra, covariance, batches, workers.share(0.2, 0.3))
    covariance = _covariance(
        spectra, spectra.samples, np.zeros(2 * bands), workers.share(0.3, 0.4)
    )[0]
    variance = _complete(spectra, covariance, batches, workers.share(0.4, 0.5))
    shared = spectra.shared(row, band)
    touching = spectra.batches(np.unique(row[shared > 0]))
    for index in range(MAX_REFILLS if touching else 0):
        before = spectra.values[row, band]
        _complete(spectra, covariance, touching, workers.share(0.5, 0.9).step(index, MAX_REFILLS))
        if (
            np.mean(shared * np.square(spectra.values[row, band] - before) / variance_alone)
            < REFILL_TOLERANCE
        ):
            break
    # A neighbour that is itself an estimate gives less information.
    variance += shared**2 * np.maximum(variance_alone - variance, 0)
    change, std = _corrected(
        spectra, covariance, calibration_rows, batches, variance, workers.share(0.9, 1)
    )
    # The calibration spectra were part of the fit, so their errors are smaller than a new value's.
    optimism = 1 - len(covariance) / len(spectra.samples)
    return row, band, spectra.values[row, band] + change, std / optimism


def _learn(spectra: SpectrumTable, rows: np.ndarray, workers: Workers) -> np.ndarray:
    """Estimate the covariance of the bands by expectation maximisation (EM)."""
    bands, batches = len(spectra.bands), spectra.batches(rows)
    fill_variance, before = np.zeros(bands), np.full(bands, np.inf)
    for index in range(MAX_EM_ITERATIONS):
        own = workers.step(index, MAX_EM_ITERATIONS)
        covariance, residual = _covariance(spectra, rows, fill_variance, own.share(0, 0))
        if not batches or np.abs(np.log(before / residual)).max() < np.log(EM_TOLERANCE):
            break
        variance, before = _complete(spectra, covariance, batches, own), residual
        fill_variance = np.bincount(spectra.gaps_of(batches)[1], variance, bands) / len(rows)
    return covariance


def _covariance(
    spectra: SpectrumTable, rows: np.ndarray, fill_variance: np.ndarray, workers: Workers
) -> tuple[np.ndarray, np.ndarray]:
    """Return the covariance of the terms, and each term's residual variance given the others.

    ``fill_variance`` has one entry for each term to include. It is the mean variance that the term
    loses because its gaps hold conditional means.
    """

    def products(part: np.ndarray) -> np.ndarray:
        terms = spectra.terms(part, len(fill_variance))
        return terms.T @ terms

    parts = np.array_split(rows, 1 + len(rows) // 1024)
    covariance = np.sum(list(workers.map(products, parts)), axis=0) / len(rows)
    covariance += np.diag(fill_variance + 1e-9 * (1 + covariance.diagonal()))
    residual = 1 / np.linalg.inv(covariance).diagonal()
    return covariance + np.diag(RIDGE * len(fill_variance) / len(rows) * residual), residual


def _complete(
    spectra: SpectrumTable, covariance: np.ndarray, batches: list[Task], workers: Workers
) -> np.ndarray:
    """Set the gaps of some batches to their conditional means, and return their variances."""
    precision = np.linalg.solve(covariance, np.eye(len(covariance), len(spectra.bands))).T.copy()

    def solve(batch: Task) -> tuple[np.ndarray, np.ndarray]:
        rows, bands = batch
        terms = spectra.terms(rows, len(covariance))
        inverse = np.linalg.inv(precision[bands[:, :, None], bands[:, None]])
        steps = inverse @ (precision[bands] @ terms[..., None])
        return steps[..., 0], inverse.diagonal(0, 1, 2).ravel()

    steps, variances = zip(*workers.map(solve, batches), strict=True)
    for (rows, bands), step in zip(batches, steps, strict=True):
        spectra.values[rows[:, None], bands] -= step
    return np.concatenate(variances)


def _corrected(
    spectra: SpectrumTable,
    covariance: np.ndarray,
    calibration_rows: np.ndarray,
    batches: list[Task],
    variance: np.ndarray,
    workers: Workers,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each gap's correction for narrow, rare peaks, and its calibrated standard deviation.

    On such a peak, the neighbours differ from what their other bands predict.
    """
    bands = len(spectra.bands)
    precision = np.linalg.inv(covariance)[:, :bands]
    weights, departure = precision.diagonal(), np.linalg.inv(covariance[bands:, bands:])
    unused_fraction = np.clip(1 + precision[bands:].diagonal() / weights, 0, 1)
    departure *= unused_fraction / departure.diagonal()

    def examine(rows: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return leave-one-out residuals and departures, both scaled, and their scale."""
        terms, known = spectra.terms(rows, 2 * bands), ~spectra.gaps[rows]
        errors = terms @ precision / weights * known
        scale = np.sqrt((np.square(errors) @ weights + 4) / (known.sum(axis=1) + 4))[:, None]
        return (
            errors / scale,
            terms[:, bands:] @ departure / scale,
            np.broadcast_to(scale, known.shape),
        )

    def at_gaps(batch: Task) -> list[np.ndarray]:
        return [
            np.take_along_axis(each, batch.bands, 1).ravel() for each in examine(batch.rows)[1:]
        ]

    errors, shown, _ = examine(calibration_rows)
    signs, scale = np.hstack(list(workers.map(at_gaps, batches)))
    band, change, std = spectra.gaps_of(batches)[1], np.zeros(len(scale)), np.sqrt(variance)
    order = np.argsort(band, kind="stable")
    for at in np.split(order, np.flatnonzero(np.diff(band[order])) + 1):
        own = np.s_[~spectra.gaps[calibration_rows, band[at[0]]], band[at[0]]]
        change[at] = regress_on_averages(shown[own][:, None], errors[own], signs[at, None], 1)
        std[at] *= np.quantile(np.abs(errors[own]), 0.95) / 1.96 * np.sqrt(weights[own[1]])
    return scale * change, scale * np.hypot(std, change / 2)
