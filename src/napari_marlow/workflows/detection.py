"""Search a file for defects, or many frames for their detector's faults, and save a mask."""

from dataclasses import replace

import numpy as np

from ..defects import label_codes
from ..defects.fixed import frame_axes
from ..engine.progress import Progress, stage
from ..io.output import Output
from ..io.pixels import as_data
from ..io.results import ResultWriter
from ..version import VERSION
from .completion import Report
from .input_image import InputImage
from .mask_options import MaskOptions
from .selection import Selection
from .sequence import FileSequence


def find_in_selection(
    selection: Selection, output: Output, marking: MaskOptions, progress: Progress
) -> Report:
    """Write a mask for each image, under that image's name."""
    report, count = Report([], selection.notes()), len(selection.numbers)
    labelled = np.zeros(label_codes.FIXED, int)
    with ResultWriter(output, marking.files, selection.expected()) as writer:
        for done, number in enumerate(selection.numbers):
            with selection.about(number):
                subject = InputImage.of(selection.read(number), marking)
                search = subject.search(marking.flags.sensitivity)
                writer.check(subject.image.beside(np.uint8))
                part = stage(progress, done / count, (done + 1) / count)
                labels, counts = search.compute(part, compress=True)
                writer.add(subject.image.beside(np.uint8, as_data(labels)))
            labelled += counts[label_codes.SPOT : label_codes.FIXED + 1]
            label = selection.label(number)
            report.lines.append((f"In {label}: " if label else "") + label_codes.sentence(counts))
            report.notes.extend([*subject.notes, *subject.doubts(counts)])
        record = {"version": VERSION, "sensitivity": search.sensitivity}
        writer.finish(record | {"labelled": labelled.tolist()})
    lines = [*report.lines, f"Wrote the mask {output.path}"]
    return Report(lines, list(dict.fromkeys(report.notes)))


def map_detector(
    frames: FileSequence, output: Output, marking: MaskOptions, progress: Progress
) -> Report:
    """Write one mask of the faults that stay in place through many frames."""
    selection, count = frames.selection(), len(frames.paths)
    frames.check()
    with selection.about(0), ResultWriter(output, [*marking.files, *frames.paths]) as writer:
        subject = InputImage.of(selection.read(0), marking)
        search, stack = subject.search(marking.flags.sensitivity), subject.image
        along = frame_axes(subject.layout) or [0]
        one = tuple(0 if axis in along else slice(None) for axis in range(stack.data.ndim))
        axes = tuple(each for axis, each in enumerate(stack.axes) if axis not in along)
        like = replace(stack, data=stack.data[one], axes=axes, files=())
        writer.check(like.beside(np.uint8))
        labels = search.detector_faults(progress)[one]
        writer.add(like.beside(np.uint8, labels))
        counts = np.bincount(labels.ravel(), minlength=label_codes.FIXED + 1).tolist()
        record = {"version": VERSION, "sensitivity": search.sensitivity, "labelled": counts[1:]}
        writer.finish(record | {"frames": count})
    lines = [f"In {count:,} files: {label_codes.sentence(counts)}", f"Wrote the map {output.path}"]
    return Report(lines, subject.notes)
