"""Complete one file."""

from dataclasses import dataclass, field
from typing import Any

from ..defects import kinds
from ..engine.progress import Progress, stage
from ..io.output import Output
from ..io.pixels import as_data
from ..job.job import Job
from . import messages
from .marking import Marking, any_of
from .subject import Subject

#: The share of the progress that a search for defects stands for.
SEARCH_SHARE = 0.7


@dataclass(frozen=True)
class Report:
    """What was done, and what else the user should know."""

    lines: list[str]
    notes: list[str] = field(default_factory=list)


def complete_file(
    subject: Subject,
    output: Output,
    marking: Marking,
    progress: Progress,
    more: dict[str, Any] | None = None,
) -> Report:
    """``more`` goes into the result's provenance."""
    flags, image, lines, doubts = marking.flags, subject.image, [], []
    job, more = _job(subject, subject.missing, marking), dict(more or {})
    if flags.find_defects:
        search = subject.search(flags.sensitivity)
        output.check(image, subject.inputs)
        labels, counts = search.compute(stage(progress, 0, SEARCH_SHARE), compress=True)
        job = _job(subject, any_of([subject.missing, as_data(labels) != 0]), marking)
        lines, progress = [kinds.sentence(counts)], stage(progress, SEARCH_SHARE, 1)
        more["sensitivity"], doubts = search.sensitivity, subject.doubts(counts)
    elif subject.missing is None and image.data.dtype.kind != "f" and not flags.denoise:
        raise ValueError(
            "say what is missing, with --mask FILE or --missing-value V, or use --find-defects."
        )
    record, loss = output.complete(job, image, subject.inputs, progress, more)
    notes = [
        *subject.notes,
        *doubts,
        *subject.advice(flags),
        *messages.advice(job, record, flags.find_defects),
        *filter(None, [loss]),
    ]
    return Report([*lines, messages.summary(job, output, record)], notes)


def _job(subject: Subject, missing: Any, marking: Marking) -> Job:
    flags = marking.flags
    return Job.create(
        subject.image.data,
        marking.grown(subject.image, subject.layout, missing, subject.ignored),
        ignore=subject.ignored,
        **subject.layout.roles,
        preset=flags.preset,
        noise=flags.noise,
        tile_size=flags.tile_size,
        return_uncertainty=flags.uncertainty,
        denoise=flags.denoise,
        match_noise=flags.match_noise,
        seed=flags.seed or 0,
    )
