"""``marlow complete``: read, check, complete and save."""

import operator
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import reduce
from typing import Any

from ..errors import FileError, OutputError
from ..io import formats, masks
from ..io.output import Output
from ..io.picture import Picture
from ..io.roles import DEFAULTS, choose_roles, with_roles
from ..job.job import Job
from ..job.layout import Layout
from . import messages
from .bar import progress_bar

#: Seconds to wait for a scheduler to answer.
CONNECT_SECONDS = 10


def run(arguments: Namespace) -> None:
    output = Output.at(arguments.output, arguments.overwrite)
    image = formats.read(arguments.input).in_colour()
    mask = None if arguments.mask is None else formats.read(arguments.mask)
    try:
        job, image = _prepare(image, mask, arguments)
        inputs = [*image.files, *(mask.files if mask else ())]
        with _cluster(arguments.scheduler), progress_bar() as progress:
            record = output.complete(job, image, inputs, progress)
    except (FileError, OutputError):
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
