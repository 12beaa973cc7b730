"""Find plateaus, such as captions, scale bars and padded borders.

A plateau has the lowest or the highest value of its plane, and a jump separates it from its
surroundings. A saturated or clipped area is equally flat, but the image approaches it gradually. A
step is the absolute difference between consecutive known values.
"""

import numpy as np
from scipy import ndimage

from ..native.compiled import kernel, part

#: A step from a plateau is a jump if it is this many times the mean of the next three steps.
JUMP_RATIO = 6.0
#: A plateau's outline has at least this many jumps. They must also be two thirds of its steps.
MIN_JUMPS = 10
#: The largest distance in pixels over which those steps are searched for.
STEP_SEARCH_PIXELS = 48
#: The side in pixels of the blocks in which jumps are counted for a quick first test.
JUMP_BLOCK_SIDE = 32
#: A plane with fewer other distinct values than this is a drawing or a label image, and has no
#: plateaus.
MIN_DISTINCT_VALUES = 16
#: A plane also has no plateaus if there are more than this many jumps per remaining value, as with
#: thin lines on a black background.
MAX_JUMPS_PER_VALUE = 0.25
#: A gap lies inside a plateau if more than this fraction of the eight directions lead to it.
ENCLOSED_FRACTION = 0.6


def find_plateaus(layer: np.ndarray, missing: np.ndarray, least_step: float) -> list[np.ndarray]:
    """Return a list of up to two masks: the plateaus at the lowest and at the highest value.

    ``layer`` is a 2-D float64 plane, and ``missing`` marks the values that are not examined.
    ``least_step`` is the quantisation step that `find_outliers` returns.
    """
    votes, found = np.zeros((2, *layer.shape), np.uint8), []
    low, high, low_jumps, high_jumps = _vote(layer, missing, least_step, votes)
    for level, jumps in ((low, low_jumps), (high, high_jumps)):
        if jumps < MIN_JUMPS or not _is_outlined(layer, level, votes):
            continue
        flat = (layer == level) & ~missing
        rest = layer[~missing & ~flat]
        if (
            jumps > MAX_JUMPS_PER_VALUE * len(rest)
            or len(np.unique(rest[:: 1 + len(rest) // 2**14])) < MIN_DISTINCT_VALUES
        ):
            continue
        # Dilation joins letters into words, and the samples of a sparse scan into areas.
        joined = ndimage.maximum_filter(flat, 2 * round(1.5 / np.sqrt(1 - missing.mean())) + 1)
        labels = ndimage.label(joined)[0][flat]
        sharp, gradual = (np.bincount(labels, each[flat]) for each in votes)
        flat[flat] = ((sharp >= MIN_JUMPS) & (sharp > 2 * gradual))[labels]
        if flat.any():
            found.append(flat)
    return found


def _is_outlined(layer: np.ndarray, level: float, votes: np.ndarray) -> bool:
    """Return whether jumps outnumber gradual steps in any block. This is a quick first test.

    A clipped area has only a few scattered jumps.
    """
    at = np.flatnonzero((votes[0] | votes[1]).astype(bool) & (layer == level))
    rows, columns = np.divmod(at, layer.shape[1])
    blocks = (
        rows // JUMP_BLOCK_SIDE * (layer.shape[1] // JUMP_BLOCK_SIDE + 1)
        + columns // JUMP_BLOCK_SIDE
    )
    sharp, gradual = (np.bincount(blocks, each.flat[at]) for each in votes)
    return bool(((2 * sharp >= MIN_JUMPS) & (sharp > gradual)).any())


@kernel
def _vote(
    layer: np.ndarray, missing: np.ndarray, least_step: float, votes: np.ndarray
) -> tuple[float, float, int, int]:
    """Count the jumps (``votes[0]``) and other steps (``votes[1]``) at each extreme value.

    Return the lowest value, the highest value, and the total number of jumps at each of them.
    """
    low, high, low_jumps, high_jumps = np.inf, -np.inf, 0, 0
    for y in range(len(layer)):
        for x in range(layer.shape[1]):
            if not missing[y, x] and not low <= layer[y, x] <= high:
                low, high = min(low, layer[y, x]), max(high, layer[y, x])
    for y in range(len(layer)):
        for x in range(layer.shape[1]):
            if (layer[y, x] == low or layer[y, x] == high) and not missing[y, x]:
                for down, across in ((0, 1), (0, -1), (1, 0), (-1, 0)):
                    first, usual = _steps_along(layer, missing, y, x, down, across)
                    is_jump = first > JUMP_RATIO * max(usual, least_step)
                    votes[0 if is_jump else 1, y, x] += first > 0
                    low_jumps += is_jump and layer[y, x] == low
                    high_jumps += is_jump and layer[y, x] == high
    return low, high, low_jumps, high_jumps


@part
def _steps_along(
    layer: np.ndarray, missing: np.ndarray, y: int, x: int, down: int, across: int
) -> tuple[float, float]:
    """Return the step to the next known value and the mean of the next three, or 0 if too few."""
    level = before = layer[y, x]
    first = total = count = 0.0
    for _ in range(STEP_SEARCH_PIXELS):
        y, x = y + down, x + across
        if not (0 <= y < len(layer) and 0 <= x < layer.shape[1]):
            break
        if missing[y, x] or (count and layer[y, x] == level):
            continue
        step, before, count = abs(layer[y, x] - before), layer[y, x], count + 1
        if count > 1:
            total += step
        else:
            first = step
        if count == 4 or not first:
            return first, total / 3
    return 0.0, 0.0


def enclosed_gaps(plateau: np.ndarray, missing: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Return the mask of the ``gaps`` that lie inside a plateau. All arrays are 2-D masks.

    A gap is inside if the first known value belongs to the plateau in most of the eight directions,
    including the direction in which a known value is nearest.
    """
    inside = np.array(gaps, order="C")
    _keep_enclosed(plateau, missing, inside)
    return inside


@kernel
def _keep_enclosed(plateau: np.ndarray, missing: np.ndarray, gaps: np.ndarray) -> None:
    for row in range(len(gaps)):
        for column in range(gaps.shape[1]):
            hits, ends, shortest, is_nearest = 0, 0, np.inf, False
            # For a gap on the edge of the image, only the directions along that edge count.
            on_row, on_column = row in (0, len(gaps) - 1), column in (0, gaps.shape[1] - 1)
            for direction in range(9 if gaps[row, column] else 0):
                down, across, y, x = direction // 3 - 1, direction % 3 - 1, row, column
                is_used = down != 0 or across != 0
                if on_row or on_column:
                    is_used &= (on_row and down == 0) or (on_column and across == 0)
                while is_used and 0 <= y < len(gaps) and 0 <= x < gaps.shape[1]:
                    if not missing[y, x]:
                        hits, ends = hits + plateau[y, x], ends + 1
                        length = np.hypot(y - row, x - column)
                        if length < shortest:
                            shortest, is_nearest = length, plateau[y, x]
                        break
                    y, x = y + down, x + across
            gaps[row, column] = is_nearest and hits > ENCLOSED_FRACTION * ends
