"""Hot pixels, spikes and thin tracks: a few values whose neighbours show no sign of them."""

import numpy as np

from ..filters import mean_around
from ..native.compiled import kernel, part

#: Known neighbours that are compared, and how far they may lie, in pixels.
NEIGHBOURS, RADIUS = 24, 12
#: An outlier stands out by this many typical steps, and by twice as many of the least step.
HEIGHT = 8.0
#: Neighbours that may be outliers with it, as in a track or a cluster of 3 x 3.
MOST_SHARING = 8
#: The most excess, as a share of its own, of all but two other neighbours, and of the nearest four
#: on average. Those of a star that is one pixel wide at half its height would have 0.06.
SPREAD, HALO = 0.06, 0.025
#: Even this faint a halo shows a star, if the neighbours beyond it are flat.
FAINTEST_HALO = 0.012
#: Up to this many times that spread and twice that halo, or with fewer adjacent known values,
#: it might be a star.
LENIENCY, FEWEST_ADJACENT = 3.5, 4
#: It then has to be this many times as far from the median as the values that are kept.
BEYOND = 2.0
#: A band is a spectral peak if the bands on both sides have this share of its excess.
SHOULDER = 0.1
#: An outlier beside a much stronger one is found in a later pass.
PASSES = 3
CERTAIN, DOUBTFUL = 1, 2

_GRID = np.mgrid[-RADIUS : RADIUS + 1, -RADIUS : RADIUS + 1].reshape(2, -1).T
#: Steps to a pixel's neighbours, nearest first.
_STEPS = np.ascontiguousarray(_GRID[np.argsort((_GRID**2).sum(axis=1), kind="stable")][1:])


def find_outliers(layer: np.ndarray, missing: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The outliers of a float64 plane, its typical step between known values, and its least."""
    typical, least = _steps(layer, missing)
    height, found = HEIGHT * max(2 * least, typical), np.zeros(layer.shape, bool)
    extreme = None
    for _ in range(PASSES):
        marks, unusable = np.zeros(layer.shape, np.uint8), missing | found
        if _mark(layer, unusable, height, _STEPS, np.empty((3, NEIGHBOURS)), marks):
            extreme = _extreme(layer, missing, marks > 0) if extreme is None else extreme
            marks = ((marks == CERTAIN) | ((extreme > (marks == 0)) & ~unusable)).view(np.uint8)
        if not marks.any():
            break
        found |= marks.view(bool)
    return found, typical, least


def _extreme(layer: np.ndarray, missing: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """1 at the values far beyond the range of the unmarked ones, or 2 if those are all outliers."""
    usable = ~missing & ~marked
    sample, candidates = np.sort(layer[::4, ::4][usable[::4, ::4]]) / 2, layer[marked] / 2
    if len(sample) > 1000:  # Usually a sample's range already holds them all, which saves a sort.
        low, middle, high = sample[[2, len(sample) // 2, -3]]
        excess = (candidates - middle) / BEYOND
        if low - middle < excess.min() and excess.max() < high - middle:
            return np.zeros(layer.shape, np.uint8)
    kept = np.sort(layer[usable]) / 2

    def distances(skipped: int) -> np.ndarray:
        skipped = min(skipped, len(kept) // 4)
        low, middle, high = kept[[skipped, len(kept) // 2, -1 - skipped]]
        with np.errstate(all="ignore"):
            excess = np.where(missing, 0, layer / 2 - middle)
            return np.abs(excess) / np.where(excess > 0, high - middle, middle - low) / BEYOND

    # A few outliers that were missed must not set the range of a population that lies far apart.
    far = distances(2 + len(candidates) // 10)
    apart = marked & (far > 2)
    if np.count_nonzero(apart) > 2 * np.count_nonzero((far > 0.5) & ~apart) + 4:
        return (far > 1).view(np.uint8) + (far > 2)
    return (distances(2) > 1).view(np.uint8)


@kernel
def _steps(layer: np.ndarray, missing: np.ndarray) -> tuple[float, float]:
    """The mean step with the largest left out, and the least if it recurs, as in counts."""
    typical, least, repeats = np.inf, np.inf, 0
    for _ in range(2):
        total = count = before = 0.0
        for y in range(0, len(layer), 1 + layer.size // 2**15):
            for x in range(layer.shape[1]):
                if not missing[y, x]:
                    step, before = abs(layer[y, x] - before), layer[y, x]
                    if count and step <= 3 * typical:
                        total += step
                    count += 1
                    if count > 1 and 0 < step <= least:
                        least, repeats = step, repeats * (step == least) + 1
        typical = total / max(count, 1)
    return typical, least if repeats > 8 or least == 1 else 0.0


@kernel
def _mark(
    layer: np.ndarray,
    missing: np.ndarray,
    height: float,
    steps: np.ndarray,
    room: np.ndarray,
    marks: np.ndarray,
) -> int:
    """Judge the values on either side of each step above ``height``; count those marked."""
    count = 0
    for y in range(len(layer)):
        before, line, above = -1, layer[y], layer[max(y - 1, 0)]
        gaps, gaps_above = missing[y], missing[max(y - 1, 0)]
        last = np.nan
        for x in range(len(line)):
            if gaps[x]:
                continue
            is_jump = not abs(line[x] - last) <= height
            if is_jump or (abs(line[x] - above[x]) > height and not gaps_above[x]):
                # The value before was judged already if a jump led to it.
                for at in (before if is_jump else -1, x):
                    if at >= 0 and _may_stand_out(layer, missing, y, at, height):
                        marks[y, at] = _judge(layer, missing, y, at, height, steps, room)
                        count += marks[y, at] > 0
                before, last = -1, last if marks[y, x] else line[x]
            else:
                before, last = x, line[x]
    return count


@part
def _may_stand_out(layer: np.ndarray, missing: np.ndarray, y: int, x: int, height: float) -> bool:
    """A quick test that rules out edges and slopes, where opposite neighbours differ."""
    if not (0 < y < len(layer) - 1 and 0 < x < layer.shape[1] - 1):
        return True
    for down, across in ((1, 0), (0, 1), (1, 1), (1, -1)):
        if missing[y - down, x - across] or missing[y + down, x + across]:
            return True
        first, second = layer[y - down, x - across], layer[y + down, x + across]
        if abs(layer[y, x] - first) > max(3 * abs(second - first), 0.7 * height):
            return True
    return False


@part
def _judge(
    layer: np.ndarray,
    missing: np.ndarray,
    row: int,
    column: int,
    height: float,
    steps: np.ndarray,
    room: np.ndarray,
) -> int:
    values, ordered, squares, count = room[0], room[1], room[2], 0
    lower = higher = 0
    for k in range(len(steps)):
        y, x = row + steps[k, 0], column + steps[k, 1]
        if 0 <= y < len(layer) and 0 <= x < layer.shape[1] and not missing[y, x]:
            values[count], squares[count] = layer[y, x], steps[k, 0] ** 2 + steps[k, 1] ** 2
            lower += layer[row, column] - layer[y, x] > height
            higher += layer[y, x] - layer[row, column] > height
            count += 1
            if count == NEIGHBOURS:
                break
    if count < NEIGHBOURS // 2 or (lower <= count // 2 and higher < count - count // 2):
        return 0  # It lies within ``height`` of their median.
    for k in range(count):
        at = k
        while at and ordered[at - 1] > values[k]:
            ordered[at], at = ordered[at - 1], at - 1
        ordered[at] = values[k]
    sharing = uneven = very_uneven = nearest = adjacent = 0
    halo = largest = outer = 0.0
    for k in range(count):
        share = (values[k] - ordered[count // 2]) / (layer[row, column] - ordered[count // 2])
        if share > 2 and squares[k] <= 2:  # It may be a star's flank; it waits for the next pass.
            return 0
        if share > 0.5:
            sharing += 1
            continue
        uneven += abs(share) > SPREAD
        very_uneven += abs(share) > LENIENCY * SPREAD
        adjacent += squares[k] <= 2
        outer += abs(share) / (count - count // 2) * (k >= count // 2)
        if nearest < 4:
            halo, largest, nearest = halo + share / 4, max(largest, share / 4), nearest + 1
    on_edge = row in (0, len(layer) - 1) or column in (0, layer.shape[1] - 1)
    if on_edge and sharing > 3:  # An odd outermost line is filled from itself.
        return 0
    # One raised neighbour may be a weaker outlier, but a star raises several.
    if sharing > MOST_SHARING or very_uneven > 2 or not halo - largest < 2 * HALO:
        return 0
    if halo - largest > max(FAINTEST_HALO, 3 * outer):  # Too clear to have come by chance.
        return 0
    # A star that is centred between four pixels has the faintest halo.
    is_sharp = halo < (HALO if sharing < 3 else FAINTEST_HALO)
    return CERTAIN if uneven <= 2 and is_sharp and adjacent >= FEWEST_ADJACENT else DOUBTFUL


def spectral_peaks(
    values: np.ndarray, missing: np.ndarray, outliers: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """The outliers of a cube that are smooth along the spectrum, as a small particle's peak is.

    Arrays are (planes, bands, rows, columns), and ``steps`` has each band's unit of contrast. A
    pixel that is an outlier in most bands and has no gap is hot, whatever its spectrum.
    """
    plane, band, row, column = at = np.nonzero(outliers)
    ratios = []
    with np.errstate(all="ignore"):
        for shift in (0, -1, 1):
            other = np.clip(band + shift, 0, values.shape[1] - 1)
            places = plane, other, row, column
            excess = values[places] - mean_around(values, missing, places)
            is_known = ~missing[places] & (other == band + shift)
            ratios.append(np.where(is_known, excess / (steps[plane, other] + 1e-300), np.nan))
        smooth = np.fmin(ratios[1] / ratios[0], ratios[2] / ratios[0]) > SHOULDER
    peaks = np.zeros_like(outliers)
    for shift in (0, -1, 1):  # A peak's shoulders belong to it.
        other = np.clip(band + shift, 0, values.shape[1] - 1)
        peaks[plane[smooth], other[smooth], row[smooth], column[smooth]] = True
    is_hot = (outliers.mean(axis=1) > 0.5) & ~missing.any(axis=1)
    peaks[at] &= ~is_hot[plane, row, column]
    return peaks
