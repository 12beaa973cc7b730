"""Add the input's metadata and other members to a store that holds one completed image."""

import json
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ....job.array_types import Sliceable
from ... import metadata
from ...picture import Picture
from ...pixels import extremes
from ...safety.atomic import new_file
from ...safety.paths import METADATA, holds_data
from ...store.target import pyramid
from .nodes import (
    Node,
    boxes_of,
    dimension_names,
    folder_of,
    levels_of,
    members,
    ome_axes,
    ome_of,
    open_node,
    own_attributes,
)
from .reading import ATTRIBUTES, DISPLAY, describe_member, other_members


def annotate(picture: Picture, path: Path) -> list[str]:
    """Add a picture's metadata to the store that holds its values, and return the kinds kept."""
    new: Any = zarr.open(path, mode="r+")
    old, held = None, []
    if "zarr_node" in picture.native:
        old, held = open_node(picture.location, picture.native["zarr_node"]), [ATTRIBUTES]
        new.attrs.update(own_attributes(old))
    if isinstance(new, zarr.Array):
        return held + _name_dimensions(picture, old, path)
    ome = new.attrs["ome"]
    held += [metadata.AXES, metadata.OFFSET, metadata.PIXEL_SIZE, metadata.STEPS]
    if isinstance(old, zarr.Group):
        multiscale = ome_of(old)["multiscales"][0]
        ome["multiscales"][0] |= {key: multiscale[key] for key in ("name",) if key in multiscale}
        held += _copy_members(old, new, path)
    elif picture.name:
        ome["multiscales"][0]["name"] = picture.full_name
    if isinstance(old, zarr.Group) and "omero" in ome_of(old):
        ome["omero"] = {
            key: value for key, value in ome_of(old)["omero"].items() if key != "version"
        }
        held += [metadata.NAMES, DISPLAY]
    elif picture.channel_labels:
        ome["omero"] = {"channels": list(_channels(picture, ome, pyramid(path)[-1]))}
        held.append(metadata.NAMES if picture.channel_names else metadata.WAVELENGTHS)
    new.attrs["ome"] = ome
    return held


def _name_dimensions(picture: Picture, old: Node | None, path: Path) -> list[str]:
    """Name the axes by editing zarr.json, since zarr can't do that for an existing array."""
    names = [name or None for name in picture.names]
    if isinstance(old, zarr.Array):
        names = list(dimension_names(old) or names)
    array_metadata = json.loads((path / "zarr.json").read_bytes()) | {"dimension_names": names}
    with new_file(path / "zarr.json") as new:
        new.write_text(json.dumps(array_metadata, indent=2))
    return [metadata.AXES]


def _channels(
    picture: Picture, ome: dict[str, Any], coarsest: Sliceable
) -> Iterator[dict[str, Any]]:
    """Yield OMERO channel entries. Each needs a display range, taken from a middle plane."""
    names = [axis["name"] for axis in ome["multiscales"][0]["axes"]]
    middle = [
        n // 2 if name in "tz" else slice(None)
        for name, n in zip(names, coarsest.shape, strict=True)
    ]
    planes = np.reshape(coarsest[tuple(middle)], (-1, *coarsest.shape[-2:]))
    for label, plane in zip(picture.channel_labels, planes, strict=False):
        low, high = np.nan_to_num(extremes(plane)).tolist()
        window = {"min": low, "max": high, "start": low, "end": high}
        yield {"label": label, "color": "FFFFFF", "window": window}


def _copy_members(old: zarr.Group, new: zarr.Group, path: Path) -> Iterator[str]:
    """Copy the labels, tables and other members of an image's group, and yield what was kept."""
    known, source = dict(members(old)), folder_of(old)
    for name in other_members(old):
        # A folder of an earlier attempt may be there. The result's own levels are never replaced.
        if name not in known or name in {level["path"] for level in levels_of(new)}:
            continue
        shutil.rmtree(path / name, ignore_errors=True)
        if source is not None and old.metadata.zarr_format == 3:
            shutil.copytree(source / name, path / name, ignore=_non_data_files)
            yield describe_member(name)
            continue
        with suppress(ValueError, TypeError):  # It has a data type that zarr 3 lacks.
            _upgrade(known[name], new, name)
            yield describe_member(name)
            continue
        shutil.rmtree(path / name, ignore_errors=True)


def _non_data_files(folder: str, names: list[str]) -> list[str]:
    return [name for name in names if not holds_data(name)]


def _upgrade(node: Node, parent: Any, name: str, axes: list[str | None] | None = None) -> None:
    """Copy a node value by value as zarr 3, and any OME metadata in it as version 0.5."""
    attributes = json.loads(json.dumps(dict(node.attrs)))
    if isinstance(node, zarr.Array):
        attributes.pop("_ARRAY_DIMENSIONS", None)
        like = {key: getattr(node, key) for key in ("shape", "dtype", "chunks", "fill_value")}
        names = dimension_names(node) or axes
        copy = parent.create_array(name, dimension_names=names, attributes=attributes, **like)
        for box in boxes_of(node):
            copy[box] = node[box]
        return
    keys = [key for key in ("multiscales", "image-label", "labels", "omero") if key in attributes]
    if ome := {key: attributes.pop(key) for key in keys}:
        for part in (*ome.get("multiscales", []), ome.get("image-label", {})):
            part.pop("version", None)
        attributes["ome"] = ome | {"version": "0.5"}
    images = ome_of(node).get("multiscales")
    axes = [axis.name or None for axis in ome_axes(images[0])] if images else None
    group, known = parent.create_group(name, attributes=attributes), dict(members(node))
    for member, child in known.items():
        _upgrade(child, group, member, axes)
    source = folder_of(node)
    for file in source.iterdir() if source else []:  # A table may be a file, such as Parquet.
        if file.is_file() and file.name not in METADATA and holds_data(file.name):
            shutil.copyfile(file, Path(group.store.root, group.path, file.name))
