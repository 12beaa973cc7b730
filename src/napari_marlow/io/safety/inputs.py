"""The files that a job is seen to read, which are never written to.

This is a courtesy that refuses a slip at once. A reader may name its file where nobody can see it,
so what keeps an input safe is that nothing is replaced before its successor is whole.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any

import dask.array as da
import numpy as np
import zarr
from dask.task_spec import DataNode, Task

from ...errors import OutputError
from ...job.job import Job
from ...job.mapped import file_map
from .paths import would_change

#: How many tasks, functions and containers an input may be wrapped in.
DEPTH = 24


def check_not_input(job: Job, *outputs: Path) -> None:
    """Refuse a path that holds an input, or lies in an input's store."""
    for name, source in job.named_sources.items():
        for found in set(_files_behind(source.array)):
            for path in outputs:
                if would_change(path, found):
                    raise OutputError(
                        f"{path} is, holds or lies in the {name}'s own store, {found}, which is "
                        "never written to. Choose another path."
                    )


def _files_behind(array: Any) -> Iterator[Path]:
    level = [array]
    seen: dict[int, Any] = {}  # Holds each item, so that no other takes its id.
    for _ in range(DEPTH):
        level = list({id(item): item for item in level if id(item) not in seen}.values())
        seen |= {id(item): item for item in level}
        yield from filter(None, map(_file_of, level))
        level = [part for item in level for part in _parts_of(item)]


def _file_of(item: Any) -> Path | None:
    match item:
        case zarr.Array():
            store: Any = item.store
            while isinstance(store, zarr.storage.WrapperStore):
                store = store._store
            root = getattr(store, "root", None) or getattr(store, "path", None)
            return Path(root, item.path) if root else None
        case np.ndarray() if (whole := file_map(item)) is not None:
            return Path(str(whole.filename))
        case str() | Path() if os.sep in str(item) or ".zarr" in str(item):
            return Path(item) if os.path.exists(item) else None
    return None


def _parts_of(item: Any) -> Iterable[Any]:
    """What an array, or a piece of its graph, was given to work with."""
    match item:
        case da.Array():
            return item.__dask_graph__().values()
        case Task():
            return [item.func, *item.args, *item.kwargs.values()]
        case DataNode():
            return [item.value]
        case dict():
            return list(item.values())
        case list() | tuple():
            return item
        case partial():
            return [item.func, *item.args, *item.keywords.values()]
        case MethodType():
            return [item.__self__]
        case FunctionType():
            return [item.__closure__, item.__defaults__]
        case CellType():
            with suppress(ValueError):  # A variable that has no value yet.
                return [item.cell_contents]
    # A reader keeps its file in an attribute. These lead to everything else in the process.
    package = type(item).__module__.partition(".")[0]
    if isinstance(item, type | ModuleType) or package in ("distributed", "logging", "zarr"):
        return []
    return list(getattr(item, "__dict__", {}).values())
