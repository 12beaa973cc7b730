"""Write a result's files in a hidden folder, and move them into place when all are complete."""

import hashlib
import re
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import BusyError
from .atomic import put_in_place
from .lock import Check, locked_file

#: A temporary file without a lock is assumed to be abandoned after this many seconds.
LEFTOVER_SECONDS = 24 * 3600
_SCRATCH = re.compile(r"\.marlow-[0-9a-f]{12}\.partial")


@dataclass
class Staging:
    """The files that are about to be replaced or removed. ``check`` raises if the lock is lost."""

    folder: Path
    check: Check
    names: list[Path] = field(default_factory=list)
    outdated: list[Path] = field(default_factory=list)

    def new(self, path: Path) -> Path:
        """Return the name under which to write the file that will replace a path."""
        self.names.append(path)
        return self.folder / path.name

    def commit(self) -> None:
        """Remove the outdated files, and move the new ones into place in reverse order."""
        self.check()
        for path in self.outdated:
            path.unlink(missing_ok=True)
        for path in reversed(self.names):
            put_in_place(self.folder / path.name, path)


@contextmanager
def staging(path: Path) -> Iterator[Staging]:
    """Lock a result's path, and yield a `Staging` whose folder is deleted when the block ends."""
    with locked_file(path) as check:
        folder = _folder_of(path)
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        try:
            yield Staging(folder, check)
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def _folder_of(path: Path) -> Path:
    digest = hashlib.sha256(path.name.encode(errors="surrogateescape")).hexdigest()
    return path.with_name(f".marlow-{digest[:12]}.partial")


def remove_leftovers(folder: Path) -> None:
    """Remove the hidden files that killed runs left in a folder. Active runs keep theirs."""
    for entry in folder.glob(".*"):
        with suppress(OSError, BusyError):
            if entry.name.endswith(".lock") and entry.name != ".lock":
                result = entry.with_name(entry.name[1 : -len(".lock")])
                if _folder_of(result).is_dir():
                    with staging(result):
                        pass
            elif _SCRATCH.fullmatch(entry.name) and entry.is_file() and _is_old(entry):
                entry.unlink()


def _is_old(file: Path) -> bool:
    return time.time() - file.stat().st_mtime > LEFTOVER_SECONDS
