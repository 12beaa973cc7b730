"""Describe a file as a container of images, other content and companion files."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from ..errors import Argument, FileError
from .error_context import naming_file
from .picture import Picture
from .stamps import Stamp, check_unchanged, stamps_of
from .url import Location

#: A message names up to this many of a file's images.
MAX_LISTED_IMAGES = 8


class Entry(NamedTuple):
    """One of the images in a file."""

    name: str = ""
    shape: tuple[int, ...] = ()
    #: FITS's EXTVER, which tells apart the images that share a name.
    version: int | None = None
    #: False for coordinates, a mask of valid pixels and the like, which no pattern selects.
    is_data: bool = True
    #: The other files in which its values lie.
    files: tuple[Path, ...] = ()
    #: Its other names.
    aliases: tuple[str, ...] = ()

    @property
    def full_name(self) -> str:
        """Return the name, followed by a comma and the version if there is one."""
        return self.name if self.version is None else f"{self.name},{self.version}"


@dataclass(frozen=True)
class Container:
    """The list of a file's contents. Creating it reads no pixels and keeps no file open.

    Attributes
    ----------
    images
        The file's images. Users select them by index, so the order must never change.
    reader
        A function that reads an image by its number. The ``extras`` list the file's other content.
    main
        The numbers of the images that the file itself presents as its data, if it does.
    main_problem
        Why the main images can't be read, if some of them are missing.
    companions
        The files beside it that describe it, such as a world file.
    """

    path: Location
    images: Sequence[Entry]
    reader: Callable[[int], Picture]
    main: Sequence[int] = ()
    main_problem: str = ""
    companions: tuple[Path, ...] = ()
    stamps: Mapping[Path, Stamp] = field(default_factory=dict)

    @classmethod
    def of_one(cls, path: Path, reader: Callable[[Path], Picture]) -> "Container":
        """Describe a file of a format that holds exactly one image."""
        return cls(path, [Entry()], lambda number: reader(path))

    def read(self, number: int) -> Picture:
        """Read an image. The values of a large one are read only as they are needed."""
        entry = self.images[number]
        with naming_file(self.path, "read"):
            stamps = {**stamps_of([*entry.files, *self.companions]), **self.stamps}
            picture = self.reader(number)
            check_unchanged(stamps)
            stamps = stamps_of(picture.files) | dict(picture.stamps) | stamps
        return replace(
            picture,
            name=entry.name or (str(number) if len(self.images) > 1 else ""),
            version=entry.version,
            companions=self.companions,
            stamps=stamps,
        )

    @property
    def data(self) -> list[int]:
        """Return the numbers of the images that hold measurements, or of all if none does."""
        numbers = [number for number, entry in enumerate(self.images) if entry.is_data]
        return numbers or list(range(len(self.images)))

    def select(self, words: Sequence[str] = ()) -> list[int]:
        """Return the numbers of the images that match some names, numbers or patterns.

        If ``words`` is empty, return the file's main images. If it has none, return the first of
        the largest images, so that a thumbnail is never chosen.
        """
        if not words:
            if self.main_problem:
                raise FileError(f"{self.path}: {self.main_problem}")
            return list(self.main) or [max(self.data, key=self._size)]
        numbers: set[int] = set()
        for word in words:
            if not (found := self.find(word)):
                raise FileError(
                    f"{self.path}: ", Argument("dataset", word), f" {self.describe_choices()}"
                )
            numbers.update(found)
        return sorted(numbers)

    def _size(self, number: int) -> int:
        return math.prod(self.images[number].shape)

    def find(self, word: str) -> list[int]:
        """Return the images that one name, number or pattern stands for, which may be none."""
        word, numbers = word.strip().strip("/"), range(len(self.images))
        names = [[n.strip("/") for n in (e.name, e.full_name, *e.aliases)] for e in self.images]
        folded = [[name.casefold() for name in both] for both in names]
        for found in (
            [n for n in numbers if word in names[n]],
            [n for n in numbers if word == str(n)],
            [n for n in numbers if word.casefold() in folded[n]],
        ):
            if found:
                return found
        # A path may be given by its end. Only * is special, since names often hold brackets.
        pattern = word.casefold().replace("[", "[[]").replace("?", "[?]")
        found = [
            number
            for number in (self.data if "*" in word else numbers)
            if any(
                fnmatchcase(n, pattern) or fnmatchcase(n, f"*/{pattern}") for n in folded[number]
            )
        ]
        return found if "*" in word or len(found) == 1 else []

    def describe_choices(self) -> str:
        """Return the end of an error message about a wrong name, with the valid choices."""
        if not self.images[0].shape:
            return "names no image in it. The file holds one image, so leave the name out."
        return (
            "does not identify an image in this file. Give a name, a number or a pattern with * "
            "that matches one of these: "
            f"{self.describe(range(len(self.images)))}."
        )

    def describe(self, numbers: Sequence[int]) -> str:
        """List some images by number, name and shape."""
        parts = [
            f"{self.label(number)} ({'x'.join(map(str, self.images[number].shape))})"
            for number in numbers[:MAX_LISTED_IMAGES]
        ]
        if len(numbers) > MAX_LISTED_IMAGES:
            parts.append("...")
        return ", ".join(parts)

    def label(self, number: int) -> str:
        """Return an image's number, with its name if it has one."""
        name = self.images[number].full_name
        return f"{number} {name!r}" if name else str(number)
