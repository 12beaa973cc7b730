"""Helpers that all formats share: the destination of a result, and checks of its data type."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...job.array_types import Record
from ...job.axes import Axis
from .. import metadata
from ..picture import Origin, Picture

PLAIN_NUMBERS = (
    *(f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("", "u")),
    *("float32", "float64"),
)


@dataclass(frozen=True)
class Destination:
    """The information that a format needs in order to write a result.

    Attributes
    ----------
    names
        The final paths of the result's files.
    new
        The temporary paths to write to, in the same order.
    ending
        The file ending in lower case, such as ".ome.tif".
    record
        The provenance to store in the result.
    """

    names: Sequence[Path]
    new: Sequence[Path]
    ending: str
    record: Record


def same_format(picture: Picture, name: str) -> Origin | None:
    """Return the picture's origin, if that is a file of this format that can be copied."""
    origin = picture.origin
    return origin if origin and origin.format == name and origin.copyable else None


def kept_by_copy(pictures: Sequence[Picture]) -> list[str]:
    """Return the kinds of metadata that a copy of the input file keeps, which is all of them."""
    return [metadata.OTHERS, *(fact for picture in pictures for fact in metadata.facts(picture))]


def check_dtype(picture: Picture, label: str, allowed: Sequence[str]) -> None:
    """Raise `ValueError` unless the picture's dtype is allowed. ``label`` names the format."""
    if (dtype := picture.data.dtype.name) not in allowed:
        raise ValueError(f"{label} holds {', '.join(allowed)}, not {dtype}. Use .tif.")


def pilatus_axes(text: str) -> tuple[Axis, Axis] | None:
    """Return the y and x axes with the pixel size in a Dectris header (TIFF or CBF), or None."""
    if found := re.search(r"Pixel_size +([\d.e-]+) m x +([\d.e-]+) m", text):
        width, height = (float(f"{1e6 * float(size):.12g}") for size in found.groups())
        return Axis("y", height, "micrometer"), Axis("x", width, "micrometer")
    return None
