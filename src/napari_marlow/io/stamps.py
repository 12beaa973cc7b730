"""Notice that an input file has changed, during a run or between two runs."""

import hashlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from ..errors import FileError

#: A file up to this many bytes is identified by its content, and a larger one by its date.
HASHED_BYTES = 2**26


class Stamp(NamedTuple):
    """A file's size in bytes, and the time of its last change in nanoseconds."""

    size: int
    changed: int


def stamps_of(paths: Iterable[Path]) -> dict[Path, Stamp]:
    """Return the stamp of each path that is a file. Folders have none."""
    states = {path.absolute(): path.stat() for path in paths if path.is_file()}
    return {path: Stamp(state.st_size, state.st_mtime_ns) for path, state in states.items()}


def check_unchanged(stamps: Mapping[Path, Stamp]) -> None:
    """Raise `FileError` if a file's size or modification time differs from its stamp."""
    now = stamps_of(stamps)
    for path, stamp in stamps.items():
        if now.get(path) != stamp:
            raise FileError(
                f"{path}: it was changed or removed while it was being read. Run again when no "
                "other program is writing to it."
            )


def fingerprint(path: Path) -> str:
    """Return text that differs whenever the content of a file or a store does."""
    if path.is_file() and path.stat().st_size <= HASHED_BYTES:
        return hashlib.sha256(path.read_bytes()).hexdigest()
    stamps = stamps_of([path, *path.rglob("*")]).values()
    return repr((sum(each.size for each in stamps), max(each.changed for each in stamps)))
