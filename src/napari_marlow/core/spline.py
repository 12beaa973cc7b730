"""Smooth interpolation: a spline in tension within a plane, and linear between planes."""

import numpy as np
from scipy import ndimage

from .native.compiled import kernel
from .native.workers import Workers

#: A missing pixel that is more than this many pixels from any known pixel takes its value from a
#: coarser grid.
DEPTH = 12
#: The same limit for a coarser grid, in cells. It is larger because that grid is cheap to solve.
COARSE_DEPTH = 40
#: The side of a cell of a coarser grid, in cells of the next finer grid.
FACTOR = 4
#: The weight of slope relative to curvature, per square pixel. More tension gives less overshoot,
#: but sharper peaks at the known pixels.
TENSION = 0.1
#: The largest tension on coarser grids. It applies where the slopes at the edge of a hole are only
#: texture, and should not be continued.
COARSE_TENSION = 3.0


def deep(missing: np.ndarray, depth: int = DEPTH) -> np.ndarray:
    """Return the pixels of a 2-D mask with no known pixel within ``depth`` rows and columns."""
    return ndimage.minimum_filter(missing, 2 * depth + 1, mode="nearest")


def blend(first: np.ndarray, second: np.ndarray, share: float | np.ndarray) -> np.ndarray:
    """Interpolate linearly from ``first`` (``share`` = 0) to ``second`` (``share`` = 1).

    Where the two are equal, the result has no rounding error.
    """
    return np.where(first == second, first, (1 - share) * first + share * second)


def bridge(planes: np.ndarray, lost: np.ndarray) -> None:
    """Fill whole planes in place, by linear interpolation along the first axis.

    ``lost`` is a 1-D mask of the planes to fill. Planes at either end copy the nearest known plane.
    """
    kept = np.flatnonzero(~lost)
    for index in np.flatnonzero(lost):
        before, share = divmod(np.interp(index, kept, np.arange(len(kept))), 1)
        first, second = planes[kept.take([int(before), int(before) + 1], mode="clip")]
        planes[index] = blend(first, second, share)


def interpolate_planes(
    image: np.ndarray,
    missing: np.ndarray,
    workers: Workers,
    tension: float = TENSION,
    tolerance: float = 3e-3,
) -> np.ndarray:
    """Return a copy of an image in which the gaps of each plane are interpolated.

    ``image`` and ``missing`` are (channels, planes, rows, columns). A plane with no known value is
    interpolated linearly between its neighbours in the stack. See `interpolate` for ``tension`` and
    ``tolerance``.
    """
    guess = image.copy()
    lost = np.logical_and.reduce(missing, axis=(2, 3))
    planes = [tuple(index) for index in np.argwhere(missing.any(axis=(2, 3)) & ~lost)]
    filled = workers.map(lambda at: interpolate(image[at], missing[at], tension, tolerance), planes)
    for at, plane in zip(planes, filled, strict=True):
        guess[at] = plane
    for channel, absent in zip(guess, lost, strict=True):
        if not absent.all():
            bridge(channel, absent)
    return guess


def interpolate(
    plane: np.ndarray,
    missing: np.ndarray,
    tension: float = TENSION,
    tolerance: float = 1e-3,
    depth: int = DEPTH,
) -> np.ndarray:
    """Return a float64 copy of a plane, with its gaps filled by a spline in tension.

    Parameters
    ----------
    plane, missing
        The 2-D float values and the mask of the gaps. At least one pixel must be known.
    tension
        The weight of slope relative to curvature, per square pixel.
    tolerance
        The solver stops when its residual has fallen to this fraction of the initial residual.
    depth
        Pixels that are further than this from a known pixel are taken from a coarser grid.
    """
    filled = np.array(plane, float, order="C")
    if not missing.any():
        return filled
    filled[missing] = _from_coarser_grid(filled, missing)
    unknown = missing & ~deep(missing, depth)
    points = np.concatenate(
        [np.flatnonzero(unknown), np.flatnonzero(ndimage.binary_dilation(unknown) & ~unknown)]
    )
    height, width = filled.shape
    row, column = np.divmod(points, width)
    # The offsets of each pixel and its four neighbours. At an edge, a pixel is its own neighbour.
    steps = [0 * row, -width * (row > 0), width * (row < height - 1)]
    steps += [-1 * (column > 0), 1 * (column < width - 1)]
    stencil = (points[:, None] + np.stack(steps, axis=1)).astype(np.uint32)

    # The solver squares its input, so give it numbers near 1 whatever the units.
    level = filled.flat[points[0]]
    scale = np.abs(filled - level).max() or 1.0
    surface = (filled.ravel() - level) / scale
    scratch = np.zeros((4, surface.size))
    _relax(surface, stencil, int(unknown.sum()), tension, tolerance, scratch)
    filled[unknown] = surface[unknown.ravel()] * scale + level
    return filled


def interpolate_cells(means: np.ndarray, cover: np.ndarray) -> np.ndarray:
    """Return a coarse 2-D grid in which the empty cells are interpolated.

    ``means`` holds the mean of the known pixels in each cell, and ``cover`` holds the fraction of
    each cell that is known.
    """
    gaps = cover == 0
    whole = cover > 0.99
    # The mean of a partly known cell lies off its centre, so whole cells are preferred.
    gaps |= ~whole & ndimage.binary_dilation(whole, np.ones((3, 3)))
    means = np.where(gaps, means.flat[np.argmin(gaps)], means)
    # The ratio of curvature to slope distinguishes a smooth surface, which can be continued into a
    # hole, from texture.
    inner = ndimage.binary_erosion(~gaps)
    tension = COARSE_TENSION
    if np.count_nonzero(inner) >= 16 and min(means.shape) > 1:
        curvature = np.median(np.abs(ndimage.laplace(means)[inner]))
        slope = np.median(np.hypot(*np.gradient(means))[inner])
        if curvature < slope:
            tension *= (curvature / slope) ** 3
    return interpolate(means, gaps, tension, 1e-5, COARSE_DEPTH)


def _from_coarser_grid(plane: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Return values for the missing pixels, interpolated from means of FACTOR x FACTOR cells."""

    def cell_sums(array: np.ndarray) -> np.ndarray:
        for axis, length in enumerate(array.shape):
            array = np.add.reduceat(array, np.arange(0, length, FACTOR), axis, dtype=float)
        return array

    # Subtracting a known value avoids rounding errors in a constant image.
    level = plane.flat[np.argmin(missing)]
    counts = cell_sums(~missing)
    sums = cell_sums(np.where(missing, level, plane) - level)
    coarse = interpolate_cells(sums / np.maximum(counts, 1), counts / FACTOR**2)
    where = (np.array(np.nonzero(missing)) + 0.5) / FACTOR - 0.5
    order = 3 if ndimage.binary_erosion(counts == 0, np.ones((5, 5)), border_value=1).any() else 1
    return ndimage.map_coordinates(coarse, where, order=order, mode="nearest") + level


@kernel
def _relax(
    surface: np.ndarray,
    stencil: np.ndarray,
    unknowns: int,
    tension: float,
    tolerance: float,
    scratch: np.ndarray,
) -> None:
    """Solve (L² + tension L) surface = 0 at the unknown pixels by conjugate gradients.

    ``stencil`` holds a pixel's flat index and its four neighbours': first for the unknown pixels,
    then for the pixels around them. L is the negative Laplacian.
    """
    direction, laplacian, residual, response = scratch[0], scratch[1], scratch[2], scratch[3]
    size = goal = 0.0
    for iteration in range(1000):
        source = direction if iteration else surface
        for i in range(len(stencil)):
            at, up, down = stencil[i, 0], stencil[i, 1], stencil[i, 2]
            around = source[up] + source[down] + source[stencil[i, 3]] + source[stencil[i, 4]]
            laplacian[at] = 4 * source[at] - around
        energy = 0.0
        for i in range(unknowns):
            around = laplacian[stencil[i, 1]] + laplacian[stencil[i, 2]]
            around += laplacian[stencil[i, 3]] + laplacian[stencil[i, 4]]
            response[i] = (4 + tension) * laplacian[stencil[i, 0]] - around
            energy += response[i] * direction[stencil[i, 0]]
        step = size / energy if iteration else 1.0
        new_size = 0.0
        for i in range(unknowns):
            surface[stencil[i, 0]] += step * direction[stencil[i, 0]]
            residual[i] -= step * response[i]
            new_size += residual[i] * residual[i]
        if iteration == 0:
            size, goal = new_size, new_size * tolerance * tolerance
        if new_size <= goal:
            return
        for i in range(unknowns):
            direction[stencil[i, 0]] = residual[i] + new_size / size * direction[stencil[i, 0]]
        size = new_size
