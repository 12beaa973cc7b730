"""What a worker does for one tile of a store: write it, or check one that was written before."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...engine.progress import Tick
from ...engine.tiles.filler import Filler, Window
from ...job.job import Job
from ...job.layout import Region
from ...job.source import Key
from .ledger import Entry, digest
from .target import Target


class Stored(NamedTuple):
    """A tile's entry for today's input, and how its chunks compare; None if they are damaged."""

    entry: Entry
    known_values_agree: bool | None


@dataclass(frozen=True)
class _TileTask:
    filler: Filler
    target: Target
    #: Planes and pixels around a tile that its digest covers, whatever the solver reads.
    margin: Sequence[int]

    @classmethod
    def of(cls, job: Job, target: Target, margin: Sequence[int]) -> Self:
        return cls(Filler(job), target, margin)

    def _entry(
        self, own: Region, filled: int, at_hand: Window, blocks: Mapping[Key, np.ndarray]
    ) -> Entry:
        region = self.filler.job.grid.window(own, self.margin) if filled else own
        if region == at_hand.region:
            return Entry(filled, digest(at_hand.values, at_hand.missing))
        return Entry(filled, digest(*self.filler.reader(blocks).read(region)))


class Writer(_TileTask):
    def __call__(self, tile: int, blocks: Mapping[Key, np.ndarray], tick: Tick) -> Entry:
        job = self.filler.job
        own, window = job.grid.region(tile), self.filler.read(tile, blocks, tick)
        result = self.filler.fill(tile, window, tick)
        self.target.write(job.layout.box(own), result)
        return self._entry(own, result.filled, window, blocks)


class Checker(_TileTask):
    def __call__(self, tile: int, blocks: Mapping[Key, np.ndarray], tick: Tick) -> Stored:
        job = self.filler.job
        own = job.grid.region(tile)
        values, missing = self.filler.reader(blocks).read(own)
        entry = self._entry(own, int(missing.sum()), Window(own, values, missing), blocks)
        if (stored := self.target.read(job.layout.box(own))) is None:
            return Stored(entry, None)
        return Stored(entry, bool(((job.layout.to_core(stored) == values) | missing).all()))
