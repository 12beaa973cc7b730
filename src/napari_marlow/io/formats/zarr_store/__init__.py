"""zarr 2 and 3, and OME-Zarr 0.1 to 0.5. The values of a single image are written by `io.store`."""

from .groups import check, write
from .reading import scan

__all__ = ["check", "scan", "write"]
