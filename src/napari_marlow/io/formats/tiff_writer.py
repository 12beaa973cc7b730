"""Write TIFF, uncompressed, in the dialect that keeps most of what is known about the image."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...job.units import SYMBOLS, metres
from ...version import VERSION
from ..picture import Picture, slabs
from .tiff_metadata import OME_SIZES

#: Classic TIFF ends at 4 GiB, and its tags need some room.
CLASSIC_BYTES = 2**32 - 2**26
OME_DTYPES = ("int8", "int16", "int32", "uint8", "uint16", "uint32", "float32", "float64")
IMAGEJ_DTYPES = ("uint8", "uint16", "int16", "float32")


def check(picture: Picture, ome: bool) -> None:
    """Refuse an image that TIFF, or OME-TIFF, can't hold."""
    if picture.data.dtype.itemsize > 8:
        raise ValueError(f"TIFF can't hold {picture.data.dtype.name}. Use .npy.")
    if ome and _in_ome_order(picture) is None:
        raise ValueError(
            f"OME-TIFF can't hold {picture.data.dtype.name} of shape {picture.data.shape}. "
            "Use .tif without .ome."
        )


def write(path: Path, picture: Picture, record: dict[str, Any], ome: bool) -> None:
    # Plain TIFF has tags for the size of a pixel in the plane, and for nothing else.
    wants_ome = "ome" in picture.tiff or any(
        picture.axis(name).scale != 1 or picture.axis(name).unit for name in "zt"
    )
    if not ome and _suits_imagej(picture):
        dialect, options = "imagej", _imagej(picture, record)
    elif (ome or wants_ome) and (ordered := _in_ome_order(picture)):
        picture = ordered
        dialect, options = "ome", _ome(picture, record)
    else:
        names = {"channel_names": picture.channel_names} if picture.channel_names else {}
        dialect, options = "shaped", {"metadata": {"marlow": record, **names}}
    options["metadata"]["axes"] = "".join(name.upper() or "Q" for name in picture.names)
    data = picture.data
    with tifffile.TiffWriter(
        path,
        bigtiff=data.nbytes > CLASSIC_BYTES,
        imagej=dialect == "imagej",
        ome=dialect == "ome",
    ) as file:
        # The tags come first, around a gap that the pixels then stream into.
        place = file.write(
            shape=data.shape,
            dtype=data.dtype.name,
            returnoffset=True,
            software=f"napari-marlow {VERSION}",
            extratags=picture.tiff.get("geotiff"),
            **_colour(picture) | _resolution(picture) | options,
        )
    assert place is not None
    with path.open("r+b") as raw:
        raw.seek(place[0])
        for slab in slabs(data):
            raw.write(slab.data)


def _colour(picture: Picture) -> dict[str, Any]:
    names, shape = picture.names, picture.data.shape
    if "colormap" in picture.tiff and picture.data.dtype.kind == "u":
        return {"photometric": "palette", "colormap": picture.tiff["colormap"]}
    options: dict[str, Any] = {
        "photometric": "miniswhite" if picture.tiff.get("inverted") else "minisblack"
    }
    if names[-3:] in (["y", "x", "s"], ["y", "x", "c"]) and shape[-1] > 1:
        options["planarconfig"], samples = "contig", shape[-1]
    elif names[-3:] == ["s", "y", "x"] and shape[-3] > 1:
        options["planarconfig"], samples = "separate", shape[-3]
    else:
        return options
    rgb = samples - picture.alpha == 3
    if rgb:
        options["photometric"] = "rgb"
    if picture.alpha:
        options["extrasamples"] = [0] * (samples - (4 if rgb else 2)) + ["unassalpha"]
    return options


def _resolution(picture: Picture) -> dict[str, Any]:
    x, y = map(picture.axis, "xy")
    width, height = metres(x.scale, x.unit), metres(y.scale, y.unit)
    if x.unit == y.unit == "inch":
        counts, unit = (1 / x.scale, 1 / y.scale), "inch"
    elif width and height:
        counts, unit = (0.01 / width, 0.01 / height), "centimeter"
    else:
        counts, unit = (1 / x.scale, 1 / y.scale), "none"
    fits = all(2**-31 < count < 2**32 for count in counts)
    return {"resolution": counts, "resolutionunit": unit} if fits else {}


def _suits_imagej(picture: Picture) -> bool:
    data, names = picture.data, picture.names
    return (
        "imagej" in picture.tiff
        and data.nbytes <= CLASSIC_BYTES
        and data.dtype.name in (("uint8",) if "s" in names else IMAGEJ_DTYPES)
        and names == [name for name in "tzcyxs" if name in names]
    )


def _imagej(picture: Picture, record: dict[str, Any]) -> dict[str, Any]:
    metadata = dict(picture.tiff["imagej"])
    metadata["Info"] = f"{metadata.get('Info', '')}\nmarlow = {json.dumps(record)}".lstrip()
    for key, value in metadata.items():
        if key.islower() and isinstance(value, str):  # ImageJ's own way of keeping these ASCII.
            metadata[key] = re.sub(r"[^ -~]", lambda found: f"\\u{ord(found[0]):04X}", value)
    if "unit" not in metadata:
        return {"metadata": metadata}
    counts = [1 / picture.axis(name).scale for name in "xy"]
    return {"metadata": metadata, "resolution": counts, "resolutionunit": "none"}


def _in_ome_order(picture: Picture) -> Picture | None:
    """The picture with each axis named and the plane last, or None if OME-TIFF can't hold it."""
    free = [name for name in "tzc" if name not in picture.names]
    if picture.data.dtype.name not in OME_DTYPES or picture.names.count("") > len(free):
        return None
    if picture.names.count("") == 1 and "z" in free:
        free = ["z"]
    axes = [axis if axis.name else replace(axis, name=free.pop(0)) for axis in picture.axes]
    if len({axis.name for axis in axes}) < len(axes):
        return None
    order = sorted(range(len(axes)), key=lambda number: "yxs".find(axes[number].name))
    return replace(
        picture, data=np.transpose(picture.data, order), axes=tuple(axes[n] for n in order)
    )


def _ome(picture: Picture, record: dict[str, Any]) -> dict[str, Any]:
    metadata: dict[str, Any] = {"MapAnnotation": {"marlow": json.dumps(record)}}
    for name, key in OME_SIZES.items():
        axis = picture.axis(name)
        if axis.unit in SYMBOLS:
            metadata |= {key: axis.scale, f"{key}Unit": SYMBOLS[axis.unit]}
    names = picture.channel_names
    if len(names) == dict(zip(picture.names, picture.data.shape, strict=True)).get("c", 1):
        metadata["Channel"] = {"Name": list(names)}
    return {"metadata": metadata}
