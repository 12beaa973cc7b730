"""The journal and header that record a store's progress.

docs/large-data.md describes the format. Stores in older formats must stay readable.
"""

import hashlib
import json
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zarr

from ...core.tile import Tile
from ...job.job import Tally
from ..safety.atomic import new_file
from ..safety.paths import JOURNAL

FORMAT = 3
#: The root attribute that holds the header.
ATTRIBUTE = "marlow"
_LINE = re.compile(rb"^(\d+) (\d+) ([0-9a-f]{16})(?: (\d+) ([a-z_,]*))?\n", re.MULTILINE)


class JournalEntry(NamedTuple):
    """The counts of a finished tile, and the digest of its input."""

    tally: Tally
    digest: str


def digest(tile: Tile) -> str:
    """Return 16 hexadecimal digits that identify a tile's input values and masks.

    Computed values are left out, because they can differ between processors and between versions.
    """
    values = tile.values
    hashed = hashlib.sha256(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data)
    for flags in (tile.missing, tile.ignored):
        if flags is not None:
            hashed.update(np.packbits(flags).data)
    return hashed.hexdigest()[:16]


def read_header(path: Path) -> dict[str, Any] | None:
    """Return the header of a store that this library wrote, or None for any other path."""
    try:
        header = json.loads((path / "zarr.json").read_bytes())["attributes"][ATTRIBUTE]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return header if isinstance(header, dict) else None


def write_header(path: Path, header: dict[str, Any]) -> None:
    """Write the header into the root attributes of the store at a path."""
    zarr.open(path, mode="r+").attrs[ATTRIBUTE] = header


def read_journal(folder: Path) -> dict[int, JournalEntry]:
    """Return the finished tiles by number. A line that a crash left incomplete is ignored."""
    text = (folder / JOURNAL).read_bytes() if (folder / JOURNAL).exists() else b""
    entries = {}
    # Lines of formats 1 and 2 end after the digest.
    for tile, filled, hex_digest, screened, names in _LINE.findall(text):
        estimators = frozenset(filter(None, names.decode().split(",")))
        entries[int(tile)] = JournalEntry(
            Tally(int(filled), int(screened or 0), estimators), hex_digest.decode()
        )
    return entries


@contextmanager
def appending(folder: Path) -> Iterator[Callable[[int, JournalEntry], None]]:
    """Open the journal in a folder, and yield a function ``append(tile, entry)``.

    Call that function only after the tile's chunks have been written.
    """
    with open(folder / JOURNAL, "a+b") as file:
        file.seek(0)
        file.truncate(file.read().rfind(b"\n") + 1)

        def append(tile: int, entry: JournalEntry) -> None:
            file.write(_line(tile, entry))
            file.flush()

        yield append


def rewrite_journal(folder: Path, entries: dict[int, JournalEntry]) -> None:
    """Replace the journal in a folder atomically with these entries, given by tile number."""
    with new_file(folder / JOURNAL) as new:
        new.write_bytes(b"".join(_line(tile, entry) for tile, entry in entries.items()))


def _line(tile: int, entry: JournalEntry) -> bytes:
    (filled, screened, estimators), hex_digest = entry
    more = f" {screened} {','.join(sorted(estimators))}" if screened or estimators else ""
    return f"{tile} {filled} {hex_digest}{more}\n".encode()
