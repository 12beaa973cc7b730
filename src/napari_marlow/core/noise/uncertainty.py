"""Error bars: the method's own variances, calibrated on the tile itself.

Those variances rank errors well but are too narrow, because each patch is part of its own prior.
So some known values are hidden in the mask's pattern and completed, and the bars are scaled until
they hold those errors.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ..geometry import distance_to_known
from ..groups.gaps import fade
from ..native.workers import Workers
from ..scaling import CONTRAST
from .hiding import hide_like_gaps, hide_like_lost_planes

#: Completes the image with these values missing; returns it and its uncalibrated variance.
Refill = Callable[[np.ndarray, Workers], tuple[np.ndarray, np.ndarray]]

#: The share of the hidden errors that ±1.96 std is made to hold.
COVERAGE = 0.945
#: The usual factor on the raw standard deviation, and how many lone hidden values it counts as.
USUAL_FACTOR, USUAL_WEIGHT = 1.7, 150
#: Copies of a small mask are hidden until there are this many values, or this many copies.
ENOUGH, COPIES = 1500, 8
_LAGS = np.array([1, 4, 8, 16, 32, 64, 128])


def error_bars(
    filled: np.ndarray, variance: np.ndarray, missing: np.ndarray, trial: Refill, workers: Workers
) -> np.ndarray:
    """The standard deviation of each filled value, in working units."""
    std, distance = _raw(variance), distance_to_known(missing)
    lost = missing & missing.all(axis=(2, 3), keepdims=True)
    kinds = [(missing & ~lost, _hide_copies), (lost, _hide_planes)]
    kinds = [(gaps, hide) for gaps, hide in kinds if gaps.any()]
    for index, (gaps, hide) in enumerate(kinds):
        hidden = hide(missing, np.random.default_rng(0))
        own = workers.step(index, len(kinds))
        std[gaps] *= _factor(filled, missing, distance, hidden, trial, own)
    trusted = fade(distance)
    if trusted.min() < 1:
        for channel, gaps, bars in zip(filled, missing, std, strict=True):
            far = np.interp(distance, _LAGS, _typical_differences(channel, gaps))
            bars[:] = trusted * bars + (1 - trusted) * far
    return std


def _raw(variance: np.ndarray) -> np.ndarray:
    """Of a value that no patch reached, nothing is known but its channel's spread."""
    return np.where(variance > 0, np.sqrt(np.abs(variance)), np.float32(CONTRAST / USUAL_FACTOR))


def _factor(
    filled: np.ndarray,
    missing: np.ndarray,
    real: np.ndarray,
    hidden: np.ndarray,
    trial: Refill,
    workers: Workers,
) -> float:
    """What the raw bars must be multiplied by. ``real`` is the depth of the missing values."""
    both = missing | hidden
    if not hidden.any() or (both.all(axis=(1, 2, 3)) & ~missing.all(axis=(1, 2, 3))).any():
        return USUAL_FACTOR
    again, variance = trial(both, workers)
    depth = distance_to_known(both)
    scored = hidden & (fade(depth) == 1)
    if not scored.any():
        return USUAL_FACTOR
    ratios = np.abs(again - filled)[scored] / _raw(variance)[scored]
    found = max(float(np.quantile(ratios, COVERAGE)) / 1.96, 1e-3)
    # On a regular grid a hidden pixel must lie deeper than any missing one, where the raw
    # variance is less short of the truth.
    if real.any() and (nearest := depth[scored.any(axis=0)].min()) > real.max():
        found *= np.sqrt(nearest / real[real > 0].mean())
    # The errors within one hole go together, so it counts for less than its area.
    touching = np.pad(
        ndimage.generate_binary_structure(2, 1)[None, None], [(1, 1)] * 2 + [(0, 0)] * 2
    )
    evidence = np.sqrt(np.bincount(ndimage.label(scored, touching)[0].ravel())[1:]).sum()
    # Lean towards the usual factor, but no further than chance could explain.
    lean = np.log(USUAL_FACTOR / found) * USUAL_WEIGHT / (evidence + USUAL_WEIGHT)
    chance = 2 / np.sqrt(evidence)
    return float(found * np.exp(np.clip(lean, -chance, chance)))


def _hide_copies(missing: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    hidden = np.zeros_like(missing)
    enough = min(ENOUGH, int(np.count_nonzero(~missing)) // 16)
    for _ in range(COPIES):
        if np.count_nonzero(hidden) >= enough:
            break
        hidden |= hide_like_gaps(missing.swapaxes(0, 1), rng).swapaxes(0, 1)
    return hidden


def _hide_planes(missing: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if missing.all() or missing.shape[:2] == (1, 1):
        return np.zeros_like(missing)
    return hide_like_lost_planes(missing.swapaxes(0, 1), rng).swapaxes(0, 1)


def _typical_differences(channel: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """How far known values differ at each of _LAGS: the error of a smooth fill at that depth."""
    found = []
    for lag in _LAGS:
        differences = np.concatenate(
            [
                (values[..., lag:] - values[..., :-lag])[~(gaps[..., lag:] | gaps[..., :-lag])]
                for values, gaps in ((channel, missing), (channel.mT, missing.mT))
            ]
        )
        found.append(np.quantile(np.abs(differences), COVERAGE) / 1.96 if differences.size else 0)
    return np.maximum.accumulate(found) if any(found) else np.full(len(_LAGS), CONTRAST)


def dead_channel_bars(spectra: np.ndarray, dead: np.ndarray) -> np.ndarray:
    """For each dead channel, how well the live ones near it follow from their own neighbours."""
    live = np.flatnonzero(~dead)
    bars = []
    for channel in np.flatnonzero(dead):
        reach = np.abs(live - channel).min()
        errors = []
        for near in live[np.argsort(np.abs(live - channel), kind="stable")[:4]]:
            others = live[np.abs(live - near) >= reach]
            sides = [*others[others < near][-1:], *others[others > near][:1]]
            if not live[0] < channel < live[-1]:  # filled from one side only
                sides = sides[:1]
            guess = spectra[sides].mean(axis=0) if sides else spectra[near].mean()
            errors.append(np.abs(spectra[near] - guess))
        bars.append(np.quantile(errors, COVERAGE) / 1.96)
    return np.array(bars)[:, None, None, None]
