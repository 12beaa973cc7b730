"""Complete a job into a zarr store. The function, the command and the widget all come here.

A run writes straight into a path that is free. To replace a store, or to appear only when whole,
it gathers in a partial store beside the path, and moves in at the end.
"""

import os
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
from ..safety import paths, publish
from ..safety.inputs import check_not_input
from ..safety.lock import Check, locked_folder
from ..safety.paths import partial_path
from . import ledger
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
    only_whole: bool = False,
    touch_up: TouchUp = lambda path, record: record,
) -> Completed:
    """Start, resume or replace a run at a path, or refuse it.

    ``axes`` describes the image's axes, for OME-Zarr. With ``only_whole``, the path never holds
    an unfinished run, and any store there counts as another's. ``touch_up`` may add to the store
    and to its record, before it counts as finished.
    """
    check_progress(progress)
    overwrite = check_flag("overwrite", overwrite)
    named = paths.local_path(path)
    target = Target.of(job, named.resolve(), named.name.lower().endswith(".ome.zarr"), axes)
    path = target.path
    # The command's partial store has always lain beside the name that it was given.
    partial = partial_path(named.absolute() if only_whole else path)
    check_not_input(job, path)
    check_something_is_known(job)
    if publish.was_moving_in(partial):
        with locked_folder(path), _locked_partial(partial):
            publish.recover(partial, path)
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
            _check_replaceable(path, overwrite)
            header["replaces"] = _identity(path)
            with _gathered(job, replace(target, path=partial), header, overwrite, progress) as done:
                run, record = done
                (check or locks.enter_context(locked_folder(path)))()
                _check_replaceable(path, overwrite)  # Another program may have come since.
                run.finish(record, touch_up)
                publish.move_in(partial, path)
        return replace(run.target, path=path).open(record)


@contextmanager
def gathered(
    job: Job, partial: Path, overwrite: bool, progress: Progress | None
) -> Iterator[Completed]:
    """A result in a partial store, for a file to be made from. It goes if the block ends well."""
    target = Target.of(job, partial.absolute(), False, None)
    check_something_is_known(job)
    with _gathered(job, target, new_header(job, target), overwrite, progress) as (_, record):
        yield target.open(record)
        publish.empty(target.path)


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
            if (ledger.read_header(partial) or {}).get("finished") is not False:
                raise OutputError(
                    f"{partial} is where this result must gather, and holds other data. Move it, "
                    "or choose another path."
                ) from None
            if not overwrite:
                raise
            paths.check_only_zarr(partial)
            publish.empty(partial)
            run = StoreRun(job, target, header, check, progress)
            run.resume()
        try:
            record = run.fill()
        except ValueError:
            if not ledger.read_journal(target.arrays[0]):  # There is nothing to come back for.
                publish.empty(partial)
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


def _check_replaceable(path: Path, overwrite: bool) -> None:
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
    found = ledger.read_header(partial) or {}
    if found.get("replaces") is not None and found["replaces"] == _identity(path):
        with suppress(OutputExistsError):
            check_same_run(partial, found, header)
            return True
    return False
