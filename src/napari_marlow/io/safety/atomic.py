"""Put a whole result in the place of what was there. The old one goes only when the new is in.

Nothing here comes from ``tempfile``, whose files and folders only their owner may read.
"""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .paths import ZARR_ROOTS, holds_data

#: Folders in a new store that hold the old one: while it is moving out, and once it is all out.
LEAVING, LEFT = ".marlow-leaving", ".marlow-left"


def scratch_name(path: Path) -> Path:
    """A free, hidden name beside a path."""
    return path.with_name(f".marlow-{uuid.uuid4().hex[:12]}.partial")


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """Yields a name to write to. That file replaces the path if the block ends well."""
    new = scratch_name(path)
    try:
        yield new
        put_in_place(new, path)
    finally:
        new.unlink(missing_ok=True)


def put_in_place(new: Path, path: Path) -> None:
    """Replace a path with a whole file from the same disk, and keep the path's permissions."""
    _flush(new)
    with suppress(OSError):  # There is no old file, or the disk knows no permissions.
        shutil.copymode(path, new)
    new.replace(path)


def move_in(new: Path, path: Path) -> None:
    """Replace the contents of one locked folder with those of another, which is whole.

    The folder itself stays: it has its owner's permissions, and may be a mount or the working
    directory. If the process dies on the way, `recover` picks up from there.
    """
    if _entries(path):
        for file in filter(Path.is_file, new.rglob("*")):
            if holds_data(file.name):
                _flush(file)
    (new / LEAVING).mkdir()
    try:
        # The root's metadata leaves first and comes last, so no reader sees half a store.
        _move(_entries(path), new / LEAVING)
        (new / LEAVING).rename(new / LEFT)
    finally:
        recover(new, path)


def was_moving_in(new: Path) -> bool:
    return (new / LEAVING).is_dir() or (new / LEFT).is_dir()


def recover(new: Path, path: Path) -> None:
    """Bring the old store back if it was not all out yet, and otherwise bring the new one in."""
    if (new / LEAVING).is_dir():
        _move(_entries(new / LEAVING)[::-1], path)
        shutil.rmtree(new / LEAVING)
    elif (new / LEFT).is_dir():
        _move([entry for entry in _entries(new)[::-1] if entry.name != LEFT], path)
        shutil.rmtree(new / LEFT)


def add_missing(new: Path, path: Path) -> None:
    """Move in what a folder lacks, the root's metadata first, so that it is never anonymous."""
    _move([entry for entry in _entries(new) if not (path / entry.name).exists()], path)


def empty(folder: Path) -> None:
    """Delete the contents of a locked folder. Its metadata goes last, to say whose the rest is."""
    for entry in _entries(folder)[::-1]:
        if entry.is_dir() and not entry.is_symlink():
            shutil.rmtree(entry)
        else:
            entry.unlink()


def _entries(folder: Path) -> list[Path]:
    names = sorted(filter(holds_data, os.listdir(folder)), key=lambda name: name not in ZARR_ROOTS)
    return [folder / name for name in names]


def _move(entries: list[Path], folder: Path) -> None:
    for entry in entries:
        if os.path.lexists(place := folder / entry.name):
            raise FileExistsError(errno.EEXIST, f"{place} is in the way of {entry}; move it")
        try:
            entry.rename(place)
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise
            shutil.move(entry, place)


def _flush(file: Path) -> None:
    with file.open("r+b") as opened:
        os.fsync(opened.fileno())
