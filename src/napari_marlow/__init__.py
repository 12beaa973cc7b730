"""Fill missing pixels in images, spectral cubes and stacks, with error bars."""

from ._accuracy import ErrorEstimate, estimate_error
from ._api import complete, complete_to_zarr
from .core.settings import Settings
from .plugin.layers import complete_layer
from .tiling.job import VERSION as __version__

__all__ = [
    "ErrorEstimate",
    "Settings",
    "__version__",
    "complete",
    "complete_layer",
    "complete_to_zarr",
    "estimate_error",
]
