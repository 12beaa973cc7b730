"""Which gaps are thin enough to need no groups, and a first guess for them."""

import numpy as np

from ...native.compiled import kernel, part
from .windows import ABSENT, ACROSS, DOWN, GUESSED, KNOWN, SQUARED_DISTANCES

#: A gap that holds a square of this side is a hole.
SQUARE = 3
#: The square within this radius of a thin gap has at most, and at least, these shares of gaps and
#: of known values.
AROUND, MOST_GAPS, FEWEST_KNOWN = 7, 0.34, 0.2


@kernel
def mark_thin(gaps: np.ndarray, missing: np.ndarray, places: np.ndarray, thin: np.ndarray) -> None:
    """``places`` holds the plane, channel, row and column of each gap."""
    area = (2 * AROUND + 1) ** 2
    for index in range(len(places)):
        plane, channel, row, column = places[index]
        layer, unusable = gaps[plane, channel], missing[plane, channel]
        count, _ = count_marked(layer, row - AROUND, column - AROUND, 2 * AROUND + 1)
        absent, seen = count_marked(unusable, row - AROUND, column - AROUND, 2 * AROUND + 1)
        thin[index] = count <= MOST_GAPS * seen and seen - absent >= FEWEST_KNOWN * area
        if thin[index] and count >= SQUARE**2:
            thin[index] = not _touches_hole(layer, row, column)


@part
def _touches_hole(layer: np.ndarray, row: int, column: int) -> bool:
    for top in range(row - SQUARE, row + 2):
        for left in range(column - SQUARE, column + 2):
            if count_marked(layer, top, left, SQUARE)[0] == SQUARE**2:
                return True
    return False


@part
def count_marked(layer: np.ndarray, top: int, left: int, side: int) -> tuple[int, int]:
    """The marked pixels of a square, and all of its pixels that lie in the layer."""
    marked = inside = 0
    for y in range(max(top, 0), min(top + side, len(layer))):
        for x in range(max(left, 0), min(left + side, layer.shape[1])):
            marked += layer[np.uint64(y), np.uint64(x)]
            inside += 1
    return marked, inside


def neighbour_means(image: np.ndarray, missing: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Guess the ``wanted`` values of (channels, planes, rows, columns), in place if it can."""
    planes = np.ascontiguousarray(image.swapaxes(0, 1))
    guess_values(planes, states_of(missing), places_of(wanted))
    return planes.swapaxes(0, 1)


def states_of(missing: np.ndarray) -> np.ndarray:
    """KNOWN or ABSENT for each value of (channels, planes, ...), with the planes first."""
    return np.ascontiguousarray(missing.swapaxes(0, 1)).view(np.uint8) * np.uint8(ABSENT)


def places_of(marked: np.ndarray) -> np.ndarray:
    """The plane, channel, row and column of each marked value of (channels, planes, ...)."""
    marked = marked.swapaxes(0, 1)
    return np.stack(np.unravel_index(np.flatnonzero(marked), marked.shape), axis=1)


@kernel
def guess_values(image: np.ndarray, states: np.ndarray, places: np.ndarray) -> None:
    """Give each place the mean of its known neighbours, in which the nearest count most."""
    for index in range(len(places)):
        plane, channel, row, column = places[index]
        values, worth = image[plane, channel], states[plane, channel]
        level = total = weight = 0.0
        for k in range(1, len(DOWN)):
            y, x = row + DOWN[k], column + ACROSS[k]
            if 0 <= y < len(values) and 0 <= x < values.shape[1] and worth[y, x] == KNOWN:
                level = level if weight else values[y, x]  # keeps a constant exact
                total += (values[y, x] - level) / SQUARED_DISTANCES[k] ** 2
                weight += 1 / SQUARED_DISTANCES[k] ** 2
            if weight and k >= 12:
                break
        values[row, column] = level + total / max(weight, 1e-9)
        worth[row, column] = GUESSED if weight else ABSENT
