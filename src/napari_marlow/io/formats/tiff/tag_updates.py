"""What changes in the first directory of a copied TIFF: the provenance, and what would be false."""

import json
import re
from contextlib import suppress
from typing import Any

import tifffile

from ... import metadata
from ...picture import Picture
from ...pixels import extremes
from ..common import Destination
from . import ome_xml
from .directories import Dialect, Tag, find, replaced
from .geo import GDAL_METADATA

DESCRIPTION, HISTORY = 270, 37395
#: The tags of the least and the greatest value.
LIMITS = {280: min, 281: max, 340: min, 341: max}
IMAGEJ_BLOCKS = ("Info", "Labels", "Ranges", "LUTs", "Plot", "ROI", "Overlays", "Properties")


def amended(tags: list[Tag], file: Any, picture: Picture, to: Destination) -> list[Tag]:
    dialect, line = Dialect.of(file), metadata.record_line(to.record)
    tags = [_described(tag, file, picture, to) if tag.code == DESCRIPTION else tag for tag in tags]
    history = find(tags, HISTORY)
    new = [dialect.text(HISTORY, f"{history.text}\n{line}" if history else line)]
    if file.is_imagej:
        blocks = {k: v for k, v in file.imagej_metadata.items() if k in IMAGEJ_BLOCKS}
        blocks["Info"] = f"{blocks.get('Info', '')}\nmarlow = {json.dumps(to.record)}".lstrip("\n")
        new += [Tag(*tag[:4]) for tag in tifffile.imagej_metadata_tag(blocks, file.byteorder)]
    elif not find(tags, DESCRIPTION) and _is_one_plain_image(file):
        new.append(dialect.text(DESCRIPTION, _shaped({}, file.series[0], picture, to)))
    if gdal := find(tags, GDAL_METADATA):
        stale = r'\s*<Item name="STATISTICS_[^>]*>[^<]*</Item>'
        new.append(dialect.text(GDAL_METADATA, re.sub(stale, "", gdal.text)))
    return replaced(tags, *new, without=_exceeded(tags, dialect, picture))


def _is_one_plain_image(file: Any) -> bool:
    series, *others = file.series
    plain = series.kind in ("uniform", "generic") and len(series.levels) == 1
    return plain and not others and len(series) == len(file.pages)


def _exceeded(tags: list[Tag], dialect: Dialect, picture: Picture) -> list[int]:
    limits = [tag for tag in tags if tag.code in LIMITS and tag.number]
    ends = extremes(picture.data) if limits else ()
    claimed = {tag.code: LIMITS[tag.code](dialect.numbers(tag)) for tag in limits}
    return [code for code, limit in claimed.items() if LIMITS[code](limit, *ends) != limit]


def _described(tag: Tag, file: Any, picture: Picture, to: Destination) -> Tag:
    assert picture.origin is not None
    if file.is_ome and tag.text.rstrip().endswith("OME>"):
        return Dialect.text(
            DESCRIPTION, ome_xml.for_copy(tag.text, picture.origin.path, to.names[0], to.record)
        )
    if file.is_shaped and picture.origin.dataset == 0:
        with suppress(ValueError, TypeError):
            if "shape" in (told := json.loads(tag.text)):
                return Dialect.text(DESCRIPTION, _shaped(told, file.series[0], picture, to))
    return tag


def _shaped(told: dict[str, Any], series: Any, picture: Picture, to: Destination) -> str:
    """tifffile's description, with the names that the user gave to unnamed axes."""
    letters = zip(series.axes, picture.names, strict=True)
    axes = "".join(name.upper() if name and old in "QI" else old for old, name in letters)
    told = {"shape": list(series.shape)} | told
    if series.is_truncated:  # Only the first plane has a directory.
        told["truncated"] = True
    named = {"axes": axes} if len(told["shape"]) == len(axes) else {}
    return json.dumps(told | named | {"marlow": to.record})
