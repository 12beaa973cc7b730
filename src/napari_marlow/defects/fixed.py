"""Detect faults that are fixed on the detector.

Such faults either never change, or stand out in the mean of many frames, where noise is reduced and
moving objects are blurred.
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

#: The mean uses as many frames as hold this many values, within these limits on the frame count.
MEAN_VALUES, MIN_FRAMES, MAX_FRAMES = 2**27, 28, 4096
#: The frames are read in this many runs, spread over the series. A fault must appear in most runs.
RUNS = 7
#: The number of values that are read at once.
READ_VALUES = 2**22
#: The bits of a pixel's state. FAULTY: it is defective. CHANGING: it changes in most frames. DEAD:
#: it never changes, because it is stuck or in a border, and is not compared with its neighbours.
FAULTY, CHANGING, DEAD = 1, 2, 4


def frame_axes(layout: Layout) -> list[int]:
    """Return the axes that index exposures of one detector, or none for under three frames."""
    axes = sorted(axis for axis in (*layout.batch_axes, layout.stack_axis) if axis is not None)
    return axes if math.prod(layout.shape[axis] for axis in axes) >= 3 else []


def pixel_states(reader: Reader, window: Region, sensitivity: float, pulse: Pulse) -> np.ndarray:
    """Return the state bits of each detector pixel in a window, as (channels, rows, columns).

    ``reader`` supplies the frames. ``pulse`` is called regularly, so that the search can be
    cancelled.
    """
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
    return (FAULTY * found | CHANGING * changes.changing() | DEAD * dead).astype(np.uint8)


def _mean(means: np.ndarray, seen: np.ndarray) -> np.ndarray:
    return (means / np.maximum(seen.sum(axis=0), 1)).sum(axis=0)


def _standing_out(
    means: np.ndarray, seen: np.ndarray, sensitivity: float, pulse: Pulse
) -> np.ndarray:
    """Return a mask of the defects that appear in the overall mean and in most runs of frames."""
    mean, known = _mean(means, seen), seen.sum(axis=0) > 0
    found = strengths(mean[None], known[None], pulse)
    faulty = (np.maximum(found.spots[0], found.lines[0]) * sensitivity > 1) & known
    outliers = (found.outliers[0] == OUTLIER) & known
    at = np.nonzero(faulty | outliers)
    overall = excess(mean, known, at)
    in_runs = np.array([excess(*run, at) for run in zip(means, seen, strict=True)])
    # A cosmic ray occurs in only one run, so it is absent from the means of the others.
    passing = (in_runs * np.sign(overall) > 0.3 * np.abs(overall)).sum(axis=0)
    runs = seen.sum(axis=0)[at]
    faulty[at] &= 2 * passing > runs
    # Photons do not recur at one pixel. If most outliers do, those are hot pixels.
    stays = outliers[at] & (passing > 0.8 * runs) & (runs >= 3)
    if 2 * stays.sum() * min(sensitivity, 1) > outliers.sum():
        faulty[at] |= stays
    return faulty


def _means_of_runs(
    reader: Reader, window: Region, changes: Changes, pulse: Pulse
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the mean of each run and a mask of where it is defined, skipping blank frames."""
    layout = reader.job.layout
    frames = math.prod(layout.shape[axis] for axis in frame_axes(layout))
    wanted = MEAN_VALUES * frames // math.prod(layout.shape)
    length = math.ceil(min(max(wanted, MIN_FRAMES), MAX_FRAMES) / RUNS)
    edges = np.linspace(0, frames, min(RUNS, frames) + 1).astype(int).tolist()
    for start, stop in pairwise(edges):
        total = np.zeros((layout.channels, len(window.rows), len(window.columns)))
        count = np.zeros(total.shape, np.int32)
        for box in _boxes(layout, window, range(start, min(stop, start + length)), total.size):
            pulse()
            tile = reader.tile(window, box)
            # Adding frame by frame gives identical sums however many frames are read at once.
            known = ~tile.missing & ~is_blank(tile.values, ~tile.missing)
            for values, seen in zip(tile.values, known, strict=True):
                np.add(total, values / np.float64(MAX_FRAMES), out=total, where=seen)
                count += seen
                changes.add(values, seen)
        yield total / np.maximum(count, 1) * MAX_FRAMES, count > 0


def _boxes(layout: Layout, window: Region, frames: range, values: int) -> Iterator[Box]:
    """Yield the boxes that cover a run of ``frames``. ``values`` is the size of one frame."""
    axes = frame_axes(layout)
    lengths = [layout.shape[axis] for axis in axes]
    box, frame = list(layout.box(window)), frames.start
    while frame < frames.stop:
        position = [int(index) for index in np.unravel_index(frame, lengths)]
        count = min(frames.stop - frame, lengths[-1] - position[-1], max(READ_VALUES // values, 1))
        for axis, index in zip(axes, position, strict=True):
            box[axis] = slice(index, index + (count if axis == axes[-1] else 1))
        yield tuple(box)
        frame += count
