"""A TIFF that is its input but for the filled values: the same tags, layout and compression."""

import math
import shutil
import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import IO, Any

import numpy as np
import tifffile
from tifffile import TIFF

from ... import pixels
from ...picture import Picture
from ...pyramid import updated_levels
from ..common import Destination, kept_by_copy
from .directories import ANCHORED, POINTERS, SHORT, Dialect, Tag, at_end, find, replaced
from .tag_updates import amended
from .values import load_level, mask_of

NONE, JPEG, DEFLATE, PACKBITS = 1, 7, 8, 32773
#: The compressions that are kept. Under any other, measured values could change, so deflate serves.
LOSSLESS = {NONE, 5, DEFLATE, PACKBITS, 32946, 34925, 50000}
#: The tags of the places and the lengths of strips, of tiles, and of an embedded JPEG.
SEGMENTS = {273: 279, 324: 325, 513: 514}


def is_copyable(file: tifffile.TiffFile, series: Any) -> bool:
    """Whether the values are stored in this one file, each in whole bytes of its own."""
    return all(
        level.parent is file
        and (key := level.keyframe).bitspersample == 8 * key.dtype.itemsize
        and (key.fillorder, key.imagedepth) == (1, 1)
        and key.compression != 6
        and (key.photometric != 6 or key.compression == JPEG)
        and level.size % key.size == 0
        for level in series.levels
    ) and (_fits_in_place(series) or not any(tag.code in ANCHORED for tag in file.pages.first.tags))


def _fits_in_place(series: Any) -> bool:
    return all(
        level.keyframe.compression == NONE and (level.dataoffset is not None or _has_room(level))
        for level in series.levels
    )


def _has_room(level: Any) -> bool:
    """Whether each strip or tile has bytes of its own. Some writers let equal ones share theirs."""
    spans = sorted(
        span for page in level for span in zip(page.dataoffsets, page.databytecounts, strict=False)
    )
    return all(length for _, length in spans) and all(
        start + length <= following for (start, length), (following, _) in pairwise(spans)
    )


def write(pictures: Sequence[Picture], to: Destination) -> list[str]:
    new = {picture.origin.dataset: picture for picture in pictures if picture.origin}
    assert pictures[0].origin is not None
    source = pictures[0].origin.path
    with tifffile.TiffFile(source) as file:
        levels = {n: _levels(file, source, n, p.data, p.nodata_value) for n, p in new.items()}
        for number, picture in new.items():
            if (mask := mask_of(file, number)) is not None:
                valid = ~picture.hidden.reshape(file.series[mask].shape)
                levels[mask] = _levels(file, source, mask, valid, None)
        _copy(file, source, to.new[0], levels, lambda tags: amended(tags, file, pictures[0], to))
    return kept_by_copy(pictures)


def write_mask(source: Path, path: Path, hidden: Any) -> None:
    """Copy GDAL's .msk file, and make each pixel valid that is no longer hidden."""
    with tifffile.TiffFile(source) as file:
        old = load_level(file, source, 0)
        valid = np.where((old == 0) & ~hidden.reshape(old.shape), old.dtype.type(255), old)
        _copy(file, source, path, {0: _levels(file, source, 0, valid, 0)}, lambda tags: tags)


def _levels(file: Any, source: Path, number: int, data: Any, nodata: float | None) -> list[Any]:
    """Return the new values of each level of a series."""
    if (count := len(file.series[number].levels)) == 1:
        return [data]
    return updated_levels([load_level(file, source, number, n) for n in range(count)], data, nodata)


def _copy(
    file: Any,
    source: Path,
    path: Path,
    values: Mapping[int, list[Any]],
    amend: Callable[[list[Tag]], list[Tag]],
) -> None:
    """Copy a file with new values for the levels of some series, and its first tags amended."""
    dialect, first = Dialect.of(file), file.pages[0].offset
    levels = [pair for n in values for pair in zip(file.series[n].levels, values[n], strict=True)]
    with source.open("rb") as old:
        tags, following = dialect.read(old, first)
        tags = amend(tags)
        if all(_fits_in_place(file.series[number]) for number in values):
            shutil.copyfile(source, path)
            with path.open("r+b") as new:
                for level, data in levels:
                    _overwrite(new, level, data)
                # ImageJ lets a classic TIFF run past 4 GiB, where no directory can follow.
                with suppress(struct.error):
                    dialect.link(new, dialect.place.size, dialect.append(new, tags, following)[0])
            return
        pages = {
            page.offset: (page.keyframe, get) for pair in levels for page, get in _pages(*pair)
        }
        with path.open("w+b") as new:
            old.seek(0)
            new.write(old.read(2 * dialect.place.size))
            try:
                start = _Copier(old, new, dialect, pages, {first: tags}).chain(first)
                dialect.link(new, dialect.place.size, start)
            except struct.error:
                raise ValueError("it would outgrow the 4 GiB of TIFF. Use .ome.zarr.") from None


def _pages(level: Any, values: Any) -> Iterator[tuple[Any, Callable[[], Any]]]:
    """Each page, with the way to its values as (separate samples, rows, columns, samples)."""
    key = level.keyframe
    shape = (key.shaped[0], *key.shaped[2:])
    # Merging the leading axes of a dask array could merge its chunks too.
    splits = [n for n in range(values.ndim) if math.prod(values.shape[n:]) == key.size]
    values = values if splits else values.reshape(-1, *shape)
    leading = values.shape[: splits[0] if splits else 1]
    for page, index in zip(level, np.ndindex(leading), strict=True):
        yield page, lambda index=index: values[index].reshape(shape)  # type: ignore[misc]


def _overwrite(new: IO[bytes], level: Any, data: Any) -> None:
    if level.dataoffset is not None:
        new.seek(level.dataoffset)
        dtype = level.dtype.newbyteorder(level.parent.byteorder)
        new.writelines(slab.data for slab in pixels.slabs(data, dtype))
        return
    for page, get in _pages(level, data):
        places = zip(page.dataoffsets, page.databytecounts, strict=True)
        for (place, room), segment in zip(places, _encoded(page.keyframe, get()), strict=False):
            new.seek(place)
            new.write(segment[:room])


def _encoded(key: Any, values: Any) -> Iterator[bytes]:
    """A page's strips or tiles."""
    _, rows, columns, _ = values.shape
    height, width = (key.tilelength, key.tilewidth) if key.is_tiled else (key.rowsperstrip, columns)
    band = height * max(pixels.SLAB_BYTES * rows // (values.nbytes * height), 1)
    dtype = key.dtype.newbyteorder(key.parent.byteorder)
    for plane in values:
        for top in range(0, rows, band):
            slab = np.asarray(plane[top : top + band], dtype)
            for y, x in np.ndindex(-(-len(slab) // height), -(-columns // width)):
                part = slab[y * height : (y + 1) * height, x * width : (x + 1) * width]
                if key.is_tiled:
                    part = np.pad(
                        part, [(0, height - len(part)), (0, width - part.shape[1]), (0, 0)]
                    )
                yield _compressed(key, np.ascontiguousarray(part, dtype))


def _compressed(key: Any, part: np.ndarray) -> bytes:
    if key.bitspersample == 1:  # A mask of valid pixels.
        part = np.packbits(part, axis=1)
    compression = key.compression if key.compression in LOSSLESS else DEFLATE
    if key.compression in LOSSLESS and key.predictor > 1:
        # Differences are of numbers, and floats are split into bytes of a fixed order.
        changed = TIFF.PREDICTORS[key.predictor](part.astype(part.dtype.name), axis=-2)
        part = changed.astype(part.dtype) if key.predictor == 2 else changed
    if compression == PACKBITS:  # Each row by itself.
        return b"".join(TIFF.COMPRESSORS[PACKBITS](row.tobytes()) for row in part)
    return part.tobytes() if compression == NONE else TIFF.COMPRESSORS[compression](part.tobytes())


@dataclass(frozen=True)
class _Copier:
    """Copies every directory with all that it leads to, so that no old pixels are left as waste."""

    old: IO[bytes]
    new: IO[bytes]
    dialect: Dialect
    pages: dict[int, tuple[Any, Callable[[], Any]]]  # By the old place of their directories,
    amended: dict[int, list[Tag]]  # as these are.

    def chain(self, start: int, above: frozenset[int] = frozenset()) -> int:
        """Copy a directory and those that follow it, and return the new place of the first."""
        first, link, seen = 0, None, set(above)
        while start and start not in seen:
            seen.add(start)
            tags, following = self.dialect.read(self.old, start)
            tags = [tag._replace(field=None) for tag in self.amended.get(start, tags)]
            tags = (
                self._filled(tags, *self.pages[start]) if start in self.pages else self._kept(tags)
            )
            tags = [self._followed(tag, seen) if tag.code in POINTERS else tag for tag in tags]
            place, next_link = self.dialect.append(self.new, tags, 0)
            if link is not None:
                self.dialect.link(self.new, link, place)
            first, link, start = first or place, next_link, following
        return first

    def _followed(self, tag: Tag, seen: set[int]) -> Tag:
        starts = self.dialect.numbers(tag)
        # Each is listed here, so one that also follows another is not copied twice.
        moved = [self.chain(s, frozenset({*seen, *starts} - {s})) for s in starts if s not in seen]
        return self.dialect.places(tag.code, moved)

    def _kept(self, tags: list[Tag]) -> list[Tag]:
        for codes in SEGMENTS.items():
            places, lengths = (find(tags, code) for code in codes)
            if places and lengths:
                moved = []
                for place, length in zip(
                    *map(self.dialect.numbers, (places, lengths)), strict=True
                ):
                    self.old.seek(place)
                    moved.append(at_end(self.new, self.old.read(length)) if length else 0)
                tags = replaced(tags, self.dialect.places(places.code, moved))
        return tags

    def _filled(self, tags: list[Tag], key: Any, get: Callable[[], Any]) -> list[Tag]:
        written = [(at_end(self.new, part), len(part)) for part in _encoded(key, get())]
        code = 324 if key.is_tiled else 273
        columns = zip((code, SEGMENTS[code]), zip(*written, strict=True), strict=True)
        places = [self.dialect.places(*column) for column in columns]
        tags = replaced(tags, *places, without=[*SEGMENTS, *SEGMENTS.values()])
        if key.compression in LOSSLESS:
            return tags
        # The values were decoded to RGB. What goes is the predictor, and the codec's own tables.
        plain = {259: DEFLATE, 262: 2 if key.photometric == 6 else key.photometric}
        new = [self.dialect.tag(code, SHORT, [value]) for code, value in plain.items()]
        return replaced(tags, *new, without=[317, 347, 529, 530, 531, 532, 50674])
