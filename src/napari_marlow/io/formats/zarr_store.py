"""Read zarr arrays and OME-Zarr images, versions 0.1 to 0.5. `io.store` writes both."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import zarr

from ...errors import FileError
from ...job.axes import Axis, letter_of_name
from ...job.units import unit_name
from ..picture import Picture, load
from ..safety.paths import is_zarr
from ..store.ledger import read_header


def read(path: Path) -> Picture:
    if not is_zarr(path):
        raise FileError(f"{path}: this folder is not a zarr store.")
    if (header := read_header(path)) and not header.get("finished"):
        raise FileError(f"{path}: the run that writes this store has not finished.")
    node = zarr.open(path, mode="r")
    # Converters wrap an image in a group of its own.
    while isinstance(node, zarr.Group) and "multiscales" not in _ome(node):
        members = {name: member for name, member in node.members() if name != "OME"}
        if len(members) != 1:
            raise FileError(
                f"{path}: it holds {len(members)} members, not one image. Name the one to use, "
                f"as in {path / node.path / min(members, default='NAME')}."
            )
        (node,) = members.values()
    names: tuple[str, ...] = ()
    if isinstance(node, zarr.Group):
        multiscale = _ome(node)["multiscales"][0]
        channels = _ome(node).get("omero", {}).get("channels", [])
        names = tuple(str(channel["label"]) for channel in channels if "label" in channel)
        axes, inner = _ome_axes(multiscale), Path(node.path, multiscale["datasets"][0]["path"])
    else:
        labels: Any = getattr(node.metadata, "dimension_names", None)
        labels = labels or node.attrs.get("_ARRAY_DIMENSIONS") or [""] * node.ndim
        axes = tuple(Axis(letter_of_name(label)) for label in labels)
        inner = Path(node.path)
    data = load(path / inner, partial(zarr.open_array, mode="r"))
    if len(axes) != data.ndim:
        raise FileError(f"{path}: it names {len(axes)} axes for an array of shape {data.shape}.")
    return Picture(data, axes, (path, path / inner), channel_names=names)


def _ome(group: zarr.Group) -> Any:
    attributes = dict(group.attrs)
    return attributes.get("ome", attributes)


def _ome_axes(multiscale: dict[str, Any]) -> tuple[Axis, ...]:
    axes = []
    for entry in multiscale.get("axes", "tczyx"):
        entry = entry if isinstance(entry, dict) else {"name": entry}
        name = letter_of_name(entry.get("type")) or letter_of_name(entry["name"])
        axes.append(Axis(name, unit=unit_name(entry.get("unit"))))
    for owner in (multiscale["datasets"][0], multiscale):
        for step in owner.get("coordinateTransformations") or []:
            scales = step.get("scale", [1] * len(axes))
            shifts = step.get("translation", [0] * len(axes))
            axes = [
                replace(axis, scale=axis.scale * scale, offset=axis.offset * scale + shift)
                for axis, scale, shift in zip(axes, scales, shifts, strict=True)
            ]
    return tuple(axes)
