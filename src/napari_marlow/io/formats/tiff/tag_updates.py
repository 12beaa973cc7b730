"""Update the first directory of a copied TIFF: add the provenance and remove outdated values."""

import json
import re
from contextlib import suppress
from typing import Any

import tifffile

from ... import metadata
from ...picture import Picture
from ...pixels import extremes
from ..common import Destination
from . import ome_xml, tag_codes
from .directories import Tag, TiffFormat, find, replaced
from .geo import GDAL_METADATA
from .tag_codes import DESCRIPTION, HISTORY

#: The tags of the least and the greatest value.
LIMITS = {
    tag_codes.MIN_SAMPLE_VALUE: min,
    tag_codes.MAX_SAMPLE_VALUE: max,
    tag_codes.S_MIN_SAMPLE_VALUE: min,
    tag_codes.S_MAX_SAMPLE_VALUE: max,
}
IMAGEJ_BLOCKS = ("Info", "Labels", "Ranges", "LUTs", "Plot", "ROI", "Overlays", "Properties")


def amended(tags: list[Tag], file: Any, picture: Picture, to: Destination) -> list[Tag]:
    """Return the tags of a file's first directory, updated for a copy that holds ``picture``."""
    tiff_format, line = TiffFormat.of(file), metadata.record_line(to.record)
    tags = [_described(tag, file, picture, to) if tag.code == DESCRIPTION else tag for tag in tags]
    history = find(tags, HISTORY)
    new = [tiff_format.text(HISTORY, f"{history.text}\n{line}" if history else line)]
    if file.is_imagej:
        blocks = {k: v for k, v in file.imagej_metadata.items() if k in IMAGEJ_BLOCKS}
        blocks["Info"] = f"{blocks.get('Info', '')}\nmarlow = {json.dumps(to.record)}".lstrip("\n")
        new += [Tag(*tag[:4]) for tag in tifffile.imagej_metadata_tag(blocks, file.byteorder)]
    elif not find(tags, DESCRIPTION) and _is_one_plain_image(file):
        new.append(tiff_format.text(DESCRIPTION, _shaped({}, file.series[0], picture, to)))
    if gdal := find(tags, GDAL_METADATA):
        stale = r'\s*<Item name="STATISTICS_[^>]*>[^<]*</Item>'
        new.append(tiff_format.text(GDAL_METADATA, re.sub(stale, "", gdal.text)))
    return replaced(tags, *new, without=_exceeded(tags, tiff_format, picture))


def _is_one_plain_image(file: tifffile.TiffFile) -> bool:
    series, *others = file.series
    plain = series.kind in ("uniform", "generic") and len(series.levels) == 1
    return plain and not others and len(series) == len(file.pages)


def _exceeded(tags: list[Tag], tiff_format: TiffFormat, picture: Picture) -> list[int]:
    """Return the codes of the minimum and maximum tags that the new values exceed."""
    limits = [tag for tag in tags if tag.code in LIMITS and tag.number]
    ends = extremes(picture.data) if limits else ()
    claimed = {tag.code: LIMITS[tag.code](tiff_format.numbers(tag)) for tag in limits}
    return [code for code, limit in claimed.items() if LIMITS[code](limit, *ends) != limit]


def _described(tag: Tag, file: tifffile.TiffFile, picture: Picture, to: Destination) -> Tag:
    assert picture.origin is not None
    if file.is_ome and tag.text.rstrip().endswith("OME>"):
        return TiffFormat.text(
            DESCRIPTION, ome_xml.for_copy(tag.text, picture.origin.path, to.names[0], to.record)
        )
    if file.is_shaped and picture.origin.dataset == 0:
        with suppress(ValueError, TypeError):
            if "shape" in (description := json.loads(tag.text)):
                return TiffFormat.text(
                    DESCRIPTION, _shaped(description, file.series[0], picture, to)
                )
    return tag


def _shaped(
    description: dict[str, Any], series: tifffile.TiffPageSeries, picture: Picture, to: Destination
) -> str:
    """Return tifffile's JSON description, with the names that the user gave to unnamed axes."""
    letters = zip(series.axes, picture.names, strict=True)
    axes = "".join(name.upper() if name and old in "QI" else old for old, name in letters)
    description = {"shape": list(series.shape)} | description
    if series.is_truncated:  # Only the first plane has a directory.
        description["truncated"] = True
    named = {"axes": axes} if len(description["shape"]) == len(axes) else {}
    return json.dumps(description | named | {"marlow": to.record})
