"""``marlow complete``: read, check, complete and save."""

import operator
import shutil
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import reduce
from typing import Any

import dask.array as da

from ..engine.in_memory import Completed, compute
from ..engine.memory import fits_in_memory
from ..engine.progress import Progress
from ..errors import FileError, OutputExistsError
from ..io import formats, masks
from ..io.output import Output, as_error_bars
from ..io.picture import Picture
from ..io.roles import DEFAULTS, choose_roles, with_roles
from ..io.store import run as store
from ..job.job import Job
from ..job.layout import Layout
from . import messages
from .bar import progress_bar

#: A larger result gathers on disk even if memory could hold it, so that the run can resume.
RESUMABLE_BYTES = 2**28
#: Seconds to wait for a scheduler to answer.
CONNECT_SECONDS = 10


def run(arguments: Namespace) -> None:
    output = Output.at(arguments.output, arguments.overwrite)
    image = formats.read(arguments.input).in_colour()
    mask = None if arguments.mask is None else formats.read(arguments.mask)
    try:
        job, image = _prepare(image, mask, arguments)
        inputs = [*image.files, *(mask.files if mask else ())]
        output.check(image, inputs)
        if arguments.uncertainty and not output.is_zarr:
            output.error_bars.check(as_error_bars(image), inputs)
        record = _complete(job, image, output, arguments.scheduler)
    except FileError:
        raise
    except (ValueError, TypeError) as error:
        raise FileError(f"{arguments.input}: {messages.refusal(error)}") from error
    print(messages.summary(job, output, record))


def _prepare(image: Picture, mask: Picture | None, arguments: Namespace) -> tuple[Job, Picture]:
    roles = choose_roles(image, {role: getattr(arguments, role) for role in DEFAULTS})
    options: dict[str, Any] = {
        **roles,
        "preset": arguments.preset,
        "noise": arguments.noise,
        "tile_size": arguments.tile_size,
        "return_uncertainty": arguments.uncertainty,
    }
    layout = Job.create(image.data, **options).layout
    image = with_roles(image, layout)
    _check_plane(image, layout)
    marks = [] if mask is None else [masks.from_file(mask, image, layout, arguments.invert_mask)]
    if arguments.missing_value is not None:
        marks.append(masks.from_value(image, arguments.missing_value))
    elif image.nodata is not None:
        with suppress(ValueError):  # A declared value that the dtype can't hold marks nothing.
            marks.append(masks.from_value(image, str(image.nodata)))
    if not marks and image.data.dtype.kind != "f":
        raise ValueError("say what is missing, with --mask FILE or --missing-value V.")
    return Job.create(image.data, reduce(operator.or_, marks) if marks else None, **options), image


def _check_plane(image: Picture, layout: Layout) -> None:
    if not {"y", "x"} <= set(image.names) or "s" in [image.names[a] for a in layout.plane_axes]:
        raise ValueError(
            f"its axes {tuple(image.names)} leave no plane of rows and columns. "
            "Check --channel-axis and --stack-axis."
        )


def _complete(job: Job, image: Picture, output: Output, scheduler: str | None) -> dict[str, Any]:
    """Run the job, save its result, and return the provenance."""
    on_disk = output.is_zarr or image.data.nbytes > RESUMABLE_BYTES or not fits_in_memory(job)
    with _cluster(scheduler), progress_bar() as progress:
        done = _stream(job, image, output, progress) if on_disk else compute(job, progress)
    if output.is_zarr:
        output.publish_store()
        return done.record
    result, std = (da.from_zarr(a) if on_disk and a is not None else a for a in done[:2])
    if std is not None:
        output.error_bars.save(as_error_bars(image, std), done.record)
    output.save(replace(image, data=result), done.record)
    if on_disk:
        shutil.rmtree(output.partial)
    return done.record


def _stream(job: Job, image: Picture, output: Output, progress: Progress) -> Completed:
    """Write the tiles to the partial store, after any that an earlier run left there."""
    resuming = output.partial.exists()
    options: dict[str, Any] = {"progress": progress, "axes": image.axes}
    try:
        return store.write(job, output.partial, **options)
    except ValueError as error:
        if not resuming:  # Bad input leaves nothing worth resuming.
            shutil.rmtree(output.partial, ignore_errors=True)
        if not (output.overwrite and isinstance(error, OutputExistsError)):
            raise
    return store.write(job, output.partial, overwrite=True, **options)


@contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    from distributed import Client  # Slow to import.

    try:
        client = Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise FileError(f"{address}: no dask scheduler answers there ({error}).") from error
    with client:
        yield
