"""What the two networks for spots are shown. Places are flat indices into all of the planes."""

from functools import cache

import numpy as np

from .filters import box_mean, correlate, median, mirrored
from .network import chance, log_ratio, squashed
from .plane import Planes, quantiles
from .prediction import RADIUS, neighbour_weights

#: The first look's log-odds above which a value gets a second.
WORTH_A_LOOK = -4.5
#: A candidate lies this many mean deviations from its median or its prediction, and these quanta.
DEVIATIONS, QUANTA = 3.3, 2.5
#: Where this share of the surroundings stands out, the plane's usual residual is a yardstick too.
CROWDED = 0.02
#: A value is judged if more than this share of the 7x7 around it is known.
FEWEST_KNOWN = 0.25
#: Rays in this many directions, over these distances in pixels, look for a ring or a track.
DIRECTIONS, RAY = 32, range(3, 15)
MARGINS = (0, RAY.stop, RAY.stop)


class FirstLook:
    """The values that stand out, each described without units by what lies around it."""

    def __init__(self, planes: Planes) -> None:
        self.planes = planes
        values, residual, known = planes.values, planes.residual, planes.known
        self.known_share = np.ones_like(values) if known.all() else box_mean(known, 7)
        usual, usual_wide = self._spreads(residual)
        #: How many deviations each value lies from its median.
        self.excess = residual / usual
        self.weights = neighbour_weights(values, known, np.abs(self.excess) > 8)
        self.error = np.where(known, values - correlate(values, self.weights), 0)
        self.spreads = usual, usual_wide, *self._spreads(self.error)
        self.offset = np.where(np.abs(self.error) > np.abs(residual), self.error, residual)
        possible = (np.abs(self.offset) > QUANTA * planes.quantum) & (
            self.known_share > FEWEST_KNOWN
        )
        # A track upsets the prediction all around it, so the wider spread counts too.
        unexpected = np.abs(self.error) / np.minimum(*self.spreads[2:])
        self.values, self.errors = (mirrored(a, MARGINS) for a in (values, self.error))
        #: Each plane's usual size of a residual, which dense defects hardly raise.
        self.noise = planes.floor + np.array(
            [
                quantiles(np.abs(each[seen]), [0.4])
                for each, seen in zip(residual, known, strict=True)
            ],
            "f4",
        ).reshape(-1, 1, 1)
        strong = np.clip(np.abs(self.excess) / 4 - 1, 0, 1)
        self.crowding = box_mean(strong, 11), box_mean(strong, 41)
        # Where defects crowd, even the local spread is theirs.
        crowded = np.abs(residual) / (12 * self.noise) * (self.crowding[1] > CROWDED)
        self.deviations = np.maximum(np.maximum(np.abs(self.excess) - 0.5, unexpected), crowded)
        self.deviations *= possible
        self.candidates = self.deviations > DEVIATIONS
        whole = zip(*map(self._whole_plane, range(len(values))), strict=True)
        self.scales, self.character = (np.array(each, np.float32) for each in whole)

    def _spreads(self, deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean deviation nearby and farther around, to which outliers add little."""
        sizes, floor = np.abs(deviations), self.planes.floor
        share = np.maximum(self.known_share, 0.1)
        usual = box_mean(median(median(sizes, (1, 1, 5)), (1, 5, 1)), 5) / (share * share * share)
        near = box_mean(np.minimum(sizes, 4 * usual + 5 * floor), 7) / share + floor
        return near, box_mean(near, 21)

    def _whole_plane(self, index: int) -> tuple[np.ndarray, list[float]]:
        """Sizes with which a candidate is compared, and plain numbers that tell of the optics."""
        planes, floor = self.planes, self.planes.floor[index].item()
        residual, known, values = planes.residual[index], planes.known[index], planes.values[index]
        sizes, measured = np.abs(residual[residual != 0]), np.count_nonzero(known)
        # How much the plane's peaks share with their neighbours says how sharp a real one can be.
        peaks = np.flatnonzero(self.excess[index] > 8) + index * residual.size
        stride = len(peaks) // 4096 + 1
        around = self.patches(self.values, peaks[::stride], 1, 0)
        around -= planes.median.ravel()[peaks[::stride], None]
        around = around[around.argmax(axis=1) == 4]
        shared = np.maximum(around[:, 1::2], 0).sum(axis=1) / (4 * around[:, 4])
        counts = np.bincount(np.searchsorted([0.04, 0.08, 0.15, 0.25, 0.4, 0.6], shared), None, 7)
        # Photons are as sharp as hot pixels, but their heights have no long tail, and none is low.
        heights = np.add(quantiles(around[shared < 0.1, 4], [0.1, 0.5, 0.9, 0.98]), floor)
        dips = np.count_nonzero(self.excess[index] < -8)
        scales = [
            *quantiles(sizes, [0.1, 0.5, 0.9, 0.99, 0.999]),
            *quantiles(np.abs(self.error[index][known]), [0.5, 0.9, 0.99]),
            planes.contrast[index].item(),
            (planes.highest - planes.dark)[index].item(),
            *heights,
        ]
        nearest = self.weights[index, RADIUS - 1 : RADIUS + 2, RADIUS - 1 : RADIUS + 2].ravel()
        character = [
            *np.log1p(np.r_[stride * counts, dips] * 3e4 / measured) / 2,
            nearest[1::2].sum() / 2,
            nearest[::2].sum(),
            *np.diff(np.log(heights)),
            len(sizes) / measured,
            2 * np.count_nonzero((values[1:] == values[:-1]) & known[1:]) / measured,
            min(np.log(measured) / 2 - 5, 0.5),
        ]
        return np.abs(scales) + floor, character

    def padded_index(self, places: np.ndarray) -> np.ndarray:
        plane, row, column = np.unravel_index(places, self.error.shape)
        _, rows, columns = self.values.shape
        return (plane * rows + row + RAY.stop) * columns + column + RAY.stop

    def patches(
        self, padded: np.ndarray, places: np.ndarray, radius: int, turns: np.ndarray | int
    ) -> np.ndarray:
        """(places, pixels): the square around each place, in one of its eight orientations."""
        return padded.take(self.patch_indices(places, radius, turns))

    def patch_indices(self, places: np.ndarray, radius: int, turns: np.ndarray | int) -> np.ndarray:
        offsets = turned_offsets(radius, self.values.shape[2])[turns]
        return self.padded_index(places)[:, None] + offsets

    @staticmethod
    def unpadded(padded: np.ndarray) -> np.ndarray:
        return padded[:, RAY.stop : -RAY.stop, RAY.stop : -RAY.stop]

    def ring(self, places: np.ndarray) -> np.ndarray:
        """(places, 16): values six pixels away, in ascending order."""
        offsets = _ray_offsets(self.values.shape[2])[::2, RAY.index(6)]
        return np.sort(self.values.take(self.padded_index(places)[:, None] + offsets))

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
        planes, turns, plane = self.planes, self.turns(places), places // self.error[0].size

        def at(*maps: np.ndarray) -> np.ndarray:
            return np.stack([each.ravel()[places] for each in maps], axis=1)

        offset, level, value = at(self.offset), at(planes.median), at(planes.values)
        spreads, size, dark = at(*self.spreads), np.abs(offset[:, 0]), planes.dark[plane, 0]
        patch = self.patches(self.values, places, 3, turns) - level
        shape = squashed(patch * (2 / offset))
        inner = patch.reshape(-1, 7, 7)[:, 1:6, 1:6].reshape(-1, 25)
        nearest = shape.reshape(-1, 7, 7)[:, 2:5, 2:5].reshape(-1, 9)
        # A jump leaves some neighbours at the background's level, however high the value is.
        lowest = np.sort(inner[:, [6, 7, 8, 11, 13, 16, 17, 18]] * np.sign(offset))
        ring = np.sort((self.ring(places) - level) * np.sign(offset))[:, [2, 7, 13]]
        parts = [
            shape,
            np.sort(np.delete(nearest, 4, axis=1)),
            squashed(inner * (np.sign(offset) / (4 * spreads[:, :1]))),
            squashed(self.patches(self.errors, places, 2, turns) * (2 / offset)),
            squashed(ring * (2 / size[:, None])),
            np.arcsinh((lowest - ring[:, 1:2]) / (3 * self.noise[plane, 0])) / 3,
            log_ratio(size, spreads),
            log_ratio(size, self.scales[plane]),
            log_ratio(np.abs(at(self.error)[:, 0]), spreads[:, 2:]),
            squashed((level - dark) / np.abs(offset)),
            squashed(2 * (np.hstack([value, level]) - dark) / planes.contrast[plane, 0]),
            np.sign(offset),
            value <= planes.lowest[plane, 0],
            value >= planes.highest[plane, 0],
            np.sqrt(10 * at(*self.crowding)),
            2 - 2 * at(self.known_share),
            self.character[plane],
        ]
        return np.concatenate(parts, axis=1, dtype=np.float32)


class SecondLook:
    """The likely defects and their neighbours, with what the first look made of the area.

    ``earlier`` marks what earlier rounds have found, and has been repaired since.
    """

    def __init__(self, first: FirstLook, odds: np.ndarray, earlier: np.ndarray) -> None:
        self.first, self.odds = first, odds
        chances, residual = chance(odds), first.planes.residual
        beside = (box_mean((odds > -1) | earlier, 3) > 0) & (first.deviations > DEVIATIONS / 2)
        self.candidates = (beside | (odds > WORTH_A_LOOK)) & ~earlier
        # The prediction's error, had the likely defects nearby been replaced by their medians.
        self.errors = mirrored(first.error + correlate(chances * residual, first.weights), MARGINS)
        # Against the wide spread: within a ring, the near one is itself raised.
        self.raised = mirrored(squashed(residual / (4 * first.spreads[1])), MARGINS)
        real = np.clip(np.abs(first.excess) / 4 - 1, 0, 1) * (1 - chances)
        chances = np.maximum(chances, earlier)
        self.chances, self.earlier = mirrored(chances, MARGINS), mirrored(earlier, MARGINS)
        self.crowding = [box_mean(each, side) for each in (chances, real) for side in (11, 41)]
        shares = np.stack([each.mean(axis=(1, 2)) for each in (chances, real, earlier)], axis=1)
        self.shares = np.log1p(shares * 3e3) / 2

    def describe(self, places: np.ndarray) -> np.ndarray:
        first, turns = self.first, self.first.turns(places)
        offset = first.offset.ravel()[places, None]
        errors = first.patches(self.errors, places, 1, turns)
        parts = [
            first.describe(places),
            np.clip(self.odds.ravel()[places, None], -8, 12) / 4,
            2 * first.patches(self.chances, places, 3, turns),
            2 * first.patches(self.earlier, places, 1, turns),
            squashed(errors * (2 / offset)),
            log_ratio(np.abs(errors[:, 4]), first.spreads[2].ravel()[places, None]),
            *(np.sqrt(10 * each.ravel()[places, None]) for each in self.crowding),
            self.shares[places // self.odds[0].size],
            self._rays(places, np.sign(offset)),
        ]
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def _rays(self, places: np.ndarray, signs: np.ndarray) -> np.ndarray:
        """What lies along the line through each place on which the most is raised."""
        index, rays = self.first.padded_index(places), _ray_offsets(self.raised.shape[2])
        samples = self.raised.take(index[:, None, None] + rays) * signs[..., None]
        means = samples @ np.full(len(RAY), 1 / len(RAY), np.float32)
        opposite = (np.arange(DIRECTIONS) + DIRECTIONS // 2) % DIRECTIONS
        best = (2 * means + means[:, opposite]).argmax(axis=1)
        both = np.stack([best, opposite[best]], axis=1)
        along = np.take_along_axis(samples, both[..., None], axis=1)
        chances = self.chances.take(index[:, None, None] + rays[both])
        parts = [
            np.sort(along)[..., 1::3].reshape(len(places), -1),
            along.reshape(len(places), 4, -1).mean(axis=2),
            2 * chances.reshape(len(places), 4, -1).mean(axis=2),
            np.sort(means)[:, [DIRECTIONS // 2, -8, -4]],
        ]
        return np.concatenate(parts, axis=1)


@cache
def turned_offsets(radius: int, width: int) -> np.ndarray:
    """(8, pixels): a square's flat offsets, flipped down, flipped across, and transposed."""
    down, across = np.indices((2 * radius + 1,) * 2) - radius
    squares = [rows * down * width + columns * across for columns in (1, -1) for rows in (1, -1)]
    return np.array(squares + [square.T for square in squares]).reshape(8, -1)


@cache
def _ray_offsets(width: int) -> np.ndarray:
    """(directions, distances)"""
    points = np.outer(np.exp(2j * np.pi * np.arange(DIRECTIONS) / DIRECTIONS), RAY)
    return (np.rint(points.imag) * width + np.rint(points.real)).astype(np.intp)
