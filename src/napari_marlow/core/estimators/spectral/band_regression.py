"""A few missing values in a spectrum, each regressed on the other bands and on the neighbours.

A pixel's spectrum and the mean of its four neighbours' are taken to be jointly Gaussian. One
precision matrix Q then serves every pattern of gaps: x[m] = −Q[m, m]⁻¹ Q[m, o] x[o].
"""

import numpy as np

from ...describe import Context
from ...native.workers import Workers
from ...problem import Estimate
from .residual import regress_on_averages
from .spectra import SpectrumTable, Task

#: Spectra that Q is learned from, and those of them that start the learning and calibrate it.
SAMPLES, TRIALS = 8000, 2000
#: Bands that share a matrix at most, which keeps the time linear, and samples needed for each.
MOST_BANDS, SAMPLES_PER_BAND = 256, 12
#: Rounds of EM at most. They end once no band's residual variance changes by this factor.
ROUNDS, SETTLED = 16, 1.2
#: The residual variances are added to the covariance, times this and the terms for each sample.
RIDGE = 5.0
#: Gaps that touch in a band are filled again, until they move by this share of their variance.
PASSES, MOVED = 8, 0.01
#: A spectrum may lack this share of its bands, and a band this share of those spectra.
MOST_LACKING = 0.6


def usable_part(missing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bands of a cube, and its (planes, rows, columns), that have enough known values."""
    counts = missing.sum(axis=0, dtype=np.min_scalar_type(len(missing)))
    pixels = counts <= MOST_LACKING * len(missing)
    lacking = np.array([np.count_nonzero(band & pixels) for band in missing])
    return lacking <= MOST_LACKING * np.count_nonzero(pixels), pixels


def band_regression(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """Each block of bands by itself. ``start`` may be of any dtype that float64 holds."""
    missing, needs_variance = context.problem.missing, context.problem.options.needs_variance
    bands, usable = usable_part(missing)
    samples = np.random.default_rng(0).permutation(np.flatnonzero(usable))[:SAMPLES]
    size = min(MOST_BANDS, len(samples) // SAMPLES_PER_BAND)
    blocks = np.array_split(np.flatnonzero(bands), -(-np.count_nonzero(bands) // size))
    mean = start.mean.astype(np.result_type(start.mean, np.float32))
    estimate = Estimate.of(mean, np.zeros(mean.shape) if needs_variance else None)
    for index, block in enumerate(blocks):
        if not (asked := missing[block].any(axis=0) & usable).any():
            continue
        spectra = SpectrumTable(start.mean, missing, block, usable, asked, samples)
        row, band, values, std = _fill(spectra, workers.step(index, len(blocks)))
        at = (block[band], *(axis[row] for axis in spectra.places))
        with np.errstate(over="ignore"):  # The finish brings what overflows back into range.
            mean[at] = spectra.level[band] + spectra.unit[band] * values
            if needs_variance:
                estimate.variance[at] = np.square(spectra.unit[band] * std)
    return estimate


def _fill(spectra: SpectrumTable, workers: Workers) -> tuple[np.ndarray, ...]:
    """The row, band, value and standard deviation of each gap that is asked for.

    The spectra are first completed by themselves, since the neighbours have gaps too.
    """
    bands, batches = len(spectra.bands), spectra.batches(spectra.asked)
    trials = spectra.samples[: max(TRIALS, SAMPLES_PER_BAND * bands)]
    row, band = spectra.gaps_of(batches)
    covariance = _learn(spectra, trials, workers.share(0, 0.2))
    alone = _complete(spectra, covariance, batches, workers.share(0.2, 0.3))
    covariance = _covariance(
        spectra, spectra.samples, np.zeros(2 * bands), workers.share(0.3, 0.4)
    )[0]
    variance = _complete(spectra, covariance, batches, workers.share(0.4, 0.5))
    shared = spectra.shared(row, band)
    touching = spectra.batches(np.unique(row[shared > 0]))
    for index in range(PASSES if touching else 0):
        before = spectra.values[row, band]
        _complete(spectra, covariance, touching, workers.share(0.5, 0.9).step(index, PASSES))
        if np.mean(shared * np.square(spectra.values[row, band] - before) / alone) < MOVED:
            break
    # A neighbour that is itself a guess has less to tell.
    variance += shared**2 * np.maximum(alone - variance, 0)
    change, std = _corrected(spectra, covariance, trials, batches, variance, workers.share(0.9, 1))
    # The trials were part of the fit, so their errors are smaller than a new value's.
    optimism = 1 - len(covariance) / len(spectra.samples)
    return row, band, spectra.values[row, band] + change, std / optimism


def _learn(spectra: SpectrumTable, rows: np.ndarray, workers: Workers) -> np.ndarray:
    """The covariance of the bands, by EM."""
    bands, batches = len(spectra.bands), spectra.batches(rows)
    doubt, before = np.zeros(bands), np.full(bands, np.inf)
    for index in range(ROUNDS):
        own = workers.step(index, ROUNDS)
        covariance, residual = _covariance(spectra, rows, doubt, own.share(0, 0))
        if not batches or np.abs(np.log(before / residual)).max() < np.log(SETTLED):
            break
        variance, before = _complete(spectra, covariance, batches, own), residual
        doubt = np.bincount(spectra.gaps_of(batches)[1], variance, bands) / len(rows)
    return covariance


def _covariance(
    spectra: SpectrumTable, rows: np.ndarray, doubt: np.ndarray, workers: Workers
) -> tuple[np.ndarray, np.ndarray]:
    """That of as many terms as have a ``doubt``, the variance that their fills lack on average.

    Also returns each term's residual variance, given all the others.
    """

    def products(part: np.ndarray) -> np.ndarray:
        terms = spectra.terms(part, len(doubt))
        return terms.T @ terms

    parts = np.array_split(rows, 1 + len(rows) // 1024)
    covariance = np.sum(list(workers.map(products, parts)), axis=0) / len(rows)
    covariance += np.diag(doubt + 1e-9 * (1 + covariance.diagonal()))
    residual = 1 / np.linalg.inv(covariance).diagonal()
    return covariance + np.diag(RIDGE * len(doubt) / len(rows) * residual), residual


def _complete(
    spectra: SpectrumTable, covariance: np.ndarray, batches: list[Task], workers: Workers
) -> np.ndarray:
    """Put the gaps of some batches at their conditional means, and return their variances."""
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
    trials: np.ndarray,
    batches: list[Task],
    variance: np.ndarray,
    workers: Workers,
) -> tuple[np.ndarray, np.ndarray]:
    """What a narrow, rare peak adds to each gap, and the gap's calibrated standard deviation.

    On such a peak, the neighbours depart from what their other bands predict.
    """
    bands = len(spectra.bands)
    precision = np.linalg.inv(covariance)[:, :bands]
    weights, departure = precision.diagonal(), np.linalg.inv(covariance[bands:, bands:])
    unheeded = np.clip(1 + precision[bands:].diagonal() / weights, 0, 1)
    departure *= unheeded / departure.diagonal()

    def examine(rows: np.ndarray) -> tuple[np.ndarray, ...]:
        """Leave-one-out errors and departures, over a scale that follows those errors."""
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

    errors, shown, _ = examine(trials)
    signs, scale = np.hstack(list(workers.map(at_gaps, batches)))
    band, change, std = spectra.gaps_of(batches)[1], np.zeros(len(scale)), np.sqrt(variance)
    order = np.argsort(band, kind="stable")
    for at in np.split(order, np.flatnonzero(np.diff(band[order])) + 1):
        own = np.s_[~spectra.gaps[trials, band[at[0]]], band[at[0]]]
        change[at] = regress_on_averages(shown[own][:, None], errors[own], signs[at, None], 1)
        std[at] *= np.quantile(np.abs(errors[own]), 0.95) / 1.96 * np.sqrt(weights[own[1]])
    return scale * change, scale * np.hypot(std, change / 2)
