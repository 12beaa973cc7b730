"""Read and write GeoTIFF's map position and GDAL's band metadata."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import escape, unescape

from tifffile import TiffPage

from ... import metadata
from ...picture import MapPosition, Picture
from .directories import ExtraTag
from .tag_codes import ASCII, DOUBLE, SHORT

PIXEL_SCALE, TIE_POINTS, KEYS = 33550, 33922, 34735
TRANSFORMATION, DOUBLE_PARAMS, ASCII_PARAMS = 34264, 34736, 34737
GEOTIFF_TAGS = (PIXEL_SCALE, TIE_POINTS, TRANSFORMATION, KEYS, DOUBLE_PARAMS, ASCII_PARAMS)
GDAL_METADATA, GDAL_NODATA = 42112, 42113
#: GeoTIFF's keys, which are stored in the tag `KEYS`.
MODEL, RASTER, GEOGRAPHIC, PROJECTED, LINEAR_UNIT = 1024, 1025, 2048, 3072, 3076
#: The values of those keys.
MODEL_PROJECTED, MODEL_GEOGRAPHIC = 1, 2
PIXEL_IS_AREA, PIXEL_IS_POINT = 1, 2
USER_DEFINED, METRE = 32767, 9001
#: The EPSG codes of the UTM zones of WGS 84 are 326xx in the north and 327xx in the south.
UTM_PREFIXES = (326, 327)


def _keys(page: TiffPage) -> dict[int, int]:
    table = page.tags.valueof(KEYS) or ()
    return {table[n]: table[n + 3] for n in range(4, len(table) - 3, 4) if table[n + 1] == 0}


def map_position(page: TiffPage) -> MapPosition | None:
    """Return a page's position on the map, or None if it has none or is not north-up."""
    scale, ties, keys = page.tags.valueof(PIXEL_SCALE), page.tags.valueof(TIE_POINTS), _keys(page)
    if scale is None or ties is None or len(ties) != 6 or min(scale[:2]) <= 0:
        return None
    (width, height), half = scale[:2], 0.5 if keys.get(RASTER) == PIXEL_IS_POINT else 0.0
    code = keys.get(PROJECTED if keys.get(MODEL) == MODEL_PROJECTED else GEOGRAPHIC)
    corner = ties[3] - (ties[0] + half) * width, ties[4] + (ties[1] + half) * height
    return MapPosition(*corner, width, height, None if code == USER_DEFINED else code)


def is_in_metres(page: TiffPage) -> bool:
    """Return whether a page has a map projection whose unit is the metre."""
    keys = _keys(page)
    utm = keys.get(PROJECTED, 0) // 100 in UTM_PREFIXES
    return (
        keys.get(MODEL) == MODEL_PROJECTED and keys.get(LINEAR_UNIT, METRE if utm else 0) == METRE
    )


def bands_of(page: TiffPage, count: int) -> dict[str, Any]:
    """Return the arguments for `Picture` that GDAL's tags give for ``count`` bands."""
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


def map_position_tags(place: MapPosition) -> list[ExtraTag]:
    """Return the GeoTIFF tags for a map position."""
    keys = {RASTER: PIXEL_IS_AREA}
    if place.epsg is not None:
        if place.epsg // 1000 == 4:  # Geographic systems have the EPSG codes 4xxx.
            keys |= {MODEL: MODEL_GEOGRAPHIC, GEOGRAPHIC: place.epsg}
        else:
            keys |= {MODEL: MODEL_PROJECTED, PROJECTED: place.epsg}
    # The header is version 1, revision 1.0 and the number of keys. Each key has one inline value.
    table = [1, 1, 0, len(keys), *(n for key in sorted(keys) for n in (key, 0, 1, keys[key]))]
    return [
        (PIXEL_SCALE, DOUBLE, 3, (place.width, place.height, 0), True),
        (TIE_POINTS, DOUBLE, 6, (0, 0, 0, place.left, place.top, 0), True),
        (KEYS, SHORT, len(table), table, True),
    ]


def band_tags(picture: Picture, count: int) -> tuple[list[ExtraTag], list[str]]:
    """Return GDAL's tags for an image with ``count`` bands, and the kinds of metadata kept."""
    root, held = ElementTree.Element("GDALMetadata"), []

    def add(name: str, values: Iterable[object], role: bool = True) -> None:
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
    tags: list[ExtraTag] = [(GDAL_METADATA, ASCII, 0, text, True)] if held else []
    if picture.nodata and picture.nodata.isascii():
        tags.append((GDAL_NODATA, ASCII, 0, picture.nodata.encode(), True))
        held.append(metadata.NODATA)
    return tags, held


def xml_text(text: str) -> str:
    """Replace the control characters that XML can't hold even when they are escaped."""
    return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff]", "\ufffd", text)
