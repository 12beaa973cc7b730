"""What the formats share: where a result goes, and the choice among a file's images."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import FileError
from ...job.axes import Axis
from .. import meaning
from ..picture import Picture

#: A message names up to this many of a file's images.
MOST_NAMED = 8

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


def same_format(picture: Picture, name: str) -> Any:
    """The picture's origin, if that is a file of this format."""
    return picture.origin if picture.origin and picture.origin.format == name else None


def check_dtype(picture: Picture, label: str, allowed: Sequence[str]) -> None:
    if (dtype := picture.data.dtype.name) not in allowed:
        raise ValueError(f"{label} holds {', '.join(allowed)}, not {dtype}. Use .tif.")


class Listed(NamedTuple):
    """One of the images in a file."""

    name: str
    shape: tuple[int, ...]


class Chosen(NamedTuple):
    number: int
    images: Sequence[Listed]
    asked: bool

    def noted(self, picture: Picture) -> Picture:
        """The picture, with a word on the images that were passed over."""
        if len(self.images) == 1:
            return picture
        note = (
            f"Of its {len(self.images)} images, {_named(self.images, [self.number])} is used. "
            f"--dataset picks another: {_named(self.images, but=self.number)}."
        )
        notes = picture.notes if self.asked else (*picture.notes, note)
        return replace(picture, notes=notes, extras=(*picture.extras, meaning.OTHERS))


def choose(path: Path, images: Sequence[Listed], dataset: str | None) -> Chosen:
    """By name or number, or else the first of the largest, which is never a thumbnail."""
    if not images:
        raise FileError(f"{path}: it holds no image of two or more axes.")
    if dataset is None:
        sizes = [math.prod(image.shape) for image in images]
        return Chosen(sizes.index(max(sizes)), images, False)
    names, word = [image.name.strip("/") for image in images], dataset.strip().strip("/")
    for test in (
        lambda n: names[n] == word,
        lambda n: str(n) == word,
        lambda n: f"/{names[n]}".casefold().endswith(f"/{word}".casefold()),
    ):
        if len(found := list(filter(test, range(len(images))))) == 1:
            return Chosen(found[0], images, True)
    raise FileError(
        f"{path}: --dataset {dataset!r} names no one image in it. Give the name or the number of "
        f"one of these: {_named(images)}."
    )


def _named(images: Sequence[Listed], numbers: Sequence[int] = (), but: int = -1) -> str:
    def one(number: int) -> str:
        name, shape = images[number]
        return f"{number}{f' {name!r}' * bool(name)} ({'x'.join(map(str, shape))})"

    numbers = numbers or [number for number in range(len(images)) if number != but]
    return ", ".join([*map(one, numbers[:MOST_NAMED]), *["..."] * (len(numbers) > MOST_NAMED)])


def pilatus_axes(text: str) -> tuple[Axis, Axis] | None:
    """Rows and columns with the pixel size that a Dectris detector notes in TIFF or CBF."""
    if found := re.search(r"Pixel_size +([\d.e-]+) m x +([\d.e-]+) m", text):
        width, height = (float(f"{1e6 * float(size):.12g}") for size in found.groups())
        return Axis("y", height, "micrometer"), Axis("x", width, "micrometer")
    return None
