"""Results as dask arrays, computed when and where they are needed."""

import itertools
from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef
from numpy.typing import DTypeLike

from ..job.grid import Grid
from ..job.job import Job
from .graph import Plan
from .progress import TILE_STEPS, Progress
from .progress_listeners import ProgressListeners
from .tiles.filler import Filler

#: A viewer computes a whole chunk to show one frame, so only very many frames share chunks.
FEWEST_CHUNKS = 1024


def lazy(job: Job, progress: Progress | None) -> tuple[da.Array, da.Array | None]:
    """Return the result and its standard deviation (or None) as dask arrays, one chunk per task."""
    plan = Plan(partial(Filler, job), job.grid.bundles(range(job.grid.count), FEWEST_CHUNKS), job)
    pick = as_dask(plan, job.grid, progress)
    std = pick("std", attrgetter("std"), np.float32) if job.options.uncertainty else None
    return pick("values", attrgetter("values"), job.dtype), std


def as_dask(plan: Plan, grid: Grid, progress: Progress | None) -> Callable[..., da.Array]:
    """Return a function ``pick(part, get, dtype)`` that makes a dask array from a plan's results.

    ``part`` names the array, and ``get`` extracts its chunk from the result of one task. All arrays
    from the same ``pick`` share their tasks.
    """
    graph, keys = plan.graph(ProgressListeners.of(progress, grid.count * TILE_STEPS))
    tiles, shape = next(iter(keys))[0], grid.layout.shape
    chunks = da.core.normalize_chunks(tuple(part.stop for part in grid.box(plan.tasks[0])), shape)

    def pick(part: str, get: Callable[[Any], np.ndarray], dtype: DTypeLike) -> da.Array:
        name = f"{part}_{tiles}"
        blocks = itertools.product([name], *(range(len(sizes)) for sizes in chunks))
        layer = {b: Task(b, get, TaskRef(key)) for b, key in zip(blocks, keys, strict=True)}
        whole = HighLevelGraph(
            {**graph.layers, name: MaterializedLayer(layer)}, {**graph.dependencies, name: {tiles}}
        )
        return da.Array(whole, name, chunks, meta=np.empty((0,) * len(shape), dtype))

    return pick
