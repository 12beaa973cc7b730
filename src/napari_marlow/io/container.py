"""A file as a container: its images, the rest of its content, and its companion files."""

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
MOST_NAMED = 8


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
        return self.name if self.version is None else f"{self.name},{self.version}"


@dataclass(frozen=True)
class Container:
    """What a file holds. Making one reads no pixel, and it keeps no file open.

    Attributes
    ----------
    images
        In the order that gives them their numbers, which must stay the same in every release.
    reader
        Reads the image that has a given number. The picture's ``extras`` name the rest of the file.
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
        """The numbers of the images that hold measurements."""
        numbers = [number for number, entry in enumerate(self.images) if entry.is_data]
        return numbers or list(range(len(self.images)))

    def select(self, words: Sequence[str] = ()) -> list[int]:
        """Return the numbers of the images that some names, numbers or patterns stand for.

        With no words, these are the file's main images, or else the first of the largest, which
        is never a thumbnail.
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
        """Return the end of a sentence that refuses a name, and lists the right ones."""
        if not self.images[0].shape:
            return "names no image in it. The file holds one image, so leave the name out."
        return (
            "names no one image in it. Give a name, a number or a pattern with * for these: "
            f"{self.describe(range(len(self.images)))}."
        )

    def describe(self, numbers: Sequence[int]) -> str:
        """List some images by number, name and shape."""
        parts = [
            f"{self.label(number)} ({'x'.join(map(str, self.images[number].shape))})"
            for number in numbers[:MOST_NAMED]
        ]
        if len(numbers) > MOST_NAMED:
            parts.append("...")
        return ", ".join(parts)

    def label(self, number: int) -> str:
        """Return an image's number, with its name if it has one."""
        name = self.images[number].full_name
        return f"{number} {name!r}" if name else str(number)
