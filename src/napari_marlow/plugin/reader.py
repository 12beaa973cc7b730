"""The napari reader for formats that napari can't open, which keeps axes, scale and units."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..io import formats
from ..io.container import Container
from ..io.formats import envi
from ..io.picture import Picture
from ..io.safety.paths import is_zarr
from ..io.url import locate
from ..job.array_types import Array
from ..job.units import SYMBOLS
from .layers.results import RECORD
from .layers.source_file import FILE_IMAGE, is_rgb, shown_order

#: At most this many images of a file are opened, because each small one is read at once.
MAX_LAYERS = 24
_LABELS = {"c": "channel", "s": "channel"}


def get_reader(
    path: str | list[str],
) -> "Callable[[object], list[tuple[Array, dict[str, Any], str]]] | None":
    """Return a function that reads ``path`` as layers, or None to leave the file to napari.

    None is returned for several files at once, and for raw data that has no ENVI header.
    """
    paths = path if isinstance(path, list) else [path]
    if len(paths) != 1:
        return None
    if isinstance(file := locate(paths[0]), Path):
        if not file.exists() or (file.is_dir() and not is_zarr(file)):
            return None
        if formats.by_name(file)[0] == "envi" and not envi.find_header(file):
            return None
    return lambda _: _layers(formats.scan(file))


def _layers(container: Container) -> list[tuple[Array, dict[str, Any], str]]:
    """Return a layer for each main image of a file. Only the first one is visible."""
    numbers = container.select()
    layers: list[tuple[Array, dict[str, Any], str]] = []
    if len(numbers) > MAX_LAYERS:
        from napari.utils.notifications import show_warning

        show_warning(f"The file has {len(numbers):,} images. The first {MAX_LAYERS} are opened.")
    for number in numbers[:MAX_LAYERS]:
        data, options, kind = layer_data(picture := container.read(number).in_colour())
        if len(numbers) > 1:
            options |= {"name": f"{options['name']} {picture.full_name}", "visible": not layers}
        options["metadata"][FILE_IMAGE] = number
        layers.append((data, options, kind))
    return layers[::-1]


def layer_data(picture: Picture) -> tuple[Array, dict[str, Any], str]:
    """Return a picture as napari's layer data tuple: (data, attributes, "image")."""
    rgb, order = is_rgb(picture), shown_order(picture, range(picture.data.ndim))
    data = picture.data.transpose(order).astype(picture.data.dtype.name, copy=False)
    axes = [picture.axes[axis] for axis in (order[:-1] if rgb else order)]
    labels = [_LABELS.get(a.name, a.name) or str(n - len(axes)) for n, a in enumerate(axes)]
    if picture.wavelengths and "channel" in labels:
        labels[labels.index("channel")] = (
            "energy" if "eV" in picture.wavelength_unit else "wavelength"
        )
    metadata = {
        name: getattr(picture, name) for name in ("channel_names", "wavelengths", "wavelength_unit")
    }
    path = Path(picture.location.name)
    options = {
        "name": path.name[: len(path.name) - len(formats.by_name(path)[1])],
        "rgb": rgb,
        "axis_labels": tuple(labels),
        "scale": [axis.scale for axis in axes],
        "translate": [axis.offset for axis in axes],
        "units": [_unit(axis.unit) for axis in axes],
        "metadata": {k: v for k, v in (metadata | {RECORD: picture.record}).items() if v},
    }
    return data, options, "image"


def _unit(unit: str | None) -> str:
    """Return the unit, or "pixel" if pint doesn't know it, as napari would refuse the layer."""
    if unit is None or unit in SYMBOLS:
        return unit or "pixel"
    import pint

    known = re.fullmatch(r"(1 ?/ ?)?([^\W\d_]+)", unit)
    return unit if known and known[2] in pint.get_application_registry() else "pixel"
