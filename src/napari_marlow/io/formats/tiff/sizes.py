"""Find a TIFF's pixel size in the most reliable metadata that has one, ignoring placeholders."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from xml.etree.ElementTree import Element

from tifffile import RESUNIT, TiffFile, TiffPage

from ....job.units import is_default_resolution, metres, unit_name
from ..common import pilatus_axes
from . import geo, tag_codes

#: For each axis that has one, the size of a step along it, and its unit.
Steps = dict[str, tuple[Any, str | None]]

#: OME-XML's attribute for the size of a step along each axis.
OME_SIZES = {"x": "PhysicalSizeX", "y": "PhysicalSizeY", "z": "PhysicalSizeZ", "t": "TimeIncrement"}
_RESOLUTION_UNITS: dict[int, str] = {
    RESUNIT.INCH: "inch",
    RESUNIT.CENTIMETER: "centimeter",
    RESUNIT.MILLIMETER: "millimeter",
    RESUNIT.MICROMETER: "micrometer",
}
#: DigitalMicrograph's tags for the size and the unit along each axis.
_GATAN = {"x": (65009, 65003), "y": (65010, 65004), "z": (65011, 65005)}


def steps_of(file: TiffFile, page: TiffPage, ome_pixels: Element | None) -> Steps:
    """Return the step size and unit along each calibrated axis, by the axis's letter.

    ``ome_pixels`` is the page's Pixels element in the OME-XML, if it has one.
    """
    if ome_pixels is not None:  # OME-TIFF writers put arbitrary values in TIFF's resolution tags.
        own = _valid_steps(_ome(ome_pixels))
        if own or not file.is_mmstack:
            return own or _valid_steps(_imagej(file, page))
    found = _valid_steps(_imagej(file, page) if file.is_imagej else _resolution(page))
    for reader in (_gatan, _zeiss, _fei, _others):
        with suppress(KeyError, TypeError, ValueError, IndexError):  # Vendors change their tags.
            found |= _valid_steps(dict(reader(file, page)))
    return found


def _valid_steps(steps: Steps) -> Steps:
    sizes = {name: (abs(float(size or 0)), unit) for name, (size, unit) in steps.items()}
    return {name: step for name, step in sizes.items() if 0 < step[0] < math.inf}


def _resolution(page: TiffPage, unit: str | None = None) -> Steps:
    """Return the steps from TIFF's resolution tags, which count pixels per unit."""
    counts = page.resolution
    if unit is None and counts == (1, 1):  # What writers put when they know nothing.
        return {}
    unit = unit or _RESOLUTION_UNITS.get(page.resolutionunit)
    per_inch = {"inch": 1, "centimeter": 2.54, None: 1}.get(unit, 0)
    if not all(0 < n < 2**31 for n in counts) or any(
        is_default_resolution(n * per_inch) for n in counts
    ):
        return {}
    return {name: (1 / n, unit) for name, n in zip("xy", counts, strict=True)}


def _imagej(file: TiffFile, page: TiffPage) -> Steps:
    fields = file.imagej_metadata or {}
    steps: Steps = {"t": (fields.get("finterval"), unit_name(fields.get("tunit", "sec")))}
    if (unit := fields.get("unit")) is None:
        return steps | (_resolution(page) if fields else {})
    if page.resolutionunit == RESUNIT.CENTIMETER and unit_name(unit) != "centimeter":
        # Micro-Manager counts per centimetre, whatever unit it names for ImageJ to show.
        size = metres(1, unit_name(unit)) or 0.01
        plane = {name: (step * 0.01 / size, unit) for name, (step, _) in _resolution(page).items()}
    else:
        plane = _resolution(page, unit_name(unit) or str(unit))
    for name, (step, _) in plane.items():
        steps[name] = (step, unit_name(fields.get(f"{name}unit", unit)))
    # ImageJ leaves out a step of 1.
    if "spacing" in fields or (plane and page.resolutionunit != RESUNIT.CENTIMETER):
        steps["z"] = (fields.get("spacing", 1), unit_name(fields.get("zunit", unit)))
    return steps


def _ome(pixels: Element) -> Steps:
    return {
        name: (pixels.get(key), unit_name(pixels.get(f"{key}Unit", "s" if name == "t" else "um")))
        for name, key in OME_SIZES.items()
    }


def _gatan(file: TiffFile, page: TiffPage) -> Iterator[tuple[str, Any]]:
    for name, codes in _GATAN.items():
        size, unit = map(page.tags.valueof, codes)
        if isinstance(size, float) and isinstance(unit, str) and unit.strip():
            yield name, (size, unit_name(unit) or unit.strip())


def _zeiss(file: Any, page: TiffPage) -> Iterator[tuple[str, Any]]:
    sem = file.sem_metadata or {}
    if field := sem.get("ap_image_pixel_size"):
        yield from dict.fromkeys("xy", (field[1], unit_name(field[-1]))).items()
    elif field := sem.get("ap_pixel_size"):  # For a scan 1024 pixels wide.
        size = field[1] * 1024 / page.imagewidth
        yield from dict.fromkeys("xy", (size, unit_name(field[-1]))).items()
    if file.is_lsm:
        yield from ((n, (file.lsm_metadata[f"VoxelSize{n.upper()}"], "meter")) for n in "xyz")


def _fei(file: Any, page: TiffPage) -> Iterator[tuple[str, Any]]:
    scan = file.fei_metadata["Scan"]
    yield from (("x", (scan["PixelWidth"], "meter")), ("y", (scan["PixelHeight"], "meter")))


def _others(file: Any, page: TiffPage) -> Iterator[tuple[str, Any]]:
    """Yield the steps from Dectris, GeoTIFF, Micro-Manager and Olympus metadata."""
    yield from ((a.name, (a.scale, a.unit)) for a in pilatus_axes(page.description) or ())
    if (place := geo.map_position(page)) and geo.is_in_metres(page):
        yield from (("x", (place.width, "meter")), ("y", (place.height, "meter")))
    if isinstance(fields := page.tags.valueof(tag_codes.MICRO_MANAGER_METADATA), dict):
        yield from dict.fromkeys("xy", (fields.get("PixelSizeUm"), "micrometer")).items()
    if file.is_sis:
        yield from ((n, (file.sis_metadata[f"pixelsize{n}"], "meter")) for n in "xy")
