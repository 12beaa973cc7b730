"""The tasks that workers run on a store: writing tiles, and checking tiles written earlier."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...engine.progress import Tick
from ...engine.tiles.filler import Filler
from ...engine.tiles.reader import Reader
from ...job.grid import Bundle
from ...job.job import Job, Tally
from ...job.layout import Region
from ...job.source import Key
from .journal import JournalEntry, digest
from .target import Target


class TileCheck(NamedTuple):
    """A tile's journal entry for the current input, and whether the stored tile matches it.

    ``known_values_agree`` is None if the tile's chunks are absent or damaged.
    """

    entry: JournalEntry
    known_values_agree: bool | None


@dataclass(frozen=True)
class _TileTask:
    filler: Filler
    target: Target
    #: The (planes, pixels) around a tile that its digest covers. The solver may read more or less.
    margin: Sequence[int]

    @classmethod
    def of(cls, job: Job, target: Target, margin: Sequence[int]) -> Self:
        return cls(Filler(job), target, margin)

    def _entry(self, own: Region, tally: Tally, reader: Reader) -> JournalEntry:
        job = self.filler.job
        region = job.grid.window(own, self.margin) if tally.filled or job.options.denoise else own
        return JournalEntry(tally, digest(reader.tile(region)))


class TileWriter(_TileTask):
    """A task that fills its tiles, writes them to the store, and returns their journal entries."""

    def __call__(
        self, task: Bundle, blocks: Mapping[Key, np.ndarray], tick: Tick
    ) -> list[JournalEntry]:
        grid, reader = self.filler.job.grid, self.filler.reader(blocks)
        result = self.filler.fill(task, reader, tick)
        self.target.write(grid.box(task), result)
        tallies = zip(task.tiles, result.tallies, strict=True)
        return [self._entry(grid.region(tile), tally, reader) for tile, tally in tallies]


class TileChecker(_TileTask):
    """A task that compares the stored tiles of an earlier run with the current input."""

    def __call__(
        self, task: Bundle, blocks: Mapping[Key, np.ndarray], tick: Tick
    ) -> list[TileCheck]:
        return [self._check(tile, self.filler.reader(blocks)) for tile in task.tiles]

    def _check(self, tile: int, reader: Reader) -> TileCheck:
        job = self.filler.job
        own = job.grid.region(tile)
        given = reader.tile(own)
        entry = self._entry(own, Tally(int(np.count_nonzero(given.gaps))), reader)
        if (stored := self.target.read(job.layout.box(own))) is None:
            return TileCheck(entry, None)
        kept = ~given.changed(job.options)
        stored = job.layout.to_core(stored)
        return TileCheck(entry, np.array_equal(stored[kept], given.values[kept], equal_nan=True))
