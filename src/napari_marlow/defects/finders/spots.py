"""Hot and dead pixels, small clusters and tracks in one plane.

A first network judges each value that stands out. A second judges the likely ones again, and sees
what the first made of their neighbours: that completes tracks, and spares the grains of a ring.
"""

from functools import cache

import numpy as np

from .filters import box_mean, correlate, median, mirrored
from .network import UNLIKELY, chance, log_ratio, squashed, strength, trained
from .plane import Plane, quantiles
from .prediction import RADIUS, neighbour_weights

#: The log-odds that a find needs. Trades weak defects against false alarms.
NEEDED = 1.5
#: The first look's log-odds above which a value gets a second.
WORTH_A_LOOK = -4.5
#: A find adds this much to the log-odds of the values along a chain of so many pixels.
VOUCHED, CHAIN = 2.5, 8
#: Beside a track, a value that lies this many times the usual error up is part of it.
RIM = 12.0
#: A value that stands this many times further out than all around it needs no network.
TOWERING = 200
#: A candidate lies this many mean deviations from its median or its prediction, and these quanta.
DEVIATIONS, QUANTA = 3.3, 2.5
#: Rays in this many directions, over these distances in pixels, look for a ring or a track.
DIRECTIONS, RAY = 32, range(3, 15)
MARGIN = RAY.stop


def find_spots(plane: Plane) -> np.ndarray:
    first = FirstLook(plane)
    odds = trained("spots").judge(first.describe, first.candidates)
    found = np.zeros(odds.shape, np.float32)
    if odds.max() > WORTH_A_LOOK:
        second = SecondLook(first, odds)
        odds = trained("spots_again").judge(second.describe, second.candidates)
        found = _with_rims(strength(_grown(odds), NEEDED), first)
    found.ravel()[_beyond_doubt(first)] += 4
    for border in (found, found.T):  # An odd outermost line is a frame, not a row of hot pixels.
        for line in (0, 1, -2, -1):
            border[line] *= (border[line] > 1).sum() <= max(5, 0.03 * len(border[line]))
    return found


def _beyond_doubt(first: "FirstLook") -> np.ndarray:
    """Rare, lone values on a blank image, where the networks have no scale to judge by."""
    plane = first.plane
    places = np.flatnonzero(first.candidates & (np.abs(plane.residual) > TOWERING * plane.floor))
    if len(places) > max(5, 0.002 * plane.values.size):
        return places[:0]
    around = np.abs(first.patches(first.values, places, 2, 0) - plane.median.ravel()[places, None])
    return places[np.sort(around)[:, -2] * TOWERING < around[:, 12]]


def _with_rims(found: np.ndarray, first: "FirstLook") -> np.ndarray:
    """A track's charge spills into the pixels beside it, which alone would pass for the scene."""
    places, residual = np.flatnonzero(found > 1), first.plane.residual
    rows, columns = np.divmod(places, found.shape[1])
    down, across = np.indices((3, 3)).reshape(2, 1, 9) - 1
    near = (
        np.clip(rows[:, None] + down, 0, len(found) - 1),
        np.clip(columns[:, None] + across, 0, found.shape[1] - 1),
    )
    noise = quantiles(np.abs(first.error[first.plane.known]), [0.5])[0] + first.plane.floor
    in_track = (found[near] > 1).sum(axis=1, keepdims=True) > 2
    # Its own median may be raised by the track, so those nearby count too.
    raised = first.plane.values[near] - np.median(first.plane.median[near], axis=1, keepdims=True)
    spilt = in_track & (raised > RIM * noise) & (residual.ravel()[places, None] > 4 * raised)
    np.maximum.at(found, near, np.where(spilt, found.ravel()[places, None], 0))
    return found


def _grown(odds: np.ndarray) -> np.ndarray:
    """Log-odds in which a sure value vouches for the doubtful ones that it is linked to."""
    grown = np.pad(odds, 1, constant_values=UNLIKELY)
    places = np.flatnonzero(grown > UNLIKELY)
    around, most = places[:, None] + _turned_offsets(1, grown.shape[1])[0], grown.ravel()[places]
    for _ in range(CHAIN):
        grown.ravel()[places] = np.minimum(grown.ravel()[around].max(axis=1), most + VOUCHED)
    return grown[1:-1, 1:-1]


class FirstLook:
    """The values that stand out, each described without units by what lies around it."""

    def __init__(self, plane: Plane) -> None:
        self.plane = plane
        residual, known = plane.residual, plane.known
        self.known_share = box_mean(known, 7)
        usual, usual_wide = self._spreads(residual)
        #: How many deviations each value lies from its median.
        self.excess = residual / usual
        self.weights = neighbour_weights(plane.values, known, np.abs(self.excess) > 8)
        self.error = np.where(known, plane.values - correlate(plane.values, self.weights), 0)
        self.spreads = usual, usual_wide, *self._spreads(self.error)
        self.offset = np.where(np.abs(self.error) > np.abs(residual), self.error, residual)
        possible = (np.abs(self.offset) > QUANTA * plane.quantum) & (self.known_share > 0.25)
        # A track upsets the prediction all around it, so the wider spread counts too.
        unexpected = np.abs(self.error) / np.minimum(*self.spreads[2:])
        self.deviations = np.maximum(np.abs(self.excess) - 0.5, unexpected) * possible
        self.candidates = self.deviations > DEVIATIONS
        strong = np.clip(np.abs(self.excess) / 4 - 1, 0, 1)
        self.crowding = box_mean(strong, 11), box_mean(strong, 41)
        self.values, self.errors = (
            mirrored(a, (MARGIN, MARGIN)) for a in (plane.values, self.error)
        )
        self.scales, self.character = self._whole_plane()

    def _spreads(self, deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean deviation nearby and farther around, to which outliers add little."""
        sizes, floor = np.abs(deviations), self.plane.floor
        share = np.maximum(self.known_share, 0.1)
        usual = box_mean(median(median(sizes, (1, 5)), (5, 1)), 5) / share**3
        near = box_mean(np.minimum(sizes, 4 * usual + 5 * floor), 7) / share + floor
        return near, box_mean(near, 21)

    def _whole_plane(self) -> tuple[np.ndarray, np.ndarray]:
        """Sizes with which a candidate is compared, and plain numbers that tell of the optics."""
        plane = self.plane
        sizes = np.abs(plane.residual[plane.residual != 0])
        scales = [
            *quantiles(sizes, [0.1, 0.5, 0.9, 0.99, 0.999]),
            *quantiles(np.abs(self.error[plane.known]), [0.5, 0.9, 0.99]),
            plane.contrast,
            plane.highest - plane.dark,
        ]
        # How much the plane's peaks share with their neighbours says how sharp a real one can be.
        peaks = np.flatnonzero(self.excess > 8)
        peaks = peaks[:: len(peaks) // 4096 + 1]
        around = self.patches(self.values, peaks, 1, 0) - plane.median.ravel()[peaks, None]
        around = around[around.argmax(axis=1) == 4]
        shared = np.maximum(around[:, 1::2], 0).mean(axis=1) / around[:, 4]
        counts = np.histogram(shared, [0, 0.04, 0.08, 0.15, 0.25, 0.4, 0.6, 1.01])[0]
        measured = np.count_nonzero(plane.known)
        # Photons are as sharp as hot pixels, but many, and of like heights.
        heights = quantiles(around[shared < 0.1, 4], [0.1, 0.5, 0.9])
        scales += heights
        nearest = self.weights[RADIUS - 1 : RADIUS + 2, RADIUS - 1 : RADIUS + 2].ravel()
        character = [
            *np.log1p(counts * 3e4 / measured) / 2,
            2 * nearest[1::2].mean(),
            4 * nearest[[0, 2, 6, 8]].mean(),
            np.log((heights[2] + plane.floor) / (heights[0] + plane.floor)) / 2,
            len(sizes) / measured,
            min(np.log(measured) / 2 - 5, 0.5),
        ]
        return np.abs(scales, dtype=np.float32) + plane.floor, np.array(character, np.float32)

    def padded_index(self, places: np.ndarray) -> np.ndarray:
        rows, columns = np.divmod(places, self.plane.values.shape[1])
        return (rows + MARGIN) * self.values.shape[1] + columns + MARGIN

    def patches(
        self, padded: np.ndarray, places: np.ndarray, radius: int, turns: np.ndarray | int
    ) -> np.ndarray:
        """(places, pixels): the square around each place, in one of its eight orientations."""
        offsets = _turned_offsets(radius, padded.shape[1])[turns]
        return padded.ravel().take(self.padded_index(places)[:, None] + offsets)

    def turns(self, places: np.ndarray) -> np.ndarray:
        """The orientation in which each patch leans the same way, so that none is favoured."""
        around = self.patches(self.values, places, 1, 0).reshape(-1, 3, 3)
        around *= np.sign(self.offset.ravel()[places, None, None])
        down, across = (
            (side[:, 2] - side[:, 0]) @ np.array([1, 2, 1], np.float32)
            for side in (around, around.mT)
        )
        return (down < 0) + 2 * (across < 0) + 4 * (np.abs(down) > np.abs(across))

    def describe(self, places: np.ndarray) -> np.ndarray:
        plane, turns = self.plane, self.turns(places)

        def at(*maps: np.ndarray) -> np.ndarray:
            return np.stack([each.ravel()[places] for each in maps], axis=1)

        offset, level, value = at(self.offset), at(plane.median), at(plane.values)
        spreads, size = at(*self.spreads), np.abs(offset[:, 0])
        patch = self.patches(self.values, places, 3, turns) - level
        shape = squashed(patch * (2 / offset))
        inner = patch.reshape(-1, 7, 7)[:, 1:6, 1:6].reshape(-1, 25)
        nearest = shape.reshape(-1, 7, 7)[:, 2:5, 2:5].reshape(-1, 9)
        parts = [
            shape,
            np.sort(np.delete(nearest, 4, axis=1)),
            squashed(inner * (np.sign(offset) / (4 * spreads[:, :1]))),
            squashed(self.patches(self.errors, places, 2, turns) * (2 / offset)),
            log_ratio(size, spreads),
            log_ratio(size, self.scales),
            log_ratio(np.abs(at(self.error)[:, 0]), spreads[:, 2:]),
            squashed((level - plane.dark) / np.abs(offset)),
            squashed(2 * (np.hstack([value, level]) - plane.dark) / plane.contrast),
            np.sign(offset),
            value <= plane.lowest,
            value >= plane.highest,
            np.sqrt(10 * at(*self.crowding)),
            2 - 2 * at(self.known_share),
            np.broadcast_to(self.character, (len(places), len(self.character))),
        ]
        return np.concatenate(parts, axis=1, dtype=np.float32)


class SecondLook:
    """The likely defects and their neighbours, with what the first look made of the area."""

    def __init__(self, first: FirstLook, odds: np.ndarray) -> None:
        self.first = first
        chances, margins = chance(odds), (MARGIN, MARGIN)
        beside = (box_mean(odds > -1, 3) > 0) & (first.deviations > DEVIATIONS / 2)
        self.candidates = beside | (odds > WORTH_A_LOOK)
        self.odds, self.chances = odds, mirrored(chances, margins)
        # The prediction's error, had the likely defects nearby been replaced by their medians.
        error = first.error + correlate(chances * first.plane.residual, first.weights)
        self.errors = mirrored(error, margins)
        # Against the wide spread: within a ring, the near one is itself raised.
        self.raised = mirrored(squashed(first.plane.residual / (4 * first.spreads[1])), margins)
        real = np.clip(np.abs(first.excess) / 4 - 1, 0, 1) * (1 - chances)
        self.crowding = [box_mean(each, side) for each in (chances, real) for side in (11, 41)]
        self.shares = np.log1p(np.array([chances.mean(), real.mean()], np.float32) * 3e3) / 2

    def describe(self, places: np.ndarray) -> np.ndarray:
        first, turns = self.first, self.first.turns(places)
        offset = first.offset.ravel()[places, None]
        errors = first.patches(self.errors, places, 1, turns)
        parts = [
            first.describe(places),
            np.maximum(self.odds.ravel()[places, None], -8) / 4,
            2 * first.patches(self.chances, places, 3, turns),
            squashed(errors * (2 / offset)),
            log_ratio(np.abs(errors[:, 4]), first.spreads[2].ravel()[places, None]),
            *(np.sqrt(10 * each.ravel()[places, None]) for each in self.crowding),
            np.broadcast_to(self.shares, (len(places), 2)),
            self._rays(places, np.sign(offset)),
        ]
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def _rays(self, places: np.ndarray, signs: np.ndarray) -> np.ndarray:
        """What lies along the line through each place on which the most is raised."""
        index, rays = self.first.padded_index(places), _ray_offsets(self.raised.shape[1])
        samples = self.raised.ravel().take(index[:, None, None] + rays) * signs[..., None]
        means = samples.mean(axis=2)
        opposite = (np.arange(DIRECTIONS) + DIRECTIONS // 2) % DIRECTIONS
        best = (2 * means + means[:, opposite]).argmax(axis=1)
        both = np.stack([best, opposite[best]], axis=1)
        along = np.take_along_axis(samples, both[..., None], axis=1)
        chances = self.chances.ravel().take(index[:, None, None] + rays[both])
        parts = [
            np.sort(along)[..., 1::3].reshape(len(places), -1),
            along.reshape(len(places), 4, -1).mean(axis=2),
            2 * chances.reshape(len(places), 4, -1).mean(axis=2),
            np.sort(means)[:, [DIRECTIONS // 2, -8, -4]],
        ]
        return np.concatenate(parts, axis=1)


@cache
def _turned_offsets(radius: int, width: int) -> np.ndarray:
    """(8, pixels): a square's flat offsets, flipped down, flipped across, and transposed."""
    down, across = np.indices((2 * radius + 1,) * 2) - radius
    squares = [rows * down * width + columns * across for columns in (1, -1) for rows in (1, -1)]
    return np.array(squares + [square.T for square in squares]).reshape(8, -1)


@cache
def _ray_offsets(width: int) -> np.ndarray:
    """(directions, distances)"""
    points = np.outer(np.exp(2j * np.pi * np.arange(DIRECTIONS) / DIRECTIONS), RAY)
    return (np.rint(points.imag) * width + np.rint(points.real)).astype(np.intp)
