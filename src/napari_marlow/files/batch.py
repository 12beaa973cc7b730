"""Complete many files into a folder. A bad one stops no other, and a rerun skips those done."""

import os
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from ..engine.execute import execute
from ..engine.graph import Plan
from ..engine.progress import TILE_STEPS, Meter, Progress, Tick, stage
from ..errors import FileError, OutputExistsError
from ..io import formats
from ..io.output import Output
from ..io.safety.paths import is_zarr, key_of, would_change
from ..io.safety.staging import remove_leftovers
from ..io.saving import record_beside
from ..io.stamps import check_unchanged
from ..job.grid import Bundle
from . import messages, naming
from .completion import Report, complete_selection
from .marking import Marking
from .selection import Selection
from .tokens import token

#: Files up to this many bytes are completed side by side. A larger one has the cores to itself.
SMALL_BYTES = 2**24


class State(Enum):
    DONE, SKIPPED, FAILED = range(3)


class Outcome(NamedTuple):
    path: Path
    state: State
    report: Report
    #: Whether it failed only because another result has its name.
    is_in_the_way: bool = False


@dataclass(frozen=True, eq=False)
class FolderRun:
    inputs: naming.Inputs
    folder: Path
    marking: Marking
    overwrite: bool
    #: Words a failure, with the cures that the caller offers.
    wording: Callable[[BaseException], str] = messages.one_line
    #: The files that have a marking of their own.
    exceptions: Mapping[Path, Marking] = field(default_factory=dict)

    @property
    def paths(self) -> list[Path]:
        return self.inputs.paths

    @cached_property
    def _protected(self) -> dict[str, Path]:
        """Every input by the key of its own name, and by those of the stores that it lies in."""
        real = {Path(os.path.realpath(path)): path for path in (*self.paths, *self.inputs.parts)}
        folders = {parent for path in real for parent in path.parents}
        stores = set(filter(is_zarr, folders))
        return {
            key_of(place): path
            for resolved, path in real.items()
            for place in (resolved, *stores.intersection(resolved.parents))
        }

    def run(self, progress: Progress, tell: Callable[[Outcome], None]) -> None:
        """``tell`` hears of each file as it ends, one at a time and on any thread."""
        for store in filter(is_zarr, self.paths):
            if would_change(self.folder / "result", store):
                raise FileError(
                    f"{self.folder}: it lies in the input {store}. Choose another folder."
                )
        remove_leftovers(self.folder)
        clashes = self._clashes()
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
        return self

    def __call__(self, task: Bundle, blocks: Mapping[Any, Any], tick: Tick) -> Outcome:
        return self._outcome(self.paths[task.first], lambda done, total: tick(done / total))

    def _output(self, path: Path) -> Output:
        output = Output.at(self.folder / naming.result_name(path), self.overwrite, path)
        return replace(output, protected=self._protected)

    def _outputs(self, path: Path) -> list[Output]:
        """The result, and any error bars and mask."""
        output, flags = self._output(path), self.marking.flags
        sides = [(output.error_bars, flags.uncertainty), (output.mask, flags.save_mask)]
        return [output, *(side for side, is_wanted in sides if is_wanted)]

    def _clashes(self) -> dict[Path, str]:
        """The inputs whose results would share a name, on a disk that ignores case too."""
        claims = defaultdict(list)
        for path in filter(os.path.lexists, self.paths):
            for each in self._outputs(path):
                claims[str(each.path).casefold()].append((path, each.path))
        return {
            path: f"{path}: it and {others[0]} would both be written to {name}, so neither is. "
            "Complete them into separate folders."
            for rivals in claims.values()
            for path, name in rivals
            if (others := [other for other, _ in rivals if other != path])
        }

    def _outcome(self, path: Path, progress: Progress) -> Outcome:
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
            if stopped:  # That ends the whole batch.
                raise stopped[0] from None
            text = self.wording(error)
            report = Report([text if str(path) in text else f"{path}: {text}"])
            return Outcome(path, State.FAILED, report, isinstance(error, OutputExistsError))

    def _completed(self, path: Path, progress: Progress) -> Outcome:
        if naming.stands_for_many(str(path)):
            raise FileError(f"{path}: no image matches it.")
        marking = self.exceptions.get(path, self.marking)
        selection, output = Selection.of(path, marking.flags.dataset), self._output(path)
        first = selection.read(selection.numbers[0])
        files = [*first.files, *selection.files, *output.companion_files(first)]
        mark = token(marking, files)
        check_unchanged(first.stamps)
        if not self.overwrite and output.path.exists():
            output.check_inputs(first, [*files, *marking.files])
            if mark not in self._tokens_in(output) or not all(
                each.path.exists() for each in self._outputs(path)
            ):
                raise OutputExistsError.because(
                    f"{output.path}: exists, and has no record that it was made from {path} with "
                    "these options."
                )
            return Outcome(path, State.SKIPPED, Report([]))
        selection = replace(selection, first=first)
        report = complete_selection(selection, output, marking, progress, {"batch": mark})
        return Outcome(path, State.DONE, report)

    def _tokens_in(self, output: Output) -> list[str | None]:
        """The tokens in a result's provenance, which may be in a chosen image or beside it."""
        records = [record_beside(output.path)]
        for dataset in {None, *self.marking.flags.dataset[:1]}:
            with suppress(FileError):
                records.append(formats.read(output.path, dataset).record)
        return [record.get("batch") for record in records if record]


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
