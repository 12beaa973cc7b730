"""One run at a time on a path, also where the disk has no locks."""

import errno
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, SoftFileLease, Timeout

from ...errors import BusyError
from .paths import LOCK

#: Seconds of silence after which a lease's run counts as dead. All runs must agree on it.
LEASE_SECONDS = 6.0
#: How file systems say that they have no locks.
_NO_LOCKS = {errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL}

#: Raises if another run has taken the path over.
Check = Callable[[], None]


@contextmanager
def locked_folder(folder: Path) -> Iterator[Check]:
    """Keep other runs out of a folder, which is made if need be, and not kept if it stays empty."""
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        if (inner := folder / "0" / LOCK).exists():  # Where version 0.1 locks OME-Zarr.
            with suppress(OSError):
                _system_lock(inner, folder).release()
        with _locked(folder / LOCK, folder) as check:
            yield check
    finally:
        if is_new:
            with suppress(OSError):
                folder.rmdir()


@contextmanager
def locked_file(file: Path) -> Iterator[Check]:
    """Keep other runs from a file's name, through a hidden file beside it."""
    with _locked(file.with_name(f".{file.name}.lock"), file) as check:
        yield check


@contextmanager
def _locked(file: Path, output: Path) -> Iterator[Check]:
    keep = file.exists()  # A refusal leaves the folder as it found it.
    lock: FileLock | SoftFileLease
    try:
        lock = _system_lock(file, output)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        if not keep:
            file.unlink(missing_ok=True)
        lock = _lease(file.with_name(f"{file.name}.lease"), output)

    def check() -> None:
        if isinstance(lock, SoftFileLease) and lock.compromise is not None:
            raise BusyError(f"{output} was taken over by another run while this one stood still.")

    try:
        yield check
        keep = False
    finally:
        if not keep:
            with suppress(OSError):  # Windows deletes it on release instead.
                file.unlink()
        lock.release()


def _system_lock(file: Path, output: Path) -> FileLock:
    """A lock that the system lifts when its process dies."""
    lock = FileLock(file, fallback_to_soft=False)
    _acquire(lock, 0, output)
    return lock


def _lease(file: Path, output: Path) -> SoftFileLease:
    """A marker that its run keeps touching. Watching it tells a live run from a dead one."""
    lease = SoftFileLease(file, lease_duration=LEASE_SECONDS, heartbeat_interval=LEASE_SECONDS / 6)
    _acquire(lease, 1.25 * LEASE_SECONDS, output)
    return lease


def _acquire(lock: FileLock | SoftFileLease, seconds: float, output: Path) -> None:
    try:
        lock.acquire(timeout=seconds)
    except Timeout:
        raise BusyError(
            f"Another run is writing to {output}. Wait for it, or choose another path."
        ) from None
