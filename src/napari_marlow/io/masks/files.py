"""Read a mask from a file, from one image of a file, or from another image of the input."""

import hashlib
import uuid
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Protocol

import numpy as np

from ...errors import FileError
from ...job.array_types import Array
from ...job.axes import Axis
from ...job.layout import Layout
from .. import formats
from ..container import Container
from ..error_context import naming_file
from ..picture import Picture
from ..stamps import check_unchanged, fingerprint, stamps_of
from ..url import Location, Url
from . import pictures

#: The modules for masks that are not pictures, by their files' endings.
_DRAWING_MODULES = {
    ".roi": "rois",
    ".zip": "rois",
    ".csv": "lists",
    ".tsv": "lists",
    ".txt": "lists",
}


class Drawing(Protocol):
    """Pixels or regions that need an image to be drawn on."""

    def draw(self, image: Picture, layout: Layout) -> Array:
        """Return a boolean array of the image's rank."""


def split_name(given: Path) -> tuple[Path | None, str | None]:
    """Split FILE[NAME] into its parts. With no FILE, the name is of an image in the input."""
    text = str(given)
    if given.exists() or not text.endswith("]") or "[" not in text:
        return given, None
    # Both parts may hold brackets of their own.
    starts = [at for at, character in enumerate(text) if character == "["]
    start = next((at for at in reversed(starts) if at and Path(text[:at]).exists()), starts[-1])
    return Path(text[:start]) if start else None, text[start + 1 : -1].replace("\\", "/")


@dataclass(frozen=True)
class MaskFile:
    """A mask that has been read, once for any number of images.

    Attributes
    ----------
    path, name
        The parts of FILE[NAME]. Either may be None.
    content
        A picture or a drawing. For a file that holds several masks it is the container, and for a
        mask in the input itself it is None.
    files, fingerprints
        Its files on disk, and what identifies its content at the time when it was read.
    """

    path: Location | None
    name: str | None
    content: Picture | Drawing | Container | None
    files: tuple[Path, ...] = ()
    fingerprints: tuple[str, ...] = ()

    @classmethod
    def read(cls, given: Location) -> "MaskFile":
        """Read FILE or FILE[NAME]."""
        if isinstance(given, Url):
            picture = formats.read(given)
            return cls(given, None, picture, (), (_digest(picture.data),))
        path, name = split_name(given)
        if path is None:
            return cls(None, name, None)
        content: Picture | Drawing | Container
        with naming_file(path, "read"):
            stamps, files = stamps_of([path]), [path]
            if name is None and (module := _DRAWING_MODULES.get(path.suffix.lower())):
                content = import_module(f".{module}", __package__).read(path)
            else:
                content = container = formats.scan(path)
                if len(numbers := _candidates(container, name)) == 1:
                    content = container.read(numbers[0])
                    files = list(content.files)
            fingerprints = tuple(map(fingerprint, dict.fromkeys(files)))
            check_unchanged(stamps)
        return cls(path, name, content, tuple(files), fingerprints)

    @classmethod
    def of_array(cls, array: Array, label: str) -> "MaskFile":
        """Wrap an array, to be treated like a mask in a .npy file.

        ``label`` names it in messages.
        """
        return cls(
            None, None, Picture(array, (Axis(),) * array.ndim, name=label), (), (_digest(array),)
        )

    def on(self, image: Picture, layout: Layout, invert: bool = False) -> Array:
        """Return a boolean array with the image's number of axes that is True at marked values.

        The array broadcasts to the image. With ``invert``, the unmarked values are True instead.
        """
        content = self.content
        if content is None:
            content = formats.scan(image.location)
        if isinstance(content, Container):
            content = content.read(_matching(content, _candidates(content, self.name), image))
        if isinstance(content, Picture):
            return pictures.marks_on(content, image, layout, invert)
        assert self.path is not None
        with naming_file(self.path, f"laid on {image.label}"):
            marks = content.draw(image, layout)
        return ~marks if invert else marks

    @property
    def label(self) -> str:
        """Return the text that identifies the mask in messages."""
        if self.path is None and self.name is None:
            return "The mask"
        return f"{self.path or ''}" + ("" if self.name is None else f"[{self.name}]")


def _digest(array: Array) -> str:
    """Return a hash of a mask. A lazy mask gets a random value, so it never matches another."""
    if not isinstance(array, np.ndarray):
        return uuid.uuid4().hex
    return hashlib.sha256(
        repr(array.shape).encode() + np.packbits(array != 0).tobytes()
    ).hexdigest()


def _candidates(container: Container, name: str | None) -> list[int]:
    if name is None:
        return container.data
    if not (found := container.find(name)):
        raise FileError(f"{container.path}: [{name}] {container.describe_choices()}")
    return found


def _matching(container: Container, numbers: list[int], image: Picture) -> int:
    """Return the number of the mask that belongs to an image, never judging by their order."""
    entries, name = container.images, image.name.strip("/").casefold()

    def own_name(number: int) -> str:
        return entries[number].name.strip("/").casefold()

    def could_fit(number: int) -> bool:
        rest = list(entries[number].shape)
        for length in map(image.length, "yx"):
            if length not in rest:
                return False
            rest.remove(length)
        return True

    is_one_kind = len({own_name(number) for number in numbers}) == 1
    tests = [
        lambda n: True,
        lambda n: name and (own_name(n), entries[n].version or 1) == (name, image.version or 1),
        # In FITS, the planes SCI, ERR and DQ of one chip share a version.
        lambda n: is_one_kind and image.version and entries[n].version == image.version,
        could_fit,
    ]
    for test in tests:
        if len(found := [number for number in numbers if test(number)]) == 1:
            return found[0]
    raise FileError(
        f"{container.path}: it holds several masks, and their names don't say which is for "
        f"{image.label}. Choose one of {container.describe(numbers)}, as in "
        f"'{container.path}[{numbers[0]}]'."
    )
