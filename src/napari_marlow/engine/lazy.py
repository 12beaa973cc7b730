"""A completion as dask arrays, computed when and where they are needed."""

import itertools
from functools import partial
from operator import attrgetter

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef

from ..job.job import Job
from .audience import Audience
from .graph import Plan
from .progress import TILE_STEPS, Progress
from .tiles.filler import Filler

#: A viewer computes a whole chunk to show one frame, so only very many frames share chunks.
FEWEST_CHUNKS = 1024


def lazy(job: Job, progress: Progress | None) -> tuple[da.Array, da.Array | None]:
    """The result and, if asked for, its error bars, in chunks of one task."""
    plan = Plan(partial(Filler, job), job.grid.bundles(range(job.grid.count), FEWEST_CHUNKS), job)
    graph, keys = plan.graph(Audience.of(progress, job.grid.count * TILE_STEPS))
    tiles = next(iter(keys))[0]
    first = job.grid.box(plan.tasks[0])
    chunks = da.core.normalize_chunks(tuple(part.stop for part in first), job.shape)

    def pick(part: str, dtype: np.dtype) -> da.Array:
        name, get = f"{part}_{tiles}", attrgetter(part)
        blocks = itertools.product([name], *(range(len(sizes)) for sizes in chunks))
        layer = {b: Task(b, get, TaskRef(key)) for b, key in zip(blocks, keys, strict=True)}
        whole = HighLevelGraph(
            {**graph.layers, name: MaterializedLayer(layer)}, {**graph.dependencies, name: {tiles}}
        )
        return da.Array(whole, name, chunks, meta=np.empty((0,) * len(job.shape), dtype))

    std = pick("std", np.dtype(np.float32)) if job.options.uncertainty else None
    return pick("values", job.dtype), std
