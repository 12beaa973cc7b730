"""The paper's AR model, fitted by weighted least squares around one missing value.

Every known pixel nearby is a training sample of how a pixel depends on its support. Its weight
grows with the similarity of its surroundings to those of the missing value.

The regression predicts the innovation, which is a pixel's prediction error under the layer's plane
model (see `plane_model`). Its terms are that model's prediction, the nearest known neighbours, and
the innovations and neighbours in other channels and planes.
"""

from typing import NamedTuple

import numpy as np

from ...native.compiled import kernel, part
from ...native.simd import LANES, add_lanes, aligned, load, repeat, splat, store
from .limits import few_counts, limit_overshoot, neighbours_mean, shrink_towards
from .plane_model import ModelSpace, choose_taps, learn
from .regression import correlation, regress
from .shapes import count_marked
from .windows import (
    ACROSS,
    DOWN,
    KNOWN,
    MIDDLE,
    SIDE,
    SPAN,
    SQUARED_DISTANCES,
    STEPS,
    best_match,
    innovations,
    load_window,
    samples,
)

#: The number of known neighbours that get their own coefficient.
NEIGHBOURS = 12
#: Standard deviations of the zero-mean priors on the coefficients of: a neighbour at distance 1,
#: the plane model's prediction, another layer's innovation, and a difference within that layer.
NEIGHBOUR_PRIOR_STD, PLANE_MODEL_PRIOR_STD, LAYER_PRIOR_STD, DIFFERENCE_PRIOR_STD = (
    0.2,
    0.6,
    1.0,
    0.3,
)
#: A sample's weight falls once its dissimilarity exceeds this multiple of the typical one. It also
#: falls with the unreliability of its support, multiplied by the second constant.
DISSIMILARITY_SCALE, UNRELIABILITY_WEIGHT = 0.7, 0.4
#: Another layer's innovation is not used if its support is more unreliable than this.
MAX_UNRELIABILITY = 0.25
#: Adjacent missing values are fitted up to this many times, until they change by less than this
#: many standard deviations.
MAX_PASSES, TOLERANCE = 4, 1.0
#: The number of channels on each side that join the fit, and the number of pixels from each.
CHANNEL_RADIUS, CHANNEL_PIXELS = 3, 9
#: The number of planes on each side that join the fit, and the number of pixels from each adjacent
#: plane, around the best matching position.
PLANE_RADIUS, PLANE_PIXELS = 2, 9
#: A layer is not used if its innovations correlate less than this with those of the value's layer.
MIN_CORRELATION = 0.15
#: A fit is extrapolating if its variance exceeds this multiple of its samples' residual variance.
EXTRAPOLATION_RATIO = 4.0
_MAX_TERMS = 112


class _Workspace(NamedTuple):
    """Scratch arrays for the kernel, whose parts cannot allocate memory."""

    #: Values and unreliability of four windows: the value's own, another layer's, and the
    #: innovations of each.
    windows: np.ndarray
    #: For each sample: the level of its support, its dissimilarity, and the root of its weight.
    maps: np.ndarray
    #: The terms of each sample. The last is the one to predict.
    design: np.ndarray
    normal: np.ndarray
    #: For each term: its value at the missing pixel, and the precision of its coefficient's prior.
    terms: np.ndarray
    taps: np.ndarray


def fit_values(
    image: np.ndarray, states: np.ndarray, indices: np.ndarray, depth: int
) -> tuple[np.ndarray, np.ndarray]:
    """Improve the initial estimates of some values, in place.

    Parameters
    ----------
    image
        The values, (planes, channels, rows, columns).
    states
        KNOWN, GUESSED or ABSENT for each value.
    indices
        The indices of the values to fit, (values, 4), in ascending order.
    depth
        The number of consecutive planes that form one stack.

    Returns
    -------
    std
        The standard deviation of each fitted value.
    is_low_count
        Whether each value lies in an area with low photon counts.
    """
    width = _MAX_TERMS + LANES
    space = _Workspace(
        aligned(4, 2, SIDE * SIDE + LANES),
        aligned(3, SPAN * SPAN),
        aligned(_MAX_TERMS, SPAN * SPAN),
        aligned(2, _MAX_TERMS, width),
        aligned(2, width),
        aligned(2, len(STEPS)),
    )
    results = np.zeros((len(indices), 3))
    _fit_values(image, states, indices, depth, ModelSpace.create(), space, results)
    return results[:, 0], results[:, 1] > 0


@kernel
def _fit_values(
    image: np.ndarray,
    states: np.ndarray,
    indices: np.ndarray,
    depth: int,
    model: ModelSpace,
    space: _Workspace,
    results: np.ndarray,
) -> None:
    """Write each value's std, low-count flag and convergence flag to its row of ``results``."""
    first = 0
    while first < len(indices):
        plane, channel, stop = indices[first, 0], indices[first, 1], first
        while stop < len(indices) and indices[stop, 0] == plane and indices[stop, 1] == channel:
            stop += 1
        layer, layer_states = image[plane, channel], states[plane, channel]
        size, is_sharp = learn(layer, layer_states, model)
        for iteration in range(MAX_PASSES):
            if is_sharp and 0 < iteration < MAX_PASSES - 1:
                size, _ = learn(layer, layer_states, model)
            for index in range(first, stop):
                if not results[index, 2]:
                    position, row, column = indices[index], indices[index, 2], indices[index, 3]
                    value, std, is_low_count = _fit_value(
                        image, states, position, depth, size, is_sharp, model, space
                    )
                    is_isolated = count_marked(layer_states, row - 1, column - 1, 3)[0] == 1
                    has_converged = (
                        is_isolated or abs(value - layer[row, column]) <= TOLERANCE * std
                    )
                    results[index, 0], results[index, 1] = std, is_low_count
                    results[index, 2] = has_converged and (
                        not is_sharp or iteration >= MAX_PASSES - 2
                    )
                    layer[row, column] = value
        first = stop


@part
def _fit_value(
    image: np.ndarray,
    states: np.ndarray,
    position: np.ndarray,
    depth: int,
    size: int,
    is_sharp: bool,
    model: ModelSpace,
    space: _Workspace,
) -> tuple[float, float, bool]:
    """Return one value's estimate, its standard deviation, and whether its counts are low."""
    own, window, errors = space.windows[0], space.windows[1], space.windows[2]
    plane, channel, row, column = position[0], position[1], position[2], position[3]
    low, high = load_window(image[plane, channel], states[plane, channel], row, column, own)
    choose_taps(own[1], size, is_sharp, model, space.taps)
    # The value is in the support of the samples beside it, so give it the best estimate so far.
    guess = np.float32(0)
    for k in range(1, len(STEPS)):
        guess -= space.taps[0, k] * own[0, MIDDLE + STEPS[k]]
    own[0, MIDDLE] = guess
    innovations(own, space.taps, errors)
    count = _own_terms(own, errors, space)
    for other in range(
        max(channel - CHANNEL_RADIUS, 0), min(channel + CHANNEL_RADIUS + 1, image.shape[1])
    ):
        if other != channel and states[plane, other, row, column] == KNOWN:
            load_window(image[plane, other], states[plane, other], row, column, window)
            count = _other_terms(CHANNEL_PIXELS if abs(other - channel) < 3 else 0, count, space)
    for direction in (-1, 1):
        count = _plane_terms(image, states, position, depth, direction, count, space)
    samples(errors[0], 0, space.design[count])
    change, variance, residual = regress(
        space.design, space.maps[2], space.terms, count, count > NEIGHBOURS + 1, space.normal
    )
    value = guess + change
    if not _is_seen_elsewhere(states, position, depth):
        level, excess = neighbours_mean(own, value), variance - EXTRAPOLATION_RATIO * residual
        # The samples show the flanks of stars, but hardly ever how high a peak rises above those.
        variance += max(max(value - level, 0) ** 2 - residual, 0)
        value = limit_overshoot(own, shrink_towards(value, level, excess))
    value, is_low_count = few_counts(own, low, high, value)
    return low + (high - low) * value, (high - low) * np.sqrt(variance), is_low_count


@part
def _is_seen_elsewhere(states: np.ndarray, position: np.ndarray, depth: int) -> bool:
    """Return whether the same pixel is known in another channel or in an adjacent plane."""
    first = position[0] // depth * depth
    for plane in range(max(position[0] - 1, first), min(position[0] + 2, first + depth)):
        for channel in range(states.shape[1]):
            if states[plane, channel, position[2], position[3]] == KNOWN:
                return True
    return False


@part
def _own_terms(own: np.ndarray, errors: np.ndarray, space: _Workspace) -> int:
    """Add the plane model's prediction and the nearest known neighbours as regression terms.

    The mean of the neighbours is subtracted from each. Returns the number of terms.
    """
    design, terms = space.design, space.terms
    levels, dissimilarity, roots = space.maps[0], space.maps[1], space.maps[2]
    count = 1
    for k in range(1, len(STEPS)):
        if own[1, MIDDLE + STEPS[k]] == KNOWN and count <= NEIGHBOURS:
            samples(own[0], STEPS[k], design[count])
            terms[0, count], terms[1, count] = own[0, MIDDLE + STEPS[k]], SQUARED_DISTANCES[k]
            count += 1
    samples(own[0], 0, design[0])
    samples(errors[0], 0, levels)
    middle = SPAN // 2 * (SPAN + 1)
    for n in range(0, SPAN * SPAN, LANES):
        total = distance = splat(0.0)
        for k in range(1, count):
            total = total + load(design, (k, n))
            step = load(design, (k, n)) - repeat(terms, (0, k))
            distance = distance + step * step / splat(terms[1, k] * terms[1, k])
        store(design, (0, n), load(design, (0, n)) - load(levels, (n,)))
        store(dissimilarity, (n,), distance)
        for k in range(count):
            store(design, (k, n), load(design, (k, n)) - total / splat(max(count - 1, 1)))
    for k in range(count):
        terms[0, k] = design[k, middle]
        terms[1, k] = terms[1, k] / NEIGHBOUR_PRIOR_STD**2 if k else 1 / PLANE_MODEL_PRIOR_STD**2
    samples(own[1], 0, levels)
    samples(errors[1], 0, roots)
    _weigh(levels, dissimilarity, roots)
    return count


@part
def _weigh(states: np.ndarray, dissimilarity: np.ndarray, roots: np.ndarray) -> None:
    """Replace the unreliability of each sample's support, in ``roots``, by its weight's root."""
    for n in range(SPAN * SPAN):
        roots[n] = (states[n] == KNOWN) / (
            np.float32(1) + np.float32(UNRELIABILITY_WEIGHT) * roots[n]
        ) ** 2
    inverse = total = splat(1e-9)
    for n in range(0, SPAN * SPAN, LANES):
        inverse = inverse + load(roots, (n,)) / (load(dissimilarity, (n,)) + splat(1e-9))
        total = total + load(roots, (n,))
    width = np.float32(DISSIMILARITY_SCALE) * add_lanes(total) / add_lanes(inverse)
    for n in range(SPAN * SPAN):
        similarity = width / (dissimilarity[n] + width)
        roots[n] = np.sqrt(roots[n] * similarity * np.sqrt(similarity))


@part
def _plane_terms(
    image: np.ndarray,
    states: np.ndarray,
    position: np.ndarray,
    depth: int,
    direction: int,
    count: int,
    space: _Workspace,
) -> int:
    """Add motion-compensated terms from the planes on one side. Return the number of terms."""
    window, row, column, step = space.windows[1], position[2], position[3], 0
    for distance in range(1, PLANE_RADIUS + 1):
        plane = position[0] + direction * distance
        if plane // depth != position[0] // depth:
            break
        layer, layer_states = image[plane, position[1]], states[plane, position[1]]
        if distance == 1:
            load_window(layer, layer_states, row, column, window)
            step = best_match(space.windows[0], window, space.maps)
        row, column = row + DOWN[step], column + ACROSS[step]
        if (
            0 <= row < len(layer)
            and 0 <= column < layer.shape[1]
            and layer_states[row, column] == KNOWN
        ):
            if step or distance > 1:
                load_window(layer, layer_states, row, column, window)
            count = _other_terms(PLANE_PIXELS if distance == 1 else 0, count, space)
    return count


@part
def _other_terms(nearest: int, count: int, space: _Workspace) -> int:
    """Add another layer's innovation, and differences between its ``nearest`` pixels, as terms.

    Returns the new number of terms.
    """
    window, errors, design, terms = space.windows[1], space.windows[3], space.design, space.terms
    levels, roots, base = space.maps[0], space.maps[2], -1
    innovations(window, space.taps, errors)
    samples(errors[0], 0, levels)
    samples(space.windows[2, 0], 0, space.maps[1])
    if abs(correlation(levels, space.maps[1], roots)) < MIN_CORRELATION:
        return count
    if window[1, MIDDLE] == KNOWN and errors[1, MIDDLE] < MAX_UNRELIABILITY:
        samples(errors[0], 0, design[count])
        terms[0, count], terms[1, count] = errors[0, MIDDLE], 1 / LAYER_PRIOR_STD**2
        count += 1
    for k in range(nearest):
        if window[1, MIDDLE + STEPS[k]] == KNOWN:
            samples(window[0], STEPS[k], levels if base < 0 else design[count])
            if base < 0:
                base = MIDDLE + STEPS[k]
                continue
            for n in range(0, SPAN * SPAN, LANES):
                store(design, (count, n), load(design, (count, n)) - load(levels, (n,)))
            terms[0, count] = window[0, MIDDLE + STEPS[k]] - window[0, base]
            terms[1, count] = SQUARED_DISTANCES[k] / DIFFERENCE_PRIOR_STD**2
            count += 1
    # Samples get less weight where this layer is unreliable, unless it is so at the value too.
    samples(window[1], 0, levels)
    samples(errors[1], 0, space.maps[1])
    for n in range(SPAN * SPAN if errors[1, MIDDLE] < MAX_UNRELIABILITY else 0):
        roots[n] /= (
            np.float32(1) + 2 * levels[n] + np.float32(UNRELIABILITY_WEIGHT) * space.maps[1, n]
        )
    return count
