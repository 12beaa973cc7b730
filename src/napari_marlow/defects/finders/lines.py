"""Detect dead or offset rows and columns, and scars, up to three pixels wide.

Rows are cut into short segments. A first network classifies each segment from the differences
between the rows around it. A second network also sees the first one's output for the whole row.
Columns are handled by transposing the image.
"""

import numpy as np

from .filters import box_mean, correlate, mean, median, mirrored
from .network import NON_CANDIDATE_LOG_ODDS, chance, log_ratio, squashed, strength, trained
from .plane import MIN_SCALE, Planes, quantiles
from .prediction import RADIUS, row_weights

#: The log-odds that a line must reach in its clearest part, and the log-odds at which it continues.
LINE_LOG_ODDS, CONTINUE_LOG_ODDS = 4.0, -1.0
#: The length of a segment in pixels, and the maximum width of a line in rows.
SEGMENT, MAX_LINE_WIDTH = 8, 3
#: The number of rows on each side that contribute to a segment's features.
CONTEXT_ROWS = 4
#: A segment is a candidate if its offset is this many times the scatter of its row differences.
MIN_OFFSET_RATIO = 1.3
#: It is also a candidate if its leave-one-out residual (its level minus the prediction from the
#: rows around it) is this many times the typical residual.
MIN_RESIDUAL_RATIO = 5.0
#: The minimum numbers of rows, and of segments in a row, to distinguish a line from the scene.
MIN_ROWS, MIN_SEGMENTS = 8, 3
#: This many outermost rows are skipped, because a line there looks like a border of the image.
BORDER = 2
#: A line is not marked if its offset is less than this fraction of the scene's variation along it.
#: Such a stripe still contains the scene's detail, so it needs levelling and not inpainting.
MIN_LINE_CONTRAST = 0.04
#: Nor is it marked if its offset is below this many quanta, as in a run without photons.
MIN_LINE_QUANTA = 1.8
#: The offset required, in standard errors. Among thousands of noisy rows, some come close to it by
#: chance.
MIN_STANDARD_ERRORS = 7.0


def find_lines(planes: Planes) -> np.ndarray:
    """Return the strength of defective rows and columns, as (planes, rows, columns)."""
    rows = _in_rows(planes, planes.values, planes.known)
    return np.maximum(rows, _in_rows(planes, planes.values.mT, planes.known.mT).mT)


def _in_rows(planes: Planes, values: np.ndarray, known: np.ndarray) -> np.ndarray:
    found = np.zeros(values.shape, np.float32)
    if values.shape[1] < MIN_ROWS or values.shape[2] < MIN_SEGMENTS * SEGMENT:
        return found
    first = Segments(planes, values, known)
    odds = trained("lines").judge(first.describe, first.candidates)
    if not (likely := odds.max(axis=(1, 2), keepdims=True) > -2).any():
        return found
    second = RowFeatures(first, odds)
    odds = trained("lines_again").judge(second.describe, second.candidates & likely)
    on = odds > CONTINUE_LOG_ODDS
    edges = np.argwhere(np.diff(on, prepend=False, append=False))
    for (plane, row, start), (*_, stop) in zip(edges[::2], edges[1::2], strict=True):
        if stop - start >= MIN_SEGMENTS:
            clearest = np.sort(odds[plane, row, start:stop])[-3:].mean()
            beside = _beside(values[plane], on[plane, :, start:stop], row)
            offsets = values[plane, row] - beside
            pixels = _extent(offsets, start * SEGMENT, min(stop * SEGMENT, len(offsets)))
            variation = np.ptp(quantiles(beside, [0.05, 0.95]))
            min_offset = (
                max(MIN_LINE_CONTRAST * variation, MIN_LINE_QUANTA * planes.quantum[plane].item())
                + MIN_SCALE
            )
            visibility = quantiles(np.abs(offsets[pixels]), [0.9])[0] / min_offset
            significance = (_standard_errors(offsets[pixels]) / MIN_STANDARD_ERRORS) ** 2
            found[plane, row, pixels] = np.minimum(
                strength(clearest, LINE_LOG_ODDS), min(visibility, significance)
            )
    return found


def _standard_errors(offsets: np.ndarray) -> float:
    """Return the offset of a run from the adjacent rows, in standard errors.

    It is measured over the whole run and, in case its sign changes, segment by segment.
    """
    noise = 0.9 * np.abs(np.diff(offsets)).mean() + MIN_SCALE
    means = offsets[: len(offsets) // SEGMENT * SEGMENT].reshape(-1, SEGMENT).mean(axis=1) / noise
    by_segment = np.sqrt(max(np.sum(SEGMENT * means**2 - 2), 0))
    return max(abs(offsets.mean()) / noise * np.sqrt(len(offsets)), by_segment)


def _beside(values: np.ndarray, on: np.ndarray, row: int) -> np.ndarray:
    """Return the mean of the nearest rows above and below that are not part of a line."""
    free = np.flatnonzero(on.mean(axis=1) < 0.5)
    return (values[free[free < row][-1]] + values[free[free > row][0]]) / 2


def _extent(offsets: np.ndarray, first: int, last: int) -> slice:
    """Return the pixels of a run of segments. It ends where the offset has fallen to half."""
    length = len(offsets)
    if last - first == length:
        return slice(0, length)
    return slice(_start(offsets, first), length - _start(offsets[::-1], length - last))


def _start(offsets: np.ndarray, near: int) -> int:
    level = np.median(offsets[near : near + 2 * SEGMENT])
    earliest = max(near - SEGMENT, 0)
    gains = np.sign(level) * offsets[earliest : near + SEGMENT] - 0.4 * abs(level)
    return earliest + int(np.argmin(np.r_[0, np.cumsum(np.clip(gains, -abs(level), abs(level)))]))


def segmented(array: np.ndarray) -> np.ndarray:
    """Reshape the last axis to (segments, SEGMENT), padding the last segment by mirroring."""
    extra = -array.shape[-1] % SEGMENT
    padded = np.concatenate([array, array[..., -2 : -2 - extra : -1]], axis=-1)
    return padded.reshape(*array.shape[:-1], -1, SEGMENT)


def _middle_and_scatter(segments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each segment's trimmed mean and scatter, which ignore its two extreme values."""
    _, b, c, d, e, f, g, _ = np.moveaxis(np.sort(segments), -1, 0)
    return (b + g) / 10 + (c + d + e + f) / 5, (f + g - b - c) / 3


def _along(array: np.ndarray, segments: int) -> np.ndarray:
    return mean(array, (1, 1, segments))


def _across(array: np.ndarray, rows: int) -> np.ndarray:
    return median(array, (1, rows, 1))


def _sharpness(values: np.ndarray) -> np.ndarray:
    """Measure the sharpness of edges along the rows. The optics blur both directions equally."""
    steps = np.diff(values[:, :: values.shape[1] // 64 + 1])
    first, second = (
        sizes[:, [int(share * sizes.shape[1]) for share in (0.9, 0.98)]]
        for sizes in (np.sort(np.abs(a).reshape(len(a), -1)) for a in (steps, np.diff(steps)))
    )
    return 2 * (second + MIN_SCALE) / np.maximum(first + MIN_SCALE, second / 3) - 2


class Segments:
    """First-stage features of the row segments that are brighter or darker than both sides.

    ``values`` and ``known`` are those of ``planes``, transposed when searching for columns.
    """

    def __init__(self, planes: Planes, values: np.ndarray, known: np.ndarray) -> None:
        self.planes, floor = planes, planes.floor
        self.rows = rows = values.shape[1]
        pixels = segmented(mirrored(values, (0, CONTEXT_ROWS + 1, 0)))
        # Step i leads into row i - CONTEXT_ROWS from the row above.
        steps, scatter = _middle_and_scatter(np.diff(pixels, axis=1))
        levels, roughness = _middle_and_scatter(pixels[:, 1:])
        own = np.s_[:, CONTEXT_ROWS : CONTEXT_ROWS + rows]
        self.scatter = box_mean(_across(scatter, 9), 3) + floor
        sharp = steps - _across(steps, 7)
        self.offset = self._offset(sharp)
        size = np.abs(self.offset)
        self.measured = np.count_nonzero(segmented(known), axis=-1) > SEGMENT // 2
        self.measured[:, :BORDER] = self.measured[:, -BORDER:] = False
        self.candidates = self.measured & (size > MIN_OFFSET_RATIO * self.scatter[own])
        self.candidates &= size > 0.7 * planes.quantum
        # A dead line is perfectly flat, even if it differs little from a dark scene.
        flat = (roughness == 0)[own] & (_across(roughness, 7)[own] > 0)
        self.candidates |= self.measured & flat & (size > 0.3 * self.scatter[own])
        # In a periodic image, a row may differ from its neighbours and still be predictable.
        weights = row_weights(levels)
        errors = levels - correlate(levels, weights)
        spread = box_mean(_across(np.abs(errors), 21), 3) + floor / 4
        self.candidates |= self.measured & (np.abs(errors) > MIN_RESIDUAL_RATIO * spread)[own]
        self.errors, self.spread = [errors, _along(errors, 5)], spread
        self.plane_features = np.c_[2 * weights[:, -RADIUS:, 0], _sharpness(values)]
        # These are compared with the noise, to reveal the slight blur of a real line.
        self.sharp = [sharp, _along(sharp, 3)]

        busy = squashed(np.abs(sharp) / self.scatter)
        self.profiles = [steps, _along(steps, 3), _along(steps, 7), _along(steps, 33)]
        beside = mirrored(steps, (0, 0, 1))
        self.profiles += [beside[..., :-2].copy(), beside[..., 2:].copy()]
        self.textures = [scatter, roughness, _along(roughness, 9)]
        self.busy = [_along(busy, 33), _along(squashed(sharp / self.scatter), 33)]
        self.others = [_across(np.abs(_along(sharp, span)), 21) + floor / 4 for span in (1, 7, 33)]
        self.levels = levels
        scales = [quantiles(each[each > 0], [0.5, 0.9, 0.99]) for each in size]
        self.scales = np.c_[scales, planes.contrast[:, 0], planes.quantum[:, 0]] + floor[:, 0]

    def _offset(self, sharp: np.ndarray) -> np.ndarray:
        """Return each segment's offset from both sides, for the line width that maximises it."""
        best = np.zeros_like(sharp[:, : self.rows])
        for above in range(MAX_LINE_WIDTH):
            for below in range(1, MAX_LINE_WIDTH + 1 - above):
                into = sharp[:, CONTEXT_ROWS - above :][:, : self.rows]
                out_of = -sharp[:, CONTEXT_ROWS + below :][:, : self.rows]
                both = np.minimum(np.maximum(into, out_of), np.maximum(np.minimum(into, out_of), 0))
                best = np.where(np.abs(both) > np.abs(best), both, best)
        return best

    def describe(self, indices: np.ndarray) -> np.ndarray:
        """Return the (segments, features) input of the network, for flat segment indices."""
        planes, (plane, row, column) = self.planes, np.unravel_index(indices, self.offset.shape)
        floor, dark, contrast, lowest = (
            each[plane, 0] for each in (planes.floor, planes.dark, planes.contrast, planes.lowest)
        )
        rows = plane[:, None], row[:, None] + np.arange(2 * CONTEXT_ROWS + 1), column[:, None]
        around = np.ravel_multi_index(rows, self.levels.shape)
        edges, inner, here = (
            around[:, 1:],
            around[:, 1:-1],
            around[:, CONTEXT_ROWS : CONTEXT_ROWS + 1],
        )
        scatter, offset = self.scatter.take(here), self.offset.ravel()[indices, None]
        size, sign = np.abs(offset) + 0.3 * scatter, np.where(offset < 0, -1, 1).astype(np.float32)
        scale, level = 1.5 * sign / size, self.levels.take(here)
        textures = [each.take(inner) for each in self.textures]
        spreads = [each.take(here) for each in (self.spread, *self.others)]
        parts = [
            *(squashed(each.take(edges) * scale) for each in self.profiles),
            *(squashed(each.take(edges) * (sign / 2 / scatter)) for each in self.sharp),
            squashed(self.errors[0].take(inner) * scale),
            squashed(self.errors[1].take(inner) * (sign / 5 / spreads[0])),
            self.plane_features[plane],
            squashed(textures[0] / scatter),
            *(squashed(t / (t.mean(axis=1, keepdims=True) + floor)) for t in textures[1:]),
            self.busy[0].take(edges),
            self.busy[1].take(edges) * sign,
            log_ratio(size[:, 0], np.hstack([scatter, *spreads])),
            log_ratio(size[:, 0], textures[1][:, [0, 3, 6]] + floor),
            log_ratio(size[:, 0], self.scales[plane]),
            squashed(2 * (level - dark) / contrast),
            np.abs(level - lowest) < 1e-5 * abs(lowest) + floor / 10,
            sign,
        ]
        return np.concatenate(parts, axis=1, dtype=np.float32)


class RowFeatures:
    """Second-stage features of segments, which include the first network's output for the row.

    ``odds`` holds the first network's log-odds, as (planes, rows, segments).
    """

    def __init__(self, first: Segments, odds: np.ndarray) -> None:
        self.first, self.odds = first, odds
        probabilities = chance(odds)
        in_row = probabilities.mean(axis=2, keepdims=True)
        self.candidates = first.measured & ((_along(probabilities, 5) > 0.02) | (in_row > 0.08))
        self.probabilities = mirrored(probabilities, (0, 2, 3))
        totals = np.cumsum(np.pad(probabilities, [(0, 0), (0, 0), (1, 0)]), axis=2)
        here, count = np.arange(odds.shape[2]), odds.shape[2]
        self.sides = []
        for span in (4, 12, count):
            left, right = np.maximum(here - span, 0), np.minimum(here + 1 + span, count)
            before = (totals[..., 1:] - totals[..., left]) / (here + 1 - left).astype(np.float32)
            after = (totals[..., right] - totals[..., :-1]) / (right - here).astype(np.float32)
            self.sides += [np.minimum(before, after), np.maximum(before, after)]
        # A line that is too bright in some parts and too dark in others is a fault in the
        # detector's response, along its whole length.
        raised, lowered = (
            (probabilities * (sign * first.offset > 0)).mean(axis=2, keepdims=True)
            for sign in (1, -1)
        )
        wide = [in_row, np.sqrt(np.minimum(raised, lowered)), box_mean(in_row, 41)]
        self.sides += [np.broadcast_to(each, odds.shape) for each in wide]
        self.sides.append(np.maximum(odds, NON_CANDIDATE_LOG_ODDS / 2) / 10)

    def describe(self, indices: np.ndarray) -> np.ndarray:
        """Return the (segments, features) input of the network, for flat segment indices."""
        at = np.unravel_index(indices, self.odds.shape)
        around = np.lib.stride_tricks.sliding_window_view(self.probabilities, (5, 7), (1, 2))[at]
        parts = [
            self.first.describe(indices),
            2 * around[:, 1:4].reshape(len(indices), -1),
            2 * around[:, [0, 4]].mean(axis=2),
            *(2 * each[at][:, None] for each in self.sides),
        ]
        return np.concatenate(parts, axis=1, dtype=np.float32)
