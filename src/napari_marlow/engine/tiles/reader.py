"""Read a region's values, and find which of them are missing."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from ...core.tile import Tile
from ...job import mapped
from ...job.job import Job
from ...job.layout import Box, Region
from ...job.source import Key, Source
from ..schedulers import compute_in_task
from .cache import Cache


class Reader:
    """Reads a job's image and mask.

    ``blocks`` are the dask blocks that the graph delivered. Any other block, which only a very
    large hole asks for, is computed on the spot and kept in ``spare``.
    """

    def __init__(
        self, job: Job, blocks: Mapping[Key, np.ndarray] | None = None, spare: Cache | None = None
    ) -> None:
        self.job = job
        self._blocks = blocks or {}
        self._spare = spare or Cache(1, least=1)

    def tile(self, region: Region, box: Box | None = None) -> Tile:
        """Return new arrays of a region's values, of what is missing, and of what is ignored.

        Values are in native byte order, and 0 in the gaps, so that nothing can depend on the
        input's memory layout or on what lies under the mask. Ignored ones are as they were.
        A ``box`` of whole images, of which the region is the first, gives all their planes.
        """
        job, box = self.job, box or self.job.layout.box(region)
        image = self._read(job.image, box)
        missing = np.ma.getmaskarray(image) | ~np.isfinite(np.ma.getdata(image))
        if job.mask is not None:
            missing |= np.ma.filled(self._read(job.mask, box), 1) != 0
        missing, ignored = np.ascontiguousarray(job.layout.to_core(missing)), None
        if job.ignore is not None:
            marks = np.ma.filled(self._read(job.ignore, box), 1) != 0
            if marks.any():
                ignored = job.layout.to_core(np.broadcast_to(marks, image.shape)).copy()
                missing |= ignored
        values = job.layout.to_core(np.asarray(image)).astype(job.dtype.newbyteorder("="), "C")
        origin = (region.planes.start, region.rows.start, region.columns.start)
        tile = Tile(values, missing, ignored, None, region.batch, origin)
        np.copyto(values, 0, where=tile.gaps)
        for source in job.sources:
            mapped.release(source.array)
        return tile

    def usable(self, region: Region) -> Tile:
        """Return a region as `tile` does, but with the ignored values set to 0 too."""
        tile = self.tile(region)
        if tile.ignored is not None:
            np.copyto(tile.values, 0, where=tile.ignored)
        return tile

    def _read(self, source: Source, box: Box) -> np.ndarray:
        def block(key: Key) -> np.ndarray:
            if key in self._blocks:
                return self._blocks[key]
            return self._spare.get(key, lambda: compute_in_task(source.array.blocks[key[1:]]))

        return source.read(box, block)


def check_something_is_known(job: Job) -> None:
    """Refuse a NumPy image, or any image of a batch, with gaps and no known value.

    Lazy input is left to the tiles, which raise the same error when they meet it.
    """
    if not all(source.is_numpy for source in job.sources):
        return
    layout, grid = job.layout, job.grid
    reader = Reader(job)
    tiles = np.arange(grid.count).reshape(grid.counts)
    tiles = np.moveaxis(tiles, layout.batch_axes, range(len(layout.batch_axes)))
    for batch in _doubtful_images(reader):
        regions = (grid.region(tile) for tile in tiles[batch].flat)
        # A tile's first row nearly always settles it.
        parts = (part for r in regions for part in (r._replace(rows=r.rows[:1]), r))
        if all(reader.tile(part).missing.all() for part in parts) and any(
            reader.tile(grid.region(tile)).gaps.any() for tile in tiles[batch].flat
        ):
            raise layout.nothing_known_error(batch)


def _doubtful_images(reader: Reader) -> Iterator[tuple[int, ...]]:
    """Yield the index of each image of a batch, or of small ones whose first row is missing."""
    layout, grid = reader.job.layout, reader.job.grid
    if grid.frame_axis is None:
        yield from itertools.product(*(range(layout.shape[axis]) for axis in layout.batch_axes))
        return
    for bundle in grid.bundles(range(grid.count), fewest_tasks=1):
        box = list(grid.box(bundle))
        box[layout.plane_axes[0]] = slice(0, 1)
        missing = reader.tile(grid.region(bundle.first), tuple(box)).missing
        for index in np.flatnonzero(missing.reshape(bundle.size, -1).all(axis=1)):
            yield grid.region(bundle.first + int(index)).batch
