"""The work on one tile: read it, complete it, and cut off its halo."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...core.tile import Tile, complete_tile, fill_thin
from ...job.grid import Bundle
from ...job.job import Job
from ...job.layout import Region
from ...job.source import Key
from ..progress import Tick
from ..schedulers import thread_count
from .block_means import BlockMeans
from .cache import Cache
from .guide import find_guide
from .reader import Reader
from .seams import Pane, mixed, plan_panes

#: Bytes kept of dask blocks, and of block means, from around large holes.
CACHE_BYTES = 2**25
#: Values and their error bars, as (planes, channels, rows, columns).
Parts = tuple[np.ndarray, np.ndarray | None]


class Filled(NamedTuple):
    """Completed tiles with the image's axes, and how many values were filled in each."""

    values: np.ndarray
    std: np.ndarray | None
    filled: list[int]


class Filler:
    """Completes the tiles of a job during one computation, on any thread."""

    def __init__(self, job: Job, threads: int | None = None) -> None:
        self.job = job
        self._threads = threads or thread_count()
        self._blocks = Cache(CACHE_BYTES, least=4)
        self._means = Cache(CACHE_BYTES, least=16)

    def __reduce__(self) -> tuple[Any, ...]:
        # Other processes start with empty caches, and share the cores with their siblings.
        return Filler, (self.job, 1)

    def __call__(self, task: Bundle, blocks: Mapping[Key, np.ndarray], tick: Tick) -> Filled:
        return self.fill(task, self.reader(blocks), tick)

    def reader(self, blocks: Mapping[Key, np.ndarray]) -> Reader:
        return Reader(self.job, blocks, self._blocks)

    def fill(self, task: Bundle, reader: Reader, tick: Tick, tile: Tile | None = None) -> Filled:
        """``tile`` holds the task's own pixels, if they have been read, and is used up."""
        job, box = self.job, self.job.grid.box(task)
        own = job.grid.region(task.first)
        tile = tile or reader.tile(own, box)
        filled = [int(np.count_nonzero(gaps)) for gaps in tile.gaps.reshape(task.size, -1)]
        if task.size == 1:
            values, std = self._fill_tile(tile, own, reader, tick)
        else:
            values, std = self._fill_images(tile, task, reader, tick)

        def shaped(block: np.ndarray, dtype: np.dtype) -> np.ndarray:
            return job.layout.from_core(block, box).astype(dtype, "C", copy=False)

        return Filled(
            shaped(values, job.dtype), None if std is None else shaped(std, std.dtype), filled
        )

    def _fill_images(self, images: Tile, task: Bundle, reader: Reader, tick: Tick) -> Parts:
        """The thin gaps of all in one go. An image that has others is then done by itself."""
        options, depth = self.job.options, self.job.layout.planes
        rest, std = fill_thin(images, options, depth, lambda fraction: tick(0))
        for index in np.flatnonzero(rest.changed(options).reshape(task.size, -1).any(axis=1)):
            own, planes = (
                self.job.grid.region(task.first + int(index)),
                np.s_[index * depth : (index + 1) * depth],
            )
            share = partial(_share, tick, int(index), task.size)
            rest.values[planes], bars = self._fill_tile(reader.tile(own), own, reader, share)
            if std is not None:
                std[planes] = bars
        return rest.values, std

    def _fill_tile(self, tile: Tile, own: Region, reader: Reader, tick: Tick) -> Parts:
        """Complete a tile's own region. One that needs no change is only copied."""
        job, values = self.job, tile.values
        std = np.zeros(values.shape, np.float32) if job.options.uncertainty else None
        changed = tile.changed(job.options)
        if changed.any():
            panes = plan_panes(reader, own)
            fills, bars = zip(
                *(
                    self._complete(reader, pane, partial(_share, tick, index, len(panes)))
                    for index, pane in enumerate(panes)
                ),
                strict=True,
            )
            np.copyto(values, mixed(own, panes, fills), where=changed)
            if std is not None:
                np.copyto(std, mixed(own, panes, bars), where=changed)
        return values, std

    def _complete(self, reader: Reader, pane: Pane, tick: Tick) -> Parts:
        tile = reader.tile(pane.window)
        grids = BlockMeans(reader, self._means, tick)
        guide = find_guide(grids, pane.middle, pane.window, tile.missing)
        if guide is None and tile.missing.all():
            raise self.job.layout.nothing_known(pane.window.batch)
        tile = replace(tile, guide=guide)
        return complete_tile(tile, self.job.options, threads=self._threads, tick=tick)


def _share(tick: Tick, index: int, count: int, fraction: float) -> None:
    tick((index + fraction) / count)
