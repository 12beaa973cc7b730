"""Hot and dead pixels, clusters and tracks in a plane.

A first network judges each value that stands out. A second judges the likely ones again, and sees
what the first made of their neighbours: that completes tracks, and spares the grains of a ring.
Where defects are dense or thick, the search is repeated on the repaired plane.
"""

import numpy as np

from .filters import box_mean
from .network import UNLIKELY, strength, trained
from .outliers import FAR, LEFT, sharp_outliers
from .plane import Planes
from .point_sources import point_sources
from .spot_features import CROWDED, WORTH_A_LOOK, FirstLook, SecondLook, turned_offsets

#: The log-odds that a find needs. Trades weak defects against false alarms.
NEEDED = 1.5
#: Where this share of a plane is borderline, or this many values, the networks are out of their
#: depth. Detections then need WARY more log-odds for each factor of e beyond that.
BORDERLINE, FEWEST_BORDERLINE, WARY = 1e-3, 30, 1.5
#: A find adds this much to the log-odds of the values along a chain of so many pixels.
VOUCHED, CHAIN = 2.5, 8
#: Beside a track, a value that lies this many times the usual residual up is part of it.
RIM = 14.0
#: A value that stands this many times further out than all around it needs no network.
TOWERING = 200
#: The most searches of a plane, and the share of it that one must find for there to be another.
ROUNDS, DENSE = 8, 0.004
#: There is another too if so many values beside finds are left with this share of their height.
EDGE, THICK = 6, 0.4
#: Away from those, later searches need this much more log-odds: a repair leaves traces too.
LATER = 4.0


def find_spots(planes: Planes) -> tuple[np.ndarray, np.ndarray]:
    """The strength of spots, and the sharp outliers of the planes in which those are the rule."""
    found = np.zeros(planes.values.shape, np.float32)
    outliers, active = np.zeros(found.shape, bool), np.arange(len(found))
    extra = np.zeros((), np.float32)
    for done in range(1, ROUNDS + 1):
        first, earlier = FirstLook(planes), found[active] > 1
        new, held_back = _search(first, earlier, extra)
        sharp, are_usual = sharp_outliers(first)
        outliers[active] = (outliers[active] & earlier) | (sharp & are_usual) | held_back
        found[active] = np.maximum(found[active], np.maximum(new, LEFT * (sharp | held_back)))
        fresh = (new > 1) & ~earlier
        again = fresh.sum(axis=(1, 2)) > max(DENSE * fresh[0].size, 24)
        unfinished = _unfinished(first, fresh, fresh | earlier)
        if unfinished.any():  # What finds enclose has no edge left to be known by.
            enclosed = unfinished & (box_mean(fresh | earlier, 3) > 0.5)
            found[active], fresh = np.maximum(found[active], 2 * enclosed), fresh | enclosed
            unfinished |= _unfinished(first, enclosed, fresh | earlier)
        again |= unfinished.sum(axis=(1, 2)) >= EDGE
        if done == ROUNDS or not again.any():
            break
        planes, active = planes.repaired(again, (fresh | earlier)[again]), active[again]
        extra = np.float32(LATER) * (box_mean(unfinished[again], 7) == 0)
    # An odd outermost line is a frame, not a row of hot pixels.
    usual = 0.03 + 3 * (found > 1).mean(axis=(1, 2))
    for border, marks in ((found, outliers), (found.mT, outliers.mT)):
        for line in (0, 1, -2, -1):
            is_frame = (border[:, line] > 1).sum(axis=1) > np.maximum(5, usual * len(border[0, 0]))
            border[is_frame, line] = marks[is_frame, line] = 0
    return found, outliers


def _search(
    first: FirstLook, earlier: np.ndarray, extra: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The strengths, and the far-out values that would have been found in an easier plane."""
    odds = trained("spots").judge(first.describe, first.candidates & ~earlier)
    found, held_back = np.zeros(odds.shape, np.float32), np.zeros(odds.shape, bool)
    if odds.max() > WORTH_A_LOOK or earlier.any():
        second = SecondLook(first, odds, earlier)
        odds = trained("spots_again").judge(second.describe, second.candidates)
        is_far = np.abs(first.excess) > FAR
        borderline, sure = (
            np.count_nonzero(is_far & each, axis=(1, 2), keepdims=True)
            for each in (np.abs(odds - NEEDED) < 2.5, odds > NEEDED + 5)
        )
        usual = max(BORDERLINE * odds[0].size, FEWEST_BORDERLINE) + sure / 2
        needed = NEEDED + WARY * np.log(np.maximum(borderline / usual, 1), dtype=np.float32)
        found = _with_rims(strength(_grown(odds), needed + extra), first)
        held_back = (odds > NEEDED) & (found <= 1) & is_far
        is_source = point_sources(first, found > LEFT)
        found[is_source], held_back[is_source] = np.minimum(found[is_source], LEFT / 2), False
    found.ravel()[_beyond_doubt(first)] += 4
    return found * first.planes.known, held_back


def _beyond_doubt(first: FirstLook) -> np.ndarray:
    """Rare, lone values on a blank image, where the networks have no scale to judge by."""
    planes = first.planes
    towering = first.candidates & (np.abs(planes.residual) > TOWERING * planes.floor)
    is_rare = towering.sum(axis=(1, 2), keepdims=True) <= max(5, 0.002 * towering[0].size)
    places = np.flatnonzero(towering & is_rare)
    around = np.abs(first.patches(first.values, places, 2, 0) - planes.median.ravel()[places, None])
    return places[np.sort(around)[:, -2] * TOWERING < around[:, 12]]


def _around(marked: np.ndarray) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """The flat indices of the marked values, and an index of the (places, 9) around them."""
    places = np.flatnonzero(marked)
    plane, *at = np.unravel_index(places[:, None], marked.shape)
    steps = np.indices((3, 3)).reshape(2, 1, 9) - 1
    return places, (plane, *(np.clip(at[n] + steps[n], 0, marked.shape[n + 1] - 1) for n in (0, 1)))


def _with_rims(found: np.ndarray, first: FirstLook) -> np.ndarray:
    """A track's charge spills into the pixels beside it, which alone would pass for the scene."""
    planes, (places, near) = first.planes, _around(found > 1)
    in_track = (found[near] > 1).sum(axis=1, keepdims=True) > 2
    in_track &= first.crowding[1].ravel()[places, None] < 2 * CROWDED  # Or they met by chance.
    # Its own median may be raised by the track, so those nearby count too.
    raised = planes.values[near] - np.median(planes.median[near], axis=1, keepdims=True)
    spilt = in_track & (raised > RIM * first.noise.ravel()[near[0]])
    spilt &= planes.residual.ravel()[places, None] > 4 * raised
    np.maximum.at(found, near, np.where(spilt, found.ravel()[places, None], 0))
    return found


def _unfinished(first: FirstLook, fresh: np.ndarray, found: np.ndarray) -> np.ndarray:
    """The values beside new finds that seem to be only the edge of something thicker."""
    places, near = _around(fresh)
    ring = first.ring(places)
    heights = first.planes.values[near] - ring[:, 8:9]
    least = np.maximum(THICK * np.abs(heights[:, 4:5]), 4 * (ring[:, 11:12] - ring[:, 4:5]))
    is_left = (heights * np.sign(heights[:, 4:5]) > least) & ~found[near]
    is_left &= found[near].sum(axis=1, keepdims=True) > 2
    left = np.zeros_like(found)
    np.logical_or.at(left, near, is_left)
    return left & first.planes.known


def _grown(odds: np.ndarray) -> np.ndarray:
    """Log-odds in which a sure value vouches for the doubtful ones that it is linked to."""
    grown = np.pad(odds, [(0, 0), (1, 1), (1, 1)], constant_values=UNLIKELY)
    places = np.flatnonzero(grown > UNLIKELY)
    around, most = places[:, None] + turned_offsets(1, grown.shape[2])[0], grown.ravel()[places]
    for _ in range(CHAIN):
        grown.ravel()[places] = np.minimum(grown.ravel()[around].max(axis=1), most + VOUCHED)
    return grown[:, 1:-1, 1:-1]
