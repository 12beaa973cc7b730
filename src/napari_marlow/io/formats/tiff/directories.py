"""Read and write TIFF directories (IFDs) as bytes, since libraries drop tags they don't know."""

import struct
from collections.abc import Iterable
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

from tifffile import TIFF, TiffFile

from . import tag_codes
from .tag_codes import ASCII, LONG, LONG8

#: The tags that hold the offsets of further directories.
POINTER_TAGS = {
    tag_codes.SUB_IFDS,
    tag_codes.EXIF_IFD,
    tag_codes.GPS_IFD,
    tag_codes.INTEROPERABILITY_IFD,
}
#: Instruments' tags whose values contain file offsets, so that the data they refer to can't move.
IMMOVABLE_TAGS = {
    tag_codes.OLYMPUS_SIS,
    tag_codes.OLYMPUS_INI,
    *tag_codes.METAMORPH_UIC,
    tag_codes.FLUOVIEW_HEADER,
    tag_codes.ZEISS_LSM_INFO,
    tag_codes.TVIPS,
    tag_codes.HAMAMATSU_NDPI,
}
#: At most this many entries of a directory are read, in case its count is damaged.
MAX_ENTRIES = 4096

#: A tag as tifffile's ``extratags`` takes it: code, field type, count, value and "write once".
ExtraTag = tuple[int, int, int, object, bool]


class Tag(NamedTuple):
    """One entry of a directory, with its value as bytes."""

    code: int
    kind: int  # The field type, such as SHORT.
    number: int  # The number of items in the value.
    value: bytes  # The value in the file's byte order.
    field: bytes | None = None  # The value or its offset, as the directory stored it.

    @property
    def text(self) -> str:
        """Return the value as text. `TiffFormat.text` restores any bytes that are not UTF-8."""
        return self.value.rstrip(b"\0").decode("utf-8", "surrogateescape")


@dataclass(frozen=True)
class TiffFormat:
    """A file's byte order, and whether it is BigTIFF."""

    order: str
    big: bool

    @classmethod
    def of(cls, file: TiffFile) -> "TiffFormat":
        """Return the format of an open file."""
        return cls(file.byteorder, file.is_bigtiff)

    @property
    def offset_struct(self) -> struct.Struct:
        """Return the binary layout of a file offset.

        Its size, 4 or 8 bytes, is also the position in the header of the first directory's offset.
        """
        return struct.Struct(self.order + ("Q" if self.big else "I"))

    @property
    def _count(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "H"))

    @property
    def _entry(self) -> struct.Struct:
        return struct.Struct(self.order + ("HHQ8s" if self.big else "HHI4s"))

    def entries(self, file: IO[bytes], start: int) -> tuple[list[tuple[int, int, int, bytes]], int]:
        """Return a directory's entries as they are stored, and the offset of the next one."""
        file.seek(start)
        (count,) = self._count.unpack(file.read(self._count.size))
        entries = list(
            self._entry.iter_unpack(file.read(min(count, MAX_ENTRIES) * self._entry.size))
        )
        (following,) = self.offset_struct.unpack(
            file.read(self.offset_struct.size).ljust(self.offset_struct.size, b"\0")
        )
        return entries, following

    def read(self, file: IO[bytes], start: int) -> tuple[list[Tag], int]:
        """Return the tags of the directory at offset ``start``, and the next one's offset.

        A tag whose value lies outside the file is left out.
        """
        entries, following = self.entries(file, start)
        size = file.seek(0, 2)
        tags = []
        for code, kind, number, field in entries:
            length = number * struct.calcsize(TIFF.DATA_FORMATS.get(kind, "0s"))
            if length <= len(field):
                tags.append(Tag(code, kind, number, field[:length], field))
            elif (value_offset := self.offset_struct.unpack(field)[0]) + length <= size:
                file.seek(value_offset)
                tags.append(Tag(code, kind, number, file.read(length), field))
        return tags, following

    def append(self, file: IO[bytes], tags: Iterable[Tag], following: int) -> tuple[int, int]:
        """Append a directory that links to the one at offset ``following``.

        Return the offset of the new directory, and the offset of its link to the next.
        """
        entries = []
        for tag in sorted(tags, key=lambda tag: tag.code):
            field = tag.value if tag.field is None else tag.field
            if len(field) > self.offset_struct.size:
                field = self.offset_struct.pack(append_aligned(file, tag.value))
            entries.append(self._entry.pack(tag.code, tag.kind, tag.number, field))
        table = self._count.pack(len(entries)) + b"".join(entries)
        start = append_aligned(file, table + self.offset_struct.pack(following))
        return start, start + len(table)

    def link(self, file: IO[bytes], link: int, directory: int) -> None:
        """Write the offset ``directory`` into the link that is at the offset ``link``."""
        file.seek(link)
        file.write(self.offset_struct.pack(directory))

    def numbers(self, tag: Tag) -> tuple[Any, ...]:
        """Return the numbers in a tag's value. A rational gives two numbers."""
        count, letter = TIFF.DATA_FORMATS[tag.kind][0], TIFF.DATA_FORMATS[tag.kind][1]
        return struct.unpack(f"{self.order}{int(count) * tag.number}{letter}", tag.value)

    def tag(self, code: int, kind: int, numbers: Iterable[float]) -> Tag:
        """Return a tag that holds numbers of the field type ``kind``."""
        numbers, letter = list(numbers), TIFF.DATA_FORMATS[kind][1]
        value = struct.pack(f"{self.order}{len(numbers)}{letter}", *numbers)
        return Tag(code, kind, len(numbers), value)

    def offsets_tag(self, code: int, offsets: Iterable[int]) -> Tag:
        """Return a tag that holds offsets or byte counts, in this format's width."""
        return self.tag(code, LONG8 if self.big else LONG, offsets)

    @staticmethod
    def text(code: int, text: str) -> Tag:
        """Return a tag that holds text."""
        value = text.encode("utf-8", "surrogateescape") + b"\0"
        return Tag(code, ASCII, len(value), value)


def append_aligned(file: IO[bytes], content: bytes) -> int:
    """Append bytes at the next even offset, as TIFF requires, and return that offset."""
    end = file.seek(0, 2)
    file.write(bytes(end % 2) + content)
    return end + end % 2


def find(tags: Iterable[Tag], code: int) -> Tag | None:
    """Return the tag with this code, or None."""
    return next((tag for tag in tags if tag.code == code), None)


def replaced(tags: Iterable[Tag], *new: Tag, without: Iterable[int] = ()) -> list[Tag]:
    """Return the tags with ``new`` ones added or substituted, less the codes in ``without``."""
    removed = {*without, *(tag.code for tag in new)}
    return [*(tag for tag in tags if tag.code not in removed), *new]
