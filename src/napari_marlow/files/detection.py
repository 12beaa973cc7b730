"""Search the chosen images of a file for defects, and save what is found as a mask."""

import numpy as np

from ..defects import kinds
from ..engine.progress import Progress, stage
from ..io.output import Output
from ..io.pixels import as_data
from ..io.results import ResultWriter
from ..version import VERSION
from .completion import Report
from .marking import Marking
from .selection import Selection
from .subject import Subject


def find_in_selection(
    selection: Selection, output: Output, marking: Marking, progress: Progress
) -> Report:
    """Write a mask for each image, under that image's name."""
    report, count = Report([], selection.notes()), len(selection.numbers)
    labelled = np.zeros(kinds.FIXED, int)
    with ResultWriter(output, marking.files, selection.expected()) as writer:
        for done, number in enumerate(selection.numbers):
            with selection.about(number):
                subject = Subject.of(selection.read(number), marking)
                search = subject.search(marking.flags.sensitivity)
                writer.check(subject.image.beside(np.uint8))
                part = stage(progress, done / count, (done + 1) / count)
                labels, counts = search.compute(part, compress=True)
                writer.add(subject.image.beside(np.uint8, as_data(labels)))
            labelled += counts[kinds.SPOT : kinds.FIXED + 1]
            label = selection.label(number)
            report.lines.append((f"In {label}: " if label else "") + kinds.sentence(counts))
            report.notes.extend([*subject.notes, *subject.doubts(counts)])
        record = {"version": VERSION, "sensitivity": search.sensitivity}
        writer.finish(record | {"labelled": labelled.tolist()})
    lines = [*report.lines, f"Wrote the mask {output.path}"]
    return Report(lines, list(dict.fromkeys(report.notes)))
