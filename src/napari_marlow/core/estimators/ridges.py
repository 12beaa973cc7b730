"""Carry thin structures, such as powder rings, membranes and fibres, across a gap.

Each value is interpolated along the directions in which the fine detail on the two sides of the gap
agrees best. Only what is thin is carried: edges and broad shapes stay as they were estimated.
"""

import numpy as np
from scipy import ndimage

from ..describe import Context
from ..geometry import boxes_around, smooth_step, wide_holes
from ..native.compiled import kernel, part
from ..native.workers import Workers
from ..presets import RIDGE_DEPTH, WIDE_DEPTH
from ..problem import Estimate

#: A structure is thin if a median filter of this side removes it.
WIDTH = 13
#: Directions tried, known pixels compared on each side, and pixels searched for the first of them.
DIRECTIONS, SAMPLES, REACH = 48, 8, 40
#: Gaussian width, in pixels, over which neighbouring lines share their evidence.
WINDOW = 2.5
#: Between these correlations of the two sides, a structure goes from ignored to carried in full.
AGREEMENT = (0.3, 0.6)
#: In a gap that is deeper than WIDE_DEPTH, chance matches are likelier: both rise by this a pixel.
CAUTION = 0.04
#: Between these shares of a structure that the start lacks, it goes from left alone to replaced.
LACKING = (0.2, 0.6)
#: Directions count by this power of their correlation, and less by 1/e for so many pixels of gap.
SELECTIVITY, LENGTH = 8, 40.0
#: A gap of fewer pixels is left to the patch groups, which reach across it.
LEAST_AREA = 400


def continue_ridges(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """Each plane of each channel by itself."""
    missing, distance = context.problem.missing, context.gaps.distance
    wanted = wide_holes(distance, RIDGE_DEPTH) & (distance < REACH / 2) & context.gaps.wanted
    wanted &= missing.all(axis=(0, 1))  # What another plane or channel shows is better evidence.
    for plane in wanted:
        labels = ndimage.label(plane)[0]
        plane &= (np.bincount(labels.ravel()) >= LEAST_AREA)[labels]
    if not wanted.any():
        return start
    mean, jobs = start.mean.copy(), []
    for box, own in boxes_around(wanted[None], missing):
        depth = ndimage.maximum_filter(distance[box[1:]], (1, 25, 25))
        layers = [(c, p) for c, p in np.ndindex(missing.shape[:2]) if own[0, p].any()]
        jobs += [
            (start.mean[box][at], missing[box][at], own[0, at[1]], depth[at[1]], mean[box][at])
            for at in layers
        ]
    list(workers.map(lambda job: _continue(*job), jobs))
    return start._replace(mean=mean)


def _continue(
    plane: np.ndarray, missing: np.ndarray, wanted: np.ndarray, depth: np.ndarray, out: np.ndarray
) -> None:
    from scipy.spatial import KDTree  # It is slow to import.

    broad = ndimage.median_filter(ndimage.median_filter(plane, (1, WIDTH)), (WIDTH, 1))
    ridges, known = plane - broad, (~missing).astype(np.float32)
    # Compressed, the grains of a ring look alike, and no bright spot outweighs a whole line.
    compressed = known * np.arcsinh(ridges / (4.5 * np.median(np.abs(ridges[~missing])) + 1e-3))
    fine, coarse = (
        ndimage.gaussian_filter(compressed, width) / (ndimage.gaussian_filter(known, width) + 1e-6)
        for width in (0.7, 3)
    )
    places, angles = np.argwhere(wanted), np.arange(DIRECTIONS) * np.pi / DIRECTIONS
    found = np.zeros((len(places), 4, DIRECTIONS), np.float32)
    steps = np.round(np.c_[np.sin(angles), np.cos(angles)], 9)
    layers = np.stack([ridges, fine - coarse, 1 - known], axis=-1, dtype=np.float32)
    _trace(layers, places, steps, found)

    tree = KDTree(places)
    window = tree.sparse_distance_matrix(tree, 2 * WINDOW, output_type="coo_matrix")
    window.data = np.exp(-0.5 * (window.data / WINDOW) ** 2).astype(np.float32)
    floor = 2 * np.median(np.square(fine - coarse)[~missing]) + 1e-9
    values, products, energies, lengths = found.swapaxes(0, 1)
    agreement = np.maximum(window @ products / (window @ (energies + floor)), 0) * (lengths > 0)
    weights = agreement**SELECTIVITY * np.exp(-lengths / LENGTH) + 1e-30
    weights /= weights.sum(axis=1, keepdims=True)
    carried, caution = (
        (weights * values).sum(axis=1),
        CAUTION * np.maximum(depth[wanted] - WIDE_DEPTH, 0),
    )
    # What the start has nearby may be the same structure on a curved path, so it is kept.
    lacking = 1 - np.sqrt(window @ ridges[wanted] ** 2 / (window @ carried**2 + 1e-9))
    share = smooth_step((weights * agreement).sum(axis=1) - caution, *AGREEMENT)
    out[wanted] += share * smooth_step(lacking, *LACKING) * (carried - ridges[wanted])


@kernel
def _trace(layers: np.ndarray, places: np.ndarray, steps: np.ndarray, found: np.ndarray) -> None:
    """For each place and direction: the interpolated value, twice the product of the two sides'
    mean detail, the sum of their energies, and the distance between them; 0 if a side is lacking.
    """
    for index in range(len(places)):
        for k in range(len(steps)):
            y, x, down, across = places[index, 0], places[index, 1], steps[k, 0], steps[k, 1]
            value, detail, energy, distance = _side(layers, y, x, down, across)
            if distance:
                other = _side(layers, y, x, -down, -across)
                if other[3]:
                    length = distance + other[3]
                    found[index, 0, k] = (value * other[3] + other[0] * distance) / length
                    found[index, 1, k], found[index, 2, k] = (
                        2 * detail * other[1],
                        energy + other[2],
                    )
                    found[index, 3, k] = length


@part
def _side(
    layers: np.ndarray, row: int, column: int, down: float, across: float
) -> tuple[float, float, float, float]:
    """The means of the first known pixels along a ray: value, detail, its square, and distance."""
    value = detail = energy = distance = total = count = 0.0
    weight = 1.0
    for step in range(1, REACH + SAMPLES):
        y, x = row + step * down, column + step * across
        if not (0 <= y < len(layers) - 1 and 0 <= x < layers.shape[1] - 1) or count == SAMPLES:
            break
        if layers[int(y), int(x), 2] == 0 and _bilinear(layers, y, x, 2) == 0:
            own = _bilinear(layers, y, x, 1)
            value, distance = value + weight * _bilinear(layers, y, x, 0), distance + weight * step
            detail, energy, count = detail + own, energy + own * own, count + 1
            total, weight = total + weight, 0.85 * weight
    if count < SAMPLES // 2:
        return 0.0, 0.0, 0.0, 0.0
    return value / total, detail / count, energy / count, distance / total


@part
def _bilinear(layers: np.ndarray, y: float, x: float, layer: int) -> float:
    top, left, a, b = int(y), int(x), y - int(y), x - int(x)
    upper = (1 - b) * layers[top, left, layer] + b * layers[top, left + 1, layer]
    lower = (1 - b) * layers[top + 1, left, layer] + b * layers[top + 1, left + 1, layer]
    return (1 - a) * upper + a * lower
