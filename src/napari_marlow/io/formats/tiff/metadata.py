"""What a TIFF says about its image, in each of the dialects that say it."""

from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ....job.axes import Axis
from ... import metadata
from ...picture import Picture
from . import geo
from .directories import ANCHORED, POINTERS, Dialect
from .sizes import steps_of
from .tag_updates import DESCRIPTION, HISTORY

TAGS, COLOURS, OME_XML = "the TIFF's tags", "the colour table", "the rest of the OME-XML"
ORIENTATION, ICC_PROFILE = 274, 34675
#: The tags that say how the values are stored, or that a new file fills in for itself.
_OF_THE_LAYOUT = {
    *(*range(254, 267), DESCRIPTION, 273, *range(277, 285), *range(288, 298), 305),
    *(*range(317, 326), *range(338, 342), 347, *range(512, 533), 32997, 32998),
    *(HISTORY, 50674, 50838, 50839, *geo.GEOTIFF_TAGS),
}
#: What ImageJ's description says that other formats can hold too, or that only concerns the screen.
_IMAGEJ_UNDERSTOOD = {
    *("ImageJ", "images", "channels", "slices", "frames", "hyperstack", "mode", "loop", "min"),
    *("max", "unit", "yunit", "zunit", "tunit", "spacing", "finterval", "cf", "c0", "c1"),
}


def describe(file: tifffile.TiffFile, number: int) -> Picture:
    """A picture of one of the file's images, with no data yet."""
    series = file.series[number]
    page: Any = series.keyframe
    found, extras = geo.bands_of(page, page.samplesperpixel), list[str]()
    carried = _carried(file, page, extras)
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
        carried |= {"ome": True, "ome_xml": file.ome_metadata, "ome_images": list(images)}
        extras.append(OME_XML)
    elif file.imagej_metadata is not None:
        found |= _imagej(file.imagej_metadata, extras)
    elif file.is_shaped:
        found |= _shaped((file.shaped_metadata or [{}] * (number + 1))[number], extras)
    elif page.description:
        extras.append("the description")
    palette = None
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE and page.colormap is not None:
        palette = (page.colormap.T >> (8 if page.colormap.max() > 255 else 0)).astype(np.uint8)
        if file.is_imagej or _is_ramp(palette):
            # The values are intensities, and the palette only says how to show them.
            palette, carried["colormap"] = None, page.colormap
        extras.append(COLOURS if palette is None else metadata.PALETTE)
    # Spectral axes go by several letters.
    letters = [{"E": "c", "H": "c"}.get(letter, letter.lower()) for letter in series.axes]
    alpha = page.extrasamples[-1:] in ((1,), (2,))
    if page.photometric in (0, 1) and not alpha and "c" not in letters:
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
        compressed=page.compression != 1,
        lossy=page.compression in (6, 7, 34892),
        place=geo.place_of(page),
        record=metadata.record_in(first.tags.valueof(HISTORY) or first.description),
        extras=tuple(extras),
        native=carried,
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


def _carried(file: Any, page: Any, extras: list[str]) -> dict[str, Any]:
    """What can go into a TIFF of another layout. Tags are as tifffile's ``extratags`` are."""
    dialect = Dialect.of(page.parent)
    with open(page.parent.filehandle.path, "rb") as holder:  # It may be another file of a set.
        tags, _ = dialect.read(holder, page.offset)

    def movable(codes: Any) -> list[tuple[Any, ...]]:
        return [
            (t.code, t.kind, t.number, t.value if t.kind in (1, 2, 7) else dialect.numbers(t), True)
            for t in tags
            if t.code in codes and t.value and t.kind <= 12
        ]

    others = {tag.code for tag in tags} - _OF_THE_LAYOUT
    geotiff = movable(geo.GEOTIFF_TAGS)
    # An orientation, and what GDAL says, are no news by themselves.
    extras += [TAGS] * bool(
        others - {ORIENTATION, ICC_PROFILE, geo.GDAL_METADATA, geo.GDAL_NODATA} - POINTERS
    )
    extras += ["the EXIF or instrument data"] * bool(others & (ANCHORED | POINTERS - {330}))
    extras += [metadata.PLACE, metadata.PROJECTION] * bool(geotiff)
    return {
        "geotiff": geotiff,
        "tags": movable(others - ANCHORED - POINTERS),
        "inverted": page.photometric == tifffile.PHOTOMETRIC.MINISWHITE,
    }


def _imagej(told: dict[str, Any], extras: list[str]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if told.get("cf") == 0 and "c0" in told and "c1" in told:  # A straight line
        found["calibration"] = ((float(told["c1"]), float(told["c0"])),)
    elif "cf" in told:
        extras.append("ImageJ's calibration curve")
    if others := [name for name in told if name not in _IMAGEJ_UNDERSTOOD]:
        extras.append(f"ImageJ's {', '.join(map(repr, others))}")
    return found


def _shaped(told: dict[str, Any], extras: list[str]) -> dict[str, Any]:
    ours = {"channel_names": str, "wavelengths": float}
    if set(told) - {"shape", "axes", "name", "marlow", "wavelength_unit", *ours}:
        extras.append("the description")
    found = {
        name: tuple(map(ours[name], told[name]))
        for name in ours
        if isinstance(told.get(name), list)
    }
    return found | {name: str(told[name]) for name in ["wavelength_unit"] if name in told}


def _is_ramp(palette: np.ndarray) -> bool:
    """Whether neighbouring entries mostly have neighbouring colours."""
    changes = np.abs(np.diff(palette.astype(int), axis=0)).max(axis=1)
    return bool(np.count_nonzero(changes) > 1 and np.median(changes[changes > 0]) <= 8)
