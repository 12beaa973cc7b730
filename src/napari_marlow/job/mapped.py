"""Memory-mapped NumPy arrays."""

import mmap
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

#: A mapped array with more bytes is sent to a cluster's workers as a file name, instead of as data.
SEND_BYTES = 2**26
MAPPINGS = Path("/proc/self/maps")


def file_map(array: object) -> np.memmap | None:
    """Return the memory map that an array is a view of, or None.

    A copy-on-write map gives None, because its values may differ from those in the file.
    """
    while isinstance(array, np.ndarray) and not isinstance(array.base, mmap.mmap):
        array = array.base
    if isinstance(array, np.memmap) and array.filename and array.mode != "c":
        return array
    return None


def release(array: object) -> None:
    """Release a mapped array's pages, so that memory use does not grow as the file is read."""
    whole = file_map(array)
    if whole is not None and hasattr(mmap, "MADV_DONTNEED"):
        assert isinstance(whole.base, mmap.mmap)
        whole.base.madvise(mmap.MADV_DONTNEED)


def portable(array: object) -> object:
    """Return what to pickle for an array: a reference to its file if it is large and mapped."""
    if not isinstance(array, np.ndarray):
        return array
    whole = file_map(array)
    if whole is None or array.nbytes <= SEND_BYTES or np.ma.isMaskedArray(array):
        return array
    return _FileReference(array, whole) if _still_has_its_name(whole) else array


def _still_has_its_name(whole: np.memmap) -> bool:
    """Return whether the mapped file is still at its path, and was not deleted or replaced."""
    name = os.path.realpath(str(whole.filename))
    with suppress(OSError):  # Linux lists each mapping with the present name of its file.
        for line in MAPPINGS.read_bytes().splitlines():
            start, stop = (int(address, 16) for address in line.split()[0].split(b"-"))
            if start <= whole.ctypes.data < stop:
                return line.endswith(os.fsencode(name))
    assert isinstance(whole.base, mmap.mmap)
    return os.path.isfile(name) and os.path.getsize(name) == whole.base.size()


class _FileReference:
    """A reference to a mapped array. Unpickling it maps the same part of the file again."""

    def __init__(self, array: np.ndarray, whole: np.memmap) -> None:
        start = whole.offset + array.ctypes.data - whole.ctypes.data
        self._arguments = (str(whole.filename), array.shape, array.dtype, start, array.strides)

    def __reduce__(self) -> tuple[Callable[..., np.ndarray], tuple[object, ...]]:
        return _reopen, self._arguments


def _reopen(
    name: str, shape: tuple[int, ...], dtype: np.dtype, start: int, strides: tuple[int, ...]
) -> np.ndarray:
    return np.ndarray(shape, dtype, np.memmap(name, mode="r"), start, strides)
