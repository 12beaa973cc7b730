"""The work on one tile: read it, complete it, and cut off its halo."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...core.geometry import missing_lines
from ...core.mosaic import are_mosaics
from ...core.native.workers import Workers
from ...core.pipeline import complete_tile, screen_and_fill_thin_gaps
from ...core.tile import Completion, Tile
from ...job.grid import Bundle
from ...job.job import Job, Tally
from ...job.layout import Region, within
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
    """Completed tiles, their standard deviations, and what was done in each."""

    values: np.ndarray
    std: np.ndarray | None
    tallies: list[Tally]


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
        """Return a reader that takes dask blocks from ``blocks``, or else from this run's cache."""
        return Reader(self.job, blocks, self._blocks)

    def fill(self, task: Bundle, reader: Reader, tick: Tick, tile: Tile | None = None) -> Filled:
        """Complete the tiles of a task, and return them in the axis order of the image.

        If the task's pixels have been read already, pass them as ``tile``, which is overwritten.
        """
        job, box = self.job, self.job.grid.box(task)
        own = job.grid.region(task.first)
        tile = tile or reader.tile(own, box)
        changed = None if job.nodata is None else tile.changed(job.options).copy()
        if task.size == 1:
            values, std, tallies = self._fill_tile(tile, own, reader, tick)
        else:
            values, std, tallies = self._fill_images(tile, task, reader, tick)
        if changed is not None and job.nodata is not None:
            avoid_value(values, changed, job.nodata)

        def shaped(block: np.ndarray, dtype: np.dtype) -> np.ndarray:
            return job.layout.from_core(block, box).astype(dtype, "C", copy=False)

        return Filled(
            shaped(values, job.dtype), None if std is None else shaped(std, std.dtype), tallies
        )

    def _fill_images(self, images: Tile, task: Bundle, reader: Reader, tick: Tick) -> Filled:
        """Fill the isolated pixels of many small images at once, and other gaps image by image."""
        options, depth = self.job.options, self.job.layout.planes

        def per_image(marks: np.ndarray) -> np.ndarray:
            return np.array([np.count_nonzero(each) for each in marks.reshape(task.size, -1)])

        # Lost lines are validated image by image, so those images are kept out of the joint fit.
        alone = sum(map(per_image, missing_lines(images.missing))) > 0
        alone |= options.match_noise  # So are random samples, which depend on an image's index.
        alone |= are_mosaics(images.values, images.missing, depth)
        filled = per_image(images.gaps)
        skipped = np.repeat(alone | (filled == 0), depth)[:, None, None, None]
        if skipped.any():
            ignored = np.broadcast_to(skipped, images.missing.shape) | (
                images.missing ^ images.gaps
            )
            images = replace(images, missing=images.missing | skipped, ignored=ignored)
        workers = Workers(tick=lambda fraction: tick(0))
        _, result = screen_and_fill_thin_gaps(images, options, depth, workers)
        names = frozenset(result.estimators)
        counts = zip(filled.tolist(), per_image(result.screened).tolist(), strict=True)
        tallies = [Tally(gaps, screened, names) if gaps else Tally() for gaps, screened in counts]
        for index in map(int, np.flatnonzero(alone | per_image(result.pending) | options.denoise)):
            own, planes = (
                self.job.grid.region(task.first + index),
                np.s_[index * depth : (index + 1) * depth],
            )
            part = self._fill_tile(
                reader.tile(own), own, reader, partial(_share, tick, index, task.size)
            )
            result.values[planes], tallies[index] = part.values, part.tallies[0]
            if result.std is not None:
                result.std[planes] = part.std
        return Filled(result.values, result.std, tallies)

    def _fill_tile(self, tile: Tile, own: Region, reader: Reader, tick: Tick) -> Filled:
        """Complete a tile's own region. One that needs no change is only copied."""
        job, values = self.job, tile.values
        std = np.zeros(values.shape, np.float32) if job.options.uncertainty else None
        changed = tile.changed(job.options)
        if not changed.any():
            return Filled(values, std, [Tally()])
        panes = plan_panes(reader, own)
        results = [
            self._complete(
                tile if pane.window == own else reader.tile(pane.window),
                reader,
                pane,
                partial(_share, tick, index, len(panes)),
            )
            for index, pane in enumerate(panes)
        ]
        np.copyto(values, mixed(own, panes, [each.values for each in results]), where=changed)
        if std is not None:
            spreads = [each.std for each in results if each.std is not None]
            np.copyto(std, mixed(own, panes, spreads), where=changed)
        planes, rows, columns = map(within, own[1:], panes[0].window[1:])
        screened = int(np.count_nonzero(results[0].screened[planes, :, rows, columns]))
        names = frozenset(name for each in results for name in each.estimators)
        return Filled(values, std, [Tally(int(np.count_nonzero(tile.gaps)), screened, names)])

    def _complete(self, tile: Tile, reader: Reader, pane: Pane, tick: Tick) -> Completion:
        grids = BlockMeans(reader, self._means, tick)
        guide = find_guide(grids, pane.middle, pane.window, tile.missing)
        if guide is None and tile.missing.all():
            raise self.job.layout.nothing_known_error(pane.window.batch)
        tile = replace(tile, guide=guide)
        return complete_tile(tile, self.job.options, threads=self._threads, tick=tick)


def avoid_value(values: np.ndarray, changed: np.ndarray, nodata: float) -> None:
    """Move each changed value that equals a no-data value by one step, toward the other values."""
    with np.errstate(over="ignore"):
        hits = changed & (values == nodata)
    if not hits.any():
        return
    is_float = values.dtype.kind == "f"
    limits: Any = np.finfo(values.dtype) if is_float else np.iinfo(values.dtype)
    is_mostly_below = np.count_nonzero(values < nodata) > np.count_nonzero(values > nodata)
    # GDAL takes a float for the no-data value if it is within a few units in the last place.
    step = max(abs(nodata) * 8 * float(limits.eps), float(limits.tiny)) if is_float else 1
    value = nodata if is_float else int(nodata)
    values[hits] = value - step if is_mostly_below or nodata >= limits.max else value + step


def _share(tick: Tick, index: int, count: int, fraction: float) -> None:
    tick((index + fraction) / count)
