"""The location of a result's arrays in a store, and the reading and writing of their tiles."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import count, product, takewhile
from pathlib import Path
from typing import TypeVar

import numpy as np
import zarr

from ...engine.in_memory import Completed
from ...engine.tiles.filler import Filled
from ...job.array_types import Record
from ...job.axes import Axis, ome_axes
from ...job.job import Job
from ...job.layout import Box
from ..safety.paths import UNCERTAINTY
from . import ome

#: Channels are split over chunks of about this many values, so that a viewer reads little.
CHUNK_VALUES = 2**20

T = TypeVar("T")


@dataclass(frozen=True)
class Target:
    """A plain zarr array or, with ``axes``, an OME-Zarr image. It keeps no file open."""

    path: Path
    axes: dict[int, Axis] | None
    uncertainty: bool

    @classmethod
    def of(cls, job: Job, path: Path, is_ome: bool, axes: Sequence[Axis] | None) -> "Target":
        """Return the target for a job. ``axes`` describes the image's axes, for OME-Zarr only."""
        if job.dtype.itemsize > 8:
            raise TypeError(f"zarr can't store {job.dtype}; convert the image to float64.")
        return cls(path, ome_axes(job.layout, axes) if is_ome else None, job.options.uncertainty)

    def describe(self) -> Record:
        """Return the entries that the target adds to the header of a run."""
        axes = self.axes and [{"axis": n, **asdict(axis)} for n, axis in self.axes.items()]
        return {"uncertainty": self.uncertainty, "ome_axes": axes}

    @property
    def _images(self) -> list[Path]:
        return [self.path, self.path / UNCERTAINTY] if self.uncertainty else [self.path]

    @property
    def arrays(self) -> list[Path]:
        """The paths of the result and of any standard deviation, at full resolution."""
        return [image / "0" for image in self._images] if self.axes else self._images

    def _in_store_order(self, per_axis: Sequence[T]) -> tuple[T, ...]:
        """Reorder from the image's axes to the store's."""
        return tuple(per_axis[axis] for axis in self.axes or range(len(per_axis)))

    def _chunks(self, job: Job) -> tuple[int, ...]:
        """Return a chunk shape, in the store's order, for which no chunk spans two tiles."""
        layout, sizes = job.layout, list(job.grid.tile_shape)
        if layout.stack_axis is not None:
            sizes[layout.stack_axis] = 1
        if layout.channel_axis is not None:
            parts = -(-math.prod(sizes) // CHUNK_VALUES)
            sizes[layout.channel_axis] = -(-layout.channels // parts)
        return self._in_store_order(sizes)

    def create(self, job: Job) -> None:
        """Create the empty arrays for a job's result."""
        shape, chunks = self._in_store_order(job.shape), self._chunks(job)
        dtypes = [np.dtype(job.dtype.name), np.dtype(np.float32)]
        for image, dtype in zip(self._images, dtypes, strict=False):
            if self.axes:
                ome.create_image(image, shape, dtype, chunks, list(self.axes.values()))
            else:
                zarr.create_array(image, shape=shape, dtype=dtype, chunks=chunks, zarr_format=3)

    def update_axes(self) -> None:
        """Write the current axes into the metadata, which an earlier run may have created."""
        if self.axes:
            for image in self._images:
                ome.write_axes(image, list(self.axes.values()))

    def write(self, box: Box, tile: Filled) -> None:
        """Write a tile's values and any standard deviation to ``box``, in the image's axes."""
        for path, block in zip(self.arrays, (tile.values, tile.std), strict=False):
            assert block is not None
            # Opening the array here fails on a worker that cannot see the store, which would
            # otherwise write to its own disk. Chunks of zeros are written too, because `read`
            # treats an absent chunk as damage.
            array = zarr.open_array(path, mode="r+").with_config({"write_empty_chunks": True})
            array[self._in_store_order(box)] = block.transpose(
                self._in_store_order(range(block.ndim))
            )

    def read(self, box: Box) -> np.ndarray | None:
        """Return the values in a box, or None if a chunk is absent or damaged, as after a crash."""
        box, blocks = self._in_store_order(box), []
        for path in self.arrays:
            array = zarr.open_array(path, mode="r")
            spans = zip(box, array.chunks, strict=True)
            places = product(*(range(part.start // n, -(-part.stop // n)) for part, n in spans))
            if not all((path / array.metadata.encode_chunk_key(p)).exists() for p in places):
                return None
            try:
                blocks.append(np.asarray(array[box]))
            except (RuntimeError, ValueError):
                return None
        return blocks[0].transpose(np.argsort(self._in_store_order(range(len(box)))))

    def open(self, record: Record) -> Completed:
        """Open the stored arrays for reading and writing, and return them with ``record``."""
        result, *std = (zarr.open_array(array, mode="r+") for array in self.arrays)
        return Completed(result, std[0] if std else None, record)

    def downsamplers(self, job: Job) -> list[ome.Downsampler]:
        """Return one downsampler for each coarser pyramid level, in the order they must run."""
        shapes = ome.level_shapes(self._in_store_order(job.shape)) if self.axes else []
        chunks = self._chunks(job)
        counts = [math.prod(-(-n // c) for n, c in zip(s, chunks, strict=True)) for s in shapes]
        return [
            ome.Downsampler(image / str(level - 1), image / str(level), counts[level])
            for image in self._images
            for level in range(1, len(shapes))
        ]


def pyramid(path: Path) -> list[zarr.Array]:
    """Return the levels of a written store, finest first and read-only. A plain array has one."""
    root = zarr.open(path, mode="r")
    if isinstance(root, zarr.Array):
        return [root]
    # Open the levels by number. A listing would also include system files and the uncertainty.
    names = takewhile(lambda name: Path(path, name).is_dir(), map(str, count()))
    return [zarr.open_array(Path(path, name), mode="r") for name in names]
