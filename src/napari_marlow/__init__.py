"""Image inpainting and defect removal for images, spectral cubes and stacks, with error bars."""

from importlib import import_module
from typing import TYPE_CHECKING

from .version import VERSION as __version__

if TYPE_CHECKING:
    from .accuracy.estimate import ErrorEstimate
    from .api import complete, complete_to_zarr, estimate_error, find_defects
    from .core.settings import Settings
    from .labelled import complete_xarray
    from .plugin.layers.completion import complete_layer
    from .workflows.api import complete_file

__all__ = [
    "ErrorEstimate",
    "Settings",
    "__version__",
    "complete",
    "complete_file",
    "complete_layer",
    "complete_to_zarr",
    "complete_xarray",
    "estimate_error",
    "find_defects",
]

# Each name is imported on first use, so that `marlow --help` loads no numerical library.
_MODULES = {
    "ErrorEstimate": ".accuracy.estimate",
    "Settings": ".core.settings",
    "complete_file": ".workflows.api",
    "complete_xarray": ".labelled",
    "complete_layer": ".plugin.layers.completion",
    **dict.fromkeys(["complete", "complete_to_zarr", "estimate_error", "find_defects"], ".api"),
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULES[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
