"""Build the dask graph. A task handles one tile, with its halo, or a few small images."""

import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from ..job.grid import Bundle
from ..job.job import Job
from ..job.source import Key
from .progress import Reporter, Tick

if TYPE_CHECKING:
    from dask.typing import DaskCollection

#: A function that runs one task, given the dask blocks that it needs and a progress callback.
Work = Callable[[Bundle, Mapping[Key, np.ndarray], Tick], object]


@dataclass(frozen=True)
class Plan:
    """Tasks that all run the function that ``start`` returns.

    If ``job`` is given, the tasks are its tiles, and each receives the dask blocks that it needs.
    """

    start: Callable[[], Work]  # Called once in each computation; its tasks share the result.
    tasks: Sequence[Bundle]
    job: Job | None = None

    @property
    def inputs(self) -> list["DaskCollection"]:
        """The job's inputs that are dask arrays."""
        sources = [] if self.job is None else self.job.sources
        return [source.array for source in sources if source.is_dask]

    def graph(self, reporter: Callable[[], Reporter]) -> tuple[HighLevelGraph, dict[Key, Bundle]]:
        """Return the graph, and a mapping from each task's key to its tiles.

        ``reporter`` is called once per computation to create the object that receives progress.
        """
        # The name is random, because the input's values may have changed since an earlier run.
        token = uuid.uuid4().hex
        name, work, report = (f"marlow{part}-{token}" for part in ("", "_work", "_report"))
        shared = TaskRef(work), TaskRef(report)
        layer: dict[Any, DataNode | Task] = {
            work: _FactoryNode(work, self.start),
            report: _FactoryNode(report, reporter),
        }
        keys = {(name, task.first): task for task in self.tasks}
        inputs = self.inputs
        for key, task in keys.items():
            needs = self._needs(task) if inputs else []
            layer[key] = Task(key, _TaskRunner(task, needs), *shared, *map(TaskRef, needs))
        return HighLevelGraph.from_collections(name, layer, inputs), keys

    def optimized(self, graph: HighLevelGraph, keys: list[Key]) -> Any:
        """Return the graph without the input blocks that the tasks in ``keys`` do not need."""
        return self.inputs[0].__dask_optimize__(graph, keys) if self.inputs else graph

    def _needs(self, task: Bundle) -> list[Key]:
        assert self.job is not None
        grid = self.job.grid
        window = grid.layout.box(grid.window(grid.region(task.first)))
        box = grid.box(task) if task.size > 1 else window
        return [key for source in self.job.sources for key in source.keys(box)]


class _FactoryNode(DataNode):
    """A node that calls a factory once in each computation, but that dask treats as plain data.

    If it were a task, on which every tile depends, ordering the graph would take quadratic time.
    """

    def __call__(self, values: object = ()) -> object:
        return self.value()

    def copy(self) -> "_FactoryNode":
        return _FactoryNode(self.key, self.value)

    def substitute(self, subs: object, key: Any = None) -> "_FactoryNode":
        return _FactoryNode(key or self.key, self.value)

    def __reduce__(self) -> tuple[object, ...]:
        return _FactoryNode, (self.key, self.value)

    def __dask_tokenize__(self) -> object:
        return self.key  # The factory may hold a whole image, which would be slow to hash.


@dataclass(frozen=True, eq=False, slots=True)
class _TaskRunner:
    task: Bundle
    needs: list[Key]

    def __call__(self, work: Work, reporter: Reporter, *blocks: np.ndarray) -> object:
        with reporter.running(self.task) as tick:
            return work(self.task, dict(zip(self.needs, blocks, strict=True)), tick)
