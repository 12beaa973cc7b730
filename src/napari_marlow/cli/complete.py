"""``marlow complete``: one file to another, or many to a folder."""

import os
import sys
from argparse import Namespace
from collections import Counter
from pathlib import Path

from tqdm import tqdm

from ..errors import FileError
from ..files import naming
from ..files.batch import FolderRun, Outcome, State, tally
from ..files.completion import complete_selection
from ..files.flags import Flags
from ..files.marking import Marking
from ..files.selection import Selection
from ..io import formats
from ..io.blame import blaming
from ..io.masks.files import split_name
from ..io.output import Output
from ..io.safety.staging import remove_leftovers
from .bar import progress_bar
from .cluster import connected


def run(arguments: Namespace) -> int:
    words, target = arguments.input, Path(arguments.output)
    many = len(words) > 1 or naming.stands_for_many(words[0])
    slash, ending = arguments.output.endswith(("/", os.sep)), formats.by_name(target)[1]
    # A shell completes the name of a zarr store with a slash too.
    if (slash and not ending.endswith(".zarr")) or (not ending and (many or target.is_dir())):
        return _batch(arguments, target)
    if many:
        raise FileError(f"{target}: several inputs need a folder. Give one, as in -o repaired/.")
    path = Path(words[0])
    output = Output.at(target, arguments.overwrite, path)
    marking = Marking.read(Flags.of(vars(arguments)))
    selection = Selection.of(path, marking.flags.dataset)
    remove_leftovers(target.parent)
    with connected(arguments.scheduler), progress_bar() as progress:
        report = complete_selection(selection, output, marking, progress)
    for note in report.notes:
        print(f"marlow: {path}: {note}", file=sys.stderr)
    print(*report.lines, sep="\n")
    return 0


def _batch(arguments: Namespace, folder: Path) -> int:
    flags = vars(arguments)
    # A cluster's workers may have been started in any folder.
    where = os.path.abspath if arguments.scheduler else os.fspath
    masks = [name for name in ("mask", "ignore") if flags[name] and split_name(flags[name])[0]]
    marking = Marking.read(Flags.of(flags | {name: Path(where(flags[name])) for name in masks}))
    inputs = naming.Inputs.find(
        map(where, arguments.input), marking.whole_files, marking.flags.dataset
    )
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

    with blaming(folder, "made a folder"):
        folder.mkdir(parents=True, exist_ok=True)
    with connected(arguments.scheduler), progress_bar() as progress:
        FolderRun(inputs, Path(where(folder)), marking, arguments.overwrite).run(progress, tell)
    print(tally(counts, folder))
    return int(counts[State.FAILED] > 0)
