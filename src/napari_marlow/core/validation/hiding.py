"""Choose known values to hide, in a pattern like that of the missing ones.

Arrays are (planes, channels, rows, columns). The pattern is a moved copy of the mask, so holes
stay holes and lines stay lines. Only some of its pieces are used, because an image that is much
thinner than the user's would be harder to complete.
"""

import numpy as np
from scipy import ndimage

from ..geometry import PLANE, distance_to_known, lost_lines
from ..problem import Problem

#: The share of the known values that one trial hides. More gives a steadier but harsher estimate.
SHARE = 0.08
#: Neighbours belong to one piece along a direction where the mask's correlation is above this.
JOINED = 0.2
#: Shifts tried for a copy; the one that lands clearest of the real gaps is used.
SHIFTS = 6
#: Lost lines are copied until so many are hidden, each time by the best of these shifts in pixels.
FEWEST_LINES, LINE_SHIFTS = 2, (10, -10, 14, -14, 7, -7, 19, -19)


def busiest_window(problem: Problem, side: int) -> tuple[slice, ...]:
    """The window in which the gaps lie on most detail, since that is where the error is."""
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
    """Known values laid out like some ``gaps``; by default, all in planes that are partly known."""
    gaps = (missing if gaps is None else gaps) & ~missing.all(PLANE, keepdims=True)
    near = ndimage.maximum_filter(gaps, (1, 1, 5, 5))
    # A short move keeps the copy on the same kind of texture as the real gap.
    reach = 2 * float(distance_to_known(gaps, jointly=False).max()) + 4

    def moved() -> np.ndarray:
        angle, length = rng.uniform(0, 2 * np.pi), rng.uniform(1, 1.6) * reach
        return np.roll(gaps, (round(length * np.sin(angle)), round(length * np.cos(angle))), PLANE)

    def overlap(copy: np.ndarray) -> int:
        return int(np.count_nonzero(copy & gaps) + np.count_nonzero(copy & near))

    copy = min((moved() for _ in range(SHIFTS)), key=overlap) & ~missing
    if not copy.any():
        copy = ~missing & gaps.any(PLANE, keepdims=True)
    pieces, _ = ndimage.label(copy, _neighbours(gaps))
    hidden = _some(pieces, SHARE * np.count_nonzero(~missing), rng)
    # A plane with nothing left would pose another problem altogether.
    emptied = (hidden | missing).all(PLANE, keepdims=True)
    return hidden & ~(emptied & _every_other(~missing))


def hide_like_lines(missing: np.ndarray) -> np.ndarray:
    """The known values under copies of the lost rows and columns, moved clear of those."""
    hidden = []
    for lost in lost_lines(missing):
        taken, copies = lost.copy(), np.zeros_like(lost)
        for _ in range(-(-FEWEST_LINES // count) if (count := np.count_nonzero(lost)) else 0):
            near = ndimage.maximum_filter1d(taken, 9).astype(int) + ndimage.maximum_filter1d(
                taken, 3
            )
            shifts = (np.roll(lost, shift, 2) for shift in LINE_SHIFTS)
            copy = min(shifts, key=lambda moved: int(near[moved].sum())) & (near < 2)
            copies, taken = copies | copy, taken | copy
        copies[..., [0, -1]] = False
        hidden.append(copies)
    return (hidden[0][..., None] | hidden[1][:, :, None]) & ~missing


def hide_turned_lines(missing: np.ndarray) -> np.ndarray:
    """A grid's lost rows as columns, or the reverse, since a moved copy would merge with them."""
    rows, columns = (lost[0, 0] for lost in lost_lines(missing))
    whole = 12 * (min(len(rows), len(columns)) // 12)  # Every period divides 12.
    turned = np.resize(columns[:whole], len(rows))[:, None] | np.resize(rows[:whole], len(columns))
    return turned & ~missing


def hide_like_other_planes(missing: np.ndarray) -> np.ndarray:
    """In every fourth plane of (channels, planes, ...), the known values under another's gaps.

    At most half of a plane's known values are hidden, and no pixel loses its last one.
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
    """The known values of whole planes, laid out like the bands or frames that are lost."""
    lost = np.asarray(missing.all(PLANE))
    axis = 0 if lost.all(axis=1).any() or lost.shape[1] == 1 else 1
    count = lost.shape[axis]
    steps = rng.permutation(np.arange(1, count))
    # Nearby planes are most like the lost ones.
    steps = steps[np.argsort(np.minimum(steps, count - steps) // 6, kind="stable")][:SHIFTS]
    near = ndimage.maximum_filter1d(lost, 3, axis)

    def unlikeness(moved: np.ndarray) -> int:
        # The first and last planes have neighbours on one side only, and are much harder.
        ends = [int(planes.take([0, -1], axis).sum()) for planes in (moved, lost)]
        return int((moved & lost).sum() + (moved & near).sum()) + abs(ends[0] - ends[1])

    copy = min((np.roll(lost, step, axis) for step in steps), key=unlikeness)
    runs, _ = ndimage.label(copy & ~lost)
    planes = _some(runs, SHARE * np.count_nonzero(~lost), rng)
    if (planes | lost).all():
        planes[tuple(np.argwhere(~lost)[0])] = False
    return planes[..., None, None] & ~missing


def _neighbours(gaps: np.ndarray) -> np.ndarray:
    """The directions in which gaps run on, as a structure for ``ndimage.label``."""
    structure = np.zeros((3, 3, 3, 3), bool)
    # Each plane's own rate, so that bands that differ in it don't look like solid pieces.
    rate = gaps.mean(PLANE)
    variance = np.mean(rate * (1 - rate))
    for step in [*np.eye(4, dtype=int), np.array([0, 0, 1, 1]), np.array([0, 0, 1, -1])]:
        together = np.mean(gaps & np.roll(gaps, step, range(4)))
        by_chance = np.mean(rate * np.roll(rate, step[:2], (0, 1)))
        joined = together - by_chance > JOINED * variance
        structure[tuple(1 + step)] = structure[tuple(1 - step)] = joined
    return structure


def _some(pieces: np.ndarray, budget: float, rng: np.random.Generator) -> np.ndarray:
    """Labelled pieces drawn at random, until they hold the budget of values."""
    sizes = np.bincount(pieces.ravel())
    order = 1 + rng.permutation(len(sizes) - 1)
    chosen = np.zeros(len(sizes), bool)
    chosen[order[np.cumsum(sizes[order]) - sizes[order] < budget]] = True
    return chosen[pieces]


def _every_other(known: np.ndarray) -> np.ndarray:
    """The first, third, fifth... known value of each plane."""
    flat = known.reshape(*known.shape[:2], -1)
    return known & np.logical_xor.accumulate(flat, axis=-1).reshape(known.shape)
