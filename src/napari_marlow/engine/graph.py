"""The dask graph: one task for each tile, which reads its own halo, or for a few small images."""

import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from ..job.grid import Bundle
from ..job.job import Job
from ..job.source import Key
from .progress import Reporter, Tick

#: Does one task, given the dask blocks that it needs.
Work = Callable[[Bundle, Mapping[Key, np.ndarray], Tick], Any]


@dataclass(frozen=True)
class Plan:
    """Tasks of one kind. If they are tiles of a ``job``, each gets its dask blocks."""

    start: Callable[[], Work]  # Called once in each computation; its tasks share the result.
    tasks: Sequence[Bundle]
    job: Job | None = None

    @property
    def inputs(self) -> list[Any]:
        sources = [] if self.job is None else self.job.sources
        return [source.array for source in sources if source.is_dask]

    def graph(self, reporter: Callable[[], Reporter]) -> tuple[HighLevelGraph, dict[Key, Bundle]]:
        """The graph, and each task's key with its tiles."""
        # A random name, since the content of a sliceable input may have changed since last time.
        token = uuid.uuid4().hex
        name, work, report = (f"marlow{part}-{token}" for part in ("", "_work", "_report"))
        shared = TaskRef(work), TaskRef(report)
        layer: dict[Any, Any] = {work: _Fresh(work, self.start), report: _Fresh(report, reporter)}
        keys = {(name, task.first): task for task in self.tasks}
        inputs = self.inputs
        for key, task in keys.items():
            needs = self._needs(task) if inputs else []
            layer[key] = Task(key, _Step(task, needs), *shared, *map(TaskRef, needs))
        return HighLevelGraph.from_collections(name, layer, inputs), keys

    def optimized(self, graph: HighLevelGraph, keys: list[Key]) -> Any:
        """The graph without the blocks of dask input that no task needs."""
        return self.inputs[0].__dask_optimize__(graph, keys) if self.inputs else graph

    def _needs(self, task: Bundle) -> list[Key]:
        assert self.job is not None
        grid = self.job.grid
        window = grid.layout.box(grid.window(grid.region(task.first)))
        box = grid.box(task) if task.size > 1 else window
        return [key for source in self.job.sources for key in source.keys(box)]


class _Fresh(DataNode):
    """An object that is made anew in each computation, and that dask takes for plain data.

    If it were a task, on which every tile depends, ordering the graph would take quadratic time.
    """

    def __call__(self, values: Any = ()) -> Any:
        return self.value()

    def copy(self) -> "_Fresh":
        return _Fresh(self.key, self.value)

    def substitute(self, subs: Any, key: Any = None) -> "_Fresh":
        return _Fresh(key or self.key, self.value)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Fresh, (self.key, self.value)

    def __dask_tokenize__(self) -> Any:
        return self.key  # Its maker may hold a whole image, which is not worth hashing.


@dataclass(frozen=True, eq=False, slots=True)
class _Step:
    task: Bundle
    needs: list[Key]

    def __call__(self, work: Work, reporter: Reporter, *blocks: np.ndarray) -> Any:
        with reporter.running(self.task) as tick:
            return work(self.task, dict(zip(self.needs, blocks, strict=True)), tick)
