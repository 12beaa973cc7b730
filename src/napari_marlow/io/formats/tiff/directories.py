"""A TIFF's directories as bytes. Libraries rewrite only the tags that they know."""

import struct
from collections.abc import Iterable
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

from tifffile import TIFF

BYTE, ASCII, SHORT, LONG, UNDEFINED, DOUBLE, LONG8 = 1, 2, 3, 4, 7, 12, 16
#: Tags that lead to further directories: SubIFDs, EXIF, GPS and interoperability.
POINTERS = {330, 34665, 34853, 40965}
#: Instruments' tags whose values hold places in the file, and so can't move: MetaMorph, Olympus,
#: FluoView, Zeiss LSM, TVIPS and Hamamatsu.
ANCHORED = {33560, 33471, 33628, 33629, 33630, 33631, 34361, 34412, 37706, 65420}


class Tag(NamedTuple):
    code: int
    kind: int
    number: int  # of items
    value: bytes  # in the file's byte order
    field: bytes | None = None  # The value or its place, as the directory had it.

    @property
    def text(self) -> str:
        """Bytes that are not UTF-8 survive `Dialect.text`."""
        return self.value.rstrip(b"\0").decode("utf-8", "surrogateescape")


@dataclass(frozen=True)
class Dialect:
    """A file's byte order, and whether it is BigTIFF."""

    order: str
    big: bool

    @classmethod
    def of(cls, file: Any) -> "Dialect":
        return cls(file.byteorder, file.is_bigtiff)

    @property
    def place(self) -> struct.Struct:
        """A place in the file. The header gives the first directory's after as many bytes."""
        return struct.Struct(self.order + ("Q" if self.big else "I"))

    @property
    def _count(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "H"))

    @property
    def _entry(self) -> struct.Struct:
        return struct.Struct(self.order + ("HHQ8s" if self.big else "HHI4s"))

    def entries(self, file: Any, start: int) -> tuple[list[tuple[Any, ...]], int]:
        """Return a directory's entries as they are stored, and the offset of the next one."""
        file.seek(start)
        (count,) = self._count.unpack(file.read(self._count.size))
        entries = list(self._entry.iter_unpack(file.read(min(count, 4096) * self._entry.size)))
        (following,) = self.place.unpack(file.read(self.place.size).ljust(self.place.size, b"\0"))
        return entries, following

    def read(self, file: Any, start: int) -> tuple[list[Tag], int]:
        """A directory's tags, less any whose value is not in the file, and the next one's place."""
        entries, following = self.entries(file, start)
        size = file.seek(0, 2)
        tags = []
        for code, kind, number, field in entries:
            length = number * struct.calcsize(TIFF.DATA_FORMATS.get(kind, "0s"))
            if length <= len(field):
                tags.append(Tag(code, kind, number, field[:length], field))
            elif (place := self.place.unpack(field)[0]) + length <= size:
                file.seek(place)
                tags.append(Tag(code, kind, number, file.read(length), field))
        return tags, following

    def append(self, file: IO[bytes], tags: Iterable[Tag], following: int) -> tuple[int, int]:
        """Write a directory at the end, and return its place and that of its link to the next."""
        entries = []
        for tag in sorted(tags, key=lambda tag: tag.code):
            field = tag.value if tag.field is None else tag.field
            if len(field) > self.place.size:
                field = self.place.pack(at_end(file, tag.value))
            entries.append(self._entry.pack(tag.code, tag.kind, tag.number, field))
        table = self._count.pack(len(entries)) + b"".join(entries)
        start = at_end(file, table + self.place.pack(following))
        return start, start + len(table)

    def link(self, file: IO[bytes], link: int, directory: int) -> None:
        file.seek(link)
        file.write(self.place.pack(directory))

    def numbers(self, tag: Tag) -> tuple[Any, ...]:
        count, letter = TIFF.DATA_FORMATS[tag.kind][0], TIFF.DATA_FORMATS[tag.kind][1]
        return struct.unpack(f"{self.order}{int(count) * tag.number}{letter}", tag.value)

    def tag(self, code: int, kind: int, numbers: Iterable[Any]) -> Tag:
        numbers, letter = list(numbers), TIFF.DATA_FORMATS[kind][1]
        value = struct.pack(f"{self.order}{len(numbers)}{letter}", *numbers)
        return Tag(code, kind, len(numbers), value)

    def places(self, code: int, places: Iterable[int]) -> Tag:
        return self.tag(code, LONG8 if self.big else LONG, places)

    @staticmethod
    def text(code: int, text: str) -> Tag:
        value = text.encode("utf-8", "surrogateescape") + b"\0"
        return Tag(code, ASCII, len(value), value)


def at_end(file: IO[bytes], content: bytes) -> int:
    """Write at the next even place, and return that."""
    end = file.seek(0, 2)
    file.write(bytes(end % 2) + content)
    return end + end % 2


def find(tags: Iterable[Tag], code: int) -> Tag | None:
    return next((tag for tag in tags if tag.code == code), None)


def replaced(tags: Iterable[Tag], *new: Tag, without: Iterable[int] = ()) -> list[Tag]:
    gone = {*without, *(tag.code for tag in new)}
    return [*(tag for tag in tags if tag.code not in gone), *new]
