"""Stream a job into one locked store, tile by tile, in a way that can be resumed."""

import shutil
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from ...engine.execute import execute
from ...engine.graph import Plan
from ...engine.progress import TILE_STEPS, Meter, Progress
from ...errors import OutputExistsError
from ...job.array_types import Record
from ...job.grid import Bundle
from ...job.job import Job
from ...version import VERSION
from ..safety import atomic, paths
from ..safety.lock import Check
from . import journal
from .header import Header, check_same_run, margin_of, other_input_error, upgraded, with_stored_axes
from .journal import JournalEntry
from .ome import Downsampler
from .target import Target
from .tasks import TileCheck, TileChecker, TileWriter

#: A function that takes the path of a fully written store and the run's record. It may add to the
#: store, and returns the record to save.
TouchUp = Callable[[Path, Record], Record]


class StoreRun:
    """One run of a job into a locked store. Call `resume`, `fill` and `finish`, in that order.

    ``header`` describes the requested run. ``check`` raises if the lock on the store has been lost.
    """

    def __init__(
        self, job: Job, target: Target, header: Header, check: Check, progress: Progress | None
    ) -> None:
        self.target = target
        self._job, self._header, self._check, self._progress = job, header, check, progress
        self._total = job.grid.count * TILE_STEPS + sum(h.count for h in target.downsamplers(job))
        self._done: dict[int, JournalEntry] = {}

    def resume(self) -> None:
        """Load the finished tiles of an earlier run of the same job.

        If the store holds anything else, raise OutputExistsError and leave the store unchanged.
        """
        path, wanted = self.target.path, self._header
        if paths.is_free(path):
            return
        if (found := journal.read_header(path)) is None:
            raise OutputExistsError.because(f"{path} already holds other zarr data.")
        check_same_run(path, found, wanted)
        self._header = dict(found)
        if "replaces" in wanted:
            self._header["replaces"] = wanted["replaces"]
        self.target = with_stored_axes(self.target, found)
        self._done = self._still_finished()

    def fill(self) -> Record:
        """Write the remaining tiles and any pyramid, and return the provenance."""
        job, target, folder = self._job, self.target, self.target.arrays[0]
        left = [tile for tile in range(job.grid.count) if tile not in self._done]
        if self._header.get("finished") and not left:
            Meter(self._progress, self._total, self._total).pulse()
            return self._header["record"]

        self._prepare()
        meter = Meter(self._progress, self._total)
        meter.skip(map(Bundle, self._done))
        with journal.appending(folder) as append:

            def collect(task: Bundle, entries: list[JournalEntry]) -> None:
                self._check()
                for tile, entry in zip(task.tiles, entries, strict=True):
                    append(tile, entry)
                    self._done[tile] = entry

            writer = partial(TileWriter.of, job, target, margin_of(self._header))
            execute(Plan(writer, job.grid.bundles(left), job), collect, meter)
        for downsampler in target.downsamplers(job):
            meter = Meter(self._progress, self._total, meter.done, steps=1)
            work = partial(Downsampler, downsampler.fine, downsampler.coarse, downsampler.count)
            execute(Plan(work, list(map(Bundle, range(downsampler.count)))), lambda *_: None, meter)

        record = job.record([entry.tally for entry in self._done.values()])
        if self._header.get("version") != VERSION:
            record["started_by_version"] = self._header.get("version")
        return record

    def finish(self, record: Record, touch_up: TouchUp) -> None:
        """Apply ``touch_up``, save the record, and mark the store as finished."""
        self._check()
        if not self._header.get("finished"):
            self.target.update_axes()
            record = touch_up(self.target.path, record)
            self._header["run"] |= self.target.describe()
            header = {name: value for name, value in self._header.items() if name != "replaces"}
            journal.write_header(self.target.path, header | {"finished": True, "record": record})

    def _still_finished(self) -> dict[int, JournalEntry]:
        """Return the earlier tiles that can be kept, or raise if they came from other input."""
        job, target = self._job, self.target
        entries = journal.read_journal(target.arrays[0])
        entries = {tile: entries[tile] for tile in sorted(entries) if tile < job.grid.count}
        # A digest of format 1 may include a computed guide image, which cannot be reproduced
        # exactly. In that format, the stored known values are compared instead.
        by_values = self._header["format"] == 1
        kept = {}

        def keep(tile: int, stored: TileCheck) -> None:
            entry = entries[tile]
            same_count = stored.entry.tally.filled == entry.tally.filled
            same_values = stored.entry.digest == entry.digest or (
                by_values and stored.known_values_agree is not False
            )
            if not (same_count and same_values):
                raise other_input_error(target.path)
            if stored.known_values_agree:  # Otherwise its chunks are damaged, and it is redone.
                kept[tile] = entry._replace(digest=stored.entry.digest)

        def collect(task: Bundle, found: list[TileCheck]) -> None:
            for tile, stored in zip(task.tiles, found, strict=True):
                keep(tile, stored)

        meter, tasks = Meter(self._progress, self._total), job.grid.bundles(entries)
        meter.skip(tasks)
        checker = partial(TileChecker.of, job, target, margin_of(self._header))
        execute(Plan(checker, tasks, job), collect, meter)
        return kept

    def _prepare(self) -> None:
        """Make the store an unfinished one in the current format, and remove temporary files."""
        path, folder = self.target.path, self.target.arrays[0]
        self._header = upgraded(self._header)
        shutil.rmtree(path / paths.SCAFFOLD, ignore_errors=True)
        if not (folder / paths.JOURNAL).exists():  # It is made last, so arrays may be absent too.
            scaffold = path / paths.SCAFFOLD
            replace(self.target, path=scaffold).create(self._job)
            journal.write_header(scaffold, self._header)
            atomic.add_missing(scaffold, path)
            shutil.rmtree(scaffold)
        for chunk in filter(Path.is_file, path.rglob("*.partial")):
            chunk.unlink(missing_ok=True)
        # Write the journal before the header. Until a new tile is added, the journal is also
        # valid under an older header, so a crash between the two does no harm.
        journal.rewrite_journal(folder, self._done)
        journal.write_header(path, self._header)
