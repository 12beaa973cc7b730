"""Complete a job into a zarr store. The function, the command and the widget all use this module.

A run writes directly to a path that is free. If it replaces a store, or must appear only when it is
finished, it writes to a partial store beside the path and moves that into place at the end.
"""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from ...engine.in_memory import Completed
from ...engine.progress import Progress, check_progress
from ...engine.tiles.reader import check_something_is_known
from ...errors import OutputError, OutputExistsError
from ...job.array_types import Record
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
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
    axes: Sequence[Axis] | None = None,
    is_ome: bool | None = None,
    only_whole: bool = False,
    touch_up: TouchUp = lambda path, record: record,
) -> Completed:
    """Complete a job into a store: start a run, resume one, or replace the existing store.

    Parameters
    ----------
    job
        The image to complete, with its masks and options.
    path
        The folder of the store, on a local or mounted disk.
    overwrite
        Whether an existing zarr store may be replaced.
    progress
        A function that is called as ``progress(done, total)``.
    axes
        One description for each axis of the image. It is used only for OME-Zarr.
    is_ome
        Whether to write OME-Zarr. By default, this is true if the path ends in ".ome.zarr".
    only_whole
        If true, the path never holds an unfinished run, and a store there is never resumed.
    touch_up
        A function that may add to the store and its record before the run is marked as finished.

    Returns
    -------
    Completed
        The stored result and any standard deviation as zarr arrays, and the provenance.
    """
    check_progress(progress)
    overwrite = check_flag("overwrite", overwrite)
    named = paths.local_path(path)
    is_ome = named.name.lower().endswith(".ome.zarr") if is_ome is None else is_ome
    target = Target.of(job, named.resolve(), is_ome, axes)
    path = target.path
    # The command keeps its partial store beside the path as given, without resolving links, as
    # earlier versions did.
    partial = partial_path(named.absolute() if only_whole else path)
    check_not_input(job, path)
    check_something_is_known(job)
    _recover(partial, path)
    paths.check_zarr_or_free(path)
    header = new_header(job, target)

    with ExitStack() as locks:
        check = None
        if path.exists() or not only_whole:
            check = locks.enter_context(locked_folder(path))
        overwrite = overwrite or _was_replacing(partial, path, header)
        if check is not None and not only_whole and (paths.is_free(path) or not overwrite):
            run = StoreRun(job, target, header, check, progress)
            run.resume()
            record = run.fill()
            run.finish(record, touch_up)
        else:
            check_replaceable(path, overwrite)
            header["replaces"] = _identity(path)
            with _filled_partial(
                job, replace(target, path=partial), header, overwrite, progress
            ) as done:
                run, record = done
                if check is None:
                    check = locks.enter_context(locked_folder(path))
                check()
                check_replaceable(path, overwrite)  # Another program may have written there.
                run.finish(record, touch_up)
                atomic.move_in(partial, path)
        return replace(run.target, path=path).open(record)


def _recover(partial: Path, path: Path) -> None:
    """Finish or undo a replacement during which the process died."""
    if atomic.was_moving_in(partial):
        with locked_folder(path), _locked_partial(partial):
            atomic.recover(partial, path)


def gather(job: Job, partial: Path, overwrite: bool, progress: Progress | None) -> Completed:
    """Complete a job into the partial store at ``partial``, from which a result is then made.

    ``overwrite`` allows a different unfinished run there to be replaced. The caller holds the lock
    on the final result, and calls `discard` once that is written.
    """
    target = Target.of(job, partial.absolute(), False, None)
    check_something_is_known(job)
    with _filled_partial(job, target, new_header(job, target), overwrite, progress) as (_, record):
        return target.open(record)


def discard(partial: Path) -> None:
    """Remove a store that `gather` has made. Anything else at that path is kept."""
    if (journal.read_header(partial) or {}).get("finished") is False:
        with _locked_partial(partial):
            atomic.empty(partial)


@contextmanager
def replacing(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield an empty folder for a new store, and move it to ``path`` if the block succeeds."""
    partial, mark = partial_path(path.absolute()), paths.SCAFFOLD
    _recover(partial, path)
    with _locked_partial(partial) as check:
        is_unfinished_run = (journal.read_header(partial) or {}).get("finished") is False
        if not (
            paths.is_free(partial) or (partial / mark).is_dir() or (is_unfinished_run and overwrite)
        ):
            raise _occupied_error(partial)
        (partial / mark).mkdir(exist_ok=True)  # After a crash, this marks the folder as ours.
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


def _occupied_error(partial: Path) -> OutputError:
    return OutputError(
        f"{partial} is where this result must be written first, but it holds other data. "
        "Move it, or choose another path."
    )


@contextmanager
def _filled_partial(
    job: Job, target: Target, header: Header, overwrite: bool, progress: Progress | None
) -> Iterator[tuple[StoreRun, Record]]:
    """Fill a partial store, resuming the same run if it holds one, and keep it locked."""
    partial = target.path
    check_not_input(job, partial)
    paths.check_zarr_or_free(partial)
    with _locked_partial(partial) as check:
        run = StoreRun(job, target, header, check, progress)
        try:
            run.resume()
        except OutputExistsError:
            if (journal.read_header(partial) or {}).get("finished") is not False:
                raise _occupied_error(partial) from None
            if not overwrite:
                raise
            paths.check_only_zarr(partial)
            atomic.empty(partial)
            run = StoreRun(job, target, header, check, progress)
            run.resume()
        try:
            record = run.fill()
        except ValueError:
            if not journal.read_journal(
                target.arrays[0]
            ):  # No tile is done, so nothing can resume.
                atomic.empty(partial)
            raise
        yield run, record


@contextmanager
def _locked_partial(partial: Path) -> Iterator[Check]:
    try:
        with locked_folder(partial) as check:
            yield check
    finally:
        with suppress(OSError):  # The folder is removed only if it is empty.
            partial.rmdir()


def check_replaceable(path: Path, overwrite: bool) -> None:
    """Raise an error unless a path is free, or holds only a store and ``overwrite`` is true."""
    if not paths.is_free(path):
        paths.check_only_zarr(path)
        if not overwrite:
            raise OutputExistsError.because(f"{path} already exists.")


def _identity(path: Path) -> int | None:
    """Return when a store's root was last written, to distinguish it from a later store there."""
    roots = [root for name in paths.ZARR_ROOTS if (root := path / name).is_file()]
    return os.stat(roots[0]).st_mtime_ns if roots else None


def _was_replacing(partial: Path, path: Path, header: Header) -> bool:
    """Return whether this same run was interrupted while it was allowed to replace this store."""
    found = journal.read_header(partial) or {}
    if found.get("replaces") is not None and found["replaces"] == _identity(path):
        with suppress(OutputExistsError):
            check_same_run(partial, found, header)
            return True
    return False
