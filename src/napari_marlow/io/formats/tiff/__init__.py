"""TIFF: plain, OME, ImageJ, GeoTIFF and BigTIFF, with the tags of instruments."""

from collections.abc import Sequence

from ...picture import Picture
from ..common import Destination, same_format
from . import copying, new_layout
from .reading import scan

__all__ = ["check", "scan", "write"]


def _is_copied(picture: Picture, ending: str) -> bool:
    """Return whether the result is a copy of the input with new values, and not a new file."""
    keeps_variant = "ome" in picture.native or not ending.startswith(".ome")
    return bool(same_format(picture, "tiff") and keeps_variant)


def check(picture: Picture, ending: str) -> None:
    """Raise `ValueError` if a TIFF with this ending can't hold the image."""
    if not _is_copied(picture, ending):
        new_layout.check(picture, ending.startswith(".ome"))


def write(pictures: Sequence[Picture], to: Destination) -> list[str]:
    """Write images as TIFF, and return the kinds of metadata that were kept."""
    is_copied = all(_is_copied(picture, to.ending) for picture in pictures)
    return (copying if is_copied else new_layout).write(pictures, to)
