"""Compute a job into memory, keeping each tile of an earlier run that would come out the same."""

import hashlib
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..core.tile import Tile
from ..job.grid import Bundle
from ..job.job import Job, Tally
from ..job.layout import Box
from ..job.source import Key
from .execute import execute
from .graph import Plan
from .in_memory import Completed
from .memory import check_fits_in_memory
from .progress import TILE_STEPS, Meter, Progress, Tick, check_progress
from .tiles.filler import Filled, Filler
from .tiles.guide import reads_beyond
from .tiles.reader import check_something_is_known
from .tiles.seams import plan_panes


@dataclass(frozen=True)
class IncrementalResult:
    """A result, with what a later run needs in order to build on it."""

    completed: Completed
    filled: np.ndarray  # True where a value was filled.
    #: For each task, a digest of all that it read; None if it may have read far beyond its tile.
    digests: dict[Bundle, bytes | None]
    tallies: dict[Bundle, list[Tally]]
    terms: tuple[Any, ...]
    redone: int  # tasks
    #: For each task, a checksum of its part of the result, which is on show and may be edited.
    checksums: dict[Bundle, int]

    def intact(self, job: Job) -> dict[Bundle, bytes | None]:
        """Return the digests of the tasks whose results are still as they were computed."""
        result, std, _ = self.completed
        return {
            task: digest
            for task, digest in self.digests.items()
            if self.checksums[task] == _checksum(job.grid.box(task), result, std)
        }


def compute_incrementally(
    job: Job, earlier: IncrementalResult | None, progress: Progress | None
) -> IncrementalResult:
    """The same bits as a fresh run. The earlier arrays are not changed."""
    check_progress(progress)
    check_fits_in_memory(job)
    check_something_is_known(job)
    terms = job.choices(), job.shape, job.dtype, job.options.uncertainty, job.nodata
    earlier = earlier if earlier is not None and earlier.terms == terms else None
    result, filled = np.empty(job.shape, job.dtype), np.zeros(job.shape, bool)
    std = np.empty(job.shape, np.float32) if job.options.uncertainty else None
    digests: dict[Bundle, bytes | None] = {}
    tallies: dict[Bundle, list[Tally]] = {}
    redone, checksums = [], {}

    def collect(task: Bundle, done: tuple[bytes | None, np.ndarray, Filled | None]) -> None:
        box = job.grid.box(task)
        digests[task], gaps, part = done
        if gaps.any():  # Memory that is never written takes no room.
            filled[box] = gaps
        if part is None:
            assert earlier is not None
            old = earlier.completed
            part = Filled(
                old.result[box], None if std is None else old.std[box], earlier.tallies[task]
            )
        else:
            redone.append(task)
        result[box], tallies[task] = part.values, part.tallies
        if std is not None:
            std[box] = part.std
        checksums[task] = _checksum(box, result, std)

    work = partial(_Comparer, job, {} if earlier is None else earlier.intact(job))
    plan = Plan(work, job.grid.bundles(range(job.grid.count)), job)
    execute(plan, collect, Meter(progress, job.grid.count * TILE_STEPS))
    record = job.record([tally for task in tallies.values() for tally in task])
    return IncrementalResult(
        Completed(result, std, record), filled, digests, tallies, terms, len(redone), checksums
    )


class _Comparer:
    """Fills a task's tiles, unless they would read just what they did before."""

    def __init__(self, job: Job, digests: dict[Bundle, bytes | None]) -> None:
        self._filler, self._digests = Filler(job), digests

    def __call__(
        self, task: Bundle, blocks: Mapping[Key, np.ndarray], tick: Tick
    ) -> tuple[bytes | None, np.ndarray, Filled | None]:
        reader, grid = self._filler.reader(blocks), self._filler.job.grid
        own, box = grid.region(task.first), grid.box(task)
        tile = reader.tile(own, box)
        gaps, read, far = grid.layout.from_core(tile.gaps, box), [tile], False
        if task.size == 1 and grid.count > 1 and tile.changed(reader.job.options).any():
            panes = plan_panes(reader, own)
            read = [reader.tile(pane.window) for pane in panes]
            far = any(
                reads_beyond(each.missing, pane.middle, pane.window, grid.layout)
                for pane, each in zip(panes, read, strict=True)
            )
        digest = None if far else _digest(read)
        same = digest is not None and self._digests.get(task) == digest
        return digest, gaps, None if same else self._filler.fill(task, reader, tick, tile)


def _digest(tiles: list[Tile]) -> bytes:
    hashed = hashlib.sha256()
    for tile in tiles:
        hashed.update(np.ascontiguousarray(tile.values).view(np.uint8).data)
        for flags in (tile.missing, tile.gaps):
            hashed.update(np.packbits(flags).data)
    return hashed.digest()


def _checksum(box: Box, *arrays: np.ndarray | None) -> int:
    total = 0
    for array in arrays:
        if array is not None:
            total = zlib.crc32(np.ascontiguousarray(array[box]).view(np.uint8).data, total)
    return total
