"""Read pixel values, lazily if the file is large, and split arrays into pieces for writing."""

import gzip
import math
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
from numpy.typing import DTypeLike

from ..engine.memory import available_bytes
from ..errors import DamagedError
from ..job.array_types import Array, is_dask, is_zarr
from .error_context import naming_file
from .stamps import check_unchanged, stamps_of
from .url import Location

#: A file with more bytes of pixels than this is read piece by piece, as it is needed.
EAGER_BYTES = 2**26
#: Bytes in one piece that is read, and in one that is written.
CHUNK_BYTES, SLAB_BYTES = 2**23, 2**26
#: The limit is four trillion values, because listing the chunks of more would take minutes.
MAX_VALUES = 2**42
#: Small chunks are joined until there are about this many.
TARGET_CHUNK_COUNT = 4096
#: gzip packs at most this many bytes into one.
GZIP_RATIO = 1032

#: A function that takes a path or URL, and returns a sliceable array or a context manager for one.
Opener = Callable[[Any], Any]


class _Reopened:
    """An array that opens its file on use, so that it can be sent to a cluster's workers."""

    def __init__(self, path: Location, opener: Opener) -> None:
        self._path, self._opener = path, opener
        self._array: object = None
        self._stamps = stamps_of([path] if isinstance(path, Path) else [])
        with self._opened() as array:
            self.shape, self.dtype = tuple(array.shape), np.dtype(array.dtype)
            self.chunks = array.chunksize if is_dask(array) else getattr(array, "chunks", None)
        self.ndim = len(self.shape)

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_array": None}

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        array: Any = self._opener(self._path) if self._array is None else self._array
        if isinstance(array, AbstractContextManager):
            with array as entered:
                yield entered
            return
        # A memory map that stayed open would grow to the size of its file.
        self._array = array if is_zarr(array) or is_dask(array) else None
        yield array

    def __getitem__(self, key: object) -> np.ndarray:
        check_unchanged(self._stamps)  # In a new file, the values may lie at other offsets.
        with naming_file(self._path, "read"), self._opened() as array:
            part = array[key]
            part = np.array(part.compute(scheduler="synchronous") if is_dask(part) else part)
            check_unchanged(self._stamps)
            return part


def load(path: Location, opener: Opener) -> Array:
    """Return the array that ``opener(path)`` gives, as a dask array if it is large or remote."""
    is_local = isinstance(path, Path)
    array = _Reopened(path.absolute() if isinstance(path, Path) else path, opener)
    count = math.prod(array.shape)
    if is_local and count * array.dtype.itemsize <= EAGER_BYTES:
        return array[...]
    if count > MAX_VALUES:
        raise DamagedError(f"its header claims the shape {array.shape}, which is too large.")
    return lazily(array, CHUNK_BYTES if is_local else None)


def lazily(array: Any, piece_bytes: int | None = None) -> Array:
    """Wrap an array in a dask array whose chunks are whole multiples of the array's own.

    ``piece_bytes`` is the target size of a chunk. By default the array's own chunks are used,
    unless there would be very many.
    """
    import dask.array as da

    size = array.dtype.itemsize
    piece_bytes = piece_bytes or min(
        math.prod(array.shape) * size // TARGET_CHUNK_COUNT, CHUNK_BYTES
    )
    limit = max(piece_bytes, math.prod(array.chunks or ()) * size)
    chunks = da.core.normalize_chunks("auto", array.shape, limit, array.dtype, array.chunks)
    return da.from_array(array, chunks, name=False, fancy=False, meta=np.empty(0, array.dtype))


def load_gzip(path: Path, dtype: np.dtype, shape: tuple[int, ...], offset: int) -> np.ndarray:
    """Read a raw array from a gzip file into memory, since gzip allows no random access.

    ``offset`` is where the values start, in bytes of the uncompressed content.
    """
    size = math.prod(shape) * dtype.itemsize
    if size > GZIP_RATIO * path.stat().st_size:
        raise DamagedError(f"its header claims the shape {shape}, which the file can't hold.")
    if not can_unpack(size):
        raise ValueError("it is too large to unpack in memory. Unpack it with gunzip first.")
    values = np.empty(size, np.uint8)
    with gzip.open(path) as file:
        file.seek(offset)
        pieces = (values[start : start + SLAB_BYTES] for start in range(0, size, SLAB_BYTES))
        if sum(file.readinto(piece.data) for piece in pieces) < size:
            raise DamagedError("it is truncated, or its header is wrong.")
        while file.read(SLAB_BYTES):  # The checksum is at the end.
            pass
    return values.view(dtype).reshape(shape)


def can_unpack(size: int) -> bool:
    """Return whether ``size`` bytes fit in memory with enough room left to process them."""
    return size <= available_bytes() / 4


def is_gzip(path: Path) -> bool:
    """Return whether a file starts with the gzip signature."""
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def open_unpacked(path: Path) -> IO[bytes]:
    """Open a file for reading, through gzip if it is compressed."""
    return cast(IO[bytes], gzip.open(path)) if is_gzip(path) else path.open("rb")


def pack_in_place(path: Path) -> None:
    """Compress a file with gzip, under the same name."""
    plain = path.rename(path.with_name(f"{path.name}.plain"))
    with plain.open("rb") as old, path.open("wb") as new:  # noqa: SIM117
        with gzip.GzipFile("", "wb", 6, new, mtime=0) as packed:
            shutil.copyfileobj(old, packed)
    plain.unlink()


def as_data(array: object) -> Array:
    """Convert any array to a NumPy or a dask array, as `Picture.data` requires."""
    if isinstance(array, np.ndarray) or is_dask(array):
        return array
    if not is_zarr(array):
        return np.asarray(array)
    import dask.array as da

    return da.from_zarr(array, name=f"zarr-{uuid.uuid4().hex}")


def pieces(
    data: Array, prefix: tuple[int, ...] = ()
) -> Iterator[tuple[tuple[int | slice, ...], np.ndarray]]:
    """Yield (index, values) for pieces of at most `SLAB_BYTES` that cover an array in C order.

    ``prefix`` is put before each index, and is used only by the recursion.
    """
    step = SLAB_BYTES * len(data) // int(data.nbytes)
    for start in range(0, len(data), max(step, 1)):
        if step:
            yield (*prefix, slice(start, start + step)), np.asarray(data[start : start + step])
        else:
            yield from pieces(data[start], (*prefix, start))


def slabs(data: Array, dtype: DTypeLike | None = None) -> Iterator[np.ndarray]:
    """Yield the values of `pieces` as contiguous arrays, by default in native byte order."""
    for _, piece in pieces(data):
        yield np.ascontiguousarray(piece, data.dtype.newbyteorder("=") if dtype is None else dtype)


def extremes(data: Array) -> tuple[float, float]:
    """Return the minimum and the maximum of an array, ignoring NaN."""
    ends = [[each.reduce(slab, None) for each in (np.fmin, np.fmax)] for slab in slabs(data)]
    return float(np.fmin.reduce(ends, None)), float(np.fmax.reduce(ends, None))
