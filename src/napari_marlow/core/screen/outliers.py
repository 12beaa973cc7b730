"""Find outliers: hot pixels, spikes and thin tracks, which leave their neighbours unaffected.

The excess of a value is its difference from the median of its neighbours. A step is the absolute
difference between consecutive known values in a row.
"""

import numpy as np

from ..filters import mean_around
from ..native.compiled import kernel, part

#: The number of known neighbours that a value is compared with, and their largest distance in
#: pixels.
COMPARED_NEIGHBOURS, NEIGHBOUR_RADIUS = 24, 12
#: The excess of an outlier is at least this many typical steps, and twice as many smallest steps.
MIN_EXCESS_STEPS = 8.0
#: This many neighbours may be outliers too, as in a track or a 3 x 3 cluster.
MAX_CLUSTER_NEIGHBOURS = 8
#: Limits on the excess of the other neighbours, as fractions of the outlier's excess. The first
#: applies to all but two of them, and the second to the mean of the nearest four (the halo). A star
#: with a full width at half maximum of one pixel has a halo of 0.06.
MAX_NEIGHBOUR_EXCESS, MAX_STAR_HALO = 0.06, 0.025
#: Even a halo as faint as this indicates a star, if the more distant neighbours are flat.
FAINTEST_HALO = 0.012
#: A value is doubtful, because it might be a star, if it exceeds the first limit by up to this
#: factor or the halo limit by up to a factor of 2, or if it has fewer adjacent known values than
#: this.
DOUBTFUL_FACTOR, MIN_ADJACENT = 3.5, 4
#: A doubtful value is an outlier only if it is this many times as far from the plane's median as
#: the most extreme values that are kept.
EXTREME_RATIO = 2.0
#: A value is a spectral peak if the bands on both sides have this fraction of its excess.
MIN_SHOULDER_FRACTION = 0.1
#: The largest number of passes. An outlier beside a much stronger one is found in a later pass.
MAX_OUTLIER_PASSES = 3
#: The marks for outliers. All other values have the mark 0.
CERTAIN, DOUBTFUL = 1, 2

_SPAN = slice(-NEIGHBOUR_RADIUS, NEIGHBOUR_RADIUS + 1)
_GRID = np.mgrid[_SPAN, _SPAN].reshape(2, -1).T
#: The offsets of a pixel's neighbours, nearest first.
_OFFSETS = np.ascontiguousarray(_GRID[np.argsort((_GRID**2).sum(axis=1), kind="stable")][1:])


def find_outliers(layer: np.ndarray, missing: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Find the outliers of one plane.

    Parameters
    ----------
    layer, missing
        The C-contiguous 2-D float64 values, and the mask of the values that are not examined.

    Returns
    -------
    outliers
        The mask of the outliers.
    typical_step
        The typical difference between consecutive known values.
    least_step
        The quantisation step of the values, or 0 if they do not seem to be quantised.
    """
    typical, least = _step_statistics(layer, missing)
    height, found = MIN_EXCESS_STEPS * max(2 * least, typical), np.zeros(layer.shape, bool)
    extreme = None
    for _ in range(MAX_OUTLIER_PASSES):
        marks, unusable = np.zeros(layer.shape, np.uint8), missing | found
        if _mark(layer, unusable, height, _OFFSETS, np.empty((3, COMPARED_NEIGHBOURS)), marks):
            if extreme is None:
                extreme = _grade_extremes(layer, missing, marks > 0)
            # A marked value needs grade 1, and an unmarked value needs grade 2.
            is_extreme = extreme > (marks == 0)
            marks = ((marks == CERTAIN) | (is_extreme & ~unusable)).view(np.uint8)
        if not marks.any():
            break
        found |= marks.view(bool)
    return found, typical, least


def _grade_extremes(layer: np.ndarray, missing: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """Grade the values by how far they lie outside the range of the unmarked values.

    The grade is 1 for a value that is far outside, and 0 otherwise. It is 2 if the value belongs to
    a separate population of outliers, and so counts as an outlier even if it is not marked.
    """
    usable = ~missing & ~marked
    sample, candidates = np.sort(layer[::4, ::4][usable[::4, ::4]]) / 2, layer[marked] / 2
    # Usually the range of a subsample already contains all candidates, which avoids a full sort.
    if len(sample) > 1000:
        low, middle, high = sample[[2, len(sample) // 2, -3]]
        excess = (candidates - middle) / EXTREME_RATIO
        if low - middle < excess.min() and excess.max() < high - middle:
            return np.zeros(layer.shape, np.uint8)
    kept = np.sort(layer[usable]) / 2

    def distances(skipped: int) -> np.ndarray:
        skipped = min(skipped, len(kept) // 4)
        low, middle, high = kept[[skipped, len(kept) // 2, -1 - skipped]]
        with np.errstate(all="ignore"):
            excess = np.where(missing, 0, layer / 2 - middle)
            normal_range = np.where(excess > 0, high - middle, middle - low)
            return np.abs(excess) / normal_range / EXTREME_RATIO

    # If the outliers form a separate population, the few that were missed must not widen the range
    # of the normal values.
    far = distances(2 + len(candidates) // 10)
    apart = marked & (far > 2)
    if np.count_nonzero(apart) > 2 * np.count_nonzero((far > 0.5) & ~apart) + 4:
        return (far > 1).view(np.uint8) + (far > 2)
    return (distances(2) > 1).view(np.uint8)


@kernel
def _step_statistics(layer: np.ndarray, missing: np.ndarray) -> tuple[float, float]:
    """Return the mean step without the largest ones, and the smallest step if it is repeated.

    The smallest step is repeated in quantised data such as counts. Otherwise it is returned as 0.
    """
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
                        repeats = repeats + 1 if step == least else 1
                        least = step
        typical = total / max(count, 1)
    return typical, least if repeats > 8 or least == 1 else 0.0


@kernel
def _mark(
    layer: np.ndarray,
    missing: np.ndarray,
    height: float,
    offsets: np.ndarray,
    scratch: np.ndarray,
    marks: np.ndarray,
) -> int:
    """Classify the values on both sides of each step above ``height``, and count the marks.

    The marks are written to ``marks``. ``scratch`` is a (3, COMPARED_NEIGHBOURS) work array.
    """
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
                # The previous value has already been classified if there was a jump before it.
                for at in (before if is_jump else -1, x):
                    if at >= 0 and _may_stand_out(layer, missing, y, at, height):
                        marks[y, at] = _classify(layer, missing, y, at, height, offsets, scratch)
                        count += marks[y, at] > 0
                before = -1
                if not marks[y, x]:
                    last = line[x]
            else:
                before, last = x, line[x]
    return count


@part
def _may_stand_out(layer: np.ndarray, missing: np.ndarray, y: int, x: int, height: float) -> bool:
    """Return False for edges and slopes, where opposite neighbours differ. This is a quick test."""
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
def _classify(
    layer: np.ndarray,
    missing: np.ndarray,
    row: int,
    column: int,
    height: float,
    offsets: np.ndarray,
    scratch: np.ndarray,
) -> int:
    """Compare a value with its nearest known neighbours, and return CERTAIN, DOUBTFUL or 0."""
    values, ordered, squares, count = scratch[0], scratch[1], scratch[2], 0
    lower = higher = 0
    for k in range(len(offsets)):
        y, x = row + offsets[k, 0], column + offsets[k, 1]
        if 0 <= y < len(layer) and 0 <= x < layer.shape[1] and not missing[y, x]:
            values[count], squares[count] = layer[y, x], offsets[k, 0] ** 2 + offsets[k, 1] ** 2
            lower += layer[row, column] - layer[y, x] > height
            higher += layer[y, x] - layer[row, column] > height
            count += 1
            if count == COMPARED_NEIGHBOURS:
                break
    if count < COMPARED_NEIGHBOURS // 2 or (lower <= count // 2 and higher < count - count // 2):
        # The value lies within ``height`` of the median of its neighbours.
        return 0
    for k in range(count):  # An insertion sort finds the median without allocating memory.
        at = k
        while at and ordered[at - 1] > values[k]:
            ordered[at], at = ordered[at - 1], at - 1
        ordered[at] = values[k]
    sharing = uneven = very_uneven = nearest = adjacent = 0
    halo = largest = outer = 0.0
    for k in range(count):
        share = (values[k] - ordered[count // 2]) / (layer[row, column] - ordered[count // 2])
        # The value may be on the flank of a star, so the decision is left to the next pass.
        if share > 2 and squares[k] <= 2:
            return 0
        if share > 0.5:
            sharing += 1
            continue
        uneven += abs(share) > MAX_NEIGHBOUR_EXCESS
        very_uneven += abs(share) > DOUBTFUL_FACTOR * MAX_NEIGHBOUR_EXCESS
        adjacent += squares[k] <= 2
        outer += abs(share) / (count - count // 2) * (k >= count // 2)
        if nearest < 4:
            halo, largest, nearest = halo + share / 4, max(largest, share / 4), nearest + 1
    on_edge = row in (0, len(layer) - 1) or column in (0, layer.shape[1] - 1)
    # An anomalous border line is handled by `fill_anomalous_borders`.
    if on_edge and sharing > 3:
        return 0
    # One raised neighbour may be a weaker outlier, but a star raises several.
    if (
        sharing > MAX_CLUSTER_NEIGHBOURS
        or very_uneven > 2
        or not halo - largest < 2 * MAX_STAR_HALO
    ):
        return 0
    # This halo is too strong to be caused by noise.
    if halo - largest > max(FAINTEST_HALO, 3 * outer):
        return 0
    # A star that is centred between four pixels has the faintest halo.
    is_sharp = halo < (MAX_STAR_HALO if sharing < 3 else FAINTEST_HALO)
    return CERTAIN if uneven <= 2 and is_sharp and adjacent >= MIN_ADJACENT else DOUBTFUL


def spectral_peaks(
    values: np.ndarray, missing: np.ndarray, outliers: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """Return the mask of a cube's values that are real spectral peaks, and so are not outliers.

    The peak of a small particle is sharp in space but smooth along the spectrum. However, a pixel
    with no gap that is an outlier in most bands is a hot pixel, whatever its spectrum.

    Parameters
    ----------
    values, missing, outliers
        The values and two masks, as (planes, bands, rows, columns).
    steps
        The typical step of each band, as (planes, bands). It makes the bands comparable.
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
        smooth = np.fmin(ratios[1] / ratios[0], ratios[2] / ratios[0]) > MIN_SHOULDER_FRACTION
    peaks = np.zeros_like(outliers)
    # The bands on both sides of a peak are part of the peak.
    for shift in (0, -1, 1):
        other = np.clip(band + shift, 0, values.shape[1] - 1)
        peaks[plane[smooth], other[smooth], row[smooth], column[smooth]] = True
    is_hot = (outliers.mean(axis=1) > 0.5) & ~missing.any(axis=1)
    peaks[at] &= ~is_hot[plane, row, column]
    return peaks
