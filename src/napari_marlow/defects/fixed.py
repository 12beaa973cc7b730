"""Faults that are fixed on the detector. They stand out from the mean of many frames, in which
the noise has shrunk and whatever moves is blurred.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ..engine.tiles.reader import Reader
from ..job.layout import Box, Layout, Region
from .tile import Pulse, excess, label_planes

#: The mean is of as many frames as hold this many values, but within these limits.
VALUES, FEWEST_FRAMES, MOST_FRAMES = 2**27, 28, 4096
#: The frames come in this many runs, spread over the series. A fault must show in most of them.
RUNS = 7
#: Values that are read at once.
SLAB = 2**22


def frame_axes(layout: Layout) -> list[int]:
    """The axes along which one detector is exposed again. Too few frames give none."""
    axes = sorted(axis for axis in (*layout.batch_axes, layout.stack_axis) if axis is not None)
    return axes if math.prod(layout.shape[axis] for axis in axes) >= 3 else []


def fixed_faults(reader: Reader, window: Region, sensitivity: float, pulse: Pulse) -> np.ndarray:
    """(channels, rows, columns): True where the detector is faulty within a window."""
    means, seen = map(np.stack, zip(*_means_of_runs(reader, window, pulse), strict=True))
    known = seen.sum(axis=0) > 0
    mean = (means / np.maximum(seen.sum(axis=0), 1)).sum(axis=0)
    found = label_planes(mean[None], known[None], slice(None), sensitivity, pulse)[0] > 0
    at = np.nonzero(found)
    overall = excess(mean, known, at)
    in_runs = np.array([excess(*run, at) for run in zip(means, seen, strict=True)])
    # A cosmic ray is all in one run, and so adds more to that than it does to the mean.
    passing = (in_runs * np.sign(overall) > 0.3 * np.abs(overall)).sum(axis=0)
    found[at] = 2 * passing > seen.sum(axis=0)[at]
    return found


def _means_of_runs(
    reader: Reader, window: Region, pulse: Pulse
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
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
            for values, missing in zip(tile.values, tile.missing, strict=True):
                np.add(total, values / np.float64(MOST_FRAMES), out=total, where=~missing)
                count += ~missing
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
