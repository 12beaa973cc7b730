"""``marlow complete``: read, check, complete and save."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import FileError, OutputError
from ..io import formats
from ..io.output import Output
from ..io.picture import Picture
from ..io.roles import DEFAULTS, choose_roles, with_roles
from ..job.job import Job
from ..job.layout import Layout
from . import messages
from .bar import progress_bar
from .marking import Marking

#: Seconds to wait for a scheduler to answer.
CONNECT_SECONDS = 10


def run(arguments: Namespace) -> None:
    output = Output.at(arguments.output, arguments.overwrite)
    image = formats.read(arguments.input).in_colour()
    marking = Marking.read(arguments)
    try:
        job, image = _prepare(image, marking, arguments)
        with _cluster(arguments.scheduler), progress_bar() as progress:
            record = output.complete(job, image, [*image.files, *marking.files], progress)
    except (FileError, OutputError):
        raise
    except (ValueError, TypeError) as error:
        raise FileError(f"{arguments.input}: {messages.refusal(error)}") from error
    print(messages.summary(job, output, record))


def _prepare(image: Picture, marking: Marking, arguments: Namespace) -> tuple[Job, Picture]:
    roles = choose_roles(image, {role: getattr(arguments, role) for role in DEFAULTS})
    options: dict[str, Any] = {
        **roles,
        "preset": arguments.preset,
        "noise": arguments.noise,
        "tile_size": arguments.tile_size,
        "return_uncertainty": arguments.uncertainty,
        "denoise": arguments.denoise,
        "match_noise": arguments.match_noise,
        "seed": arguments.seed or 0,
    }
    layout = Job.create(image.data, **options).layout
    image = with_roles(image, layout)
    _check_plane(image, layout)
    missing = marking.missing(image, layout)
    if missing is None and image.data.dtype.kind != "f" and not arguments.denoise:
        raise ValueError("say what is missing, with --mask FILE or --missing-value V.")
    ignored = marking.ignored(image, layout, missing)
    return Job.create(image.data, missing, ignore=ignored, **options), image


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
