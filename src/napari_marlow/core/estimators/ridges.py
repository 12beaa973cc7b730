"""Continue thin structures, such as powder rings, membranes and fibres, across a gap.

Each value is interpolated along the directions in which the fine detail on the two sides of the gap
agrees best. Only thin structures are changed: edges and broad shapes keep their estimate.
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
MEDIAN_SIDE = 13
#: The number of directions, the number of known pixels compared on each side, and the distance in
#: pixels that is searched for the first of them.
DIRECTIONS, RAY_SAMPLES, RAY_LENGTH = 48, 8, 40
#: The Gaussian width, in pixels, over which the correlations of neighbouring lines are pooled.
POOLING_SIGMA = 2.5
#: Between these correlations of the two sides, a structure goes from ignored to fully continued.
AGREEMENT = (0.3, 0.6)
#: Both limits rise by this much for each pixel of depth beyond WIDE_DEPTH, because chance matches
#: are more likely in a deep gap.
DEPTH_PENALTY = 0.04
#: Between these fractions of a structure missing from the estimate, it goes from kept to replaced.
MISSING_RANGE = (0.2, 0.6)
#: A direction's weight is this power of its correlation, and falls by 1/e over this gap length.
SELECTIVITY, DECAY_LENGTH = 8, 40.0
#: A gap with fewer pixels is left to the patch groups, which can span it.
MIN_GAP_AREA = 400


def continue_ridges(context: Context, start: Estimate, workers: Workers) -> Estimate:
    """Continue thin structures across wide gaps, in each plane of each channel separately."""
    missing, distance = context.problem.missing, context.gaps.distance
    wanted = wide_holes(distance, RIDGE_DEPTH) & (distance < RAY_LENGTH / 2) & context.gaps.wanted
    wanted &= missing.all(axis=(0, 1))  # Another plane or channel is better evidence, if known.
    for plane in wanted:
        labels = ndimage.label(plane)[0]
        plane &= (np.bincount(labels.ravel()) >= MIN_GAP_AREA)[labels]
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

    broad = ndimage.median_filter(ndimage.median_filter(plane, (1, MEDIAN_SIDE)), (MEDIAN_SIDE, 1))
    ridges, known = plane - broad, (~missing).astype(np.float32)
    # Compression makes the grains of a ring similar, and stops a bright spot from dominating a
    # line.
    compressed = known * np.arcsinh(ridges / (4.5 * np.median(np.abs(ridges[~missing])) + 1e-3))
    fine, coarse = (
        ndimage.gaussian_filter(compressed, width) / (ndimage.gaussian_filter(known, width) + 1e-6)
        for width in (0.7, 3)
    )
    pixels, angles = np.argwhere(wanted), np.arange(DIRECTIONS) * np.pi / DIRECTIONS
    results = np.zeros((len(pixels), 4, DIRECTIONS), np.float32)
    steps = np.round(np.c_[np.sin(angles), np.cos(angles)], 9)
    layers = np.stack([ridges, fine - coarse, 1 - known], axis=-1, dtype=np.float32)
    _trace(layers, pixels, steps, results)

    tree = KDTree(pixels)
    window = tree.sparse_distance_matrix(tree, 2 * POOLING_SIGMA, output_type="coo_matrix")
    window.data = np.exp(-0.5 * (window.data / POOLING_SIGMA) ** 2).astype(np.float32)
    floor = 2 * np.median(np.square(fine - coarse)[~missing]) + 1e-9
    values, products, energies, lengths = results.swapaxes(0, 1)
    agreement = np.maximum(window @ products / (window @ (energies + floor)), 0) * (lengths > 0)
    weights = agreement**SELECTIVITY * np.exp(-lengths / DECAY_LENGTH) + 1e-30
    weights /= weights.sum(axis=1, keepdims=True)
    continued = (weights * values).sum(axis=1)
    penalty = DEPTH_PENALTY * np.maximum(depth[wanted] - WIDE_DEPTH, 0)
    # A structure nearby in the estimate may be the same one on a curved path, so it is kept.
    lacking = 1 - np.sqrt(window @ ridges[wanted] ** 2 / (window @ continued**2 + 1e-9))
    share = smooth_step((weights * agreement).sum(axis=1) - penalty, *AGREEMENT)
    out[wanted] += share * smooth_step(lacking, *MISSING_RANGE) * (continued - ridges[wanted])


@kernel
def _trace(layers: np.ndarray, pixels: np.ndarray, steps: np.ndarray, results: np.ndarray) -> None:
    """Compare the two sides of the gap for each pixel and direction.

    ``results`` is (pixels, 4, directions). It receives the interpolated value, twice the product of
    the two sides' mean detail, the sum of their energies, and the distance between them. These stay
    0 if a side has too few known pixels.
    """
    for index in range(len(pixels)):
        for k in range(len(steps)):
            y, x, down, across = pixels[index, 0], pixels[index, 1], steps[k, 0], steps[k, 1]
            value, detail, energy, distance = _side(layers, y, x, down, across)
            if distance:
                other = _side(layers, y, x, -down, -across)
                if other[3]:
                    length = distance + other[3]
                    results[index, 0, k] = (value * other[3] + other[0] * distance) / length
                    results[index, 1, k], results[index, 2, k] = (
                        2 * detail * other[1],
                        energy + other[2],
                    )
                    results[index, 3, k] = length


@part
def _side(
    layers: np.ndarray, row: int, column: int, down: float, across: float
) -> tuple[float, float, float, float]:
    """Return the mean value, detail, squared detail and distance of a ray's first known pixels."""
    value = detail = energy = distance = total = count = 0.0
    weight = 1.0
    for step in range(1, RAY_LENGTH + RAY_SAMPLES):
        y, x = row + step * down, column + step * across
        if not (0 <= y < len(layers) - 1 and 0 <= x < layers.shape[1] - 1) or count == RAY_SAMPLES:
            break
        if layers[int(y), int(x), 2] == 0 and _bilinear(layers, y, x, 2) == 0:
            own = _bilinear(layers, y, x, 1)
            value, distance = value + weight * _bilinear(layers, y, x, 0), distance + weight * step
            detail, energy, count = detail + own, energy + own * own, count + 1
            total, weight = total + weight, 0.85 * weight
    if count < RAY_SAMPLES // 2:
        return 0.0, 0.0, 0.0, 0.0
    return value / total, detail / count, energy / count, distance / total


@part
def _bilinear(layers: np.ndarray, y: float, x: float, layer: int) -> float:
    top, left, a, b = int(y), int(x), y - int(y), x - int(x)
    upper = (1 - b) * layers[top, left, layer] + b * layers[top, left + 1, layer]
    lower = (1 - b) * layers[top + 1, left, layer] + b * layers[top + 1, left + 1, layer]
    return (1 - a) * upper + a * lower
