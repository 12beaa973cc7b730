"""Read a TIFF's metadata from its tags, OME-XML, or ImageJ's or tifffile's description."""

from collections.abc import Collection
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from ....job.axes import Axis
from ... import metadata
from ...picture import Picture
from . import geo, tag_codes
from .directories import IMMOVABLE_TAGS, POINTER_TAGS, ExtraTag, TiffFormat
from .sizes import steps_of
from .tag_codes import ASCII, BYTE, DOUBLE, HISTORY, ICC_PROFILE, ORIENTATION, UNDEFINED, between

TAGS, COLOURS, OME_XML = "the TIFF's tags", "the colour table", "the rest of the OME-XML"
_LOSSY = (COMPRESSION.OJPEG, COMPRESSION.JPEG, COMPRESSION.JPEG_LOSSY)
#: The tags that say how the values are stored, or that a new file fills in for itself.
_LAYOUT_TAGS = {
    *between(tag_codes.NEW_SUBFILE_TYPE, tag_codes.FILL_ORDER),
    *between(tag_codes.SAMPLES_PER_PIXEL, tag_codes.PLANAR_CONFIGURATION),
    *between(tag_codes.FREE_OFFSETS, tag_codes.PAGE_NUMBER),
    *between(tag_codes.PREDICTOR, tag_codes.TILE_BYTE_COUNTS),
    *between(tag_codes.EXTRA_SAMPLES, tag_codes.S_MAX_SAMPLE_VALUE),
    *between(tag_codes.JPEG_PROC, tag_codes.REFERENCE_BLACK_WHITE),
    tag_codes.DESCRIPTION,
    tag_codes.STRIP_OFFSETS,
    tag_codes.SOFTWARE,
    tag_codes.JPEG_TABLES,
    tag_codes.IMAGE_DEPTH,
    tag_codes.TILE_DEPTH,
    tag_codes.HISTORY,
    tag_codes.LERC_PARAMETERS,
    tag_codes.IMAGEJ_BYTE_COUNTS,
    tag_codes.IMAGEJ_METADATA,
    *geo.GEOTIFF_TAGS,
}
#: What ImageJ's description says that other formats can hold too, or that only concerns the screen.
_IMAGEJ_UNDERSTOOD = {
    *("ImageJ", "images", "channels", "slices", "frames", "hyperstack", "mode", "loop", "min"),
    *("max", "unit", "yunit", "zunit", "tunit", "spacing", "finterval", "cf", "c0", "c1"),
}


def describe(file: tifffile.TiffFile, number: int) -> Picture:
    """Return a picture with the metadata of the series ``number``. Its ``data`` is None."""
    series = file.series[number]
    page: Any = series.keyframe
    found, extras = geo.bands_of(page, page.samplesperpixel), list[str]()
    native = _native_metadata(file, page, extras)
    pixels = None
    position_axis = (
        series.axes.index("R") if series.kind == "mmstack" and "R" in series.axes else None
    )
    if images := _ome_images(
        file, number, 1 if position_axis is None else series.shape[position_axis]
    ):
        pixels = next(iter(images.values()))
        names = tuple(channel.get("Name", "") for channel in pixels.findall("{*}Channel"))
        found |= {"channel_names": names} if any(names) else {}
        native |= {"ome": True, "ome_xml": file.ome_metadata, "ome_images": list(images)}
        extras.append(OME_XML)
    elif file.imagej_metadata is not None:
        found |= _imagej(file.imagej_metadata, extras)
    elif file.is_shaped:
        found |= _shaped((file.shaped_metadata or [{}] * (number + 1))[number], extras)
    elif page.description:
        extras.append("the description")
    palette = None
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        palette = (page.colormap.T >> (8 if page.colormap.max() > 255 else 0)).astype(np.uint8)
        if file.is_imagej or _is_ramp(palette):
            # The values are intensities, and the palette only says how to show them.
            palette, native["colormap"] = None, page.colormap
        extras.append(COLOURS if palette is None else metadata.PALETTE)
    # Spectral axes go by several letters.
    letters = [{"E": "c", "H": "c"}.get(letter, letter.lower()) for letter in series.axes]
    alpha = page.extrasamples[-1:] in ((EXTRASAMPLE.ASSOCALPHA,), (EXTRASAMPLE.UNASSALPHA,))
    is_grey = page.photometric in (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK)
    if is_grey and not alpha and "c" not in letters:
        letters = ["c" if letter == "s" else letter for letter in letters]
    steps = steps_of(file, page, pixels)
    if len(series.levels) > 1:
        extras.append("the pyramid")
    first = file.pages.first
    orientation, profile = page.tags.valueof(ORIENTATION), page.tags.valueof(ICC_PROFILE)
    return Picture(
        None,
        tuple(Axis(n, *steps.get(n, ())) if n in "tzcyxs" else Axis() for n in letters),
        alpha=alpha,
        palette=palette,
        compressed=page.compression != COMPRESSION.NONE,
        lossy=page.compression in _LOSSY,
        place=geo.map_position(page),
        record=metadata.record_in(first.tags.valueof(HISTORY) or first.description),
        extras=tuple(extras),
        native=native,
        position_axis=position_axis,
        orientation=orientation if orientation in range(1, 9) else 1,
        colour_profile=profile if isinstance(profile, bytes) else b"",
        **found,
    )


def _ome_images(file: Any, number: int, positions: int) -> dict[int, Any]:
    """Return the Pixels elements that describe a series, by the numbers of their images.

    A Micro-Manager stack is one series, and has an image for each stage position.
    """
    series = file.series[number]
    if series.kind not in ("ome", "mmstack") or not file.is_ome:
        return {}
    images = ElementTree.fromstring(file.ome_metadata).findall("{*}Image")
    # tifffile leaves out the images whose files are missing, so a name is surer than a number.
    named = [n for n, image in enumerate(images) if image.get("Name") == series.name]
    numbers = named if len(named) == 1 else range(number, min(number + positions, len(images)))
    return {n: images[n].find("{*}Pixels") for n in numbers}


def _native_metadata(
    file: tifffile.TiffFile, page: tifffile.TiffPage, extras: list[str]
) -> dict[str, object]:
    """Return the metadata that a new TIFF can reuse, and add its descriptions to ``extras``."""
    tiff_format = TiffFormat.of(page.parent)
    with open(page.parent.filehandle.path, "rb") as holder:  # It may be another file of a set.
        tags, _ = tiff_format.read(holder, page.offset)

    def movable(codes: Collection[int]) -> list[ExtraTag]:
        found: list[ExtraTag] = []
        for tag in tags:
            if tag.code in codes and tag.value and tag.kind <= DOUBLE:
                is_bytes = tag.kind in (BYTE, ASCII, UNDEFINED)
                value = tag.value if is_bytes else tiff_format.numbers(tag)
                found.append((tag.code, tag.kind, tag.number, value, True))
        return found

    others = {tag.code for tag in tags} - _LAYOUT_TAGS
    geotiff = movable(geo.GEOTIFF_TAGS)
    # The orientation, the colour profile and GDAL's metadata are reported under their own names.
    if others - {ORIENTATION, ICC_PROFILE, geo.GDAL_METADATA, geo.GDAL_NODATA} - POINTER_TAGS:
        extras.append(TAGS)
    if others & (IMMOVABLE_TAGS | (POINTER_TAGS - {tag_codes.SUB_IFDS})):
        extras.append("the EXIF or instrument data")
    if geotiff:
        extras += [metadata.PLACE, metadata.PROJECTION]
    return {
        "geotiff": geotiff,
        "tags": movable(others - IMMOVABLE_TAGS - POINTER_TAGS),
        "inverted": page.photometric == PHOTOMETRIC.MINISWHITE,
    }


def _imagej(description: dict[str, Any], extras: list[str]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if (
        description.get("cf") == 0 and "c0" in description and "c1" in description
    ):  # ImageJ's function 0 is linear.
        found["calibration"] = ((float(description["c1"]), float(description["c0"])),)
    elif "cf" in description:
        extras.append("ImageJ's calibration curve")
    if others := [name for name in description if name not in _IMAGEJ_UNDERSTOOD]:
        extras.append(f"ImageJ's {', '.join(map(repr, others))}")
    return found


def _shaped(description: dict[str, Any], extras: list[str]) -> dict[str, Any]:
    ours = {"channel_names": str, "wavelengths": float}
    if set(description) - {"shape", "axes", "name", "marlow", "wavelength_unit", *ours}:
        extras.append("the description")
    found = {
        name: tuple(map(ours[name], description[name]))
        for name in ours
        if isinstance(description.get(name), list)
    }
    return found | {
        name: str(description[name]) for name in ["wavelength_unit"] if name in description
    }


def _is_ramp(palette: np.ndarray) -> bool:
    """Return whether a palette is a smooth colour map, and not a set of label colours."""
    changes = np.abs(np.diff(palette.astype(int), axis=0)).max(axis=1)
    return bool(np.count_nonzero(changes) > 1 and np.median(changes[changes > 0]) <= 8)
