"""Locks that allow one run at a time on a path, even on file systems without file locks."""

import errno
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, SoftFileLease, Timeout

from ...errors import BusyError
from .paths import LOCK

#: A lease expires if it is not renewed for this many seconds. All runs must use the same value.
LEASE_SECONDS = 6.0
#: The error numbers with which file systems report that they do not support locks.
_NO_LOCKS = {errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL}

#: A function that raises BusyError if another run has taken over the lock.
Check = Callable[[], None]


@contextmanager
def locked_folder(folder: Path) -> Iterator[Check]:
    """Lock a folder, and yield a function that raises if the lock has been lost.

    The folder is created if necessary, and is then removed again if it stays empty. Raise BusyError
    if another run holds the lock.
    """
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        if (inner := folder / "0" / LOCK).exists():  # Version 0.1 locks OME-Zarr stores here.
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
    """Lock a file's name with a hidden file beside it, and yield a check like `locked_folder`."""
    with _locked(file.with_name(f".{file.name}.lock"), file) as check:
        yield check


@contextmanager
def _locked(file: Path, output: Path) -> Iterator[Check]:
    keep = file.exists()  # If the run fails, a lock file that was already there is kept.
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
            raise BusyError(
                f"{output} was taken over by another run while this run was paused. Wait for the "
                "other run to finish, or choose another path."
            )

    try:
        yield check
        keep = False
    finally:
        if not keep:
            with suppress(OSError):  # Windows deletes it on release instead.
                file.unlink()
        lock.release()


def _system_lock(file: Path, output: Path) -> FileLock:
    """Acquire a lock that the operating system releases when the process dies."""
    lock = FileLock(file, fallback_to_soft=False)
    _acquire(lock, 0, output)
    return lock


def _lease(file: Path, output: Path) -> SoftFileLease:
    """Acquire a lease: a file that its run updates regularly to show that it is still alive."""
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
