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
from ..files.completion import complete_file
from ..files.flags import Flags
from ..files.marking import Marking
from ..files.subject import Subject, about
from ..io import formats
from ..io.blame import blaming
from ..io.output import Output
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
    path, output = Path(words[0]), Output.at(target, arguments.overwrite)
    marking = Marking.read(Flags.of(vars(arguments)))
    with about(path):
        subject = Subject.read(path, marking)
        with connected(arguments.scheduler), progress_bar() as progress:
            report = complete_file(subject, output, marking, progress)
    for note in report.notes:
        print(f"marlow: {path}: {note}", file=sys.stderr)
    print(*report.lines, sep="\n")
    return 0


def _batch(arguments: Namespace, folder: Path) -> int:
    flags = vars(arguments)
    # A cluster's workers may have been started in any folder.
    where = os.path.abspath if arguments.scheduler else os.fspath
    flags = flags | {name: Path(where(flags[name])) for name in ("mask", "ignore") if flags[name]}
    marking = Marking.read(Flags.of(flags))
    paths = naming.inputs(map(where, arguments.input), marking.files)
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
        FolderRun(paths, Path(where(folder)), marking, arguments.overwrite).run(progress, tell)
    print(tally(counts, folder))
    return int(counts[State.FAILED] > 0)
