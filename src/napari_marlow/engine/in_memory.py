"""Compute a job into memory."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..job.array_types import Record
from ..job.grid import Bundle
from ..job.job import Job, Tally
from .execute import execute
from .graph import Plan
from .memory import check_fits_in_memory
from .progress import TILE_STEPS, Meter, Progress, check_progress
from .tiles.filler import Filled, Filler
from .tiles.reader import check_something_is_known


class Completed(NamedTuple):
    """A result, its standard deviation (or None), and its provenance.

    The arrays are NumPy arrays, or zarr arrays if the result was written to a store.
    """

    result: Any
    std: Any
    record: Record


def compute(job: Job, progress: Progress | None = None) -> Completed:
    """Complete a job into NumPy arrays, even if its input is lazy."""
    check_progress(progress)
    check_fits_in_memory(job)
    check_something_is_known(job)
    result = np.empty(job.shape, job.dtype)
    std = np.empty(job.shape, np.float32) if job.options.uncertainty else None
    tallies: list[Tally] = []

    def collect(task: Bundle, part: Filled) -> None:
        box = job.grid.box(task)
        result[box] = part.values
        if std is not None:
            std[box] = part.std
        tallies.extend(part.tallies)

    plan = Plan(partial(Filler, job), job.grid.bundles(range(job.grid.count)), job)
    execute(plan, collect, Meter(progress, job.grid.count * TILE_STEPS))
    return Completed(result, std, job.record(tallies))
