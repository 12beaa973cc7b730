"""Decide which gaps are thin enough to need no patch groups, and give them an initial estimate."""

import numpy as np

from ...native.compiled import kernel, part
from .windows import ABSENT, ACROSS, DOWN, GUESSED, KNOWN, SQUARED_DISTANCES

#: A gap that contains a square of this side, in pixels, is a hole.
HOLE_SIDE = 3
#: The square within this radius of a thin gap has at most this fraction of gaps, and at least this
#: fraction of known values.
DENSITY_RADIUS, MAX_GAP_FRACTION, MIN_KNOWN_AROUND = 7, 0.34, 0.2


@kernel
def mark_thin(gaps: np.ndarray, missing: np.ndarray, indices: np.ndarray, thin: np.ndarray) -> None:
    """Set ``thin[i]`` to whether the gap at ``indices[i]`` is thin enough for the local AR fit.

    ``gaps`` marks the values to fill and ``missing`` all unusable values. Both are (planes,
    channels, rows, columns), and ``indices`` is (gaps, 4).
    """
    area = (2 * DENSITY_RADIUS + 1) ** 2
    for index in range(len(indices)):
        plane, channel, row, column = indices[index]
        layer, unusable = gaps[plane, channel], missing[plane, channel]
        count, _ = count_marked(
            layer, row - DENSITY_RADIUS, column - DENSITY_RADIUS, 2 * DENSITY_RADIUS + 1
        )
        absent, seen = count_marked(
            unusable, row - DENSITY_RADIUS, column - DENSITY_RADIUS, 2 * DENSITY_RADIUS + 1
        )
        thin[index] = count <= MAX_GAP_FRACTION * seen and seen - absent >= MIN_KNOWN_AROUND * area
        if thin[index] and count >= HOLE_SIDE**2:
            thin[index] = not _touches_hole(layer, row, column)


@part
def _touches_hole(layer: np.ndarray, row: int, column: int) -> bool:
    for top in range(row - HOLE_SIDE, row + 2):
        for left in range(column - HOLE_SIDE, column + 2):
            if count_marked(layer, top, left, HOLE_SIDE)[0] == HOLE_SIDE**2:
                return True
    return False


@part
def count_marked(layer: np.ndarray, top: int, left: int, side: int) -> tuple[int, int]:
    """Return how many pixels of a square are marked, and how many lie inside the layer."""
    marked = inside = 0
    for y in range(max(top, 0), min(top + side, len(layer))):
        for x in range(max(left, 0), min(left + side, layer.shape[1])):
            marked += layer[np.uint64(y), np.uint64(x)]
            inside += 1
    return marked, inside


def neighbour_means(image: np.ndarray, missing: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the image with its ``wanted`` values set to the mean of their known neighbours.

    The arrays are (channels, planes, rows, columns). ``image`` is modified in place if its memory
    layout allows.
    """
    planes = np.ascontiguousarray(image.swapaxes(0, 1))
    guess_values(planes, states_of(missing), marked_indices(wanted))
    return planes.swapaxes(0, 1)


def states_of(missing: np.ndarray) -> np.ndarray:
    """Convert a (channels, planes, ...) mask to KNOWN or ABSENT, as (planes, channels, ...)."""
    return np.ascontiguousarray(missing.swapaxes(0, 1)).view(np.uint8) * np.uint8(ABSENT)


def marked_indices(marked: np.ndarray) -> np.ndarray:
    """Return the (plane, channel, row, column) of each marked value of (channels, planes, ...)."""
    marked = marked.swapaxes(0, 1)
    return np.stack(np.unravel_index(np.flatnonzero(marked), marked.shape), axis=1)


@kernel
def guess_values(image: np.ndarray, states: np.ndarray, indices: np.ndarray) -> None:
    """Set each value at ``indices`` to the distance-weighted mean of its known neighbours.

    ``image`` and ``states`` are (planes, channels, rows, columns), and both are updated.
    """
    for index in range(len(indices)):
        plane, channel, row, column = indices[index]
        values, layer_states = image[plane, channel], states[plane, channel]
        level = total = weight = 0.0
        for k in range(1, len(DOWN)):
            y, x = row + DOWN[k], column + ACROSS[k]
            if 0 <= y < len(values) and 0 <= x < values.shape[1] and layer_states[y, x] == KNOWN:
                level = level if weight else values[y, x]  # keeps a constant exact
                total += (values[y, x] - level) / SQUARED_DISTANCES[k] ** 2
                weight += 1 / SQUARED_DISTANCES[k] ** 2
            if weight and k >= 12:
                break
        values[row, column] = level + total / max(weight, 1e-9)
        layer_states[row, column] = GUESSED if weight else ABSENT
