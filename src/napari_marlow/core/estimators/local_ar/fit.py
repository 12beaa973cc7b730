"""The paper's AR model, fitted by weighted least squares around one missing value.

Every known pixel nearby is a sample of how a pixel follows from its support, and counts the more,
the more its surroundings are like the value's. What is fitted is the error of the layer's plane
model. The terms are that model's prediction, the nearest known neighbours, and its errors and the
same neighbours in other channels and planes. A pixel's error under that model is its innovation.
"""

from typing import NamedTuple

import numpy as np

from ...native.compiled import kernel, part
from ...native.simd import LANES, add_lanes, aligned, load, repeat, splat, store
from .limits import few_counts, neighbours_mean, shrunk, without_pit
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

#: Known neighbours that get a coefficient of their own.
NEIGHBOURS = 12
#: Standard deviations of the coefficients' priors, which are centred on 0: for a neighbour at a
#: distance of 1, the plane model's prediction, another layer's innovation, and a step in it.
OF_NEIGHBOUR, OF_PLANE_MODEL, OF_LAYER, OF_STEP = 0.2, 0.6, 1.0, 0.3
#: A sample counts less from this many times the usual unlikeness on, and by this much of the
#: doubt in its support.
UNLIKE, DOUBT = 0.7, 0.4
#: With more doubt than this in its support, another layer's innovation is left out.
TAINTED = 0.25
#: Values that touch others are fitted again, until they move by less than this many standard
#: deviations.
PASSES, SETTLED = 4, 1.0
#: Channels to either side that join the fit, and pixels of each that do.
CHANNELS, IN_CHANNEL = 3, 9
#: Planes to either side that do, and pixels of the adjacent ones, around the place that matches.
PLANES, IN_PLANE = 2, 9
#: A layer is left out if its innovations correlate less than this with the value's own.
RELATED = 0.15
#: Beyond this many times its samples' residual variance, a fit is extrapolating.
EXTRAPOLATED = 4.0
_MOST_TERMS = 112


class _Space(NamedTuple):
    #: Values and doubts: of the value's own window, another layer's, and the innovations of each.
    windows: np.ndarray
    #: Over the samples: the level of their support, their unlikeness, and their weights' roots.
    maps: np.ndarray
    #: The terms of each sample. The last is the one to predict.
    design: np.ndarray
    normal: np.ndarray
    #: For each term: its value at the missing pixel, and the precision of its coefficient's prior.
    terms: np.ndarray
    taps: np.ndarray


def fit_values(
    image: np.ndarray, states: np.ndarray, places: np.ndarray, depth: int
) -> tuple[np.ndarray, np.ndarray]:
    """Improve the guesses at some places. Returns their std, and whether each is among few counts.

    ``image`` is (planes, channels, rows, columns), in stacks of ``depth`` planes. ``places`` are
    its indices, in order.
    """
    width = _MOST_TERMS + LANES
    space = _Space(
        aligned(4, 2, SIDE * SIDE + LANES),
        aligned(3, SPAN * SPAN),
        aligned(_MOST_TERMS, SPAN * SPAN),
        aligned(2, _MOST_TERMS, width),
        aligned(2, width),
        aligned(2, len(STEPS)),
    )
    found = np.zeros((len(places), 3))
    _fit_values(image, states, places, depth, ModelSpace.create(), space, found)
    return found[:, 0], found[:, 1] > 0


@kernel
def _fit_values(
    image: np.ndarray,
    states: np.ndarray,
    places: np.ndarray,
    depth: int,
    model: ModelSpace,
    space: _Space,
    found: np.ndarray,
) -> None:
    """Each row of ``found`` gets the std, whether counts are few, and whether it has settled."""
    first = 0
    while first < len(places):
        plane, channel, stop = places[first, 0], places[first, 1], first
        while stop < len(places) and places[stop, 0] == plane and places[stop, 1] == channel:
            stop += 1
        layer, worth = image[plane, channel], states[plane, channel]
        size, is_sharp = learn(layer, worth, model)
        for turn in range(PASSES):
            if is_sharp and 0 < turn < PASSES - 1:
                size, _ = learn(layer, worth, model)
            for index in range(first, stop):
                if not found[index, 2]:
                    place, row, column = places[index], places[index, 2], places[index, 3]
                    value, std, is_few = _fit_value(
                        image, states, place, depth, size, is_sharp, model, space
                    )
                    is_lone = count_marked(worth, row - 1, column - 1, 3)[0] == 1
                    has_settled = is_lone or abs(value - layer[row, column]) <= SETTLED * std
                    found[index, 0], found[index, 1] = std, is_few
                    found[index, 2] = has_settled and (not is_sharp or turn >= PASSES - 2)
                    layer[row, column] = value
        first = stop


@part
def _fit_value(
    image: np.ndarray,
    states: np.ndarray,
    place: np.ndarray,
    depth: int,
    size: int,
    is_sharp: bool,
    model: ModelSpace,
    space: _Space,
) -> tuple[float, float, bool]:
    own, window, errors = space.windows[0], space.windows[1], space.windows[2]
    plane, channel, row, column = place[0], place[1], place[2], place[3]
    low, high = load_window(image[plane, channel], states[plane, channel], row, column, own)
    choose_taps(own[1], size, is_sharp, model, space.taps)
    # The samples beside the value have it in their support, so it gets the best guess at hand.
    guess = np.float32(0)
    for k in range(1, len(STEPS)):
        guess -= space.taps[0, k] * own[0, MIDDLE + STEPS[k]]
    own[0, MIDDLE] = guess
    innovations(own, space.taps, errors)
    count = _own_terms(own, errors, space)
    for other in range(max(channel - CHANNELS, 0), min(channel + CHANNELS + 1, image.shape[1])):
        if other != channel and states[plane, other, row, column] == KNOWN:
            load_window(image[plane, other], states[plane, other], row, column, window)
            count = _other_terms(IN_CHANNEL if abs(other - channel) < 3 else 0, count, space)
    for direction in (-1, 1):
        count = _plane_terms(image, states, place, depth, direction, count, space)
    samples(errors[0], 0, space.design[count])
    change, variance, residual = regress(
        space.design, space.maps[2], space.terms, count, count > NEIGHBOURS + 1, space.normal
    )
    value = guess + change
    if not _is_seen_elsewhere(states, place, depth):
        level, excess = neighbours_mean(own, value), variance - EXTRAPOLATED * residual
        # The samples show the flanks of stars, but hardly ever how high a peak rises above those.
        variance += max(max(value - level, 0) ** 2 - residual, 0)
        value = without_pit(own, shrunk(value, level, excess))
    value, is_few = few_counts(own, low, high, value)
    return low + (high - low) * value, (high - low) * np.sqrt(variance), is_few


@part
def _is_seen_elsewhere(states: np.ndarray, place: np.ndarray, depth: int) -> bool:
    """Whether another channel, or the plane before or after, has measured the same pixel."""
    first = place[0] // depth * depth
    for plane in range(max(place[0] - 1, first), min(place[0] + 2, first + depth)):
        for channel in range(states.shape[1]):
            if states[plane, channel, place[2], place[3]] == KNOWN:
                return True
    return False


@part
def _own_terms(own: np.ndarray, errors: np.ndarray, space: _Space) -> int:
    """The plane model's prediction and the nearest known neighbours, each less their mean."""
    design, terms = space.design, space.terms
    levels, unlike, roots = space.maps[0], space.maps[1], space.maps[2]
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
        store(unlike, (n,), distance)
        for k in range(count):
            store(design, (k, n), load(design, (k, n)) - total / splat(max(count - 1, 1)))
    for k in range(count):
        terms[0, k] = design[k, middle]
        terms[1, k] = terms[1, k] / OF_NEIGHBOUR**2 if k else 1 / OF_PLANE_MODEL**2
    samples(own[1], 0, levels)
    samples(errors[1], 0, roots)
    _weigh(levels, unlike, roots)
    return count


@part
def _weigh(states: np.ndarray, unlike: np.ndarray, roots: np.ndarray) -> None:
    """Turn the doubt about each sample's support into the root of its weight."""
    for n in range(SPAN * SPAN):
        roots[n] = (states[n] == KNOWN) / (np.float32(1) + np.float32(DOUBT) * roots[n]) ** 2
    inverse = total = splat(1e-9)
    for n in range(0, SPAN * SPAN, LANES):
        inverse = inverse + load(roots, (n,)) / (load(unlike, (n,)) + splat(1e-9))
        total = total + load(roots, (n,))
    width = np.float32(UNLIKE) * add_lanes(total) / add_lanes(inverse)
    for n in range(SPAN * SPAN):
        likeness = width / (unlike[n] + width)
        roots[n] = np.sqrt(roots[n] * likeness * np.sqrt(likeness))


@part
def _plane_terms(
    image: np.ndarray,
    states: np.ndarray,
    place: np.ndarray,
    depth: int,
    direction: int,
    count: int,
    space: _Space,
) -> int:
    """The terms of the planes to one side, each taken where the scene has moved to."""
    window, row, column, step = space.windows[1], place[2], place[3], 0
    for distance in range(1, PLANES + 1):
        plane = place[0] + direction * distance
        if plane // depth != place[0] // depth:
            break
        layer, worth = image[plane, place[1]], states[plane, place[1]]
        if distance == 1:
            load_window(layer, worth, row, column, window)
            step = best_match(space.windows[0], window, space.maps)
        row, column = row + DOWN[step], column + ACROSS[step]
        if 0 <= row < len(layer) and 0 <= column < layer.shape[1] and worth[row, column] == KNOWN:
            if step or distance > 1:
                load_window(layer, worth, row, column, window)
            count = _other_terms(IN_PLANE if distance == 1 else 0, count, space)
    return count


@part
def _other_terms(nearest: int, count: int, space: _Space) -> int:
    """Another layer's innovation at the value's place, and its steps to the ``nearest`` pixels."""
    window, errors, design, terms = space.windows[1], space.windows[3], space.design, space.terms
    levels, roots, base = space.maps[0], space.maps[2], -1
    innovations(window, space.taps, errors)
    samples(errors[0], 0, levels)
    samples(space.windows[2, 0], 0, space.maps[1])
    if abs(correlation(levels, space.maps[1], roots)) < RELATED:
        return count
    if window[1, MIDDLE] == KNOWN and errors[1, MIDDLE] < TAINTED:
        samples(errors[0], 0, design[count])
        terms[0, count], terms[1, count] = errors[0, MIDDLE], 1 / OF_LAYER**2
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
            terms[1, count] = SQUARED_DISTANCES[k] / OF_STEP**2
            count += 1
    # Samples count less where this layer is in doubt, unless it is so at the value too.
    samples(window[1], 0, levels)
    samples(errors[1], 0, space.maps[1])
    for n in range(SPAN * SPAN if errors[1, MIDDLE] < TAINTED else 0):
        roots[n] /= np.float32(1) + 2 * levels[n] + np.float32(DOUBT) * space.maps[1, n]
    return count
