"""``marlow find``: search an image for defects, and save them as a mask."""

from argparse import Namespace

import numpy as np

from ..defects import kinds
from ..io.output import Output
from ..io.picture import as_data
from ..version import VERSION
from .bar import progress_bar
from .cluster import connected
from .marking import Marking
from .subject import Subject, about


def run(arguments: Namespace) -> None:
    output = Output.at(arguments.output, arguments.overwrite)
    with about(arguments.input):
        subject = Subject.read(arguments.input, Marking.read(arguments))
        search = subject.search(arguments.sensitivity)
        output.check(subject.image.beside(np.uint8), subject.inputs)
        with connected(arguments.scheduler), progress_bar() as progress:
            labels, counts = search.compute(progress, compress=True)
        record = {"version": VERSION, "sensitivity": search.sensitivity, "labelled": counts[1:]}
        output.save(subject.image.beside(np.uint8, as_data(labels)), subject.layout, record)
    print(f"{kinds.sentence(counts)}\nWrote the mask {output.path}")
