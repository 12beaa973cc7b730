"""The work on one tile: read it, complete it, and cut off its halo."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...core.tile import complete_tile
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


class Filled(NamedTuple):
    """A completed tile with the image's axes, and how many of its values were filled."""

    values: np.ndarray
    std: np.ndarray | None
    filled: int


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

    def __call__(self, tile: int, blocks: Mapping[Key, np.ndarray], tick: Tick) -> Filled:
        return self.fill(self.job.grid.region(tile), self.reader(blocks), tick)

    def reader(self, blocks: Mapping[Key, np.ndarray]) -> Reader:
        return Reader(self.job, blocks, self._blocks)

    def fill(self, own: Region, reader: Reader, tick: Tick) -> Filled:
        """Complete a tile's own region. One that needs no change is only copied."""
        job = self.job
        tile = reader.tile(own)
        values, filled = tile.values, int(np.count_nonzero(tile.gaps))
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

        def shaped(block: np.ndarray, dtype: np.dtype) -> np.ndarray:
            return job.layout.from_core(block).astype(dtype, "C")

        return Filled(
            shaped(values, job.dtype), None if std is None else shaped(std, std.dtype), filled
        )

    def _complete(
        self, reader: Reader, pane: Pane, tick: Tick
    ) -> tuple[np.ndarray, np.ndarray | None]:
        tile = reader.tile(pane.window)
        grids = BlockMeans(reader, self._means, tick)
        guide = find_guide(grids, pane.middle, pane.window, tile.missing)
        if guide is None and tile.missing.all():
            raise self.job.layout.nothing_known(pane.window.batch)
        tile = replace(tile, guide=guide)
        return complete_tile(tile, self.job.options, threads=self._threads, tick=tick)


def _share(tick: Tick, index: int, count: int, fraction: float) -> None:
    tick((index + fraction) / count)
