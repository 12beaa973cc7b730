"""Replace files and stores atomically. The old one is deleted only when the new one is in place.

``tempfile`` is not used, because only their owner may read the files and folders that it creates.
"""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .paths import ZARR_ROOTS, holds_data

#: The folder, inside a new store, that receives the old store's files. It has the first name while
#: they are being moved, and the second once all of them have been moved.
MOVING_OUT, MOVED_OUT = ".marlow-leaving", ".marlow-left"


def scratch_name(path: Path) -> Path:
    """Return an unused, hidden path in the same folder as ``path``."""
    return path.with_name(f".marlow-{uuid.uuid4().hex[:12]}.partial")


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to. That file replaces ``path`` if the block succeeds."""
    new = scratch_name(path)
    try:
        yield new
        put_in_place(new, path)
    finally:
        new.unlink(missing_ok=True)


def put_in_place(new: Path, path: Path) -> None:
    """Replace ``path`` with the finished file ``new`` on the same disk, keeping its permissions."""
    _flush(new)
    with suppress(OSError):  # There is no old file, or the file system has no permissions.
        shutil.copymode(path, new)
    new.replace(path)


def move_in(new: Path, path: Path) -> None:
    """Replace the contents of the locked folder ``path`` with the finished store in ``new``.

    The folder itself is kept, because it has its owner's permissions and may be a mount point or
    the working directory. If the process dies during the move, `recover` finishes or undoes it.
    """
    if _entries(path):
        for file in filter(Path.is_file, new.rglob("*")):
            if holds_data(file.name):
                _flush(file)
    (new / MOVING_OUT).mkdir()
    try:
        # The root metadata is moved out first and in last, so no reader sees half a store.
        _move(_entries(path), new / MOVING_OUT)
        (new / MOVING_OUT).rename(new / MOVED_OUT)
    finally:
        recover(new, path)


def was_moving_in(new: Path) -> bool:
    """Return whether `move_in` was interrupted while it was moving the store ``new``."""
    return (new / MOVING_OUT).is_dir() or (new / MOVED_OUT).is_dir()


def recover(new: Path, path: Path) -> None:
    """Restore the old store if it was only partly moved out, and otherwise move the new one in."""
    if (new / MOVING_OUT).is_dir():
        _move(_entries(new / MOVING_OUT)[::-1], path)
        shutil.rmtree(new / MOVING_OUT)
    elif (new / MOVED_OUT).is_dir():
        _move([entry for entry in _entries(new)[::-1] if entry.name != MOVED_OUT], path)
        shutil.rmtree(new / MOVED_OUT)


def add_missing(new: Path, path: Path) -> None:
    """Move the entries of ``new`` that ``path`` lacks into it.

    The root metadata is moved first, so that the folder can always be recognised as our store.
    """
    _move([entry for entry in _entries(new) if not (path / entry.name).exists()], path)


def empty(folder: Path) -> None:
    """Delete the contents of a locked folder.

    The root metadata is deleted last, so that the store can still be recognised after a crash.
    """
    for entry in _entries(folder)[::-1]:
        if entry.is_dir() and not entry.is_symlink():
            shutil.rmtree(entry)
        else:
            entry.unlink()


def _entries(folder: Path) -> list[Path]:
    """Return the entries of a folder that hold data, with the root metadata first."""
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
