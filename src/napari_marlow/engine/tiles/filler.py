"""The work on one tile: read it, complete it, and cut off its halo."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...core.tile import complete_tile
from ...job.job import Job
from ...job.layout import Region, within
from ...job.source import Key
from ..progress import Tick
from ..schedulers import thread_count
from .block_means import BlockMeans
from .cache import Cache
from .guide import find_guide
from .reader import Reader

#: Bytes kept of dask blocks, and of block means, from around large holes.
CACHE_BYTES = 2**25


class Window(NamedTuple):
    """All that a tile's result depends on, as (planes, channels, rows, columns)."""

    region: Region
    values: np.ndarray
    missing: np.ndarray
    guide: np.ndarray | None = None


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
        return self.fill(tile, self.read(tile, blocks, tick), tick)

    def reader(self, blocks: Mapping[Key, np.ndarray]) -> Reader:
        return Reader(self.job, blocks, self._blocks)

    def read(self, tile: int, blocks: Mapping[Key, np.ndarray], tick: Tick) -> Window:
        """A tile with its halo, or without if none of its own values is missing."""
        reader = self.reader(blocks)
        own = self.job.grid.region(tile)
        values, missing = reader.read(own)
        if not missing.any():
            return Window(own, values, missing)
        region = self.job.grid.window(own)
        if region != own:
            values, missing = reader.read(region)
        guide = find_guide(BlockMeans(reader, self._means, tick), own, region, missing)
        if guide is None and missing.all():
            raise self.job.layout.nothing_known(own.batch)
        return Window(region, values, missing, guide)

    def fill(self, tile: int, window: Window, tick: Tick) -> Filled:
        job = self.job
        planes, rows, columns = map(within, job.grid.region(tile)[1:], window.region[1:])

        def crop(block: np.ndarray, dtype: np.dtype) -> np.ndarray:
            return job.layout.from_core(block[planes, :, rows, columns]).astype(dtype, "C")

        filled = int(np.count_nonzero(window.missing[planes, :, rows, columns]))
        if filled:
            values, std = complete_tile(
                window.values,
                window.missing,
                job.options,
                guide=window.guide,
                threads=self._threads,
                tick=tick,
            )
        else:
            values = window.values
            std = np.zeros(values.shape, np.float32) if job.options.uncertainty else None
        return Filled(
            crop(values, job.dtype), None if std is None else crop(std, std.dtype), filled
        )
