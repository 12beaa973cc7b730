"""Complete many files into a folder. A rerun skips the files that are already done."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

from ..engine.execute import execute
from ..engine.graph import Plan
from ..engine.progress import TILE_STEPS, Meter, Progress, Tick, stage
from ..errors import FileError, OutputExistsError
from ..io.safety.staging import remove_leftovers
from ..io.stamps import check_unchanged
from ..job.grid import Bundle
from . import batch_inputs, messages
from .completion import Report, complete_selection
from .mask_options import MaskOptions
from .result_folder import ResultFolder
from .selection import Selection
from .tokens import token

#: Files up to this many bytes are completed in parallel. A larger file uses all the cores.
SMALL_BYTES = 2**24


class State(Enum):
    """How the work on one file ended."""

    DONE, SKIPPED, FAILED = range(3)


class Outcome(NamedTuple):
    """What happened to one file of a batch."""

    path: Path
    state: State
    report: Report
    #: Whether it failed only because another result has its name.
    is_in_the_way: bool = False


@dataclass(frozen=True, eq=False)
class FolderRun:
    """A batch that completes each input separately. A file that fails does not stop the others."""

    folder: ResultFolder
    marking: MaskOptions
    #: Turns an error into a message that names the caller's own flags or controls.
    wording: Callable[[BaseException], str] = messages.one_line
    #: The files that have mask options of their own.
    exceptions: Mapping[Path, MaskOptions] = field(default_factory=dict)

    @property
    def paths(self) -> list[Path]:
        """The input files."""
        return self.folder.inputs.paths

    def run(self, progress: Progress, tell: Callable[[Outcome], None]) -> None:
        """Complete all files, and call ``tell`` as each ends, one at a time and on any thread."""
        remove_leftovers(self.folder.path)
        clashes = self.folder.clashes(self.paths)
        for path, message in clashes.items():
            tell(Outcome(path, State.FAILED, Report([message])))
        free = [number for number, path in enumerate(self.paths) if path not in clashes]
        small = [number for number in free if _is_small(self.paths[number])]
        meter = Meter(progress, max(len(free), 1) * TILE_STEPS)
        execute(Plan(self.start, list(map(Bundle, small))), lambda _, outcome: tell(outcome), meter)
        for done, number in enumerate(sorted(set(free) - set(small)), len(small)):
            part = stage(progress, done / len(free), (done + 1) / len(free))
            tell(self._outcome(self.paths[number], part))
            part(1, 1)

    def start(self) -> "FolderRun":
        """Return the function that runs one task, as `Plan` requires."""
        return self

    def __call__(self, task: Bundle, blocks: Mapping[Any, Any], tick: Tick) -> Outcome:
        return self._outcome(self.paths[task.first], lambda done, total: tick(done / total))

    def _outcome(self, path: Path, progress: Progress) -> Outcome:
        """Complete one file, and turn any error into a failed outcome."""
        stopped: list[BaseException] = []

        def watched(done: int, total: int) -> None:
            try:
                progress(done, total)
            except BaseException as error:
                stopped.append(error)
                raise

        try:
            return self._completed(path, watched)
        except Exception as error:
            if stopped:  # An error in the progress callback cancels the whole batch.
                raise stopped[0] from None
            text = self.wording(error)
            report = Report([text if str(path) in text else f"{path}: {text}"])
            return Outcome(path, State.FAILED, report, isinstance(error, OutputExistsError))

    def _completed(self, path: Path, progress: Progress) -> Outcome:
        if batch_inputs.stands_for_many(str(path)):
            raise FileError(f"{path}: no image matches this name or pattern.")
        marking = self.exceptions.get(path, self.marking)
        selection, output = Selection.of(path, marking.flags.dataset), self.folder.output(path)
        first = selection.read(selection.numbers[0])
        files = [*first.files, *selection.files, *output.companion_files(first)]
        mark = token(marking, files)
        check_unchanged(first.stamps)
        if not self.folder.overwrite and output.path.exists():
            output.check_inputs(first, [*files, *marking.files])
            if self.folder.record_of(path, mark) is None:
                raise OutputExistsError.because(batch_inputs.other_result(output.path, path))
            return Outcome(path, State.SKIPPED, Report([]))
        selection = replace(selection, first=first)
        report = complete_selection(selection, output, marking, progress, {"batch": mark})
        return Outcome(path, State.DONE, report)


def tally(counts: Mapping[State, int], folder: Path) -> str:
    """Return the sentence that counts a batch's outcomes."""
    done, skipped, failed = (counts.get(state, 0) for state in State)
    parts = [f"Completed {done:,} {'file' if done == 1 else 'files'} into {folder}"]
    if skipped:
        parts.append(f"skipped {skipped:,} done before")
    if failed:
        parts.append(f"{failed:,} failed")
    return "; ".join(parts) + "."


def _is_small(path: Path) -> bool:
    return not path.exists() or (
        path.is_file() and path.suffix.lower() != ".hdr" and path.stat().st_size <= SMALL_BYTES
    )
