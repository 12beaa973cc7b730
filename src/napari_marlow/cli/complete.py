"""``marlow complete``: read, check, complete and save."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from ..defects import kinds
from ..engine.progress import Progress, stage
from ..io.output import Output
from ..io.picture import as_data
from ..job.job import Job
from . import messages
from .bar import progress_bar
from .cluster import connected
from .marking import Marking, any_of
from .subject import Subject, about

#: The share of the progress bar that a search for defects stands for.
SEARCH_SHARE = 0.7


def run(arguments: Namespace) -> None:
    output = Output.at(arguments.output, arguments.overwrite)
    marking = Marking.read(arguments)
    with connected(arguments.scheduler), progress_bar() as progress:
        summary = complete_file(arguments.input, output, marking, progress)
    print(summary)


def complete_file(path: Path, output: Output, marking: Marking, progress: Progress) -> str:
    """Complete one input, and return what to tell the user."""
    arguments, lines = marking.arguments, []
    with about(path):
        subject = Subject.read(path, marking)
        image, job = subject.image, _job(subject, subject.missing, arguments)
        if arguments.find_defects:
            search = subject.search(arguments.sensitivity)
            output.check(image, subject.inputs)
            found = search.compute(stage(progress, 0, SEARCH_SHARE), compress=True)
            job = _job(subject, any_of([subject.missing, as_data(found.labels) != 0]), arguments)
            lines, progress = [kinds.sentence(found.counts)], stage(progress, SEARCH_SHARE, 1)
        elif subject.missing is None and image.data.dtype.kind != "f" and not arguments.denoise:
            raise ValueError(
                "say what is missing, with --mask FILE, --missing-value V or --find-defects."
            )
        record = output.complete(job, image, subject.inputs, progress)
    return "\n".join([*lines, messages.summary(job, output, record)])


def _job(subject: Subject, missing: Any, arguments: Namespace) -> Job:
    return Job.create(
        subject.image.data,
        missing,
        ignore=subject.ignored,
        **subject.layout.roles,
        preset=arguments.preset,
        noise=arguments.noise,
        tile_size=arguments.tile_size,
        return_uncertainty=arguments.uncertainty,
        denoise=arguments.denoise,
        match_noise=arguments.match_noise,
        seed=arguments.seed or 0,
    )
