"""``marlow complete``: one file to another, or many to a folder."""

import sys
from argparse import Namespace
from collections import Counter
from dataclasses import replace
from pathlib import Path

from tqdm import tqdm

from ..io.masks.files import split_name
from ..io.url import locate
from ..workflows import batch_inputs, runs
from ..workflows.batch import FolderRun, Outcome, State, tally
from ..workflows.mask_options import MaskOptions
from .arguments import flags_of
from .bar import print_report, progress_bar
from .cluster import absolute, connected


def run(arguments: Namespace) -> int:
    """Run the command, and return its exit status."""
    words, flags = arguments.input, flags_of(arguments)
    if arguments.scheduler:
        masks = {name: getattr(flags, name) for name in ("mask", "ignore")}
        masks = {
            n: m.absolute() for n, m in masks.items() if isinstance(m, Path) and split_name(m)[0]
        }
        words, flags = absolute(words), replace(flags, **masks)
    marking = MaskOptions.read(flags)
    if flags.sequence is None and runs.is_folder(arguments.output, words):
        return _batch(arguments, words, marking)
    with connected(arguments.scheduler), progress_bar() as progress:
        report = runs.complete_one(words, arguments.output, marking, arguments.overwrite, progress)
    print_report(report, locate(arguments.input[0]))
    return 0


def _batch(arguments: Namespace, words: list[str], marking: MaskOptions) -> int:
    inputs = batch_inputs.BatchInputs.find(words, marking.whole_files, marking.flags.dataset)
    if note := inputs.unknown_note():
        print(f"marlow: {note}", file=sys.stderr)
    if note := inputs.parts_note():
        print(note)
    counts, noted = Counter[State](), set()

    def tell(outcome: Outcome) -> None:
        counts[outcome.state] += 1
        for note in outcome.report.notes:
            if note not in noted:  # A folder's files tend to be alike.
                noted.add(note)
                tqdm.write(f"marlow: {outcome.path}: {note}", sys.stderr)
        if outcome.state is State.FAILED:
            tqdm.write(f"marlow: {outcome.report.lines[0]}", sys.stderr)
        elif outcome.state is State.DONE:
            tqdm.write(" ".join(outcome.report.lines), sys.stdout)

    (output,) = absolute([arguments.output]) if arguments.scheduler else [arguments.output]
    folder = runs.result_folder(output, inputs, marking, arguments.overwrite)
    with connected(arguments.scheduler), progress_bar() as progress:
        FolderRun(folder, marking).run(progress, tell)
    print(tally(counts, Path(arguments.output)))
    return int(counts[State.FAILED] > 0)
