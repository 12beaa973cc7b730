"""Refuse an output path that would overwrite one of a job's input files.

This check reports a mistake early, but it cannot find every input, because a reader may keep its
file's name where the search does not look. The real protection is that nothing is replaced until
the new result is complete.

Dask has no interface that lists the files behind an array, so this module searches the array's
graph. ``gc.get_referents`` cannot replace `_parts_of`: it also follows a function's global
variables, where it would find paths that are not inputs.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CellType, FunctionType, MethodType, ModuleType

import dask.array as da
import numpy as np
import zarr
from dask.task_spec import DataNode, Task
from zarr.abc.store import Store
from zarr.storage import WrapperStore

from ...errors import OutputError
from ...job.job import Job
from ...job.mapped import file_map
from .paths import would_change

#: The search stops after this many nested tasks, functions and containers.
MAX_NESTING = 24
#: The attributes of these packages' objects are not searched, because they refer to most other
#: objects in the process.
SKIPPED_PACKAGES = ("distributed", "logging", "zarr")


def check_not_input(job: Job, *outputs: Path) -> None:
    """Raise OutputError if an output is an input, contains one, or is inside an input's store."""
    for name, source in job.named_sources.items():
        for found in set(_files_behind(source.array)):
            for path in outputs:
                if would_change(path, found):
                    raise OutputError(
                        f"Writing to {path} would change the {name}'s own store, {found}. An "
                        "input is never overwritten. Choose another path."
                    )


def _files_behind(array: object) -> Iterator[Path]:
    """Yield the files and stores that an array refers to, by a breadth-first search."""
    level = [array]
    seen: dict[int, object] = {}  # Keeping each item alive prevents Python from reusing its id.
    for _ in range(MAX_NESTING):
        next_level: list[object] = []
        for item in level:
            if id(item) in seen:
                continue
            seen[id(item)] = item
            if (file := _file_of(item)) is not None:
                yield file
            next_level.extend(_parts_of(item))
        level = next_level


def _file_of(item: object) -> Path | None:
    """Return the path of a zarr array or a memory map, or the existing path that a text names."""
    match item:
        case zarr.Array():
            root = _root_of(item.store)
            return Path(root, item.path) if root else None
        case np.ndarray() if (whole := file_map(item)) is not None:
            return Path(str(whole.filename))
        case str() | Path() if os.sep in str(item) or ".zarr" in str(item):
            return Path(item) if os.path.exists(item) else None
    return None


def _root_of(store: Store) -> str | Path | None:
    """Return the folder or file of a zarr store, or None if it has none."""
    while isinstance(store, WrapperStore):
        # zarr has no public accessor for the wrapped store. The docstring of WrapperStore names
        # `_store` as the way to reach it.
        store = store._store
    # LocalStore has `root`. ZipStore and FsspecStore have `path`.
    return getattr(store, "root", None) or getattr(store, "path", None)


def _parts_of(item: object) -> Iterable[object]:
    """Return the objects that an array, or a part of its dask graph, directly refers to."""
    match item:
        case da.Array():
            return item.dask.values()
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
            with suppress(ValueError):  # The closure variable has no value yet.
                return [item.cell_contents]
    package = type(item).__module__.partition(".")[0]
    if isinstance(item, type | ModuleType) or package in SKIPPED_PACKAGES:
        return []
    # Any other object may be a file reader that keeps its path in an attribute.
    return list(getattr(item, "__dict__", {}).values())
