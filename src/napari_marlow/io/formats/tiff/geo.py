"""GeoTIFF's place on the map, and what GDAL says about the bands."""

import re
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import escape, unescape

from ... import metadata
from ...picture import MapPlace, Picture
from .directories import ASCII, DOUBLE, SHORT

PIXEL_SCALE, TIE_POINTS, KEYS = 33550, 33922, 34735
GEOTIFF_TAGS = (PIXEL_SCALE, TIE_POINTS, 34264, KEYS, 34736, 34737)
GDAL_METADATA, GDAL_NODATA = 42112, 42113
#: GeoTIFF's keys, and its values for "one of the file's own" and for the metre.
MODEL, RASTER, GEOGRAPHIC, PROJECTED, LINEAR_UNIT = 1024, 1025, 2048, 3072, 3076
OWN, METRE = 32767, 9001


def _keys(page: Any) -> dict[int, int]:
    table = page.tags.valueof(KEYS) or ()
    return {table[n]: table[n + 3] for n in range(4, len(table) - 3, 4) if table[n + 1] == 0}


def place_of(page: Any) -> MapPlace | None:
    """None unless north is up."""
    scale, ties, keys = page.tags.valueof(PIXEL_SCALE), page.tags.valueof(TIE_POINTS), _keys(page)
    if scale is None or ties is None or len(ties) != 6 or min(scale[:2]) <= 0:
        return None
    (width, height), half = scale[:2], 0.5 * (keys.get(RASTER) == 2)
    code = keys.get(PROJECTED if keys.get(MODEL) == 1 else GEOGRAPHIC)
    corner = ties[3] - (ties[0] + half) * width, ties[4] + (ties[1] + half) * height
    return MapPlace(*corner, width, height, None if code == OWN else code)


def is_in_metres(page: Any) -> bool:
    keys = _keys(page)
    utm = keys.get(PROJECTED, 0) // 100 in (326, 327)
    return keys.get(MODEL) == 1 and keys.get(LINEAR_UNIT, METRE if utm else 0) == METRE


def bands_of(page: Any, count: int) -> dict[str, Any]:
    """The attributes of a picture that GDAL's tags give."""
    items: dict[str, dict[int, str]] = {}
    with suppress(ElementTree.ParseError, ValueError):
        for item in ElementTree.fromstring(page.tags.valueof(GDAL_METADATA) or ""):
            name = item.get("role") or item.get("name", "")
            # GDAL escapes text before it makes XML of it.
            items.setdefault(name, {})[int(item.get("sample", -1))] = unescape(item.text or "")

    def each(name: str, otherwise: str) -> list[str]:
        return [items.get(name, {}).get(band, otherwise) for band in range(count)]

    found: dict[str, Any] = {"nodata": page.tags.valueof(GDAL_NODATA)}
    if any(names := each("description", "")):
        found["channel_names"] = tuple(names)
    with suppress(ValueError):
        pairs = tuple(
            zip(map(float, each("scale", "1")), map(float, each("offset", "0")), strict=True)
        )
        found |= {"calibration": pairs} if set(pairs) != {(1, 0)} else {}
    with suppress(ValueError):
        found["wavelengths"] = tuple(map(float, each("wavelength", "")))
        found["wavelength_unit"] = each("wavelength_units", "")[0]
    return found


def place_tags(place: MapPlace) -> list[tuple[Any, ...]]:
    """For tifffile's ``extratags``, as the next are."""
    keys = {RASTER: 1}
    if place.epsg is not None:
        geographic = place.epsg // 1000 == 4
        keys |= {MODEL: 1 + geographic, GEOGRAPHIC if geographic else PROJECTED: place.epsg}
    table = [1, 1, 0, len(keys), *(n for key in sorted(keys) for n in (key, 0, 1, keys[key]))]
    return [
        (PIXEL_SCALE, DOUBLE, 3, (place.width, place.height, 0), True),
        (TIE_POINTS, DOUBLE, 6, (0, 0, 0, place.left, place.top, 0), True),
        (KEYS, SHORT, len(table), table, True),
    ]


def band_tags(picture: Picture, count: int) -> tuple[list[tuple[Any, ...]], list[str]]:
    """The tags for an image with so many samples in a pixel, and what they hold."""
    root, held = ElementTree.Element("GDALMetadata"), []

    def add(name: str, values: Any, role: bool = True) -> None:
        for band, value in enumerate(values):
            attributes = {"name": name.upper(), "role": name} if role else {"name": name}
            item = ElementTree.SubElement(root, "Item", attributes, sample=str(band))
            item.text = escape(xml_text(str(value)))

    if len(picture.channel_names) == count:
        add("description", picture.channel_names)
        held.append(metadata.NAMES)
    if len(picture.wavelengths) == count:
        add("wavelength", picture.wavelengths, role=False)
        add("wavelength_units", [picture.wavelength_unit] * count, role=False)
        held.append(metadata.WAVELENGTHS)
    pairs = (
        picture.calibration[:1] * count
        if len(set(picture.calibration)) == 1
        else picture.calibration
    )
    if len(pairs) == count:
        add("scale", [scale for scale, _ in pairs])
        add("offset", [offset for _, offset in pairs])
        held.append(metadata.CALIBRATION)
    text = ElementTree.tostring(root, "unicode").encode()
    tags = [(GDAL_METADATA, ASCII, 0, text, True)] * bool(held)
    if picture.nodata and picture.nodata.isascii():
        tags.append((GDAL_NODATA, ASCII, 0, picture.nodata.encode(), True))
        held.append(metadata.NODATA)
    return tags, held


def xml_text(text: str) -> str:
    """Without the control characters that XML can't hold even when they are escaped."""
    return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff]", "\ufffd", text)
