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

from ..tiling import store
from ..tiling.claim import CURE
from ..tiling.job import Job
from ..tiling.layout import Layout
from ..tiling.progress import Progress
from ..tiling.run import Completed, compute, fits_in_memory
from . import formats, masks
from .errors import FileError
from .output import Output, as_error_bars
from .picture import Picture
from .progress import progress_bar
from .roles import DEFAULTS, choose_roles, with_roles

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
        raise FileError(f"{arguments.input}: {_in_options(str(error))}") from error
    print(_summary(job, output, record))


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
            "Check channel_axis and stack_axis."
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
        if not (output.overwrite and CURE in str(error)):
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


def _in_options(message: str) -> str:
    """Reword the library's advice for the command line."""
    message = message.replace("overwrite=True", "--overwrite").replace("preset=", "--preset ")
    for name in (*DEFAULTS, "tile_size"):
        option = "--" + name.replace("_", "-")
        message = message.replace(f"{name}=", f"{option} ").replace(name, option)
    return message.replace("invert it if", "pass --invert-mask if")


def _summary(job: Job, output: Output, record: dict[str, Any]) -> str:
    written = str(output.path)
    if job.options.uncertainty:
        written += f" and {output.error_bars.path}"
    if not record["values_filled"]:
        return f"Filled 0 values, as none was missing, and wrote {written}"
    roles = {"channels": job.layout.channel_axis, "stack": job.layout.stack_axis}
    axes = "".join(
        f", {role} on axis {axis}"
        for role, axis in roles.items()
        if axis is not None and job.shape[axis] > 1
    )
    return (
        f"Filled {record['values_filled']:,} values ({100 * record['fraction_filled']:.3g}% of "
        f"{'x'.join(map(str, job.shape))} {job.dtype.name}{axes}) and wrote {written}"
    )
