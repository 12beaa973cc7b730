"""TIFF: plain, OME, ImageJ, GeoTIFF and BigTIFF, with the tags of instruments."""

from ...picture import Picture
from ..common import Destination, same_format
from . import copying, fresh
from .reading import read

__all__ = ["check", "read", "write"]


def _is_copied(picture: Picture, ending: str) -> bool:
    """Whether a result is the input's own file with other values, or is laid out afresh."""
    in_dialect = "ome" in picture.tiff or not ending.startswith(".ome")
    return bool(same_format(picture, "tiff") and picture.tiff["copyable"] and in_dialect)


def check(picture: Picture, ending: str) -> None:
    if not _is_copied(picture, ending):
        fresh.check(picture, ending.startswith(".ome"))


def write(picture: Picture, to: Destination) -> list[str]:
    return (copying if _is_copied(picture, to.ending) else fresh).write(picture, to)
