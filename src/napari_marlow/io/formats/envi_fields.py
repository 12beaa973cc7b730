"""Convert between the fields of an ENVI header and the metadata of a `Picture`."""

import re
from collections.abc import Iterable
from typing import Any

from ...job.axes import Axis
from ...job.units import metres, unit_name
from .. import metadata
from ..picture import MapPosition, Picture

#: The fields that describe the data layout, or that other formats can store too.
_UNDERSTOOD = {
    *("samples", "lines", "bands", "header offset", "file type", "data type", "interleave"),
    *("byte order", "data ignore value", "band names", "wavelength", "wavelength units"),
    *("data gain values", "data offset values", "map info", "pixel size", "marlow"),
}
#: The fields that place a cube on the map.
_MAP_FIELDS = ("map info", "coordinate system string", "projection info", "geo points", "rpc info")
#: The EPSG codes of WGS 84: latitude and longitude, and the bases to which a UTM zone is added.
DEGREES, UTM = 4326, {"north": 32600, "south": 32700}


def describe(fields: dict[str, str], bands: int) -> dict[str, Any]:
    """Return the arguments for `Picture` that a header gives. "axes" holds only y and x."""

    def per_band(name: str) -> tuple[float, ...]:
        numbers = _numbers(_items(fields, name))
        return numbers if len(numbers) == bands else ()

    gains, offsets = per_band("data gain values"), per_band("data offset values")
    calibration = tuple(zip(gains or [1.0] * bands, offsets or [0.0] * bands, strict=True))
    names, (axes, place) = _items(fields, "band names"), _map_position(fields)
    others = [name for name in fields if name not in _UNDERSTOOD]
    if "wavelength" in fields and not per_band("wavelength"):
        others.append("wavelength")
    extras = [f"ENVI's {', '.join(map(repr, others))}"] if others else []
    if "map info" in fields and not (place and place.epsg):
        extras.append(metadata.PROJECTION if place else metadata.PLACE)
    return {
        "axes": axes,
        "place": place,
        "nodata": fields.get("data ignore value") or None,
        "channel_names": tuple(names) if len(names) == bands else (),
        "wavelengths": per_band("wavelength"),
        "wavelength_unit": fields.get("wavelength units", ""),
        "calibration": calibration if set(calibration) != {(1, 0)} else (),
        "record": metadata.record_in(fields.get("marlow", "").translate(metadata.BRACED)),
        "extras": tuple(extras),
        "native": {"envi_map": {name: fields[name] for name in _MAP_FIELDS if name in fields}},
    }


def _items(fields: dict[str, str], name: str) -> list[str]:
    inside = fields.get(name, "").strip("{}").strip().removesuffix(",")
    return [" ".join(item.split()) for item in inside.split(",")] if inside else []


def _numbers(items: Iterable[str]) -> tuple[float, ...]:
    try:
        return tuple(map(float, items))
    except ValueError:
        return ()


def _map_position(fields: dict[str, str]) -> tuple[tuple[Axis, Axis], MapPosition | None]:
    info = [item.lower() for item in _items(fields, "map info")]
    items = info[5:] if len(info) >= 7 else [item.lower() for item in _items(fields, "pixel size")]
    if len(sizes := _numbers(items[:2])) < 2 or not all(sizes):
        return (Axis("y"), Axis("x")), None
    options = {k.strip(): v for k, _, v in (item.partition("=") for item in items)}
    unit = unit_name(options.get("units", "degrees" if "lat/lon" in str(info[:1]) else "meters"))
    width, height = map(abs, sizes)
    axes = Axis("y", height, unit), Axis("x", width, unit)
    if len(anchor := _numbers(info[1:5])) < 4 or any(_numbers([options.get("rotation", "0")])):
        return axes, None
    epsg = None
    if any(re.fullmatch(r"wgs\W?84", item) for item in info):
        if info[0] == "utm" and len(info) > 8 and info[7].isdecimal() and info[8] in UTM:
            epsg = UTM[info[8]] + int(info[7]) if unit == "meter" else None
        elif "lat/lon" in info[0]:
            epsg = DEGREES
    # The anchor is a position in the image, where (1, 1) is the outer corner of the first pixel.
    column, row, east, north = anchor
    corner = east - (column - 1) * width, north + (row - 1) * height
    return axes, MapPosition(*corner, width, height, epsg)


def fields_of(picture: Picture, bands: int) -> tuple[dict[str, str], list[str]]:
    """Return header fields for a picture from another format, and the kinds of metadata kept."""
    lists: dict[str, Iterable[object]] = {}
    fields, held = {}, [metadata.NODATA]
    if picture.length("c") == bands:
        held.append(metadata.AXES)
    if picture.nodata and _numbers([picture.nodata]):
        fields["data ignore value"] = picture.nodata.strip()
    if len(picture.channel_names) == bands:
        lists["band names"] = picture.channel_names
        held.append(metadata.NAMES)
    if len(picture.wavelengths) == bands:
        fields["wavelength units"] = _sanitised(picture.wavelength_unit) or "Unknown"
        lists["wavelength"] = picture.wavelengths
        held.append(metadata.WAVELENGTHS)
    if len(picture.calibration) in (1, bands):
        pairs = picture.calibration * (bands // len(picture.calibration))
        lists["data gain values"], lists["data offset values"] = zip(*pairs, strict=True)
        held.append(metadata.CALIBRATION)
    sizes = [metres(axis.scale, axis.unit) for axis in map(picture.axis, "xy")]
    if picture.place:
        name, *more = projection = _projection(picture.place.epsg)
        lists["map info"] = [name, 1, 1, *picture.place[:4], *more]
        held += [metadata.PLACE, metadata.PIXEL_SIZE]
        if len(projection) > 1:
            held.append(metadata.PROJECTION)
    elif all(sizes):
        lists["pixel size"] = [*sizes, "units=Meters"]
        held.append(metadata.PIXEL_SIZE)
    fields |= {name: f"{{{', '.join(map(_sanitised, items))}}}" for name, items in lists.items()}
    return fields | picture.native.get("envi_map", {}), held


def _projection(epsg: int | None) -> list[object]:
    for hemisphere, first in UTM.items():
        if epsg is not None and 1 <= epsg - first <= 60:
            return ["UTM", epsg - first, hemisphere.title(), "WGS-84", "units=Meters"]
    return ["Geographic Lat/Lon", "WGS-84", "units=Degrees"] if epsg == DEGREES else ["Arbitrary"]


def _sanitised(item: object) -> str:
    """Replace braces, commas and line breaks in a value, since ENVI can't escape them."""
    return " ".join(str(item).translate(metadata.UNBRACED).replace(",", ";").split())
