"""TIFF: plain, OME, ImageJ, GeoTIFF and BigTIFF, with the tags of instruments."""

from collections.abc import Sequence

from ...picture import Picture
from ..common import Destination, same_format
from . import copying, new_layout
from .reading import scan

__all__ = ["check", "scan", "write"]


def _is_copied(picture: Picture, ending: str) -> bool:
    """Whether a result is the input's own file with other values, or is laid out afresh."""
    in_dialect = "ome" in picture.native or not ending.startswith(".ome")
    return bool(same_format(picture, "tiff") and in_dialect)


def check(picture: Picture, ending: str) -> None:
    if not _is_copied(picture, ending):
        new_layout.check(picture, ending.startswith(".ome"))


def write(pictures: Sequence[Picture], to: Destination) -> list[str]:
    is_copied = all(_is_copied(picture, to.ending) for picture in pictures)
    return (copying if is_copied else new_layout).write(pictures, to)
