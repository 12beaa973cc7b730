"""The geometry of a tile: the depth and the layout of its gaps, and the positions of patches."""

import numpy as np
from scipy import ndimage

#: The axes of rows and columns in a tile.
PLANE = (2, 3)
#: In distances, one step along the stack counts as this many pixels.
PLANE_SPACING = 3.0
#: A gap is not a result of random sampling if an area of its size would normally contain this many
#: known pixels.
HOLE_EXPECTED_SAMPLES = 16
#: Pixels that are further than this many pixels from every gap are not used.
CONTEXT_PIXELS = 64
#: Gaps may be split into several boxes if they cover less than this fraction of their common box.
SPLIT_BOX_FRACTION = 0.01


def distance_to_known(missing: np.ndarray, *, jointly: bool = True) -> np.ndarray:
    """Return the distance in pixels from each value to the nearest known value, as float32.

    Parameters
    ----------
    missing
        The mask of missing values, as (channels, planes, rows, columns).
    jointly
        If True, a known value in any channel and plane counts. The result is then (planes, rows,
        columns), and is infinite if nothing is known. If False, each plane of each channel is
        measured separately. The result then has the shape of ``missing``, and is 0 in a plane with
        no known value.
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
    """Return the corners of the reference patches, as an (n, 3) array of (plane, row, column).

    The corners lie on a grid with the spacing ``steps``, inside ``shape`` and including its edges.
    The grid shifts with each ``iteration``, by irrational fractions of a step so that it seldom
    repeats.
    """
    axes = []
    for length, step, fraction in zip(shape, steps, (0.5, 0.618, 0.755), strict=True):
        shift = int(iteration * fraction % 1 * step)
        positions = np.arange(shift - step, length + step, step)
        axes.append(np.unique(np.clip(positions, 0, length - 1)))
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)


def smooth_step(values: np.ndarray | float, zero: float, one: float) -> np.ndarray:
    """Return the smoothstep function, which is 0 at ``zero`` and 1 at ``one``."""
    share = np.clip((values - zero) / (one - zero), 0, 1)
    return share * share * (3 - 2 * share)


def wide_holes(distance: np.ndarray, least: float) -> np.ndarray:
    """Return the mask of the holes that are too wide to be a result of random sampling.

    ``distance`` is the distance to the nearest known pixel, as (planes, rows, columns). A hole must
    also be at least ``least`` pixels deep.
    """
    holes = np.zeros(distance.shape, bool)
    for plane, depth in zip(holes, distance, strict=True):
        if not least <= depth.max() < np.inf:
            continue
        known = np.count_nonzero(depth == 0) / (np.count_nonzero(depth < least) or 1)
        # With random sampling, a disc that holds n known pixels on average is empty with a
        # probability of exp(-n).
        radius = max(least, np.sqrt(HOLE_EXPECTED_SAMPLES / np.pi / max(known, 1e-3)))
        if radius <= depth.max():
            # The radius is enlarged to include the corners of a hole.
            near_centre = ndimage.distance_transform_edt(depth < radius) < 1.45 * radius
            plane[:] = near_centre & (depth > 0)
    return holes


def missing_lines(missing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the masks of the rows and of the columns that are entirely missing.

    For a 4-D mask ``missing``, their shapes are (..., rows) and (..., columns). Planes with no
    known value at all are not marked.
    """
    rows, columns = np.logical_and.reduce(missing, 3), np.logical_and.reduce(missing, 2)
    partly = ~rows.all(axis=2, keepdims=True)
    return rows & partly, columns & partly


def per_channel(values: np.ndarray) -> np.ndarray:
    """Return one value per channel as a float32 array of shape (channels, 1, 1, 1)."""
    return values.astype(np.float32)[:, None, None, None]


def boxes_around(
    changed: np.ndarray, missing: np.ndarray
) -> list[tuple[tuple[slice, ...], np.ndarray]]:
    """Return boxes that contain the values to be written and enough context around them.

    A few small gaps that are far apart each get a box, so that no time is spent on the area between
    them.

    Parameters
    ----------
    changed, missing
        The masks of the values to be written and of the values that cannot be used, as (planes,
        channels, rows, columns).

    Returns
    -------
    list of tuple
        For each box, its slices and the mask of the values that are written from it.
    """
    pixels = np.asarray(changed.any(axis=(0, 1)))
    if not pixels.any():
        return []

    def widened(rows: slice, columns: slice) -> tuple[slice, ...]:
        spans = (
            slice(max(0, span.start - CONTEXT_PIXELS), span.stop + CONTEXT_PIXELS)
            for span in (rows, columns)
        )
        return (slice(None), slice(None), *spans)

    whole = widened(*ndimage.find_objects(pixels.view(np.uint8))[0])
    # Inside an ignored area, the nearest known value may lie outside the box.
    if missing[whole].all():
        whole = np.s_[:, :, 0:, 0:]
    elif np.count_nonzero(pixels) < SPLIT_BOX_FRACTION * pixels[whole[2:]].size:
        labels = ndimage.label(ndimage.maximum_filter(pixels, CONTEXT_PIXELS))[0] * pixels
        boxes = [widened(*spans) for spans in ndimage.find_objects(labels)]
        saves = sum(missing[box].size for box in boxes) < missing[whole].size / 2
        if saves and not any(missing[box].all() for box in boxes):
            return [(box, changed[box] & (labels[box[2:]] == n)) for n, box in enumerate(boxes, 1)]
    return [(whole, changed[whole])]
