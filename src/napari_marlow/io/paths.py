"""What may be written over, and what never."""

import gc
import logging
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
import zarr

from ..job.job import Job
from ..job.mapped import file_map
from .store.ledger import OWN_FILES

_ARRAY_OR_GROUP = ("zarr.json", ".zarray", ".zgroup")
_BELONGS = {*_ARRAY_OR_GROUP, *OWN_FILES, ".zattrs", ".zmetadata", "METADATA.ome.xml", ".DS_Store"}
_CHUNK = re.compile(r"(c|\d+)(\.\d+)*|.*\.[0-9a-f]{32}\.partial")


def local_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a folder's name, such as 'result.zarr', not {path!r}.")
    name = os.fsdecode(path)
    if not name or "://" in name:
        raise ValueError(
            f"path is {name!r}; give a folder on a local or mounted disk, such as 'result.zarr'."
        )
    return Path(name).expanduser()


def is_zarr(path: Path) -> bool:
    return any(os.path.isfile(path / name) for name in _ARRAY_OR_GROUP)


def is_free(path: Path) -> bool:
    return not path.exists() or (path.is_dir() and not any(path.iterdir()))


def check_only_zarr(path: Path) -> None:
    """Refuse to replace anything but a zarr store with nothing else in it."""
    if not is_zarr(path):
        raise ValueError(
            f"{path} exists and is not a zarr store, so it is never replaced, even with "
            "overwrite=True. Choose another path."
        )
    for folder, _, names in os.walk(path):
        for name in names:
            if name not in _BELONGS and not _CHUNK.fullmatch(name):
                raise ValueError(
                    f"{path} also holds {Path(folder, name).relative_to(path)}, which is no part "
                    "of a zarr store and would be lost. Move it, or choose another path."
                )


def check_not_input(job: Job, path: Path) -> None:
    """Refuse a path that holds an input, or lies in an input's store."""
    for name, source in zip(("image", "mask"), job.sources, strict=False):
        for found in {Path(os.path.realpath(found)) for found in _files_behind(source.array)}:
            stores = [folder for folder in (found, *found.parents) if is_zarr(folder)]
            if lies_in(found, path) or any(lies_in(path, store) for store in stores):
                raise ValueError(
                    f"{path} is, holds or lies in the {name}'s own store, {found}, which is "
                    "never written to. Choose another path."
                )


def lies_in(inner: Path, outer: Path) -> bool:
    # By identity, not by name: a disk may ignore case, or be mounted twice.
    folders = [folder for folder in (inner, *inner.parents) if os.path.exists(folder)]
    return os.path.exists(outer) and any(map(outer.samefile, folders))


def _files_behind(array: Any) -> Iterator[str | os.PathLike]:
    """Paths that an array reads. A dask graph can hold them anywhere, so all of it is searched."""
    far_reaching: tuple[type, ...] = (type, ModuleType, logging.Logger)
    if "distributed" in sys.modules:
        far_reaching += (sys.modules["distributed"].Future, sys.modules["distributed"].Client)
    todo, seen = [array], set()
    while todo:
        item = todo.pop()
        if id(item) in seen or isinstance(item, far_reaching):
            continue
        seen.add(id(item))
        if isinstance(item, zarr.Array):
            store: Any = item.store
            while isinstance(store, zarr.storage.WrapperStore):
                store = store._store
            if root := getattr(store, "root", None) or getattr(store, "path", None):
                yield Path(root, item.path)
        elif isinstance(item, np.ndarray):
            if (whole := file_map(item)) is not None:
                yield str(whole.filename)
        elif isinstance(item, str | Path):
            name = str(item)
            if (os.sep in name or ".zarr" in name) and os.path.exists(name):
                yield name
        elif isinstance(item, FunctionType):
            todo += [item.__closure__, item.__defaults__]
        else:
            todo += gc.get_referents(item)
