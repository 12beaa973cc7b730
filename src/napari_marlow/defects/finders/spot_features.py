"""The input features of the two spot networks. ``indices`` are flat indices into all planes."""

from functools import cache

import numpy as np

from .filters import box_mean, correlate, median, mirrored
from .network import chance, log_ratio, squashed
from .plane import Planes, quantiles
from .prediction import RADIUS, neighbour_weights

#: A value goes to the second network if the first gives it more than these log-odds.
SECOND_STAGE_LOG_ODDS = -4.5
#: A candidate differs from its median or its prediction by this many mean deviations, and by this
#: many quanta.
CANDIDATE_DEVIATIONS, CANDIDATE_QUANTA = 3.3, 2.5
#: Where this fraction of the surroundings are outliers, a value is also compared with the typical
#: residual of the whole plane.
CROWDED_FRACTION = 0.02
#: A value is tested only if more than this fraction of the 7 x 7 pixels around it is known.
MIN_KNOWN_FRACTION = 0.25
#: Rings and tracks are sought along rays in this many directions, at these distances in pixels.
DIRECTIONS, RAY = 32, range(3, 15)
PADDING = (0, RAY.stop, RAY.stop)


class SpotFeatures:
    """The candidates for the first network, and dimensionless features of their surroundings."""

    def __init__(self, planes: Planes) -> None:
        self.planes = planes
        values, residual, known = planes.values, planes.residual, planes.known
        self.known_share = np.ones_like(values) if known.all() else box_mean(known, 7)
        typical, typical_wide = self._spreads(residual)
        #: How many deviations each value lies from its median.
        self.excess = residual / typical
        self.weights = neighbour_weights(values, known, np.abs(self.excess) > 8)
        self.error = np.where(known, values - correlate(values, self.weights), 0)
        self.spreads = typical, typical_wide, *self._spreads(self.error)
        self.offset = np.where(np.abs(self.error) > np.abs(residual), self.error, residual)
        possible = (np.abs(self.offset) > CANDIDATE_QUANTA * planes.quantum) & (
            self.known_share > MIN_KNOWN_FRACTION
        )
        # A track disturbs the prediction all around it, so the wider spread is used too.
        unexpected = np.abs(self.error) / np.minimum(*self.spreads[2:])
        self.values, self.errors = (mirrored(a, PADDING) for a in (values, self.error))
        #: Each plane's typical residual, which dense defects hardly raise.
        self.noise = planes.floor + np.array(
            [
                quantiles(np.abs(each[seen]), [0.4])
                for each, seen in zip(residual, known, strict=True)
            ],
            "f4",
        ).reshape(-1, 1, 1)
        strong = np.clip(np.abs(self.excess) / 4 - 1, 0, 1)
        self.crowding = box_mean(strong, 11), box_mean(strong, 41)
        # Where defects are dense, they inflate even the local spread.
        crowded = np.abs(residual) / (12 * self.noise) * (self.crowding[1] > CROWDED_FRACTION)
        self.deviations = np.maximum(np.maximum(np.abs(self.excess) - 0.5, unexpected), crowded)
        self.deviations *= possible
        self.candidates = self.deviations > CANDIDATE_DEVIATIONS
        whole = zip(*map(self._whole_plane, range(len(values))), strict=True)
        self.scales, self.plane_features = (np.array(each, np.float32) for each in whole)

    def _spreads(self, deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a robust mean deviation over a small window, and over a larger one."""
        sizes, floor = np.abs(deviations), self.planes.floor
        share = np.maximum(self.known_share, 0.1)
        typical = box_mean(median(median(sizes, (1, 1, 5)), (1, 5, 1)), 5) / (share * share * share)
        near = box_mean(np.minimum(sizes, 4 * typical + 5 * floor), 7) / share + floor
        return near, box_mean(near, 21)

    def _whole_plane(self, index: int) -> tuple[np.ndarray, list[float]]:
        """Return a plane's intensity scales, and dimensionless features of its optics."""
        planes, floor = self.planes, self.planes.floor[index].item()
        residual, known, values = planes.residual[index], planes.known[index], planes.values[index]
        sizes, measured = np.abs(residual[residual != 0]), np.count_nonzero(known)
        # The height of the neighbours of the plane's peaks shows how sharp a real peak can be.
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
        plane_features = [
            *np.log1p(np.r_[stride * counts, dips] * 3e4 / measured) / 2,
            nearest[1::2].sum() / 2,
            nearest[::2].sum(),
            *np.diff(np.log(heights)),
            len(sizes) / measured,
            2 * np.count_nonzero((values[1:] == values[:-1]) & known[1:]) / measured,
            min(np.log(measured) / 2 - 5, 0.5),
        ]
        return np.abs(scales) + floor, plane_features

    def padded_index(self, indices: np.ndarray) -> np.ndarray:
        """Convert flat indices into the planes to flat indices into the padded planes."""
        plane, row, column = np.unravel_index(indices, self.error.shape)
        _, rows, columns = self.values.shape
        return (plane * rows + row + RAY.stop) * columns + column + RAY.stop

    def patches(
        self, padded: np.ndarray, indices: np.ndarray, radius: int, orientations: np.ndarray | int
    ) -> np.ndarray:
        """Return the square of ``padded`` around each index, as (indices, pixels).

        ``orientations`` selects one of eight orientations, for each patch or for all.
        """
        return padded.take(self.patch_indices(indices, radius, orientations))

    def patch_indices(
        self, indices: np.ndarray, radius: int, orientations: np.ndarray | int
    ) -> np.ndarray:
        """Return the flat indices, in the padded planes, of the values that `patches` reads."""
        offsets = oriented_offsets(radius, self.values.shape[2])[orientations]
        return self.padded_index(indices)[:, None] + offsets

    @staticmethod
    def unpadded(padded: np.ndarray) -> np.ndarray:
        """Return a view of padded planes without their padding."""
        return padded[:, RAY.stop : -RAY.stop, RAY.stop : -RAY.stop]

    def ring(self, indices: np.ndarray) -> np.ndarray:
        """Return 16 values on a circle of radius 6 pixels around each index, sorted ascending."""
        offsets = _ray_offsets(self.values.shape[2])[::2, RAY.index(6)]
        return np.sort(self.values.take(self.padded_index(indices)[:, None] + offsets))

    def orientations(self, indices: np.ndarray) -> np.ndarray:
        """Return the orientation (0 to 7) that aligns each patch's gradient the same way.

        This makes the features independent of flips and transposition.
        """
        around = self.patches(self.values, indices, 1, 0).reshape(-1, 3, 3)
        around *= np.sign(self.offset.ravel()[indices, None, None])
        down, across = (
            (side[:, 2] - side[:, 0]) @ np.array([1, 2, 1], np.float32)
            for side in (around, around.mT)
        )
        return (down < 0) + 2 * (across < 0) + 4 * (np.abs(down) > np.abs(across))

    def describe(self, indices: np.ndarray) -> np.ndarray:
        """Return the (candidates, features) input of the first network."""
        planes, orientations, plane = (
            self.planes,
            self.orientations(indices),
            indices // self.error[0].size,
        )

        def at(*maps: np.ndarray) -> np.ndarray:
            return np.stack([each.ravel()[indices] for each in maps], axis=1)

        offset, level, value = at(self.offset), at(planes.median), at(planes.values)
        spreads, size, dark = at(*self.spreads), np.abs(offset[:, 0]), planes.dark[plane, 0]
        patch = self.patches(self.values, indices, 3, orientations) - level
        shape = squashed(patch * (2 / offset))
        inner = patch.reshape(-1, 7, 7)[:, 1:6, 1:6].reshape(-1, 25)
        nearest = shape.reshape(-1, 7, 7)[:, 2:5, 2:5].reshape(-1, 9)
        # A defect leaves some neighbours at the background level, however high its value is.
        lowest = np.sort(inner[:, [6, 7, 8, 11, 13, 16, 17, 18]] * np.sign(offset))
        ring = np.sort((self.ring(indices) - level) * np.sign(offset))[:, [2, 7, 13]]
        parts = [
            shape,
            np.sort(np.delete(nearest, 4, axis=1)),
            squashed(inner * (np.sign(offset) / (4 * spreads[:, :1]))),
            squashed(self.patches(self.errors, indices, 2, orientations) * (2 / offset)),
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
            self.plane_features[plane],
        ]
        return np.concatenate(parts, axis=1, dtype=np.float32)


class SpotContextFeatures:
    """The likely defects and their neighbours, with features for the second network.

    ``odds`` holds the first network's log-odds. ``earlier`` marks the defects that earlier rounds
    detected, which have since been repaired.
    """

    def __init__(self, first: SpotFeatures, odds: np.ndarray, earlier: np.ndarray) -> None:
        self.first, self.odds = first, odds
        probabilities, residual = chance(odds), first.planes.residual
        beside = (box_mean((odds > -1) | earlier, 3) > 0) & (
            first.deviations > CANDIDATE_DEVIATIONS / 2
        )
        self.candidates = (beside | (odds > SECOND_STAGE_LOG_ODDS)) & ~earlier
        # The prediction error if the likely defects nearby were replaced by their medians.
        self.errors = mirrored(
            first.error + correlate(probabilities * residual, first.weights), PADDING
        )
        # Use the wide spread, because a ring inflates the local one.
        self.raised = mirrored(squashed(residual / (4 * first.spreads[1])), PADDING)
        real = np.clip(np.abs(first.excess) / 4 - 1, 0, 1) * (1 - probabilities)
        probabilities = np.maximum(probabilities, earlier)
        self.probabilities, self.earlier = (
            mirrored(probabilities, PADDING),
            mirrored(earlier, PADDING),
        )
        self.crowding = [
            box_mean(each, side) for each in (probabilities, real) for side in (11, 41)
        ]
        shares = np.stack(
            [each.mean(axis=(1, 2)) for each in (probabilities, real, earlier)], axis=1
        )
        self.shares = np.log1p(shares * 3e3) / 2

    def describe(self, indices: np.ndarray) -> np.ndarray:
        """Return the (candidates, features) input of the second network."""
        first, orientations = self.first, self.first.orientations(indices)
        offset = first.offset.ravel()[indices, None]
        errors = first.patches(self.errors, indices, 1, orientations)
        parts = [
            first.describe(indices),
            np.clip(self.odds.ravel()[indices, None], -8, 12) / 4,
            2 * first.patches(self.probabilities, indices, 3, orientations),
            2 * first.patches(self.earlier, indices, 1, orientations),
            squashed(errors * (2 / offset)),
            log_ratio(np.abs(errors[:, 4]), first.spreads[2].ravel()[indices, None]),
            *(np.sqrt(10 * each.ravel()[indices, None]) for each in self.crowding),
            self.shares[indices // self.odds[0].size],
            self._rays(indices, np.sign(offset)),
        ]
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def _rays(self, indices: np.ndarray, signs: np.ndarray) -> np.ndarray:
        """Return features along the line through each pixel that has the highest residuals."""
        index, rays = self.first.padded_index(indices), _ray_offsets(self.raised.shape[2])
        samples = self.raised.take(index[:, None, None] + rays) * signs[..., None]
        means = samples @ np.full(len(RAY), 1 / len(RAY), np.float32)
        opposite = (np.arange(DIRECTIONS) + DIRECTIONS // 2) % DIRECTIONS
        best = (2 * means + means[:, opposite]).argmax(axis=1)
        both = np.stack([best, opposite[best]], axis=1)
        along = np.take_along_axis(samples, both[..., None], axis=1)
        probabilities = self.probabilities.take(index[:, None, None] + rays[both])
        parts = [
            np.sort(along)[..., 1::3].reshape(len(indices), -1),
            along.reshape(len(indices), 4, -1).mean(axis=2),
            2 * probabilities.reshape(len(indices), 4, -1).mean(axis=2),
            np.sort(means)[:, [DIRECTIONS // 2, -8, -4]],
        ]
        return np.concatenate(parts, axis=1)


@cache
def oriented_offsets(radius: int, width: int) -> np.ndarray:
    """Return the flat offsets of a square in its eight orientations, as (8, pixels).

    The square is flipped vertically, flipped horizontally and transposed. ``width`` is the number
    of columns in the array.
    """
    down, across = np.indices((2 * radius + 1,) * 2) - radius
    squares = [rows * down * width + columns * across for columns in (1, -1) for rows in (1, -1)]
    return np.array(squares + [square.T for square in squares]).reshape(8, -1)


@cache
def _ray_offsets(width: int) -> np.ndarray:
    """Return the flat offsets along the rays, as (directions, distances)."""
    points = np.outer(np.exp(2j * np.pi * np.arange(DIRECTIONS) / DIRECTIONS), RAY)
    return (np.rint(points.imag) * width + np.rint(points.real)).astype(np.intp)
