"""What a TIFF says about its image, in each of the dialects that say it."""

from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ....job.axes import Axis
from ... import meaning
from ...picture import Picture
from . import geo
from .amending import DESCRIPTION, HISTORY
from .directories import ANCHORED, POINTERS, Dialect
from .sizes import steps_of

TAGS, COLOURS = "the TIFF's tags", "the colour table"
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
    if series.kind == "ome":
        pixels = ElementTree.fromstring(file.ome_metadata or "").findall(".//{*}Pixels")[number]
        names = tuple(channel.get("Name", "") for channel in pixels.findall("{*}Channel"))
        found |= {"channel_names": names} if any(names) else {}
        carried["ome"] = True
        extras.append("the rest of the OME-XML")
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
        extras.append(COLOURS if palette is None else meaning.PALETTE)
    # Spectral axes go by several letters.
    letters = [{"E": "c", "H": "c"}.get(letter, letter.lower()) for letter in series.axes]
    alpha = page.extrasamples[-1:] in ((1,), (2,))
    if page.photometric in (0, 1) and not alpha and "c" not in letters:
        letters = ["c" if letter == "s" else letter for letter in letters]
    steps = steps_of(file, page, pixels)
    first = file.pages.first
    return Picture(
        None,
        tuple(Axis(n, *steps.get(n, ())) if n in "tzcyxs" else Axis() for n in letters),
        alpha=alpha,
        palette=palette,
        compressed=page.compression != 1,
        lossy=page.compression in (6, 7, 34892),
        place=geo.place_of(page),
        record=meaning.record_in(first.tags.valueof(HISTORY) or first.description),
        extras=tuple(extras),
        tiff=carried,
        **found,
    )


def _carried(file: Any, page: Any, extras: list[str]) -> dict[str, Any]:
    """What can go into a TIFF of another layout. Tags are as tifffile's ``extratags`` are."""
    dialect = Dialect.of(file)
    tags, _ = dialect.read(page.parent.filehandle, page.offset)

    def movable(codes: Any) -> list[tuple[Any, ...]]:
        return [
            (t.code, t.kind, t.number, t.value if t.kind in (1, 2, 7) else dialect.numbers(t), True)
            for t in tags
            if t.code in codes and t.value and t.kind <= 12
        ]

    others = {tag.code for tag in tags} - _OF_THE_LAYOUT
    geotiff = movable(geo.GEOTIFF_TAGS)
    # An orientation, and what GDAL says, are no news by themselves.
    extras += [TAGS] * bool(others - {274, geo.GDAL_METADATA, geo.GDAL_NODATA} - POINTERS)
    extras += ["the EXIF or instrument data"] * bool(others & (ANCHORED | POINTERS - {330}))
    extras += [meaning.PLACE, meaning.PROJECTION] * bool(geotiff)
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
    if set(told) - {"shape", "axes", "marlow", "wavelength_unit", *ours}:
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
