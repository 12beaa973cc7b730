"""Detect hot and dead pixels, clusters and tracks in a plane.

A first network classifies each outlying value. A second network classifies the likely defects
again, using the first one's output for their neighbours. This completes tracks and protects the
grains of a diffraction ring. Where defects are dense or thick, the search is repeated on the
repaired plane.
"""

import numpy as np

from .filters import box_mean
from .network import NON_CANDIDATE_LOG_ODDS, strength, trained
from .outliers import OUTLIER_DEVIATIONS, UNMARKED_STRENGTH, sharp_outliers
from .plane import Planes
from .point_sources import point_sources
from .spot_features import (
    CROWDED_FRACTION,
    SECOND_STAGE_LOG_ODDS,
    SpotContextFeatures,
    SpotFeatures,
    oriented_offsets,
)

#: The detection threshold in log-odds. It trades missed weak defects against false positives.
SPOT_LOG_ODDS = 1.5
#: If this fraction of a plane, or this many values, are near the threshold, the networks are
#: unreliable. The threshold then rises by BORDERLINE_PENALTY for each factor of e beyond that.
BORDERLINE_FRACTION, MIN_BORDERLINE, BORDERLINE_PENALTY = 1e-3, 30, 1.5
#: A detected defect adds up to these log-odds to connected values, up to this many pixels away.
NEIGHBOUR_BONUS, GROWTH_STEPS = 2.5, 8
#: A value beside a track is part of it if it is raised by this many times the typical residual.
TRACK_EDGE_RATIO = 14.0
#: The peak ratio: a value whose residual is this many times larger than all those around it is
#: marked without a network.
PEAK_RATIO = 200
#: The maximum number of searches of a plane, and the fraction of it that a search must mark for
#: another to follow.
MAX_SEARCHES, DENSE_FRACTION = 8, 0.004
#: Another search also follows if this many unmarked values beside detected defects have this
#: fraction of their height.
MIN_UNFINISHED, UNFINISHED_HEIGHT = 6, 0.4
#: Away from those values, later searches raise the threshold by these log-odds, because a repair
#: also leaves artefacts.
REPEAT_PENALTY = 4.0


def find_spots(planes: Planes) -> tuple[np.ndarray, np.ndarray]:
    """Return the strength of spots, and a mask of the outliers that may be defects.

    The mask holds the sharp outliers of planes in which most peaks are sharp, and the outliers that
    only a raised threshold rejected. Both arrays are (planes, rows, columns).
    """
    found = np.zeros(planes.values.shape, np.float32)
    outliers, active = np.zeros(found.shape, bool), np.arange(len(found))
    extra = np.zeros((), np.float32)
    for done in range(1, MAX_SEARCHES + 1):
        first, earlier = SpotFeatures(planes), found[active] > 1
        new, suppressed = _search(first, earlier, extra)
        sharp, mostly_sharp = sharp_outliers(first)
        outliers[active] = (outliers[active] & earlier) | (sharp & mostly_sharp) | suppressed
        found[active] = np.maximum(
            found[active], np.maximum(new, UNMARKED_STRENGTH * (sharp | suppressed))
        )
        fresh = (new > 1) & ~earlier
        again = fresh.sum(axis=(1, 2)) > max(DENSE_FRACTION * fresh[0].size, 24)
        unfinished = _unfinished(first, fresh, fresh | earlier)
        # A value enclosed by detected defects has no edge by which to detect it.
        if unfinished.any():
            enclosed = unfinished & (box_mean(fresh | earlier, 3) > 0.5)
            found[active], fresh = np.maximum(found[active], 2 * enclosed), fresh | enclosed
            unfinished |= _unfinished(first, enclosed, fresh | earlier)
        again |= unfinished.sum(axis=(1, 2)) >= MIN_UNFINISHED
        if done == MAX_SEARCHES or not again.any():
            break
        planes, active = planes.repaired(again, (fresh | earlier)[again]), active[again]
        extra = np.float32(REPEAT_PENALTY) * (box_mean(unfinished[again], 7) == 0)
    # An unusual outermost line is a border of the image, not a row of hot pixels.
    expected = 0.03 + 3 * (found > 1).mean(axis=(1, 2))
    for border, marks in ((found, outliers), (found.mT, outliers.mT)):
        for line in (0, 1, -2, -1):
            is_frame = (border[:, line] > 1).sum(axis=1) > np.maximum(
                5, expected * len(border[0, 0])
            )
            border[is_frame, line] = marks[is_frame, line] = 0
    return found, outliers


def _search(
    first: SpotFeatures, earlier: np.ndarray, extra: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the strengths, and the outliers that only a raised threshold rejected."""
    odds = trained("spots").judge(first.describe, first.candidates & ~earlier)
    found, suppressed = np.zeros(odds.shape, np.float32), np.zeros(odds.shape, bool)
    if odds.max() > SECOND_STAGE_LOG_ODDS or earlier.any():
        second = SpotContextFeatures(first, odds, earlier)
        odds = trained("spots_again").judge(second.describe, second.candidates)
        is_far = np.abs(first.excess) > OUTLIER_DEVIATIONS
        borderline, confident = (
            np.count_nonzero(is_far & each, axis=(1, 2), keepdims=True)
            for each in (np.abs(odds - SPOT_LOG_ODDS) < 2.5, odds > SPOT_LOG_ODDS + 5)
        )
        expected = max(BORDERLINE_FRACTION * odds[0].size, MIN_BORDERLINE) + confident / 2
        needed = SPOT_LOG_ODDS + BORDERLINE_PENALTY * np.log(
            np.maximum(borderline / expected, 1), dtype=np.float32
        )
        found = _with_track_edges(strength(_grown(odds), needed + extra), first)
        suppressed = (odds > SPOT_LOG_ODDS) & (found <= 1) & is_far
        is_source = point_sources(first, found > UNMARKED_STRENGTH)
        found[is_source], suppressed[is_source] = (
            np.minimum(found[is_source], UNMARKED_STRENGTH / 2),
            False,
        )
    found.ravel()[_isolated_peaks(first)] += 4
    return found * first.planes.known, suppressed


def _isolated_peaks(first: SpotFeatures) -> np.ndarray:
    """Return the flat indices of rare, isolated peaks on a blank image.

    Such an image gives the networks no scale to compare with.
    """
    planes = first.planes
    is_peak = first.candidates & (np.abs(planes.residual) > PEAK_RATIO * planes.floor)
    is_rare = is_peak.sum(axis=(1, 2), keepdims=True) <= max(5, 0.002 * is_peak[0].size)
    indices = np.flatnonzero(is_peak & is_rare)
    around = np.abs(
        first.patches(first.values, indices, 2, 0) - planes.median.ravel()[indices, None]
    )
    return indices[np.sort(around)[:, -2] * PEAK_RATIO < around[:, 12]]


def _around(marked: np.ndarray) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """Return the flat indices of the marked values, and an index of the 3 x 3 around each."""
    indices = np.flatnonzero(marked)
    plane, *at = np.unravel_index(indices[:, None], marked.shape)
    steps = np.indices((3, 3)).reshape(2, 1, 9) - 1
    return indices, (
        plane,
        *(np.clip(at[n] + steps[n], 0, marked.shape[n + 1] - 1) for n in (0, 1)),
    )


def _with_track_edges(found: np.ndarray, first: SpotFeatures) -> np.ndarray:
    """Add the pixels beside a track into which its charge spills. Alone, they look real."""
    planes, (indices, near) = first.planes, _around(found > 1)
    in_track = (found[near] > 1).sum(axis=1, keepdims=True) > 2
    # In a crowded area, defects may touch by chance.
    in_track &= first.crowding[1].ravel()[indices, None] < 2 * CROWDED_FRACTION
    # The track may raise a pixel's own median, so the medians nearby are used too.
    raised = planes.values[near] - np.median(planes.median[near], axis=1, keepdims=True)
    spilt = in_track & (raised > TRACK_EDGE_RATIO * first.noise.ravel()[near[0]])
    spilt &= planes.residual.ravel()[indices, None] > 4 * raised
    np.maximum.at(found, near, np.where(spilt, found.ravel()[indices, None], 0))
    return found


def _unfinished(first: SpotFeatures, fresh: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Return the unmarked values beside new detections that seem part of a thicker defect."""
    indices, near = _around(fresh)
    ring = first.ring(indices)
    heights = first.planes.values[near] - ring[:, 8:9]
    min_height = np.maximum(
        UNFINISHED_HEIGHT * np.abs(heights[:, 4:5]), 4 * (ring[:, 11:12] - ring[:, 4:5])
    )
    is_left = (heights * np.sign(heights[:, 4:5]) > min_height) & ~found[near]
    is_left &= found[near].sum(axis=1, keepdims=True) > 2
    left = np.zeros_like(found)
    np.logical_or.at(left, near, is_left)
    return left & first.planes.known


def _grown(odds: np.ndarray) -> np.ndarray:
    """Raise the log-odds of uncertain values that are connected to a confident detection."""
    grown = np.pad(odds, [(0, 0), (1, 1), (1, 1)], constant_values=NON_CANDIDATE_LOG_ODDS)
    indices = np.flatnonzero(grown > NON_CANDIDATE_LOG_ODDS)
    around, initial = (
        indices[:, None] + oriented_offsets(1, grown.shape[2])[0],
        grown.ravel()[indices],
    )
    for _ in range(GROWTH_STEPS):
        grown.ravel()[indices] = np.minimum(
            grown.ravel()[around].max(axis=1), initial + NEIGHBOUR_BONUS
        )
    return grown[:, 1:-1, 1:-1]
