"""Detect images that need more than a fill. The command and the widget turn this into advice."""

import math

import numpy as np

from ..engine.tiles.reader import Reader
from ..job.array_types import Record
from ..job.job import Job

#: A search for defects is advised if at least this many values, and this fraction of the pixels,
#: were screened out.
MIN_SCREENED, MIN_SCREENED_FRACTION = 20, 5e-4
#: The number of windows that are read to judge an image, and their side in pixels.
WINDOW_COUNT, CLASS_WINDOW_SIDE = 3, 256
#: In a map of classes, at least this fraction of the known values equal the next value.
MIN_FLAT_FRACTION = 0.65
#: In a map of classes, more than this fraction of the steps have equal values on each side.
MIN_SHARP_FRACTION = 0.5
#: An image with fewer steps between values than this cannot be judged.
FEWEST_STEPS = 12
#: A smooth image that is coarsely quantised to more levels than this is also flat. It is recognised
#: by its steps, of which at most this fraction skip a level.
FEW_LEVELS, MAX_SKIP_FRACTION = 12, 0.2


def many_were_screened(job: Job, record: Record) -> bool:
    """Return whether a result's record counts enough unmasked defects to advise a search."""
    pixels = math.prod(job.shape) / job.layout.channels
    return bool(
        record.get("values_screened", 0) >= max(MIN_SCREENED, MIN_SCREENED_FRACTION * pixels)
    )


def looks_like_classes(job: Job) -> bool:
    """Return whether an image is made of flat regions, such as classes, labels or grains."""
    reader, lines = Reader(job), []
    for tile in sorted(
        {job.grid.count * (2 * n + 1) // (2 * WINDOW_COUNT) for n in range(WINDOW_COUNT)}
    ):
        region = job.grid.region(tile)
        rows, columns = (
            span[max(len(span) - CLASS_WINDOW_SIDE, 0) // 2 :][:CLASS_WINDOW_SIDE]
            for span in region[2:]
        )
        window = reader.tile(region._replace(planes=region.planes[:1], rows=rows, columns=columns))
        values, known = window.values[0, 0], ~window.missing[0, 0]
        lines += [values[known], values.T[known.T]]
    levels, ranks = np.unique(np.concatenate(lines), return_inverse=True)
    steps = np.abs(np.diff(ranks))
    at = np.flatnonzero(steps[1:-1]) + 1
    if len(at) < FEWEST_STEPS or len(at) > (1 - MIN_FLAT_FRACTION) * len(steps):
        return False
    is_clean = np.mean((steps[at - 1] == 0) & (steps[at + 1] == 0)) > MIN_SHARP_FRACTION
    return bool(
        is_clean and (len(levels) <= FEW_LEVELS or np.mean(steps[at] > 1) > MAX_SKIP_FRACTION)
    )
