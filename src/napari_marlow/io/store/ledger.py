"""A store's record of progress. docs/large-data.md gives the format, which must stay readable."""

import hashlib
import json
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zarr
from filelock import FileLock, Timeout

FORMAT = 1
#: The root attribute that holds the header.
ATTRIBUTE = "marlow"
#: These lie beside the chunks of the full-resolution array, where zarr readers don't look.
JOURNAL, LOCK = OWN_FILES = ("marlow-tiles.txt", "marlow.lock")
_LINE = re.compile(rb"^(\d+) (\d+) ([0-9a-f]{16})\n", re.MULTILINE)


class Entry(NamedTuple):
    """A finished tile: how many values were filled, and the digest of what it was made from."""

    filled: int
    digest: str


def digest(values: np.ndarray, missing: np.ndarray, guide: np.ndarray | None = None) -> str:
    hashed = hashlib.sha256(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data)
    hashed.update(np.packbits(missing).data)
    if guide is not None:
        # Without its last digits, which may differ on the machine that resumes the run.
        fraction, exponent = np.frexp(np.nan_to_num(guide))
        hashed.update(fraction.astype("<f4").data)
        hashed.update(exponent.astype("<i2").data)
    return hashed.hexdigest()[:16]


def read_header(path: Path) -> dict[str, Any] | None:
    """The header of a store that we wrote, and None for anything else."""
    try:
        header = json.loads((path / "zarr.json").read_bytes())["attributes"][ATTRIBUTE]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return header if isinstance(header, dict) else None


def write_header(path: Path, header: dict[str, Any]) -> None:
    zarr.open(path, mode="r+").attrs[ATTRIBUTE] = header


def read_journal(folder: Path) -> dict[int, Entry]:
    """The finished tiles. A line that a crash cut short counts for nothing."""
    text = (folder / JOURNAL).read_bytes() if (folder / JOURNAL).exists() else b""
    return {int(t): Entry(int(filled), hexed.decode()) for t, filled, hexed in _LINE.findall(text)}


@contextmanager
def appending(folder: Path) -> Iterator[Callable[[int, Entry], None]]:
    """Yields a function that notes a tile whose chunks have been written."""
    with open(folder / JOURNAL, "a+b") as file:
        file.seek(0)
        file.truncate(file.read().rfind(b"\n") + 1)

        def append(tile: int, entry: Entry) -> None:
            file.write(f"{tile} {entry.filled} {entry.digest}\n".encode())
            file.flush()

        yield append


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other runs out. The system lifts the lock when a process dies."""
    lock = FileLock(folder / LOCK, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise ValueError(
            f"Another run is writing to {folder}. Wait for it, or choose another path."
        ) from None
    except NotImplementedError:  # Some cluster file systems have no locks.
        pass
    try:
        yield
    finally:
        lock.release()
