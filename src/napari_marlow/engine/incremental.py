"""Compute a job into memory, reusing the tiles of an earlier run whose input has not changed."""

import hashlib
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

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
    """A result, with the information that a later run needs to reuse its tiles."""

    completed: Completed
    filled: np.ndarray  # True where a value was filled.
    #: For each task, a hash of its input, or None if it may have read far beyond its tile.
    digests: dict[Bundle, bytes | None]
    tallies: dict[Bundle, list[Tally]]
    #: The options, shape and dtype. A later run can reuse tiles only if these are the same.
    terms: tuple[object, ...]
    #: The number of tasks that were computed, not reused.
    redone: int
    #: For each task, a checksum of its part of the result, which the user may have edited since.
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
    """Complete a job, and copy from ``earlier`` each tile whose input has not changed.

    The result is identical to that of a full run. The earlier arrays are not modified.
    """
    check_progress(progress)
    check_fits_in_memory(job)
    check_something_is_known(job)
    terms = job.choices(), job.shape, job.dtype, job.options.uncertainty, job.nodata
    if earlier is not None and earlier.terms != terms:
        earlier = None
    result, filled = np.empty(job.shape, job.dtype), np.zeros(job.shape, bool)
    std = np.empty(job.shape, np.float32) if job.options.uncertainty else None
    digests: dict[Bundle, bytes | None] = {}
    tallies: dict[Bundle, list[Tally]] = {}
    redone, checksums = [], {}

    def collect(task: Bundle, done: tuple[bytes | None, np.ndarray, Filled | None]) -> None:
        box = job.grid.box(task)
        digests[task], gaps, part = done
        if gaps.any():  # Pages of zeros that are never written use no memory.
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

    work = partial(_IncrementalFiller, job, {} if earlier is None else earlier.intact(job))
    plan = Plan(work, job.grid.bundles(range(job.grid.count)), job)
    execute(plan, collect, Meter(progress, job.grid.count * TILE_STEPS))
    record = job.record([tally for task in tallies.values() for tally in task])
    return IncrementalResult(
        Completed(result, std, record), filled, digests, tallies, terms, len(redone), checksums
    )


class _IncrementalFiller:
    """Fills a task's tiles, unless their input is the same as in the earlier run."""

    def __init__(self, job: Job, digests: dict[Bundle, bytes | None]) -> None:
        self._filler, self._digests = Filler(job), digests

    def __call__(
        self, task: Bundle, blocks: Mapping[Key, np.ndarray], tick: Tick
    ) -> tuple[bytes | None, np.ndarray, Filled | None]:
        reader, grid = self._filler.reader(blocks), self._filler.job.grid
        own, box = grid.region(task.first), grid.box(task)
        tile = reader.tile(own, box)
        gaps = grid.layout.from_core(tile.gaps, box)
        read, far = [tile], False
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
