"""What the formats share: where a result goes, and checks of what a format can hold."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...job.axes import Axis
from .. import metadata
from ..picture import Origin, Picture

PLAIN_NUMBERS = (
    *(f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("", "u")),
    *("float32", "float64"),
)


@dataclass(frozen=True)
class Destination:
    """The names that a result's files will have, and those under which to write them."""

    names: Sequence[Path]
    new: Sequence[Path]
    ending: str
    record: dict[str, Any]


def same_format(picture: Picture, name: str) -> Origin | None:
    """Return the picture's origin, if that is a file of this format that can be copied."""
    origin = picture.origin
    return origin if origin and origin.format == name and origin.copyable else None


def kept_by_copy(pictures: Sequence[Picture]) -> list[str]:
    """Return what a copy of the pictures' file keeps, which is everything."""
    return [metadata.OTHERS, *(fact for picture in pictures for fact in metadata.facts(picture))]


def check_dtype(picture: Picture, label: str, allowed: Sequence[str]) -> None:
    if (dtype := picture.data.dtype.name) not in allowed:
        raise ValueError(f"{label} holds {', '.join(allowed)}, not {dtype}. Use .tif.")


def pilatus_axes(text: str) -> tuple[Axis, Axis] | None:
    """Rows and columns with the pixel size that a Dectris detector notes in TIFF or CBF."""
    if found := re.search(r"Pixel_size +([\d.e-]+) m x +([\d.e-]+) m", text):
        width, height = (float(f"{1e6 * float(size):.12g}") for size in found.groups())
        return Axis("y", height, "micrometer"), Axis("x", width, "micrometer")
    return None
