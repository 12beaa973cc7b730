"""Estimate the level of white noise in a channel from its known values, even if they are sparse."""

import numpy as np

from ..problem import Problem

#: The number of neighbourhoods that are sampled, and the number of known pixels in each.
NEIGHBOURHOOD_COUNT, NEIGHBOURHOOD_SIZE = 300, 12
#: The correlation length, in pixels, of the smooth signal that is separated from the noise.
CORRELATION_LENGTH = 3.0
_RADIUS = 7
_OFFSETS = (
    np.array(
        sorted(
            np.ndindex(2 * _RADIUS + 1, 2 * _RADIUS + 1),
            key=lambda at: np.hypot(at[0] - _RADIUS, at[1] - _RADIUS),
        )
    )
    - _RADIUS
)


def noise_levels(problem: Problem) -> np.ndarray:
    """Return the standard deviation of each channel's noise, as given or else as estimated."""
    if problem.noise is not None:
        return problem.noise
    channels = list(zip(problem.image, problem.missing, strict=True))
    return np.array(list(problem.workers.map(lambda pair: estimate_noise(*pair), channels)))


def estimate_noise(channel: np.ndarray, missing: np.ndarray) -> float:
    """Return the maximum-likelihood standard deviation of the noise, or 0 with too few data.

    ``channel`` and ``missing`` are (planes, rows, columns). Each neighbourhood is modelled as a
    Matérn 3/2 signal with its own variance, plus noise whose variance is the same everywhere. Edges
    therefore count as signal and not as noise.
    """
    offsets, values = _neighbourhoods(channel, missing)
    # Clipped or blank areas contain no information about the noise.
    varied = np.ptp(values, axis=1) > 0
    if varied.sum() < max(10, len(values) // 2):
        return 0.0
    offsets, values = offsets[varied], values[varied]
    r = np.hypot(*np.moveaxis(offsets[:, :, None] - offsets[:, None], -1, 0)) / CORRELATION_LENGTH
    demean = np.eye(NEIGHBOURHOOD_SIZE) - 1 / NEIGHBOURHOOD_SIZE
    strengths, axes = np.linalg.eigh(demean @ ((1 + r) * np.exp(-r)) @ demean)
    energies = np.einsum("sij,si->sj", axes[:, :, 1:], values) ** 2

    # The ratio of total variance to noise variance, for a range of signal strengths.
    gains = 1 + np.geomspace(1e-1, 1e7, 13)[:, None, None] * strengths[:, 1:]
    levels = np.sqrt(energies.mean()) * np.geomspace(1e-3, 1, 40)
    variance = levels[:, None, None] ** 2
    # The log-likelihood is (levels, signal strengths, neighbourhoods).
    log = (energies / gains).sum(-1) / variance + np.log(gains).sum(-1)
    log = -0.5 * (log + (NEIGHBOURHOOD_SIZE - 1) * np.log(variance))
    top = log.max(axis=1, keepdims=True)
    likelihood = np.exp(np.maximum(log - top, -50))
    mixture = np.ones((*log.shape[:2], 1))
    # Fit the probability of each signal strength by expectation-maximisation.
    for _ in range(4):
        joint = likelihood * mixture
        mixture = (joint / joint.sum(axis=1, keepdims=True)).mean(axis=2, keepdims=True)
    evidence = (np.log((likelihood * mixture).sum(axis=1)) + top[:, 0]).sum(axis=1)
    return float(levels[evidence.argmax()])


def _neighbourhoods(channel: np.ndarray, missing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the offsets and values of the nearest known pixels around random known pixels."""
    known = np.flatnonzero(~missing)
    picks = np.random.default_rng(0).choice(
        known, min(NEIGHBOURHOOD_COUNT, len(known)), replace=False
    )
    plane, row, column = (axis[:, None] for axis in np.unravel_index(picks, missing.shape))
    rows, columns = row + _OFFSETS[:, 0], column + _OFFSETS[:, 1]
    border = ((0, 0), (_RADIUS, _RADIUS), (_RADIUS, _RADIUS))
    absent = np.pad(missing, border, constant_values=True)[plane, rows + _RADIUS, columns + _RADIUS]
    enough = (~absent).sum(axis=1) >= NEIGHBOURHOOD_SIZE
    nearest = _OFFSETS[np.argsort(absent[enough], axis=1, kind="stable")[:, :NEIGHBOURHOOD_SIZE]]
    at = (plane[enough], row[enough] + nearest[..., 0], column[enough] + nearest[..., 1])
    return nearest, channel[at].astype(float)
