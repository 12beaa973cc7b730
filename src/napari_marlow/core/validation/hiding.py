"""Choose known values to hide for validation, in a pattern like that of the missing values.

Unless stated otherwise, masks are (planes, channels, rows, columns). The pattern is a shifted copy
of the mask, so holes stay holes and lines stay lines. Only some of its connected components are
used, because an image with far fewer known values than the user's would be harder to fill.
"""

import math

import numpy as np
from scipy import ndimage

from ..geometry import PLANE, distance_to_known, missing_lines
from ..problem import Problem

#: The fraction of the known values that one trial hides. A larger fraction gives a more stable but
#: more pessimistic estimate.
HIDDEN_FRACTION = 0.08
#: Neighbouring gaps are connected along a direction if the mask's autocorrelation exceeds this.
MIN_MASK_CORRELATION = 0.2
#: The number of shifts that are tried for a copy. The one that overlaps the gaps least is used.
SHIFT_TRIALS = 6
#: Missing lines are copied until this many are hidden. Each copy uses the best of these shifts,
#: which are in pixels.
MIN_HIDDEN_LINES, LINE_SHIFTS = 2, (10, -10, 14, -14, 7, -7, 19, -19)


def most_detailed_window(problem: Problem, side: int) -> tuple[slice, ...]:
    """Return the slices of the window, ``side`` pixels wide, whose gaps lie on the most detail.

    Most of the error of a fill is in such areas.
    """
    gaps = problem.missing if problem.wanted is None else problem.missing & problem.wanted
    if max(gaps.shape[2:]) <= side:
        return np.s_[:, :, :, :]
    step = 8
    coarse = problem.image[0, gaps.shape[1] // 2, ::step, ::step].astype(float)
    detail = np.square(ndimage.laplace(coarse / (np.abs(coarse).max() or 1))) + 1e-30
    counts = gaps.any(axis=(0, 1))
    for axis, length in enumerate(counts.shape):
        counts = np.add.reduceat(counts, np.arange(0, length, step), axis, dtype=np.int32)
    score = ndimage.uniform_filter(detail * counts, side // step, mode="constant")
    middle = np.unravel_index(score.argmax(), score.shape)
    starts = (
        max(min(int(at) * step - side // 2, length - side), 0)
        for at, length in zip(middle, gaps.shape[2:], strict=True)
    )
    return (slice(None), slice(None), *(slice(start, start + side) for start in starts))


def hide_like_gaps(
    missing: np.ndarray, rng: np.random.Generator, gaps: np.ndarray | None = None
) -> np.ndarray:
    """Return a mask of known values to hide, whose pattern is a shifted copy of ``gaps``.

    By default, ``gaps`` is all missing values. Planes that are entirely missing are not copied.
    """
    gaps = (missing if gaps is None else gaps) & ~missing.all(PLANE, keepdims=True)
    near = ndimage.maximum_filter(gaps, (1, 1, 5, 5))
    # A short shift keeps the copy on the same kind of texture as the real gap.
    reach = 2 * float(distance_to_known(gaps, jointly=False).max()) + 4

    def moved() -> np.ndarray:
        angle, length = rng.uniform(0, 2 * np.pi), rng.uniform(1, 1.6) * reach
        return np.roll(gaps, (round(length * np.sin(angle)), round(length * np.cos(angle))), PLANE)

    def overlap(copy: np.ndarray) -> int:
        return int(np.count_nonzero(copy & gaps) + np.count_nonzero(copy & near))

    copy = min((moved() for _ in range(SHIFT_TRIALS)), key=overlap) & ~missing
    if not copy.any():
        copy = ~missing & gaps.any(PLANE, keepdims=True)
    pieces, _ = ndimage.label(copy, _connectivity(gaps))
    hidden = _random_components(pieces, HIDDEN_FRACTION * np.count_nonzero(~missing), rng)
    # A plane must keep some known values, because filling an empty plane is a different problem.
    emptied = (hidden | missing).all(PLANE, keepdims=True)
    return hidden & ~(emptied & _every_other(~missing))


def hide_like_lines(missing: np.ndarray) -> np.ndarray:
    """Return a mask of the known values under shifted copies of the missing rows and columns.

    The copies do not touch the missing lines. The first two axes may be in either order.
    """
    hidden = []
    for lost in missing_lines(missing):
        taken, copies = lost.copy(), np.zeros_like(lost)
        count = np.count_nonzero(lost)
        repeats = math.ceil(MIN_HIDDEN_LINES / count) if count else 0
        for _ in range(repeats):
            # This is 2 on and beside a line that is taken, and 1 up to four pixels from it.
            near = ndimage.maximum_filter1d(taken, 9).astype(int)
            near += ndimage.maximum_filter1d(taken, 3)
            shifts = (np.roll(lost, shift, 2) for shift in LINE_SHIFTS)
            copy = min(shifts, key=lambda moved: int(near[moved].sum())) & (near < 2)
            copies, taken = copies | copy, taken | copy
        copies[..., [0, -1]] = False
        hidden.append(copies)
    return (hidden[0][..., None] | hidden[1][:, :, None]) & ~missing


def hide_turned_lines(missing: np.ndarray) -> np.ndarray:
    """Return a mask of known values to hide, with a grid's missing rows and columns exchanged.

    A shifted copy of a grid would merge with the missing lines. The first two axes may be in either
    order.
    """
    rows, columns = (lost[0, 0] for lost in missing_lines(missing))
    # The period of a grid is 2, 3 or 4, and each of these divides 12.
    whole = 12 * (min(len(rows), len(columns)) // 12)
    turned = np.resize(columns[:whole], len(rows))[:, None] | np.resize(rows[:whole], len(columns))
    return turned & ~missing


def hide_like_other_planes(missing: np.ndarray) -> np.ndarray:
    """Return a mask that hides, in every fourth plane, the pixels that another plane is missing.

    The masks are (channels, planes, rows, columns). At most half of the known values of a plane are
    hidden, and every pixel that is known in some plane stays known in at least one.
    """
    planes, hidden = missing.shape[1], np.zeros_like(missing)
    for plane in range(min(1, planes - 2), planes, 4):
        under = missing[:, (plane + planes // 2) % planes] & ~missing[:, plane]
        under &= (
            np.cumsum(under, axis=None).reshape(under.shape)
            <= np.count_nonzero(~missing[:, plane]) / 2
        )
        hidden[:, plane] = under
    return hidden & ~(missing | hidden).all(axis=1, keepdims=True)


def hide_like_lost_planes(missing: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a mask that hides whole planes, in the pattern of the missing bands or frames."""
    lost = np.asarray(missing.all(PLANE))
    axis = 0 if lost.all(axis=1).any() or lost.shape[1] == 1 else 1
    count = lost.shape[axis]
    steps = rng.permutation(np.arange(1, count))
    # Nearby planes are most like the lost ones.
    steps = steps[np.argsort(np.minimum(steps, count - steps) // 6, kind="stable")][:SHIFT_TRIALS]
    near = ndimage.maximum_filter1d(lost, 3, axis)

    def mismatch(moved: np.ndarray) -> int:
        # The first and last planes have neighbours on one side only, and are much harder to fill.
        ends = [int(planes.take([0, -1], axis).sum()) for planes in (moved, lost)]
        return int((moved & lost).sum() + (moved & near).sum()) + abs(ends[0] - ends[1])

    copy = min((np.roll(lost, step, axis) for step in steps), key=mismatch)
    runs, _ = ndimage.label(copy & ~lost)
    planes = _random_components(runs, HIDDEN_FRACTION * np.count_nonzero(~lost), rng)
    if (planes | lost).all():
        planes[tuple(np.argwhere(~lost)[0])] = False
    return planes[..., None, None] & ~missing


def _connectivity(gaps: np.ndarray) -> np.ndarray:
    """Return the directions in which gaps are connected, as a structure for ``ndimage.label``."""
    structure = np.zeros((3, 3, 3, 3), bool)
    # The missing fraction is taken per plane. Otherwise, bands with different fractions would look
    # like connected gaps.
    rate = gaps.mean(PLANE)
    variance = np.mean(rate * (1 - rate))
    for step in [*np.eye(4, dtype=int), np.array([0, 0, 1, 1]), np.array([0, 0, 1, -1])]:
        together = np.mean(gaps & np.roll(gaps, step, range(4)))
        by_chance = np.mean(rate * np.roll(rate, step[:2], (0, 1)))
        joined = together - by_chance > MIN_MASK_CORRELATION * variance
        structure[tuple(1 + step)] = structure[tuple(1 - step)] = joined
    return structure


def _random_components(pieces: np.ndarray, budget: float, rng: np.random.Generator) -> np.ndarray:
    """Return the mask of randomly chosen components with about ``budget`` values in all."""
    sizes = np.bincount(pieces.ravel())
    order = 1 + rng.permutation(len(sizes) - 1)
    chosen = np.zeros(len(sizes), bool)
    chosen[order[np.cumsum(sizes[order]) - sizes[order] < budget]] = True
    return chosen[pieces]


def _every_other(known: np.ndarray) -> np.ndarray:
    """Return the mask of every second known value of each plane, starting with the first."""
    flat = known.reshape(*known.shape[:2], -1)
    return known & np.logical_xor.accumulate(flat, axis=-1).reshape(known.shape)
