"""Fill missing pixels in images, spectral cubes and stacks, with error bars."""

from .accuracy.estimate import ErrorEstimate
from .api import complete, complete_to_zarr, estimate_error
from .core.settings import Settings
from .job.job import VERSION as __version__
from .plugin.layers.completion import complete_layer

__all__ = [
    "ErrorEstimate",
    "Settings",
    "__version__",
    "complete",
    "complete_layer",
    "complete_to_zarr",
    "estimate_error",
]
