"""Complete the chosen images of one file, for the command, the widget and scripts."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..defects import label_codes
from ..engine.progress import Progress, stage
from ..io.output import Output
from ..io.picture import Picture
from ..io.pixels import as_data
from ..io.results import ResultWriter
from ..job.array_types import Array, Record
from ..job.job import Job
from . import messages
from .input_image import InputImage
from .mask_options import MaskOptions, any_of, gaps_in
from .selection import Selection

#: The share of the progress that a search for defects stands for.
SEARCH_SHARE = 0.7


@dataclass(frozen=True)
class Report:
    """What was done, what else the user should know, and the result's provenance."""

    lines: list[str]
    notes: list[str] = field(default_factory=list)
    record: Record = field(default_factory=dict)


def complete_selection(
    selection: Selection,
    output: Output,
    marking: MaskOptions,
    progress: Progress,
    more: Record | None = None,
) -> Report:
    """Complete each chosen image, and write them all as one result.

    Parameters
    ----------
    selection
        The images of the input file.
    output
        Where the result goes.
    marking
        The options, with their mask files already read.
    progress
        Called as ``progress(done, total)``.
    more
        Further entries for the result's provenance record.
    """
    flags, count = marking.flags, len(selection.numbers)
    more = selection.record() | flags.search_record() | (more or {})
    expected = selection.expected(error_bars=flags.uncertainty, mask=flags.save_mask)
    report = Report([], selection.notes())
    with ResultWriter(output, marking.files, expected, more) as writer:
        for done, number in enumerate(selection.numbers):
            part = stage(progress, done / count, (done + 1) / count)
            with selection.about(number):
                subject = InputImage.of(selection.read(number), marking)
                _complete_image(subject, selection.label(number), marking, writer, part, report)
        saved = writer.finish()
    written = messages.written(output, flags)
    if count == 1:
        lines = [*report.lines[:-1], f"{report.lines[-1]} and wrote {written}"]
    else:
        lines = [*(line.rstrip(",.") + "." for line in report.lines), f"Wrote {written}"]
    return Report(lines, list(dict.fromkeys([*report.notes, *saved.notes])), saved.record)


def _complete_image(
    subject: InputImage,
    label: str,
    marking: MaskOptions,
    writer: ResultWriter,
    progress: Progress,
    report: Report,
) -> None:
    """Complete one image, pass it to the writer, and add the messages to the report."""
    job, missing, progress = prepare(subject, marking, progress, report, writer.check)
    image, filled = subject.image, None
    if marking.flags.save_mask or image.hidden is not None or image.alpha:
        filled = filled_values(subject, missing)
    record = writer.complete(job, image, filled, progress)
    report.notes.extend(subject.advice(marking.flags))
    report.notes.extend(messages.advice(job, record, marking.flags.find_defects))
    report.notes.extend(messages.transparent_fills(image, filled))
    report.lines.append(messages.summary(job, record, label))


def prepare(
    subject: InputImage,
    marking: MaskOptions,
    progress: Progress,
    report: Report,
    check: Callable[[Picture], object],
) -> tuple[Job, "Array | None", Progress]:
    """Search an image on request. Return its job, its mask and the progress that is left.

    ``check`` is called with the image before any long work, to refuse what could not be saved.
    """
    flags, image, missing = marking.flags, subject.image, subject.missing
    report.notes.extend(subject.notes)
    job, grown = _job(subject, missing, marking)
    if flags.find_defects:
        search = subject.search(flags.sensitivity)
        check(image)
        labels, counts = search.compute(stage(progress, 0, SEARCH_SHARE), compress=True)
        found = marking.defects(image, subject.layout, as_data(labels))
        job, grown = _job(subject, any_of([missing, found]), marking)
        report.lines.append(label_codes.sentence(counts))
        report.notes.extend(subject.doubts(counts))
        progress = stage(progress, SEARCH_SHARE, 1)
    elif missing is None and image.data.dtype.kind != "f" and not flags.denoise:
        raise messages.nothing_marked()
    return job, grown, progress


def filled_values(subject: InputImage, missing: "Array | None") -> Array:
    """Return True for each filled value, with length 1 along the axes where that repeats."""
    gaps = gaps_in(subject.image, missing)
    if gaps is None:
        return np.zeros((1,) * subject.image.data.ndim, bool)
    return gaps if subject.ignored is None else gaps & ~subject.ignored


def _job(
    subject: InputImage, missing: "Array | None", marking: MaskOptions
) -> tuple[Job, "Array | None"]:
    """Return the job, and its mask after any dilation."""
    flags, image = marking.flags, subject.image
    grown = marking.grown(image, subject.layout, missing, subject.ignored)
    job = Job.create(
        image.data,
        grown,
        ignore=subject.ignored,
        **subject.layout.roles,
        preset=flags.preset,
        noise=flags.noise,
        tile_size=flags.tile_size,
        return_uncertainty=flags.uncertainty,
        denoise=flags.denoise,
        match_noise=flags.match_noise,
        seed=flags.seed or 0,
        nodata=image.nodata_value,
    )
    return job, grown
