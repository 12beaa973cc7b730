"""The rules for which paths may be overwritten."""

import os
import re
from pathlib import Path

from ...errors import OutputError

#: Our files in a store: the journal, the lock, and the folder in which a new store is prepared.
JOURNAL, LOCK, SCAFFOLD = "marlow-tiles.txt", "marlow.lock", ".marlow.partial"
#: One of these makes a folder a zarr array or group.
ZARR_ROOTS = ("zarr.json", ".zarray", ".zgroup")
METADATA = {*ZARR_ROOTS, JOURNAL, ".zattrs", ".zmetadata", "METADATA.ome.xml"}
_CHUNK = re.compile(r"(c|\d+)(\.\d+)*|.*\.[0-9a-f]{32}\.partial")
#: The files that macOS and Windows create in folders that they display or copy.
_SYSTEM_FILE = re.compile(r"\._.*|\.DS_Store|Thumbs\.db|desktop\.ini", re.IGNORECASE)
#: The folder of a store that holds the standard deviation of the result.
UNCERTAINTY = "uncertainty"


def local_path(path: object) -> Path:
    """Check that the user's ``path`` is local, and return it with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a folder's name, such as 'result.zarr', not {path!r}.")
    name = os.fsdecode(path)
    if not name or "://" in name:
        raise ValueError(
            f"path is {name!r}; give a folder on a local or mounted disk, such as 'result.zarr'."
        )
    return Path(name).expanduser()


def holds_data(name: str) -> bool:
    """Return whether a folder entry is data, and not a lock, `SCAFFOLD` or a system file."""
    return not (name.startswith(LOCK) or name == SCAFFOLD or _SYSTEM_FILE.fullmatch(name))


def is_zarr(path: Path) -> bool:
    """Return whether a path is the folder of a zarr array or group."""
    return any(os.path.isfile(path / name) for name in ZARR_ROOTS)


def is_free(path: Path) -> bool:
    """Return whether a path does not exist, or is a folder that holds no data."""
    return not path.exists() or (path.is_dir() and not any(map(holds_data, os.listdir(path))))


def check_zarr_or_free(path: Path) -> None:
    """Raise OutputError if a path holds data and is not a zarr store."""
    if not (is_free(path) or is_zarr(path)):
        raise OutputError(
            f"{path} exists and is not a zarr store, so it is never replaced. Choose another path."
        )


def check_only_zarr(path: Path) -> None:
    """Raise OutputError unless a path is free, or is a zarr store with no other files in it."""
    check_zarr_or_free(path)
    for folder, _, names in os.walk(path):
        for name in filter(holds_data, names):
            if name not in METADATA and not _CHUNK.fullmatch(name):
                raise OutputError(
                    f"{path} also holds {Path(folder, name).relative_to(path)}, which is not part "
                    "of a zarr store and would be lost. Move it, or choose another path."
                )


def would_change(output: Path, source: Path) -> bool:
    """Return whether ``output`` is the input ``source``, contains it, or is inside its store."""
    output, source = Path(os.path.realpath(output)), Path(os.path.realpath(source))
    stores = [folder for folder in (source, *source.parents) if is_zarr(folder)]
    return _lies_in(source, output) or any(_lies_in(output, store) for store in stores)


def key_of(path: Path) -> str:
    """Return a key that is equal for all spellings of a path, ignoring links and case."""
    return os.path.realpath(path).casefold()


def _lies_in(inner: Path, outer: Path) -> bool:
    places = [place for place in (inner, *inner.parents) if os.path.exists(place)]
    return os.path.exists(outer) and any(_is_same(place, outer) for place in places)


def _is_same(first: Path, second: Path) -> bool:
    # Compare inodes if possible, because a disk may ignore case or be mounted twice. Some network
    # drives give every file the inode 0, and most of those ignore case.
    ours, theirs = os.stat(first), os.stat(second)
    if ours.st_ino and theirs.st_ino:
        return os.path.samestat(ours, theirs)
    return str(first).casefold() == str(second).casefold()


def partial_path(path: Path) -> Path:
    """Return the path of the temporary store for a result: out.partial.zarr for out.zarr."""
    for ending in (".ome.zarr", ".zarr"):
        if path.name.lower().endswith(ending):
            return path.with_name(f"{path.name[: -len(ending)]}.partial{ending}")
    return path.parent / f"{path.name}.partial"
