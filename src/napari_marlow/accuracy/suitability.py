"""Signs that a fill is not all that an image needs. The command and the widget word the advice."""

import math
from typing import Any

import numpy as np

from ..engine.tiles.reader import Reader
from ..job.job import Job

#: Screened values are many from this count on, and from this share of the pixels.
MANY, MANY_SHARE = 20, 5e-4
#: Windows that are read to judge an image, and the pixels along their sides.
WINDOWS, SIDE = 3, 256
#: In a map of classes, this share of the known values equal the next, and this share of the steps
#: lie between two such pairs. Fewer steps than FEWEST_STEPS show nothing.
FLAT, CLEAN, FEWEST_STEPS = 0.65, 0.5, 12
#: With more levels than this, a smooth image with coarse rounding is as flat. It is told apart by
#: its steps, of which fewer than this share skip a level.
FEW_LEVELS, SKIPPING = 12, 0.2


def many_were_screened(job: Job, record: dict[str, Any]) -> bool:
    """Whether the record counts enough defects outside the mask to make a search worthwhile."""
    pixels = math.prod(job.shape) / job.layout.channels
    return bool(record.get("values_screened", 0) >= max(MANY, MANY_SHARE * pixels))


def looks_like_classes(job: Job) -> bool:
    """Whether an image is made of flat regions, such as classes, labels or grains."""
    reader, lines = Reader(job), []
    for tile in sorted({job.grid.count * (2 * n + 1) // (2 * WINDOWS) for n in range(WINDOWS)}):
        region = job.grid.region(tile)
        rows, columns = (span[max(len(span) - SIDE, 0) // 2 :][:SIDE] for span in region[2:])
        window = reader.tile(region._replace(planes=region.planes[:1], rows=rows, columns=columns))
        values, known = window.values[0, 0], ~window.missing[0, 0]
        lines += [values[known], values.T[known.T]]
    levels, ranks = np.unique(np.concatenate(lines), return_inverse=True)
    steps = np.abs(np.diff(ranks))
    at = np.flatnonzero(steps[1:-1]) + 1
    if len(at) < FEWEST_STEPS or len(at) > (1 - FLAT) * len(steps):
        return False
    is_clean = np.mean((steps[at - 1] == 0) & (steps[at + 1] == 0)) > CLEAN
    return bool(is_clean and (len(levels) <= FEW_LEVELS or np.mean(steps[at] > 1) > SKIPPING))
