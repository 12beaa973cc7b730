"""``marlow find``: search an image for defects, or many frames for the faults of their detector."""

from argparse import Namespace
from dataclasses import replace

from ..io.output import Output
from ..io.url import locate
from ..workflows import runs
from ..workflows.detection import find_in_selection, map_detector
from ..workflows.mask_options import MaskOptions
from ..workflows.selection import Selection
from .arguments import flags_of
from .bar import print_report, progress_bar
from .cluster import absolute, connected


def run(arguments: Namespace) -> int:
    """Run the command, and return its exit status."""
    words = absolute(arguments.input) if arguments.scheduler else arguments.input
    output = Output.at(runs.output_path(arguments.output), arguments.overwrite)
    marking = MaskOptions.read(flags_of(arguments))
    with connected(arguments.scheduler), progress_bar() as progress:
        if runs.are_many(words):
            inputs, frames = runs.sequence_of(words, marking, "")
            report = map_detector(frames, output, marking, progress)
            report = replace(report, notes=[*inputs.notes(), *report.notes])
        else:
            selection = Selection.of(locate(words[0]), marking.flags.dataset)
            report = find_in_selection(selection, output, marking, progress)
    print_report(report, locate(words[0]))
    return 0
