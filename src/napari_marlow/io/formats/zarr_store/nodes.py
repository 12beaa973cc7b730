"""The arrays and groups of a store, and their OME-Zarr metadata."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import zarr
from zarr.storage import LocalStore

from ....job.axes import Axis, letter_of_name
from ....job.layout import Box
from ....job.units import unit_name
from ... import pixels
from ...safety.paths import UNCERTAINTY
from ...store.journal import ATTRIBUTE
from ...url import Location
from .remote import RemoteStore

#: A member of a zarr hierarchy.
Node = zarr.Array | zarr.Group


def open_node(location: Location, inner: str = "") -> Node:
    """Open the array or group at the path ``inner`` of a store, for reading.

    Consolidated metadata is not used on disk, because it may be out of date.
    """
    store, consolidated = (
        (location, False) if isinstance(location, Path) else (RemoteStore(location), None)
    )
    with suppress(zarr.errors.BaseZarrError, FileNotFoundError):
        return zarr.open_group(store, mode="r", path=inner, use_consolidated=consolidated)
    return zarr.open_array(store, mode="r", path=inner)


def members(group: zarr.Group) -> list[tuple[str, Node]]:
    """Return a group's arrays and groups in order of their names."""
    with warnings.catch_warnings(action="ignore"):  # zarr warns of every other file.
        if is_listed(group):
            return sorted(group.members(), key=lambda member: member[0])
        found = {name: group.get(name) for name in _named_members(group)}
        if "bioformats2raw.layout" in ome_of(group):
            numbered = ((str(number), group.get(str(number))) for number in count())
            found |= dict(takewhile(lambda member: member[1] is not None, numbered))
    return sorted((name, node) for name, node in found.items() if node is not None)


def folder_of(node: Node) -> Path | None:
    """Return the folder of a node, or None if it is on a server."""
    return Path(node.store.root, node.path) if isinstance(node.store, LocalStore) else None


def is_listed(group: zarr.Group) -> bool:
    """Return whether all members of a group can be found. Web servers don't list folders."""
    is_on_web = isinstance(group.store, RemoteStore) and group.store.url.is_http
    return not is_on_web or group.metadata.consolidated_metadata is not None


def _named_members(group: zarr.Group) -> list[str]:
    """Return the members that a group's OME metadata names."""
    ome = ome_of(group)
    parts = [*ome.get("plate", {}).get("wells", []), *ome.get("well", {}).get("images", [])]
    if "multiscales" in ome:
        parts += [*levels_of(group), {"path": "labels"}]
    return [*(part["path"] for part in parts), *ome.get("labels", [])]


def images(node: Node) -> Iterator[Node]:
    """Yield the arrays and OME-Zarr images in a store, however deep they lie in groups."""
    if isinstance(node, zarr.Array) or "multiscales" in ome_of(node):
        yield node
        return
    for name, member in members(node):
        is_ours = name == UNCERTAINTY and ATTRIBUTE in member.attrs
        if name != "OME" and not is_ours and getattr(member, "ndim", 2) >= 2:
            yield from images(member)


def ome_of(group: Node) -> Any:
    """Return a group's OME metadata, which versions before 0.5 keep among its attributes."""
    attributes = dict(group.attrs)
    return attributes.get("ome", attributes)


def levels_of(group: Node) -> list[dict[str, Any]]:
    """Return the entries for the levels of an OME-Zarr image, finest first."""
    return ome_of(group)["multiscales"][0]["datasets"]


def arrays_of(image: Node) -> list[Any]:
    """Return the levels of an image, finest first. A plain array has one."""
    if isinstance(image, zarr.Array):
        return [image]
    return [image[level["path"]] for level in levels_of(image)]


def own_attributes(node: Node) -> dict[str, Any]:
    """Return the attributes that are neither OME-Zarr's nor ours."""
    known = ("ome", "multiscales", "omero", "version", "_ARRAY_DIMENSIONS", ATTRIBUTE)
    return {name: value for name, value in node.attrs.items() if name not in known}


def dimension_names(array: zarr.Array) -> Any:
    """Return the names of an array's axes as zarr 3 or xarray stores them, or None."""
    return getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")


def ome_axes(multiscale: dict[str, Any]) -> tuple[Axis, ...]:
    """Return the axes of the finest level of an entry under "multiscales"."""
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


def boxes_of(array: zarr.Array) -> list[Box]:
    """Return boxes of a bounded size that cover an array, each made of whole chunks."""
    from dask.array.core import slices_from_chunks

    if not array.size:
        return []
    sides = list(array.shards or array.chunks)
    for axis in reversed(range(array.ndim)):
        room = pixels.SLAB_BYTES // max(array.dtype.itemsize, 1)
        for side in sides:
            room //= side
        sides[axis] *= min(max(room, 1), -(-array.shape[axis] // sides[axis]))
    lengths = [
        [min(side, length - start) for start in range(0, length, side)]
        for side, length in zip(sides, array.shape, strict=True)
    ]
    return slices_from_chunks(lengths)
