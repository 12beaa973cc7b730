"""NumPy arrays that are views of a file."""

import mmap
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

#: A larger array goes to a cluster's workers by its file's name, and a smaller one by value.
SEND_BYTES = 2**26
MAPPINGS = Path("/proc/self/maps")


def file_map(array: Any) -> np.memmap | None:
    """The whole mapping behind an array, if it shows a file as the file is."""
    while isinstance(array, np.ndarray) and not isinstance(array.base, mmap.mmap):
        array = array.base
    return array if isinstance(array, np.memmap) and array.filename and array.mode != "c" else None


def release(array: Any) -> None:
    """Give back the pages read so far, so that the process does not grow with the file."""
    whole = file_map(array)
    if whole is not None and hasattr(mmap, "MADV_DONTNEED"):
        assert isinstance(whole.base, mmap.mmap)
        whole.base.madvise(mmap.MADV_DONTNEED)


def portable(array: Any) -> Any:
    """What to pickle in an array's place."""
    whole = file_map(array)
    if whole is None or array.nbytes <= SEND_BYTES or np.ma.isMaskedArray(array):
        return array
    return _ByName(array, whole) if _still_has_its_name(whole) else array


def _still_has_its_name(whole: np.memmap) -> bool:
    """Whether the name leads to the mapped file, which may have been deleted or replaced since."""
    name = os.path.realpath(str(whole.filename))
    with suppress(OSError):  # Linux lists each mapping with the present name of its file.
        for line in MAPPINGS.read_bytes().splitlines():
            start, stop = (int(address, 16) for address in line.split()[0].split(b"-"))
            if start <= whole.ctypes.data < stop:
                return line.endswith(os.fsencode(name))
    assert isinstance(whole.base, mmap.mmap)
    return os.path.isfile(name) and os.path.getsize(name) == whole.base.size()


class _ByName:
    def __init__(self, array: np.ndarray, whole: np.memmap) -> None:
        start = whole.offset + array.ctypes.data - whole.ctypes.data
        self._recipe = (str(whole.filename), array.shape, array.dtype, start, array.strides)

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopen, self._recipe


def _reopen(
    name: str, shape: tuple[int, ...], dtype: np.dtype, start: int, strides: tuple[int, ...]
) -> np.ndarray:
    return np.ndarray(shape, dtype, np.memmap(name, mode="r"), start, strides)
