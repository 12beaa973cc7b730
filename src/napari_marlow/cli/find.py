"""``marlow find``: search an image for defects, and save them as a mask."""

import sys
from argparse import Namespace
from pathlib import Path

import numpy as np

from ..defects import kinds
from ..files.flags import Flags
from ..files.marking import Marking
from ..files.subject import Subject, about
from ..io.output import Output
from ..io.pixels import as_data
from ..version import VERSION
from .bar import progress_bar
from .cluster import connected


def run(arguments: Namespace) -> int:
    path, output = Path(arguments.input), Output.at(Path(arguments.output), arguments.overwrite)
    with about(path):
        subject = Subject.read(path, Marking.read(Flags.of(vars(arguments))))
        search = subject.search(arguments.sensitivity)
        output.check(subject.image.beside(np.uint8), subject.inputs)
        with connected(arguments.scheduler), progress_bar() as progress:
            labels, counts = search.compute(progress, compress=True)
        record = {"version": VERSION, "sensitivity": search.sensitivity, "labelled": counts[1:4]}
        output.save(subject.image.beside(np.uint8, as_data(labels)), record)
    for note in [*subject.notes, *subject.doubts(counts)]:
        print(f"marlow: {path}: {note}", file=sys.stderr)
    print(f"{kinds.sentence(counts)}\nWrote the mask {output.path}")
    return 0
