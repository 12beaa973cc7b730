"""Where things lie in a tile: how deep its gaps are, and the corners of its patches."""

import numpy as np
from scipy import ndimage

#: The axes of rows and columns in a tile.
PLANE = (2, 3)
#: A step along the stack counts as this many pixels.
PLANE_SPACING = 3.0
#: A gap that would hold this many known pixels has not come by chance.
EMPTY_BY_CHANCE = 16
#: Pixels further than this from every gap are not looked at.
CONTEXT = 64
#: Gaps are specks if they are less than this share of the box around them all.
SPECKS = 0.01


def distance_to_known(missing: np.ndarray, *, jointly: bool = True) -> np.ndarray:
    """Pixels from each value of a tile to the nearest known one, as float32.

    ``jointly``, a value in any channel and plane counts, the result is (planes, rows, columns), and
    it is infinite if nothing is known. Otherwise each plane of each channel is measured by itself,
    and a plane with no known value gets 0.
    """
    if jointly:
        pixels = np.logical_and.reduce(missing)
        if pixels.all():
            return np.full(pixels.shape, np.inf, np.float32)
        if len(pixels) == 1:
            return distance_to_known(pixels[None], jointly=False)[0]
        return ndimage.distance_transform_edt(pixels, (PLANE_SPACING, 1, 1)).astype(np.float32)
    found = np.zeros(missing.shape, np.float32)
    for index in map(tuple, np.argwhere(missing.any(PLANE) & ~missing.all(PLANE))):
        found[index] = ndimage.distance_transform_edt(missing[index])
    return found


def reference_grid(shape: tuple[int, ...], steps: tuple[int, ...], iteration: int) -> np.ndarray:
    """Corners (plane, row, column) on a grid inside ``shape`` that includes its edges.

    The grid shifts on each iteration, by irrational fractions of a step so that it seldom repeats.
    """
    axes = [
        np.unique(
            np.clip(
                np.arange(int(iteration * turn % 1 * step) - step, length + step, step),
                0,
                length - 1,
            )
        )
        for length, step, turn in zip(shape, steps, (0.5, 0.618, 0.755), strict=True)
    ]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)


def smooth_step(values: np.ndarray | float, zero: float, one: float) -> np.ndarray:
    """From 0 to 1 between two values, with no kink at either."""
    share = np.clip((values - zero) / (one - zero), 0, 1)
    return share * share * (3 - 2 * share)


def wide_holes(distance: np.ndarray, least: float) -> np.ndarray:
    """The gaps that are at least so deep, and too deep to have come by chance in a sparse mask."""
    holes = np.zeros(distance.shape, bool)
    for plane, depth in zip(holes, distance, strict=True):
        if not least <= depth.max() < np.inf:
            continue
        known = np.count_nonzero(depth == 0) / (np.count_nonzero(depth < least) or 1)
        # By chance, a disc that would hold n known pixels is empty once in e**n places.
        radius = max(least, np.sqrt(EMPTY_BY_CHANCE / np.pi / max(known, 1e-3)))
        if radius <= depth.max():
            # A little further, to take in the corners of a hole.
            plane[:] = (ndimage.distance_transform_edt(depth < radius) < 1.45 * radius) & (
                depth > 0
            )
    return holes


def lost_lines(missing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows, then the columns, that have no known value in a plane that has some."""
    rows, columns = np.logical_and.reduce(missing, 3), np.logical_and.reduce(missing, 2)
    partly = ~rows.all(axis=2, keepdims=True)
    return rows & partly, columns & partly


def per_channel(values: np.ndarray) -> np.ndarray:
    """A value for each channel, to go with a float32 tile."""
    return values.astype(np.float32)[:, None, None, None]


def boxes_around(
    changed: np.ndarray, missing: np.ndarray
) -> list[tuple[tuple[slice, ...], np.ndarray]]:
    """Boxes of a tile that hold some values and their context, each with its own of those values.

    A few specks far apart get a box each, so that no time goes on what lies between them.
    """
    pixels = np.asarray(changed.any(axis=(0, 1)))
    if not pixels.any():
        return []

    def widened(rows: slice, columns: slice) -> tuple[slice, ...]:
        spans = (
            slice(max(0, span.start - CONTEXT), span.stop + CONTEXT) for span in (rows, columns)
        )
        return (slice(None), slice(None), *spans)

    whole = widened(*ndimage.find_objects(pixels.view(np.uint8))[0])
    if missing[whole].all():  # Within an ignored area, the nearest known value may lie further off.
        whole = np.s_[:, :, 0:, 0:]
    elif np.count_nonzero(pixels) < SPECKS * pixels[whole[2:]].size:
        labels = ndimage.label(ndimage.maximum_filter(pixels, CONTEXT))[0] * pixels
        boxes = [widened(*spans) for spans in ndimage.find_objects(labels)]
        saves = sum(missing[box].size for box in boxes) < missing[whole].size / 2
        if saves and not any(missing[box].all() for box in boxes):
            return [(box, changed[box] & (labels[box[2:]] == n)) for n, box in enumerate(boxes, 1)]
    return [(whole, changed[whole])]
