"""HDF5 and the formats built on it, such as NeXus and netCDF-4, through h5py."""

from contextlib import suppress

from .reading import scan
from .writing import check, write

with suppress(ImportError):  # The compression filters of X-ray detectors.
    import hdf5plugin  # noqa: F401

__all__ = ["check", "scan", "write"]
