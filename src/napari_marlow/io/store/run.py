"""Stream a job into one locked store, tile by tile, in a way that can be resumed."""

import shutil
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ...engine.execute import execute
from ...engine.graph import Plan
from ...engine.progress import TILE_STEPS, Meter, Progress
from ...errors import OutputExistsError
from ...job.grid import Bundle
from ...job.job import Job
from ...version import VERSION
from ..safety import atomic, paths
from ..safety.lock import Check
from . import journal
from .header import Header, as_stored, check_same_run, margin_of, other_input, upgraded
from .journal import Entry
from .ome import Halver
from .target import Target
from .tasks import Checker, Stored, Writer

#: Takes a store that holds all of its values, and the run's record. Gives the record to keep.
TouchUp = Callable[[Path, dict[str, Any]], dict[str, Any]]


class StoreRun:
    """Call `resume`, `fill` and `finish`, in that order."""

    def __init__(
        self, job: Job, target: Target, header: Header, check: Check, progress: Progress | None
    ) -> None:
        self.target = target
        self._job, self._header, self._check, self._progress = job, header, check, progress
        self._total = job.grid.count * TILE_STEPS + sum(h.count for h in target.halvers(job))
        self._done: dict[int, Entry] = {}

    def resume(self) -> None:
        """Take up what the store holds of this run. If it holds another, refuse it untouched."""
        path, wanted = self.target.path, self._header
        if paths.is_free(path):
            return
        if (found := journal.read_header(path)) is None:
            raise OutputExistsError.because(f"{path} already holds other zarr data.")
        check_same_run(path, found, wanted)
        self._header = found | {name: wanted[name] for name in ["replaces"] if name in wanted}
        self.target = as_stored(self.target, found)
        self._done = self._still_finished()

    def fill(self) -> dict[str, Any]:
        """Do whatever is left to do, and return the provenance."""
        job, target, folder = self._job, self.target, self.target.arrays[0]
        left = [tile for tile in range(job.grid.count) if tile not in self._done]
        if self._header.get("finished") and not left:
            Meter(self._progress, self._total, self._total).pulse()
            return self._header["record"]

        self._prepare()
        meter = Meter(self._progress, self._total)
        meter.skip(map(Bundle, self._done))
        with journal.appending(folder) as append:

            def collect(task: Bundle, entries: list[Entry]) -> None:
                self._check()
                for tile, entry in zip(task.tiles, entries, strict=True):
                    append(tile, entry)
                    self._done[tile] = entry

            writer = partial(Writer.of, job, target, margin_of(self._header))
            execute(Plan(writer, job.grid.bundles(left), job), collect, meter)
        for halver in target.halvers(job):
            meter = Meter(self._progress, self._total, meter.done, steps=1)
            work = partial(Halver, halver.fine, halver.coarse, halver.count)
            execute(Plan(work, list(map(Bundle, range(halver.count)))), lambda *_: None, meter)

        record = job.record([entry.tally for entry in self._done.values()])
        if self._header.get("version") != VERSION:
            record["started_by_version"] = self._header.get("version")
        return record

    def finish(self, record: dict[str, Any], touch_up: TouchUp) -> None:
        """Say that the store is whole."""
        self._check()
        if not self._header.get("finished"):
            self.target.update_axes()
            record = touch_up(self.target.path, record)
            self._header["run"] |= self.target.describe()
            header = {name: value for name, value in self._header.items() if name != "replaces"}
            journal.write_header(self.target.path, header | {"finished": True, "record": record})

    def _still_finished(self) -> dict[int, Entry]:
        """The tiles of an earlier run that can be kept. Refuses if they came from other input."""
        job, target = self._job, self.target
        entries = journal.read_journal(target.arrays[0])
        entries = {tile: entries[tile] for tile in sorted(entries) if tile < job.grid.count}
        # Format 1's digests may cover a computed guide, which can't be made again bit for bit.
        by_values = self._header["format"] == 1
        kept = {}

        def keep(tile: int, stored: Stored) -> None:
            entry = entries[tile]
            if stored.entry.tally.filled != entry.tally.filled or not (
                stored.entry.digest == entry.digest
                or (by_values and stored.known_values_agree is not False)
            ):
                raise other_input(target.path)
            if stored.known_values_agree:  # Otherwise its chunks are damaged, and it is redone.
                kept[tile] = entry._replace(digest=stored.entry.digest)

        def collect(task: Bundle, found: list[Stored]) -> None:
            for tile, stored in zip(task.tiles, found, strict=True):
                keep(tile, stored)

        meter, tasks = Meter(self._progress, self._total), job.grid.bundles(entries)
        meter.skip(tasks)
        checker = partial(Checker.of, job, target, margin_of(self._header))
        execute(Plan(checker, tasks, job), collect, meter)
        return kept

    def _prepare(self) -> None:
        """Leave an unfinished store of today's format, with no debris of a killed run."""
        path, folder = self.target.path, self.target.arrays[0]
        self._header = upgraded(self._header)
        shutil.rmtree(path / paths.SCAFFOLD, ignore_errors=True)
        if not (folder / paths.JOURNAL).exists():  # It is made last, so arrays may be lacking too.
            scaffold = path / paths.SCAFFOLD
            replace(self.target, path=scaffold).create(self._job)
            journal.write_header(scaffold, self._header)
            atomic.add_missing(scaffold, path)
            shutil.rmtree(scaffold)
        for chunk in filter(Path.is_file, path.rglob("*.partial")):
            chunk.unlink(missing_ok=True)
        # The journal goes first: until a new tile is done, it is right in the older formats too.
        journal.rewrite_journal(folder, self._done)
        journal.write_header(path, self._header)
