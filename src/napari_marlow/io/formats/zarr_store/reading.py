"""Read the images of a store: plain arrays, OME-Zarr images, and the variables of xarray."""

import base64
import struct
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import zarr

from ....errors import FileError
from ....job.axes import Axis, letter_of_label, letter_of_name
from ... import metadata
from ...container import Container, Entry
from ...picture import Origin, Picture
from ...pixels import load
from ...safety.paths import METADATA, UNCERTAINTY, holds_data, is_zarr
from ...store.journal import ATTRIBUTE
from ...url import Location, Url
from . import nodes

ATTRIBUTES, DISPLAY = "the store's attributes", "the display settings"


def scan(path: Location) -> Container:
    """List the images in a zarr store, on disk or on a server."""
    if isinstance(path, Path) and not is_zarr(path):
        raise FileError(
            f"{path}: this folder is not a zarr store. "
            "Give the folder that holds zarr.json or .zarray."
        )
    try:
        root = nodes.open_node(path)
    except (zarr.errors.BaseZarrError, FileNotFoundError):
        if isinstance(path, Path):
            raise
        raise FileError(
            f"{path}: no zarr store is there. Check the address, or download the file."
        ) from None
    if isinstance(header := root.attrs.get(ATTRIBUTE), dict) and not header.get("finished"):
        raise FileError(
            f"{path}: the run that writes this store has not finished. "
            "Wait for it, or start it again to resume it."
        )
    images = list(nodes.images(root))
    if not images and isinstance(path, Url):
        raise FileError(
            f"{path}: its images can't be listed. Give the address of one of its arrays."
        )
    # xarray lists the arrays that are coordinates in the attributes of the others.
    coordinates = " ".join(str(n.attrs.get("coordinates", "")) for n in (root, *images)).split()
    entries = [
        Entry(n.path, _finest(n).shape, is_data=n.basename not in coordinates) for n in images
    ]
    return Container(path, entries, partial(_read, path, [image.path for image in images]))


def is_ome(path: Path) -> bool:
    """Return whether a store holds any OME-Zarr image."""
    return any(isinstance(node, zarr.Group) for node in nodes.images(nodes.open_node(path)))


def _finest(image: nodes.Node) -> Any:
    return image if isinstance(image, zarr.Array) else image[nodes.levels_of(image)[0]["path"]]


def _read(path: Location, names: list[str], number: int) -> Picture:
    name = names[number]
    node = nodes.open_node(path, name)
    inner = _finest(node).path
    data = load(path, partial(nodes.open_node, inner=inner))
    found = _described_image(node) if isinstance(node, zarr.Group) else _described(node)
    if isinstance(path, Path):
        found |= {"files": (path, path / inner), "origin": Origin("zarr_store", path, name)}
    else:
        found |= {"url": path, "is_streamed": True}
    found["native"] = found.get("native", {}) | {"zarr_node": name}
    if len(found["axes"]) != data.ndim:
        raise FileError(
            f"{path}: it names {len(found['axes'])} axes for an array of shape {data.shape}."
        )
    extras = found.pop("extras", [])
    if nodes.own_attributes(node):
        extras.append(ATTRIBUTES)
    if name:
        extras.append("the rest of the store")
    stored = node.attrs.get(ATTRIBUTE)
    return Picture(
        data,
        compressed=True,
        record=stored.get("record") if isinstance(stored, dict) else metadata.record_in(stored),
        extras=tuple(extras),
        **found,
    )


def _described_image(group: zarr.Group) -> dict[str, Any]:
    ome = nodes.ome_of(group)
    channels = ome.get("omero", {}).get("channels", [])
    extras = [describe_member(name) for name in other_members(group)]
    if not nodes.is_listed(group):
        extras.append("any tables or other members that the server does not list")
    return {
        "axes": nodes.ome_axes(ome["multiscales"][0]),
        "channel_names": tuple(str(each["label"]) for each in channels if "label" in each),
        "extras": [DISPLAY, *extras] if channels else extras,
        "native": {"ome_zarr": True},
    }


def _described(array: Any) -> dict[str, Any]:
    labels = nodes.dimension_names(array)
    is_xarray = bool(labels and all(labels) and array.path)
    letter = letter_of_label if is_xarray else letter_of_name
    found: dict[str, Any] = {"axes": tuple(Axis(letter(n)) for n in labels or [""] * array.ndim)}
    if is_xarray:
        found |= {"native": {"xarray": list(labels)}, "nodata": _fill_value(array)}
        scaling = array.attrs.get("scale_factor", 1), array.attrs.get("add_offset", 0)
        if scaling != (1, 0) and all(isinstance(number, int | float) for number in scaling):
            found["calibration"] = (scaling,)
    return found


def _fill_value(array: zarr.Array) -> str | None:
    """Return the value that xarray reads as missing. In zarr 3, it stores a float as base64."""
    value = array.attrs.get("_FillValue")
    if array.metadata.zarr_format == 2:  # 0 is zarr's own default, and may well be a measurement.
        value = array.fill_value or None
    if isinstance(value, str):
        with suppress(ValueError, struct.error):
            (value,) = struct.unpack("<d", base64.b64decode(value))
    return None if value is None or value != value else str(value)


def other_members(group: zarr.Group) -> list[str]:
    """Return the names of what an image's folder holds besides its levels and its error bars."""
    own = {level["path"].split("/")[0] for level in nodes.levels_of(group)} | METADATA
    if ATTRIBUTE in group.attrs:
        own.add(UNCERTAINTY)
    folder = nodes.folder_of(group)
    names = dict(nodes.members(group)) if folder is None else [e.name for e in folder.iterdir()]
    return sorted({name.split("/")[0] for name in names if holds_data(name)} - own)


def describe_member(name: str) -> str:
    """Return the phrase by which messages refer to a member of a store."""
    return f"the store's {name!r}"
