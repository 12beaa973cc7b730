"""Faults that are fixed on the detector. They stand out from the mean of many frames, in which
the noise has shrunk and whatever moves is blurred, or they never change.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ..core.mosaic import are_mosaics
from ..engine.tiles.reader import Reader
from ..job.layout import Box, Layout, Region
from .finders.stuck import Changes, is_blank
from .label_codes import OUTLIER
from .tile import Pulse, as_channels, as_mosaic, excess, strengths

#: The mean is of as many frames as hold this many values, but within these limits.
VALUES, FEWEST_FRAMES, MOST_FRAMES = 2**27, 28, 4096
#: The frames come in this many runs, spread over the series. A fault must show in most of them.
RUNS = 7
#: Values that are read at once.
SLAB = 2**22
#: The bits of a pixel's state: it is faulty; it changes in most frames; it never does, as it is
#: stuck or lies in a margin, and so says nothing of its neighbours.
FAULTY, LIVELY, DEAD = 1, 2, 4


def frame_axes(layout: Layout) -> list[int]:
    """The axes along which one detector is exposed again. Too few frames give none."""
    axes = sorted(axis for axis in (*layout.batch_axes, layout.stack_axis) if axis is not None)
    return axes if math.prod(layout.shape[axis] for axis in axes) >= 3 else []


def pixel_states(reader: Reader, window: Region, sensitivity: float, pulse: Pulse) -> np.ndarray:
    """(channels, rows, columns): the state of the detector within a window."""
    changes = Changes((reader.job.layout.channels, len(window.rows), len(window.columns)))
    means, seen = map(np.stack, zip(*_means_of_runs(reader, window, changes, pulse), strict=True))
    dead = changes.stuck(_mean(means, seen))
    seen &= ~dead
    if are_mosaics(means, ~seen, len(means))[0]:
        found = _standing_out(as_channels(means), as_channels(seen), sensitivity, pulse)
        found = as_mosaic(found[None], means.shape)[0]
    else:
        found = _standing_out(means, seen, sensitivity, pulse)
    found |= dead & changes.enclosed()
    return (FAULTY * found | LIVELY * changes.lively() | DEAD * dead).astype(np.uint8)


def _mean(means: np.ndarray, seen: np.ndarray) -> np.ndarray:
    return (means / np.maximum(seen.sum(axis=0), 1)).sum(axis=0)


def _standing_out(
    means: np.ndarray, seen: np.ndarray, sensitivity: float, pulse: Pulse
) -> np.ndarray:
    """What stands out from the mean of some runs of frames, and does so in most of them."""
    mean, known = _mean(means, seen), seen.sum(axis=0) > 0
    found = strengths(mean[None], known[None], pulse)
    faulty = (np.maximum(found.spots[0], found.lines[0]) * sensitivity > 1) & known
    outliers = (found.outliers[0] == OUTLIER) & known
    at = np.nonzero(faulty | outliers)
    overall = excess(mean, known, at)
    in_runs = np.array([excess(*run, at) for run in zip(means, seen, strict=True)])
    # A cosmic ray is all in one run, and so adds more to that than it does to the mean.
    passing = (in_runs * np.sign(overall) > 0.3 * np.abs(overall)).sum(axis=0)
    runs = seen.sum(axis=0)[at]
    faulty[at] &= 2 * passing > runs
    # Photons do not stay in place. So if most outliers do, those that do are hot pixels.
    stays = outliers[at] & (passing > 0.8 * runs) & (runs >= 3)
    if 2 * stays.sum() * min(sensitivity, 1) > outliers.sum():
        faulty[at] |= stays
    return faulty


def _means_of_runs(
    reader: Reader, window: Region, changes: Changes, pulse: Pulse
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each run's mean, and where it has one. Blank frames are left out."""
    layout = reader.job.layout
    frames = math.prod(layout.shape[axis] for axis in frame_axes(layout))
    wanted = VALUES * frames // math.prod(layout.shape)
    length = math.ceil(min(max(wanted, FEWEST_FRAMES), MOST_FRAMES) / RUNS)
    edges = np.linspace(0, frames, min(RUNS, frames) + 1).astype(int).tolist()
    for start, stop in pairwise(edges):
        total = np.zeros((layout.channels, len(window.rows), len(window.columns)))
        count = np.zeros(total.shape, np.int32)
        for box in _boxes(layout, window, range(start, min(stop, start + length)), total.size):
            pulse()
            tile = reader.tile(window, box)
            # Frame by frame, so that the sum has the same bits whatever is read at once.
            known = ~tile.missing & ~is_blank(tile.values, ~tile.missing)
            for values, seen in zip(tile.values, known, strict=True):
                np.add(total, values / np.float64(MOST_FRAMES), out=total, where=seen)
                count += seen
                changes.add(values, seen)
        yield total / np.maximum(count, 1) * MOST_FRAMES, count > 0


def _boxes(layout: Layout, window: Region, frames: range, values: int) -> Iterator[Box]:
    """Boxes that hold a run of frames, each of so many values."""
    axes = frame_axes(layout)
    lengths = [layout.shape[axis] for axis in axes]
    box, frame = list(layout.box(window)), frames.start
    while frame < frames.stop:
        place = [int(index) for index in np.unravel_index(frame, lengths)]
        count = min(frames.stop - frame, lengths[-1] - place[-1], max(SLAB // values, 1))
        for axis, index in zip(axes, place, strict=True):
            box[axis] = slice(index, index + (count if axis == axes[-1] else 1))
        yield tuple(box)
        frame += count
