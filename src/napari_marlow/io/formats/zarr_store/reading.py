"""Read the images of a store: plain arrays, OME-Zarr images, and the variables of xarray."""

import base64
import struct
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import zarr

from ....errors import FileError
from ....job.axes import Axis, letter_of_name
from ... import meaning
from ...container import Container, Entry
from ...picture import Origin, Picture
from ...pixels import load
from ...safety.paths import METADATA, UNCERTAINTY, holds_data, is_zarr
from ...store.ledger import ATTRIBUTE, read_header
from . import nodes

ATTRIBUTES, DISPLAY = "the store's attributes", "the display settings"


def scan(path: Path) -> Container:
    if not is_zarr(path):
        raise FileError(f"{path}: this folder is not a zarr store.")
    if (header := read_header(path)) and not header.get("finished"):
        raise FileError(f"{path}: the run that writes this store has not finished.")
    root = nodes.open_node(path)
    images = list(nodes.images(root))
    # xarray lists the arrays that are coordinates in the attributes of the others.
    coordinates = " ".join(str(n.attrs.get("coordinates", "")) for n in (root, *images)).split()
    entries = [
        Entry(n.path, _finest(n).shape, is_data=n.basename not in coordinates) for n in images
    ]
    return Container(path, entries, partial(_read, path, [image.path for image in images]))


def is_ome(path: Path) -> bool:
    """Return whether a store holds any OME-Zarr image."""
    return any(isinstance(node, zarr.Group) for node in nodes.images(nodes.open_node(path)))


def _finest(image: Any) -> Any:
    return image if isinstance(image, zarr.Array) else image[nodes.levels_of(image)[0]["path"]]


def _read(path: Path, names: list[str], number: int) -> Picture:
    name = names[number]
    node = nodes.open_node(path / name)
    inner = path / name / _finest(node).path
    data = load(inner, partial(zarr.open_array, mode="r"))
    found = (
        _described_image(node, path / name) if isinstance(node, zarr.Group) else _described(node)
    )
    if len(found["axes"]) != data.ndim:
        raise FileError(
            f"{path}: it names {len(found['axes'])} axes for an array of shape {data.shape}."
        )
    extras = found.pop("extras", [])
    if nodes.own_attributes(node):
        extras.append(ATTRIBUTES)
    if name:
        extras.append("the rest of the store")
    told = node.attrs.get(ATTRIBUTE)
    return Picture(
        data,
        files=(path, inner),
        origin=Origin("zarr_store", path, name),
        compressed=True,
        record=told.get("record") if isinstance(told, dict) else meaning.record_in(told),
        extras=tuple(extras),
        **found,
    )


def _described_image(group: Any, folder: Path) -> dict[str, Any]:
    ome = nodes.ome_of(group)
    channels = ome.get("omero", {}).get("channels", [])
    extras = [member_fact(name) for name in other_members(group, folder)]
    return {
        "axes": nodes.ome_axes(ome["multiscales"][0]),
        "channel_names": tuple(str(each["label"]) for each in channels if "label" in each),
        "extras": [DISPLAY, *extras] if channels else extras,
        "native": {"ome_zarr": True},
    }


def _described(array: Any) -> dict[str, Any]:
    labels = nodes.dimension_names(array)
    found: dict[str, Any] = {
        "axes": tuple(Axis(letter_of_name(n)) for n in labels or [""] * array.ndim)
    }
    if labels and all(labels) and array.path:
        found |= {"native": {"xarray": list(labels)}, "nodata": _fill_value(array)}
        scaling = array.attrs.get("scale_factor", 1), array.attrs.get("add_offset", 0)
        if scaling != (1, 0) and all(isinstance(number, int | float) for number in scaling):
            found["calibration"] = (scaling,)
    return found


def _fill_value(array: Any) -> str | None:
    """Return the value that xarray reads as missing. In zarr 3, it stores a float as base64."""
    value = array.fill_value if array.metadata.zarr_format == 2 else array.attrs.get("_FillValue")
    if isinstance(value, str):
        with suppress(ValueError, struct.error):
            (value,) = struct.unpack("<d", base64.b64decode(value))
    return None if value is None or value != value else str(value)


def other_members(group: Any, folder: Path) -> list[str]:
    """Return the names of what an image's folder holds besides its levels and its error bars."""
    own = {level["path"].split("/")[0] for level in nodes.levels_of(group)} | METADATA
    if ATTRIBUTE in group.attrs:
        own.add(UNCERTAINTY)
    return sorted(n for entry in folder.iterdir() if holds_data(n := entry.name) and n not in own)


def member_fact(name: str) -> str:
    """Return how a message names a member of a store."""
    return f"the store's {name!r}"
