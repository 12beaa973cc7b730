"""Copy a TIFF with new pixel values, keeping its tags, layout and compression."""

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
from tifffile import (
    COMPRESSION,
    FILLORDER,
    PHOTOMETRIC,
    PREDICTOR,
    TIFF,
    TiffFile,
    TiffPage,
    TiffPageSeries,
)

from ....job.array_types import Array
from ... import pixels
from ...picture import Picture
from ...pyramid import updated_levels
from ..common import Destination, kept_by_copy
from . import tag_codes
from .directories import (
    IMMOVABLE_TAGS,
    POINTER_TAGS,
    Tag,
    TiffFormat,
    append_aligned,
    find,
    replaced,
)
from .tag_codes import SHORT
from .tag_updates import amended
from .values import load_level, mask_of

#: The compressions that are kept. Others could change measured values, so deflate replaces them.
LOSSLESS = {
    COMPRESSION.NONE,
    COMPRESSION.LZW,
    COMPRESSION.ADOBE_DEFLATE,
    COMPRESSION.PACKBITS,
    COMPRESSION.DEFLATE,
    COMPRESSION.LZMA,
    COMPRESSION.ZSTD,
}
#: The tag of the byte counts for each tag of offsets: of strips, of tiles and of an embedded JPEG.
SEGMENTS = {
    tag_codes.STRIP_OFFSETS: tag_codes.STRIP_BYTE_COUNTS,
    tag_codes.TILE_OFFSETS: tag_codes.TILE_BYTE_COUNTS,
    tag_codes.JPEG_OFFSET: tag_codes.JPEG_BYTE_COUNT,
}
#: The tags that no longer apply when deflate replaces another compression.
_CODEC_TAGS = (
    tag_codes.PREDICTOR,
    tag_codes.JPEG_TABLES,
    tag_codes.YCBCR_COEFFICIENTS,
    tag_codes.YCBCR_SUBSAMPLING,
    tag_codes.YCBCR_POSITIONING,
    tag_codes.REFERENCE_BLACK_WHITE,
    tag_codes.LERC_PARAMETERS,
)


def is_copyable(file: TiffFile, series: TiffPageSeries) -> bool:
    """Return whether a series lies in this one file, in a layout that can be written again."""
    if not all(_is_level_copyable(file, level) for level in series.levels):
        return False
    return _fits_in_place(series) or not any(
        tag.code in IMMOVABLE_TAGS for tag in file.pages.first.tags
    )


def _is_level_copyable(file: TiffFile, level: TiffPageSeries) -> bool:
    keyframe = level.keyframe
    return (
        level.parent is file
        and keyframe.dtype is not None
        and keyframe.bitspersample == 8 * keyframe.dtype.itemsize
        and keyframe.fillorder == FILLORDER.MSB2LSB
        and keyframe.imagedepth == 1
        and keyframe.compression != COMPRESSION.OJPEG
        and (keyframe.photometric != PHOTOMETRIC.YCBCR or keyframe.compression == COMPRESSION.JPEG)
        and level.size % keyframe.size == 0
    )


def _fits_in_place(series: TiffPageSeries) -> bool:
    """Return whether new values can be written over the old ones, at the same offsets."""
    return all(
        level.keyframe.compression == COMPRESSION.NONE
        and (level.dataoffset is not None or _has_room(level))
        for level in series.levels
    )


def _has_room(level: Any) -> bool:
    """Return whether no strips or tiles share bytes. Some writers store equal ones only once."""
    spans = sorted(
        span for page in level for span in zip(page.dataoffsets, page.databytecounts, strict=False)
    )
    return all(length for _, length in spans) and all(
        start + length <= following for (start, length), (following, _) in pairwise(spans)
    )


def write(pictures: Sequence[Picture], to: Destination) -> list[str]:
    """Copy the pictures' file with their values replaced, and return the kinds of metadata kept."""
    new = {picture.origin.dataset: picture for picture in pictures if picture.origin}
    assert pictures[0].origin is not None
    source = pictures[0].origin.path
    with TiffFile(source) as file:
        levels = {n: _levels(file, source, n, p.data, p.nodata_value) for n, p in new.items()}
        for number, picture in new.items():
            if (mask := mask_of(file, number)) is not None:
                valid = ~picture.hidden.reshape(file.series[mask].shape)
                levels[mask] = _levels(file, source, mask, valid, None)
        _copy(file, source, to.new[0], levels, lambda tags: amended(tags, file, pictures[0], to))
    return kept_by_copy(pictures)


def write_mask(source: Path, path: Path, hidden: Array) -> None:
    """Copy GDAL's .msk file from ``source`` to ``path``, updating the valid pixels.

    ``hidden`` is True for the pixels that are still not valid.
    """
    with TiffFile(source) as file:
        old = load_level(file, source, 0)
        valid = np.where((old == 0) & ~hidden.reshape(old.shape), old.dtype.type(255), old)
        _copy(file, source, path, {0: _levels(file, source, 0, valid, 0)}, lambda tags: tags)


def _levels(
    file: TiffFile, source: Path, number: int, data: Array, nodata: float | None
) -> list[Array]:
    """Return the new values of each level of a series."""
    if (count := len(file.series[number].levels)) == 1:
        return [data]
    return updated_levels([load_level(file, source, number, n) for n in range(count)], data, nodata)


def _copy(
    file: TiffFile,
    source: Path,
    path: Path,
    values: Mapping[int, list[Array]],
    amend: Callable[[list[Tag]], list[Tag]],
) -> None:
    """Copy a file with new values for the levels of some series, and its first tags amended."""
    tiff_format, first = TiffFormat.of(file), file.pages[0].offset
    levels = [pair for n in values for pair in zip(file.series[n].levels, values[n], strict=True)]
    with source.open("rb") as old:
        tags, following = tiff_format.read(old, first)
        tags = amend(tags)
        if all(_fits_in_place(file.series[number]) for number in values):
            shutil.copyfile(source, path)
            with path.open("r+b") as new:
                for level, data in levels:
                    _overwrite(new, level, data)
                # ImageJ lets a classic TIFF run past 4 GiB, where no directory can follow.
                with suppress(struct.error):
                    tiff_format.link(
                        new,
                        tiff_format.offset_struct.size,
                        tiff_format.append(new, tags, following)[0],
                    )
            return
        pages = {
            page.offset: (page.keyframe, get_values)
            for pair in levels
            for page, get_values in _pages(*pair)
        }
        with path.open("w+b") as new:
            old.seek(0)
            new.write(old.read(2 * tiff_format.offset_struct.size))
            try:
                start = _Copier(old, new, tiff_format, pages, {first: tags}).chain(first)
                tiff_format.link(new, tiff_format.offset_struct.size, start)
            except struct.error:
                raise ValueError("it would exceed TIFF's limit of 4 GiB. Use .ome.zarr.") from None


def _pages(level: Any, values: Array) -> Iterator[tuple[Any, Callable[[], Array]]]:
    """Yield each page with a function that returns its new values.

    The values have the shape (separate samples, rows, columns, interleaved samples).
    """
    keyframe = level.keyframe
    shape = (keyframe.shaped[0], *keyframe.shaped[2:])
    # Merging the leading axes of a dask array could merge its chunks too.
    splits = [n for n in range(values.ndim) if math.prod(values.shape[n:]) == keyframe.size]
    values = values if splits else values.reshape(-1, *shape)
    leading = values.shape[: splits[0] if splits else 1]
    for page, index in zip(level, np.ndindex(leading), strict=True):
        yield page, lambda index=index: values[index].reshape(shape)  # type: ignore[misc]


def _overwrite(new: IO[bytes], level: Any, data: Array) -> None:
    if level.dataoffset is not None:
        new.seek(level.dataoffset)
        dtype = level.dtype.newbyteorder(level.parent.byteorder)
        new.writelines(slab.data for slab in pixels.slabs(data, dtype))
        return
    for page, get_values in _pages(level, data):
        offsets = zip(page.dataoffsets, page.databytecounts, strict=True)
        for (offset, byte_count), segment in zip(
            offsets, _encoded(page.keyframe, get_values()), strict=False
        ):
            new.seek(offset)
            new.write(segment[:byte_count])


def _encoded(keyframe: TiffPage, values: Array) -> Iterator[bytes]:
    """Yield the encoded strips or tiles of a page."""
    _, rows, columns, _ = values.shape
    height, width = (
        (keyframe.tilelength, keyframe.tilewidth)
        if keyframe.is_tiled
        else (keyframe.rowsperstrip, columns)
    )
    band = height * max(pixels.SLAB_BYTES * rows // (values.nbytes * height), 1)
    assert keyframe.dtype is not None
    dtype = keyframe.dtype.newbyteorder(keyframe.parent.byteorder)
    for plane in values:
        for top in range(0, rows, band):
            slab = np.asarray(plane[top : top + band], dtype)
            for y, x in np.ndindex(-(-len(slab) // height), -(-columns // width)):
                part = slab[y * height : (y + 1) * height, x * width : (x + 1) * width]
                if keyframe.is_tiled:
                    part = np.pad(
                        part, [(0, height - len(part)), (0, width - part.shape[1]), (0, 0)]
                    )
                yield _compressed(keyframe, np.ascontiguousarray(part, dtype))


def _compressed(keyframe: TiffPage, part: np.ndarray) -> bytes:
    if keyframe.bitspersample == 1:  # A mask of valid pixels.
        part = np.packbits(part, axis=1)
    compression = (
        keyframe.compression if keyframe.compression in LOSSLESS else COMPRESSION.ADOBE_DEFLATE
    )
    if keyframe.compression in LOSSLESS and keyframe.predictor > PREDICTOR.NONE:
        # The horizontal predictor subtracts numbers, so it needs native byte order. The
        # floating-point predictor returns bytes in a fixed order.
        changed = TIFF.PREDICTORS[keyframe.predictor](part.astype(part.dtype.name), axis=-2)
        part = changed.astype(part.dtype) if keyframe.predictor == PREDICTOR.HORIZONTAL else changed
    if compression == COMPRESSION.PACKBITS:  # PackBits compresses each row separately.
        return b"".join(TIFF.COMPRESSORS[compression](row.tobytes()) for row in part)
    return (
        part.tobytes()
        if compression == COMPRESSION.NONE
        else TIFF.COMPRESSORS[compression](part.tobytes())
    )


@dataclass(frozen=True)
class _Copier:
    """Copies each directory and the data it refers to, so that no unused old pixels remain."""

    old: IO[bytes]
    new: IO[bytes]
    tiff_format: TiffFormat
    #: The keyframe and the source of new values for each filled page, by its old directory offset.
    pages: dict[int, tuple[TiffPage, Callable[[], Array]]]
    #: The new tags of some directories, by their old offsets.
    amended: dict[int, list[Tag]]

    def chain(self, start: int, above: frozenset[int] = frozenset()) -> int:
        """Copy a directory and those that follow it, and return the new offset of the first."""
        first, link, seen = 0, None, set(above)
        while start and start not in seen:
            seen.add(start)
            tags, following = self.tiff_format.read(self.old, start)
            tags = [tag._replace(field=None) for tag in self.amended.get(start, tags)]
            tags = (
                self._write_segments(tags, *self.pages[start])
                if start in self.pages
                else self._copy_segments(tags)
            )
            tags = [
                self._copy_subdirectories(tag, seen) if tag.code in POINTER_TAGS else tag
                for tag in tags
            ]
            offset, next_link = self.tiff_format.append(self.new, tags, 0)
            if link is not None:
                self.tiff_format.link(self.new, link, offset)
            first, link, start = first or offset, next_link, following
        return first

    def _copy_subdirectories(self, tag: Tag, seen: set[int]) -> Tag:
        starts = self.tiff_format.numbers(tag)
        # A subdirectory may also be linked from the previous one, and must not be copied twice.
        moved = [self.chain(s, frozenset({*seen, *starts} - {s})) for s in starts if s not in seen]
        return self.tiff_format.offsets_tag(tag.code, moved)

    def _copy_segments(self, tags: list[Tag]) -> list[Tag]:
        for codes in SEGMENTS.items():
            offsets, lengths = (find(tags, code) for code in codes)
            if offsets and lengths:
                moved = []
                for offset, length in zip(
                    *map(self.tiff_format.numbers, (offsets, lengths)), strict=True
                ):
                    self.old.seek(offset)
                    moved.append(append_aligned(self.new, self.old.read(length)) if length else 0)
                tags = replaced(tags, self.tiff_format.offsets_tag(offsets.code, moved))
        return tags

    def _write_segments(
        self, tags: list[Tag], keyframe: TiffPage, get_values: Callable[[], Array]
    ) -> list[Tag]:
        written = [
            (append_aligned(self.new, part), len(part)) for part in _encoded(keyframe, get_values())
        ]
        code = tag_codes.TILE_OFFSETS if keyframe.is_tiled else tag_codes.STRIP_OFFSETS
        columns = zip((code, SEGMENTS[code]), zip(*written, strict=True), strict=True)
        segment_tags = [self.tiff_format.offsets_tag(*column) for column in columns]
        tags = replaced(tags, *segment_tags, without=[*SEGMENTS, *SEGMENTS.values()])
        if keyframe.compression in LOSSLESS:
            return tags
        # YCbCr values were decoded to RGB, and the predictor and the codec's tables are not used.
        photometric = (
            PHOTOMETRIC.RGB if keyframe.photometric == PHOTOMETRIC.YCBCR else keyframe.photometric
        )
        plain = {
            tag_codes.COMPRESSION: COMPRESSION.ADOBE_DEFLATE,
            tag_codes.PHOTOMETRIC: photometric,
        }
        new = [self.tiff_format.tag(code, SHORT, [value]) for code, value in plain.items()]
        return replaced(tags, *new, without=_CODEC_TAGS)
