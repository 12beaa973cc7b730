"""Complete many files into a folder. A bad one stops no other, and a rerun skips those done."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

from ..engine.execute import execute
from ..engine.graph import Plan
from ..engine.progress import TILE_STEPS, Meter, Progress, Tick, stage
from ..errors import FileError, OutputExistsError
from ..io import formats, pixels
from ..io.output import Output
from ..job.grid import Bundle
from . import messages, naming
from .completion import Report, complete_file
from .marking import Marking
from .subject import Subject, about

#: Files up to this many bytes are completed side by side. A larger one has the cores to itself.
SMALL_BYTES = 2**24
#: The formats that may have no room for a provenance.
_NO_RECORD = ("npy", "mrc")


class State(Enum):
    DONE, SKIPPED, FAILED = range(3)


class Outcome(NamedTuple):
    path: Path
    state: State
    report: Report


@dataclass(frozen=True, eq=False)
class FolderRun:
    paths: Sequence[Path]
    folder: Path
    marking: Marking
    overwrite: bool
    #: Words a failure, with the cures that the caller offers.
    wording: Callable[[BaseException], str] = messages.one_line

    def run(self, progress: Progress, tell: Callable[[Outcome], None]) -> None:
        """``tell`` hears of each file as it ends, one at a time and on any thread."""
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
        return Output.at(self.folder / naming.result_name(path), self.overwrite)

    def _clashes(self) -> dict[Path, str]:
        """The inputs whose results would share a name, on a disk that ignores case too."""
        claims = defaultdict(list)
        for path in filter(os.path.lexists, self.paths):
            output = self._output(path)
            for each in (output, *[output.error_bars] * self.marking.flags.uncertainty):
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
            with about(path):
                return self._completed(path, watched)
        except Exception as error:
            if stopped:  # That ends the whole batch.
                raise stopped[0] from None
            text = self.wording(error)
            return Outcome(
                path, State.FAILED, Report([text if str(path) in text else f"{path}: {text}"])
            )

    def _completed(self, path: Path, progress: Progress) -> Outcome:
        if naming.stands_for_many(str(path)):
            raise FileError(f"{path}: no image matches it.")
        subject, output = Subject.read(path, self.marking), self._output(path)
        token = _fingerprint(self.marking, subject.inputs)
        if not self.overwrite and output.path.exists():
            output.check_inputs(subject.image, subject.inputs)
            if not self._is_done(output, token, subject.inputs):
                cause = f"{output.path}: exists, and was not made from {path} with these options."
                raise OutputExistsError.because(cause)
            return Outcome(path, State.SKIPPED, Report([]))
        report = complete_file(subject, output, self.marking, progress, {"batch": token})
        return Outcome(path, State.DONE, report)

    def _is_done(self, output: Output, token: str, inputs: list[Path]) -> bool:
        if self.marking.flags.uncertainty and not output.error_bars.path.exists():
            return False
        try:
            record = formats.read(output.path, None).record
            if record is None and self.marking.flags.dataset is not None:
                record = formats.read(output.path, self.marking.flags.dataset).record
        except FileError:
            return False
        if record is None and formats.by_name(output.path)[0] in _NO_RECORD:
            return all(output.path.stat().st_mtime >= file.stat().st_mtime for file in inputs)
        return record is not None and record.get("batch") == token


def tally(counts: Mapping[State, int], folder: Path) -> str:
    done, skipped, failed = (counts.get(state, 0) for state in State)
    parts = [f"Completed {done:,} file{'s' * (done != 1)} into {folder}"]
    parts += [f"skipped {skipped:,} done before"] * bool(skipped) + [f"{failed:,} failed"] * bool(
        failed
    )
    return "; ".join(parts) + "."


def _is_small(path: Path) -> bool:
    return not path.exists() or (
        path.is_file() and path.suffix.lower() != ".hdr" and path.stat().st_size <= SMALL_BYTES
    )


def _fingerprint(marking: Marking, inputs: list[Path]) -> str:
    """Of the options and the files. Those that are too large to read twice count by their dates."""
    hashed = hashlib.sha256(repr(replace(marking.flags, mask=None, ignore=None)).encode())
    hashed.update(repr([marking.mask is None, marking.ignore is None]).encode())
    digests = set()
    for path in inputs:
        if path.is_file() and path.stat().st_size <= pixels.EAGER_BYTES:
            digests.add(hashlib.sha256(path.read_bytes()).hexdigest())
        else:
            files = [file.stat() for file in (path, *path.rglob("*")) if file.is_file()]
            digests.add(repr((sum(f.st_size for f in files), max(f.st_mtime_ns for f in files))))
    hashed.update(repr(sorted(digests)).encode())
    return hashed.hexdigest()[:16]
