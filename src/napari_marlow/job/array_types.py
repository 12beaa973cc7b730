"""The types of arrays, and tests for them that do not import dask or zarr, which load slowly."""

import sys
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypeGuard

import numpy as np

if TYPE_CHECKING:
    import dask.array as da
    import zarr


class Sliceable(Protocol):
    """Any array that can be read in parts: NumPy, dask, zarr, h5py or `Derived`."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""

    @property
    def dtype(self) -> np.dtype:
        """The data type of the values."""

    @property
    def ndim(self) -> int:
        """The number of axes."""

    def __getitem__(self, key: Any, /) -> Any: ...


#: An array that supports NumPy's arithmetic, in memory or lazily.
Array: TypeAlias = "np.ndarray | da.Array"
#: The provenance of a result, as it is stored in JSON.
Record: TypeAlias = dict[str, Any]


def is_dask(array: object) -> TypeGuard["da.Array"]:
    """Return whether something is a dask array."""
    return isinstance(array, getattr(sys.modules.get("dask.array.core"), "Array", ()))


def is_zarr(array: object) -> TypeGuard["zarr.Array"]:
    """Return whether something is a zarr array."""
    return isinstance(array, getattr(sys.modules.get("zarr"), "Array", ()))
