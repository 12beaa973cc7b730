"""Read zarr arrays and OME-Zarr images, versions 0.1 to 0.5. `io.store` writes their values."""

import json
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ...errors import FileError
from ...job.axes import Axis, letter_of_name
from ...job.units import unit_name
from .. import meaning
from ..picture import Origin, Picture
from ..pixels import extremes, load
from ..safety.paths import is_zarr
from ..safety.publish import new_file
from ..store.ledger import ATTRIBUTE, read_header
from ..store.target import pyramid
from .common import Listed, choose, same_format

ATTRIBUTES, DISPLAY, LABELS = "the store's attributes", "the display settings", "the label images"


def read(path: Path, dataset: str | None) -> Picture:
    if not is_zarr(path):
        raise FileError(f"{path}: this folder is not a zarr store.")
    if (header := read_header(path)) and not header.get("finished"):
        raise FileError(f"{path}: the run that writes this store has not finished.")
    nodes = list(_images(zarr.open(path, mode="r")))
    finest = [n if isinstance(n, zarr.Array) else n[_levels(n)[0]["path"]] for n in nodes]
    listed = [Listed(n.path, array.shape) for n, array in zip(nodes, finest, strict=True)]
    chosen = choose(path, listed, dataset)
    node, inner = nodes[chosen.number], path / finest[chosen.number].path
    names: tuple[str, ...] = ()
    extras = [ATTRIBUTES] * bool(_own_attributes(node))
    if isinstance(node, zarr.Group):
        channels = _ome(node).get("omero", {}).get("channels", [])
        names = tuple(str(channel["label"]) for channel in channels if "label" in channel)
        axes = _ome_axes(_ome(node)["multiscales"][0])
        extras += [DISPLAY] * bool(channels) + [LABELS] * bool(_label_images(node))
    else:
        labels: Any = getattr(node.metadata, "dimension_names", None)
        labels = labels or node.attrs.get("_ARRAY_DIMENSIONS") or [""] * node.ndim
        axes = tuple(Axis(letter_of_name(label)) for label in labels)
    data = load(inner, partial(zarr.open_array, mode="r"))
    if len(axes) != data.ndim:
        raise FileError(f"{path}: it names {len(axes)} axes for an array of shape {data.shape}.")
    picture = Picture(
        data,
        axes,
        (path, inner),
        Origin("zarr_store", path, node.path),
        compressed=True,
        channel_names=names,
        record=header and header.get("record"),
        extras=tuple(extras),
    )
    return chosen.noted(picture)


def is_ome(path: Path) -> bool:
    return any(isinstance(node, zarr.Group) for node in _images(zarr.open(path, mode="r")))


def _images(node: Any) -> Iterator[Any]:
    """The arrays and OME-Zarr images in a store. Converters and plates nest them in groups."""
    if isinstance(node, zarr.Array) or "multiscales" in _ome(node):
        yield node
        return
    for name, member in sorted(node.members()):
        if name != "OME" and getattr(member, "ndim", 2) >= 2:
            yield from _images(member)


def _levels(group: Any) -> list[dict[str, Any]]:
    return _ome(group)["multiscales"][0]["datasets"]


def _own_attributes(node: Any) -> dict[str, Any]:
    ours = ("ome", "multiscales", "omero", "version", "_ARRAY_DIMENSIONS", ATTRIBUTE)
    return {name: value for name, value in node.attrs.items() if name not in ours}


def _label_images(group: Any) -> list[str]:
    return _ome(group["labels"]).get("labels", []) if "labels" in group else []


def _ome(group: Any) -> Any:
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


def annotate(picture: Picture, path: Path) -> list[str]:
    """Add what a picture means to a store that holds its values, and return what was kept."""
    new: Any = zarr.open(path, mode="r+")
    old, held = None, []
    if origin := same_format(picture, "zarr_store"):
        old, held = zarr.open(origin.path / origin.dataset, mode="r"), [ATTRIBUTES]
        new.attrs.update(_own_attributes(old))
    if isinstance(new, zarr.Array):
        return held + _name_dimensions(picture, old, path)
    ome = new.attrs["ome"]
    held += [meaning.AXES, meaning.OFFSET, meaning.PIXEL_SIZE, meaning.STEPS]
    if isinstance(old, zarr.Group):
        told = _ome(old)["multiscales"][0]
        ome["multiscales"][0] |= {key: told[key] for key in ("name",) if key in told}
        _copy_labels(old, new)
        held.append(LABELS)
    if isinstance(old, zarr.Group) and "omero" in _ome(old):
        ome["omero"] = {key: value for key, value in _ome(old)["omero"].items() if key != "version"}
        held += [meaning.NAMES, DISPLAY]
    elif picture.channel_labels:
        ome["omero"] = {"channels": list(_channels(picture, ome, pyramid(path)[-1]))}
        held.append(meaning.NAMES if picture.channel_names else meaning.WAVELENGTHS)
    new.attrs["ome"] = ome
    return held


def _name_dimensions(picture: Picture, old: Any, path: Path) -> list[str]:
    """zarr has no call to name the axes of an array that exists."""
    names = [name or None for name in picture.names]
    if isinstance(old, zarr.Array):
        given: Any = getattr(old.metadata, "dimension_names", None) or old.attrs.get(
            "_ARRAY_DIMENSIONS"
        )
        names = list(given or names)
    metadata = json.loads((path / "zarr.json").read_bytes()) | {"dimension_names": names}
    with new_file(path / "zarr.json") as new:
        new.write_text(json.dumps(metadata, indent=2))
    return [meaning.AXES]


def _channels(picture: Picture, ome: dict[str, Any], coarsest: Any) -> Iterator[dict[str, Any]]:
    """A name must come with a colour and a range to show, which is that of a middle plane."""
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


def _copy_labels(old: Any, new: Any) -> None:
    """They mark objects, which filling doesn't move. An older version's are brought up to date."""
    import dask.array as da

    def copy(group: Any, parent: Any, name: str) -> Any:
        told = json.loads(json.dumps(_ome(group)))
        for part in (*told.get("multiscales", []), told.get("image-label", {})):
            part.pop("version", None)
        attributes = {"ome": told | {"version": "0.5"}}
        return parent.create_group(name, overwrite=True, attributes=attributes)

    if not (names := _label_images(old)):
        return
    labels = copy(old["labels"], new, "labels")
    for name in names:
        image = copy(source := old["labels"][name], labels, name)
        axes = [axis.name or None for axis in _ome_axes(_ome(source)["multiscales"][0])]
        for level in (entry["path"] for entry in _levels(source)):
            like = {key: getattr(source[level], key) for key in ("shape", "dtype", "chunks")}
            target = image.create_array(level, dimension_names=axes, **like)
            da.store(da.from_zarr(source[level]), target, lock=False, scheduler="threads")
