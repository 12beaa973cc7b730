"""``marlow find``: search an image for defects, and save them as a mask."""

import sys
from argparse import Namespace
from pathlib import Path

from ..files.detection import find_in_selection
from ..files.flags import Flags
from ..files.marking import Marking
from ..files.selection import Selection
from ..io.output import Output
from .bar import progress_bar
from .cluster import connected


def run(arguments: Namespace) -> int:
    path, output = Path(arguments.input), Output.at(Path(arguments.output), arguments.overwrite)
    marking = Marking.read(Flags.of(vars(arguments)))
    selection = Selection.of(path, marking.flags.dataset)
    with connected(arguments.scheduler), progress_bar() as progress:
        report = find_in_selection(selection, output, marking, progress)
    for note in report.notes:
        print(f"marlow: {path}: {note}", file=sys.stderr)
    print(*report.lines, sep="\n")
    return 0
