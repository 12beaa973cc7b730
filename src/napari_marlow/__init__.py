"""Fill missing pixels in images, spectral cubes and stacks, with error bars."""

from ._api import complete, complete_to_zarr
from .core.settings import Settings
from .tiling.job import VERSION as __version__

__all__ = ["Settings", "__version__", "complete", "complete_to_zarr"]
