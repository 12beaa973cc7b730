"""Tell kinds of array apart without importing their libraries, which a small job doesn't need."""

import sys


def is_dask(array: object) -> bool:
    return isinstance(array, getattr(sys.modules.get("dask.array.core"), "Array", ()))


def is_zarr(array: object) -> bool:
    return isinstance(array, getattr(sys.modules.get("zarr"), "Array", ()))
