"""What a TIFF says about its image, in each of the dialects that say it."""

import math
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ...job.axes import Axis
from ...job.units import unit_name
from ..picture import Picture

#: For each axis that has one, the size of a step along it, and its unit.
Steps = dict[str, tuple[Any, str | None]]

#: OME-XML's attribute for the size of a step along each axis.
OME_SIZES = {"x": "PhysicalSizeX", "y": "PhysicalSizeY", "z": "PhysicalSizeZ", "t": "TimeIncrement"}
#: What ImageJ stores about an image, besides its layout, that still holds for the result.
IMAGEJ_KEPT = {
    *("unit", "yunit", "zunit", "tunit", "spacing", "finterval", "fps", "xorigin", "yorigin"),
    *("zorigin", "mode", "loop", "min", "max", "Labels", "Ranges", "LUTs", "Info"),
}
GEOTIFF_TAGS = (33550, 33922, 34264, 34735, 34736, 34737)
GDAL_NODATA = 42113
_RESOLUTION_UNITS = {2: "inch", 3: "centimeter", 4: "millimeter", 5: "micrometer"}


def describe(file: tifffile.TiffFile) -> Picture:
    """A picture of the file's first image, with no data yet."""
    series = file.series[0]
    page = series.keyframe
    sizes = _resolution(file, page)
    names: tuple[str, ...] = ()
    extras: dict[str, Any] = {
        "geotiff": [
            (tag.code, tag.dtype, tag.count, tag.value, True)
            for tag in map(page.tags.get, GEOTIFF_TAGS)
            if tag is not None
        ],
        "inverted": page.photometric == tifffile.PHOTOMETRIC.MINISWHITE,
    }
    if series.kind == "ome":
        ome_sizes, names = _ome(file.ome_metadata or "")
        sizes |= ome_sizes
        extras["ome"] = True
    elif file.imagej_metadata is not None:
        sizes |= _imagej(file.imagej_metadata, page)
        extras["imagej"] = {k: v for k, v in file.imagej_metadata.items() if k in IMAGEJ_KEPT}
    palette = None
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE and page.colormap is not None:
        palette = (page.colormap.T >> (8 if page.colormap.max() > 255 else 0)).astype(np.uint8)
        if "imagej" in extras or _is_ramp(palette):
            # The values are intensities, and the palette only says how to show them.
            palette, extras["colormap"] = None, page.colormap
    # Spectral axes go by several letters.
    letters = [{"E": "c", "H": "c"}.get(letter, letter.lower()) for letter in series.axes]
    colour = page.photometric not in (0, 1) or page.extrasamples[-1:] in ((1,), (2,))
    if not colour and "c" not in letters:
        letters = ["c" if letter == "s" else letter for letter in letters]
    return Picture(
        None,
        tuple(_axis(letter, sizes) for letter in letters),
        alpha=page.extrasamples[-1:] in ((1,), (2,)),
        nodata=page.tags.valueof(GDAL_NODATA),
        channel_names=names,
        palette=palette,
        tiff=extras,
    )


def _is_ramp(palette: np.ndarray) -> bool:
    """Whether neighbouring entries mostly have neighbouring colours."""
    changes = np.abs(np.diff(palette.astype(int), axis=0)).max(axis=1)
    return bool(np.count_nonzero(changes) > 1 and np.median(changes[changes > 0]) <= 8)


def _axis(letter: str, sizes: Steps) -> Axis:
    scale, unit = sizes.get(letter, (None, None))
    if scale is not None and 0 < abs(float(scale)) < math.inf:
        return Axis(letter, abs(float(scale)), unit)
    return Axis(letter if letter in "tzcyxs" else "")


def _resolution(file: tifffile.TiffFile, page: tifffile.TiffPage) -> Steps:
    # Electron microscopes put the pixel size in tags of their own.
    zeiss = file.sem_metadata or {}
    if field := zeiss.get("ap_image_pixel_size"):
        return dict.fromkeys("xy", (field[1], unit_name(field[-1])))
    if field := zeiss.get("ap_pixel_size"):  # For a scan 1024 pixels wide.
        return dict.fromkeys("xy", (field[1] * 1024 / page.imagewidth, unit_name(field[-1])))
    if scan := (file.fei_metadata or {}).get("Scan"):
        return {"x": (scan.get("PixelWidth"), "meter"), "y": (scan.get("PixelHeight"), "meter")}
    if page.resolution == (1, 1):  # What writers put when they know nothing.
        return {}
    return _per_pixel(page, _RESOLUTION_UNITS.get(page.resolutionunit))


def _per_pixel(page: tifffile.TiffPage, unit: str | None) -> Steps:
    return {name: (1 / n, unit) for name, n in zip("xy", page.resolution, strict=True) if n}


def _imagej(metadata: dict[str, Any], page: tifffile.TiffPage) -> Steps:
    sizes: Steps = {"t": (metadata.get("finterval"), unit_name(metadata.get("tunit", "sec")))}
    unit = metadata.get("unit")
    if unit is not None:
        for name, (scale, _) in _per_pixel(page, None).items():
            sizes[name] = (scale, unit_name(metadata.get(f"{name}unit", unit)))
    sizes["z"] = (metadata.get("spacing", unit and 1), unit_name(metadata.get("zunit", unit)))
    return sizes


def _ome(xml: str) -> tuple[Steps, tuple[str, ...]]:
    """The pixel sizes and the channels' names."""
    pixels = ElementTree.fromstring(xml).find(".//{*}Pixels")
    assert pixels is not None
    sizes: Steps = {
        name: (pixels.get(key), unit_name(pixels.get(f"{key}Unit", "s" if name == "t" else "um")))
        for name, key in OME_SIZES.items()
        if key in pixels.attrib
    }
    names = tuple(channel.get("Name", "") for channel in pixels.findall("{*}Channel"))
    return sizes, names if any(names) else ()
