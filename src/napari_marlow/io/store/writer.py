"""Complete a job into a zarr store. The function, the command and the widget all come here.

A run writes straight into a path that is free. To replace a store, or to appear only when whole,
it gathers in a partial store beside the path, and moves in at the end.
"""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...engine.in_memory import Completed
from ...engine.progress import Progress, check_progress
from ...engine.tiles.reader import check_something_is_known
from ...errors import OutputError, OutputExistsError
from ...job.axes import Axis
from ...job.job import Job, check_flag
from ..safety import atomic, paths
from ..safety.inputs import check_not_input
from ..safety.lock import Check, locked_folder
from ..safety.paths import partial_path
from . import journal
from .header import Header, check_same_run, new_header
from .run import StoreRun, TouchUp
from .target import Target


def write(
    job: Job,
    path: Any,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
    axes: Sequence[Axis] | None = None,
    is_ome: bool | None = None,
    only_whole: bool = False,
    touch_up: TouchUp = lambda path, record: record,
) -> Completed:
    """Start, resume or replace a run at a path, or refuse it.

    ``axes`` describes the image's axes, for OME-Zarr, which the path's ending selects unless
    ``is_ome`` is given. With ``only_whole``, the path never holds
    an unfinished run, and any store there counts as another's. ``touch_up`` may add to the store
    and to its record, before it counts as finished.
    """
    check_progress(progress)
    overwrite = check_flag("overwrite", overwrite)
    named = paths.local_path(path)
    is_ome = named.name.lower().endswith(".ome.zarr") if is_ome is None else is_ome
    target = Target.of(job, named.resolve(), is_ome, axes)
    path = target.path
    # The command's partial store has always lain beside the name that it was given.
    partial = partial_path(named.absolute() if only_whole else path)
    check_not_input(job, path)
    check_something_is_known(job)
    _recover(partial, path)
    paths.check_zarr_or_free(path)
    header = new_header(job, target)

    with ExitStack() as locks:
        check = (
            locks.enter_context(locked_folder(path)) if path.exists() or not only_whole else None
        )
        overwrite = overwrite or _was_replacing(partial, path, header)
        if check is not None and not only_whole and (paths.is_free(path) or not overwrite):
            run = StoreRun(job, target, header, check, progress)
            run.resume()
            record = run.fill()
            run.finish(record, touch_up)
        else:
            check_replaceable(path, overwrite)
            header["replaces"] = _identity(path)
            with _gathered(job, replace(target, path=partial), header, overwrite, progress) as done:
                run, record = done
                (check or locks.enter_context(locked_folder(path)))()
                check_replaceable(path, overwrite)  # Another program may have come since.
                run.finish(record, touch_up)
                atomic.move_in(partial, path)
        return replace(run.target, path=path).open(record)


def _recover(partial: Path, path: Path) -> None:
    """Finish or undo a replacement during which the process died."""
    if atomic.was_moving_in(partial):
        with locked_folder(path), _locked_partial(partial):
            atomic.recover(partial, path)


def gather(job: Job, partial: Path, overwrite: bool, progress: Progress | None) -> Completed:
    """Complete a job into a partial store, from which a result is then made.

    The caller holds the lock on that result, and calls `discard` once it is written.
    """
    target = Target.of(job, partial.absolute(), False, None)
    check_something_is_known(job)
    with _gathered(job, target, new_header(job, target), overwrite, progress) as (_, record):
        return target.open(record)


def discard(partial: Path) -> None:
    """Remove a store that `gather` has made, and leave anything else."""
    if (journal.read_header(partial) or {}).get("finished") is False:
        with _locked_partial(partial):
            atomic.empty(partial)


@contextmanager
def replacing(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield an empty folder for a new store, which moves into a path if the block ends well."""
    partial, mark = partial_path(path.absolute()), paths.SCAFFOLD
    _recover(partial, path)
    with _locked_partial(partial) as check:
        is_unfinished_run = (journal.read_header(partial) or {}).get("finished") is False
        if not (
            paths.is_free(partial) or (partial / mark).is_dir() or (is_unfinished_run and overwrite)
        ):
            raise _in_the_way(partial)
        (partial / mark).mkdir(exist_ok=True)  # After a crash, it says that the rest is ours.
        try:
            atomic.empty(partial)
            yield partial
            check()
            with locked_folder(path):
                check_replaceable(path, overwrite)
                atomic.move_in(partial, path)
        finally:
            if not atomic.was_moving_in(partial):
                atomic.empty(partial)
                shutil.rmtree(partial / mark)


def _in_the_way(partial: Path) -> OutputError:
    return OutputError(
        f"{partial} is where this result must gather, and holds other data. Move it, or choose "
        "another path."
    )


@contextmanager
def _gathered(
    job: Job, target: Target, header: Header, overwrite: bool, progress: Progress | None
) -> Iterator[tuple[StoreRun, dict[str, Any]]]:
    """Fill a partial store, after any tiles of the same run that it holds, and keep it locked."""
    partial = target.path
    check_not_input(job, partial)
    paths.check_zarr_or_free(partial)
    with _locked_partial(partial) as check:
        run = StoreRun(job, target, header, check, progress)
        try:
            run.resume()
        except OutputExistsError:
            if (journal.read_header(partial) or {}).get("finished") is not False:
                raise _in_the_way(partial) from None
            if not overwrite:
                raise
            paths.check_only_zarr(partial)
            atomic.empty(partial)
            run = StoreRun(job, target, header, check, progress)
            run.resume()
        try:
            record = run.fill()
        except ValueError:
            if not journal.read_journal(target.arrays[0]):  # There is nothing to come back for.
                atomic.empty(partial)
            raise
        yield run, record


@contextmanager
def _locked_partial(partial: Path) -> Iterator[Check]:
    try:
        with locked_folder(partial) as check:
            yield check
    finally:
        with suppress(OSError):  # It goes only if it is empty.
            partial.rmdir()


def check_replaceable(path: Path, overwrite: bool) -> None:
    """Refuse a path that holds anything, unless that is a store and may be replaced."""
    if not paths.is_free(path):
        paths.check_only_zarr(path)
        if not overwrite:
            raise OutputExistsError.because(f"{path} already exists.")


def _identity(path: Path) -> int | None:
    """When a store's root was last written, which tells it from a later store at the same path."""
    roots = [root for name in paths.ZARR_ROOTS if (root := path / name).is_file()]
    return os.stat(roots[0]).st_mtime_ns if roots else None


def _was_replacing(partial: Path, path: Path, header: Header) -> bool:
    """Whether this same run was stopped after it had been told to replace this same store."""
    found = journal.read_header(partial) or {}
    if found.get("replaces") is not None and found["replaces"] == _identity(path):
        with suppress(OutputExistsError):
            check_same_run(partial, found, header)
            return True
    return False
