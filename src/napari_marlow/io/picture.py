"""An image as a file holds it: the values, and what is known about them."""

import math
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..job.axes import Axis
from ..job.kinds import is_dask
from .blame import blaming

#: A file with more bytes of pixels than this is read piece by piece, as it is needed.
EAGER_BYTES = 2**26
#: Bytes in one piece that is read, and in one that is written.
CHUNK_BYTES, SLAB_BYTES = 2**23, 2**26


@dataclass(frozen=True)
class Picture:
    """Axes are named t, z, c, y, x, s (the samples of a colour pixel), or "" if unknown."""

    data: Any  # NumPy or dask
    axes: tuple[Axis, ...]
    files: tuple[Path, ...] = ()  # All that was read, the file that the user named first.
    alpha: bool = False  # Whether the last sample is opacity.
    nodata: str | None = None  # The value that the file itself declares to be missing.
    channel_names: tuple[str, ...] = ()
    palette: np.ndarray | None = None  # (entries, 3 or 4) uint8, if the values index one.
    tiff: dict[str, Any] = field(default_factory=dict)  # What only a TIFF can carry on.

    @property
    def names(self) -> list[str]:
        return [axis.name for axis in self.axes]

    def axis(self, name: str) -> Axis:
        return next((axis for axis in self.axes if axis.name == name), Axis())

    def beside(self, dtype: type, data: Any = None) -> "Picture":
        """Other values on the same grid, or a stand-in for them, with no display settings."""
        data = np.broadcast_to(dtype(0), self.data.shape) if data is None else data
        tiff = {key: value for key, value in self.tiff.items() if key in ("ome", "geotiff")}
        return replace(self, data=data, alpha=False, nodata=None, tiff=tiff)

    def in_colour(self) -> "Picture":
        """The colours that a palette's indices stand for, or their grey levels if all are grey."""
        if self.palette is None:
            return self
        palette = self.palette
        if (palette[:, :3] == palette[:, :1]).all():
            palette = np.delete(palette, [1, 2], axis=1)
        samples = [_looked_up(self.data, column) for column in palette.T]
        plain = replace(self, palette=None, tiff={}, alpha=len(samples) in (2, 4))
        if len(samples) == 1:
            return replace(plain, data=samples[0])
        return replace(plain, data=np.stack(samples, axis=-1), axes=(*self.axes, Axis("s")))


def as_data(array: Any) -> Any:
    """A NumPy or zarr array as a picture holds it."""
    if isinstance(array, np.ndarray):
        return array
    import dask.array as da

    return da.from_zarr(array, name=f"zarr-{uuid.uuid4().hex}")


def _looked_up(indices: Any, table: np.ndarray) -> Any:
    if is_dask(indices):
        return indices.map_blocks(_looked_up, table=table, dtype=table.dtype)
    return table.take(indices, mode="clip")


class _Reopened:
    """An array that opens its file on first use, so that it can be sent to a cluster's workers."""

    def __init__(self, path: Path, opener: Callable[[Path], Any]) -> None:
        self._path, self._opener = path, opener
        self._array = array = opener(path)
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim
        self.chunks = getattr(array, "chunks", None)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_array": None}

    def __getitem__(self, key: Any) -> np.ndarray:
        with blaming(self._path, "read"):
            array = self._opener(self._path) if self._array is None else self._array
            # A memory map that stayed open would grow to the size of its file.
            self._array = None if isinstance(array, np.ndarray) else array
            return np.array(array[key])


def load(path: Path, opener: Callable[[Path], Any]) -> Any:
    """The values of the zarr array or memory map that ``opener`` gives: lazily, if it is large."""
    array = _Reopened(path.absolute(), opener)
    count = math.prod(array.shape)
    if count * array.dtype.itemsize <= EAGER_BYTES:
        return array[...]
    if count > 2**42:  # Four trillion: merely listing the chunks would take minutes.
        raise ValueError(f"its header claims the shape {array.shape}, which is too large.")
    import dask.array as da

    # Pieces are whole multiples of the file's own, so that none is decoded twice.
    limit = max(CHUNK_BYTES, math.prod(array.chunks or ()) * array.dtype.itemsize)
    chunks = da.core.normalize_chunks("auto", array.shape, limit, array.dtype, array.chunks)
    return da.from_array(array, chunks, name=False, meta=np.empty(0, array.dtype))


def slabs(data: Any) -> Iterator[np.ndarray]:
    """An array's values in C order and native byte order, a bounded piece at a time."""
    step = SLAB_BYTES * len(data) // data.nbytes
    for start in range(0, len(data), max(step, 1)):
        if step:
            yield np.ascontiguousarray(data[start : start + step], data.dtype.newbyteorder("="))
        else:
            yield from slabs(data[start])
