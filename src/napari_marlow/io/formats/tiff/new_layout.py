"""Write a new TIFF, as plain TIFF or OME-TIFF, whichever keeps more of the metadata."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile

from ....job.array_types import Array, Record
from ....job.units import SYMBOLS, is_time, metres
from ....version import VERSION
from ... import metadata
from ...picture import Picture
from ...pixels import slabs
from ..common import Destination
from . import geo, ome_xml
from .directories import ExtraTag
from .metadata import COLOURS, OME_XML, TAGS
from .sizes import OME_SIZES
from .tag_codes import ASCII, HISTORY, ICC_PROFILE, ORIENTATION, SHORT, UNDEFINED

#: Classic TIFF ends at 4 GiB, and its tags need some room.
CLASSIC_BYTES = 2**32 - 2**26
OME_DTYPES = ("int8", "int16", "int32", "uint8", "uint16", "uint32", "float32", "float64")
#: The side of the tiles in which a compressed image that is not in memory is written.
TILE_SIDE = 512


def check(picture: Picture, ome: bool) -> None:
    """Refuse an image that TIFF, or OME-TIFF, can't hold."""
    if picture.data.dtype.itemsize > 8:
        raise ValueError(f"TIFF can't hold {picture.data.dtype.name}. Use .npy.")
    if ome and _in_ome_order(picture.positions()[0]) is None:
        raise ValueError(
            f"OME-TIFF can't hold {picture.data.dtype.name} of shape {picture.data.shape}. "
            "Use .tif without .ome."
        )


def write(pictures: Sequence[Picture], to: Destination) -> list[str]:
    """Write images to a new TIFF, and return the kinds of metadata that were kept."""
    (path,), first = to.new, pictures[0]
    # Plain TIFF has tags for the size of a pixel in the plane, and for nothing else.
    wants_ome = "ome" in first.native or metadata.STEPS in metadata.facts(first)
    ordered = [_in_ome_order(part) for picture in pictures for part in picture.positions()]
    is_ome = (wants_ome or to.ending.startswith(".ome")) and all(ordered)
    images, xml = [each for each in ordered if each] if is_ome else pictures, None
    if is_ome and "ome_xml" in first.native:
        numbers = [number for picture in pictures for number in picture.native["ome_images"]]
        xml = ome_xml.for_new_layout(first.native["ome_xml"], images, numbers, to.record)
    is_big = sum(image.data.nbytes for image in images) > CLASSIC_BYTES
    held, data_offsets = list[set[str]](), []
    with tifffile.TiffWriter(path, bigtiff=is_big, ome=is_ome and xml is None) as file:
        for image in images:
            options, kept = _options(image, to.record, is_ome, is_named=len(images) > 1)
            if xml is not None:
                options |= {"metadata": None, "description": None if held else xml.encode()}
                kept += [OME_XML, metadata.NAMES]
            held.append(set(kept))
            data_offsets.append(_write_image(file, image, options))
    with path.open("r+b") as raw:
        for image, offset in zip(images, data_offsets, strict=True):
            if offset is not None:
                raw.seek(offset)
                raw.writelines(slab.data for slab in slabs(image.data))
    return list(set.intersection(*held))


def _options(
    picture: Picture, record: Record, is_ome: bool, is_named: bool
) -> tuple[dict[str, Any], list[str]]:
    """Return tifffile's arguments for one image, and the metadata that they hold."""
    options = _colour(picture, bands=not is_ome)
    options["metadata"], held = (_ome if is_ome else _shaped)(picture, record)
    options["metadata"]["axes"] = "".join(name.upper() or "Q" for name in picture.names)
    if is_named:
        options["metadata"]["Name" if is_ome else "name"] = geo.xml_text(picture.full_name)
    resolution = _resolution(picture)
    if resolution.get("resolutionunit", "none") != "none":
        held.append(metadata.PIXEL_SIZE)
    samples = {"contig": picture.data.shape[-1], "separate": picture.data.shape[:-2][-1:]}
    tags, more = _tags(picture, int(np.prod(samples.get(options.get("planarconfig", ""), 1))))
    options |= resolution | {
        "extratags": [*tags, (HISTORY, ASCII, 0, metadata.record_line(record), True)],
        "software": f"napari-marlow {VERSION}",
        "shape": picture.data.shape,
        "dtype": picture.data.dtype.name,
    }
    # OME's readers don't look where GDAL keeps a calibration.
    held += [fact for fact in more if not (is_ome and fact == metadata.CALIBRATION)]
    if "colormap" in options:
        held.append(COLOURS)
    return options, [*held, metadata.AXES, metadata.ORIENTATION, metadata.PROFILE, TAGS]


def _write_image(file: Any, picture: Picture, options: dict[str, Any]) -> int | None:
    """Write a compressed image, or reserve space for an uncompressed one and return its offset."""
    data = picture.data
    if not picture.compressed:
        return file.write(returnoffset=True, **options)[0]
    if isinstance(data, np.ndarray):
        file.write(data.astype(data.dtype.name, copy=False), compression="zlib", **options)
    else:
        tiles = _tiles(data, 3 if options.get("planarconfig") == "contig" else 2)
        file.write(tiles, compression="zlib", tile=(TILE_SIDE, TILE_SIDE), **options)
    return None


def _tiles(data: Array, page_axes: int) -> Iterator[np.ndarray]:
    for index in np.ndindex(data.shape[:-page_axes]):
        for top in range(0, len(page := data[index]), TILE_SIDE):
            band = np.asarray(page[top : top + TILE_SIDE], data.dtype.name)
            yield from (
                band[:, left : left + TILE_SIDE] for left in range(0, band.shape[1], TILE_SIDE)
            )


def _tags(picture: Picture, samples: int) -> tuple[list[ExtraTag], list[str]]:
    """Return a picture's extra tags, copied or newly made, and the kinds of metadata kept."""
    own, held = picture.native.get("tags", []), []
    if geo_tags := picture.native.get("geotiff"):
        held = [metadata.PLACE, metadata.PROJECTION]
    elif picture.place:
        geo_tags, held = geo.map_position_tags(picture.place), [metadata.PLACE]
    bands, more = geo.band_tags(picture, samples)
    if picture.orientation != 1:
        bands.append((ORIENTATION, SHORT, 1, picture.orientation, True))
    if profile := picture.colour_profile:
        bands.append((ICC_PROFILE, UNDEFINED, len(profile), profile, True))
    bands = [tag for tag in bands if tag[0] not in {code for code, *_ in own}]
    return [*own, *(geo_tags or []), *bands], held + more


def _colour(picture: Picture, bands: bool) -> dict[str, Any]:
    names, shape = picture.names, picture.data.shape
    if "colormap" in picture.native and picture.data.dtype.kind == "u":
        return {"photometric": "palette", "colormap": picture.native["colormap"]}
    options: dict[str, Any] = {
        "photometric": "miniswhite" if picture.native.get("inverted") else "minisblack"
    }
    if names[-3:] in (["y", "x", "s"], ["y", "x", "c"]) and shape[-1] > 1:
        options["planarconfig"], samples = "contig", shape[-1]
    elif (
        names[-2:] == ["y", "x"]
        and shape[:-2][-1:] > (1,)
        and (
            # GDAL takes only the samples of a page for bands.
            names[-3] == "s" or (bands and len(shape) == 3 and _is_for_gdal(picture))
        )
    ):
        options["planarconfig"], samples = "separate", shape[-3]
    else:
        return options
    rgb = samples - picture.alpha == 3 and ("s" in names or names[-1] == "c")
    if rgb:
        options["photometric"] = "rgb"
    if picture.alpha:
        options["extrasamples"] = [0] * (samples - (4 if rgb else 2)) + ["unassalpha"]
    return options


def _is_for_gdal(picture: Picture) -> bool:
    return bool(picture.place or picture.native.get("geotiff") or len(set(picture.calibration)) > 1)


def _resolution(picture: Picture) -> dict[str, object]:
    x, y = (replace(axis, scale=abs(axis.scale)) for axis in map(picture.axis, "xy"))
    width, height = metres(x.scale, x.unit), metres(y.scale, y.unit)
    if x.unit == y.unit == "inch":
        counts, unit = (1 / x.scale, 1 / y.scale), "inch"
    elif width and height:
        counts, unit = (0.01 / width, 0.01 / height), "centimeter"
    else:
        counts, unit = (1 / x.scale, 1 / y.scale), "none"
    fits = all(2**-31 < count < 2**32 for count in counts)
    return {"resolution": counts, "resolutionunit": unit} if fits else {}


def _in_ome_order(picture: Picture) -> Picture | None:
    """Return the picture with named axes and the plane last, or None if OME can't hold it."""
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


def _shaped(picture: Picture, record: Record) -> tuple[dict[str, object], list[str]]:
    names = ("channel_names", "wavelengths", "wavelength_unit")
    fields = {name: value for name in names if (value := getattr(picture, name))}
    return {"marlow": record, **fields}, [metadata.NAMES, metadata.WAVELENGTHS]


def _ome(picture: Picture, record: Record) -> tuple[dict[str, object], list[str]]:
    fields: dict[str, object] = {"MapAnnotation": {"marlow": json.dumps(record)}}
    held = {metadata.PIXEL_SIZE, metadata.STEPS}
    for name, key in OME_SIZES.items():
        axis = picture.axis(name)
        if axis.unit in SYMBOLS and is_time(axis.unit) == (name == "t"):
            fields |= {key: abs(axis.scale), f"{key}Unit": SYMBOLS[axis.unit]}
        elif axis.unit or axis.scale != 1:
            held.discard(metadata.spacing_name(axis))
    if picture.channel_labels:
        fields["Channel"] = {"Name": list(map(geo.xml_text, picture.channel_labels))}
        held.add(metadata.NAMES if picture.channel_names else metadata.WAVELENGTHS)
    return fields, list(held)
