"""A completion as dask arrays, computed when and where they are needed."""

import itertools
import uuid
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from operator import attrgetter
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef

from .filler import Filler
from .graph import Plan
from .job import Job
from .progress import TILE_STEPS, Meter, Progress
from .schedulers import current_client


def lazy(job: Job, progress: Progress | None) -> tuple[da.Array, da.Array | None]:
    """The result and, if asked for, its error bars, in chunks of one tile."""
    plan = Plan(partial(Filler, job), range(job.grid.count), job)
    graph, keys = plan.graph(_NewMeter(progress, job.grid.count * TILE_STEPS))
    tiles = next(iter(keys))[0]
    chunks = da.core.normalize_chunks(job.grid.tile_shape, job.shape)

    def pick(part: str, dtype: np.dtype) -> da.Array:
        name, get = f"{part}_{tiles}", attrgetter(part)
        blocks = itertools.product([name], *map(range, job.grid.counts))
        layer = {b: Task(b, get, TaskRef(key)) for b, key in zip(blocks, keys, strict=True)}
        whole = HighLevelGraph(
            {**graph.layers, name: MaterializedLayer(layer)}, {**graph.dependencies, name: {tiles}}
        )
        return da.Array(whole, name, chunks, meta=np.empty((0,) * len(job.shape), dtype))

    std = pick("std", np.dtype(np.float32)) if job.options.uncertainty else None
    return pick("values", job.dtype), std


class _LocalMeter(Meter):
    """A meter whose copies in other processes are silent."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _LocalMeter, (None, 0)


@dataclass(frozen=True, eq=False)
class _NewMeter:
    """Starts the count afresh for each computation."""

    progress: Progress | None
    total: int
    name: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __call__(self) -> Meter:
        return _LocalMeter(self.progress, self.total)

    def __reduce__(self) -> tuple[Any, ...]:
        # The graph is leaving this process. The callback stays, and listens if it is a cluster.
        client = None
        with suppress(RuntimeError):  # dask names no scheduler inside an event loop.
            client = None if self.progress is None else current_client()
        if client is None:
            return _NewMeter, (None, self.total)
        from .cluster import relay

        return partial, (relay(client, self.name, self),)
