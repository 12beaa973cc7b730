"""Detect damage in a TIFF. tifffile only logs most damage, and returns what it can read."""

import math
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import tifffile

from ....errors import DamagedError, FileError
from ...error_context import check_length
from . import ome_xml, tag_codes
from .directories import TiffFormat

#: No codec compresses by more than this ratio, except for a blank image of a few megapixels.
MAX_COMPRESSION_RATIO = 2**16
#: The tags that describe an image and its layout. Damage to a private tag loses no pixels.
IMAGE_TAGS = tag_codes.between(tag_codes.NEW_SUBFILE_TYPE, tag_codes.REFERENCE_BLACK_WHITE)
HEADER_BYTES = 8
_DAMAGED = "it is truncated or damaged"


def check_file(file: tifffile.TiffFile, path: Path) -> None:
    """Raise `ValueError` if directories are missing, or the file holds less than it claims."""
    if not len(file.pages):
        raise DamagedError(f"it holds no image, so {_DAMAGED}.")
    # These three formats run past 4 GiB with offsets of their own.
    if not (file.is_ndpi or file.is_lsm or file.is_scanimage):
        _check_last_directory(file)
    _check_tags(file.pages.first)
    xml = (file.ome_metadata or "") if file.is_ome else ""
    ome_xml.check_planes(xml, path)
    if not file.series:
        raise DamagedError(f"it holds no image, so {_DAMAGED}.")
    # If the planes don't match the description, tifffile takes whatever pages it finds.
    if file.series[0].kind in ("generic", "uniform"):
        if file.is_shaped or file.is_imagej:
            raise DamagedError(f"its planes don't match its description, so {_DAMAGED}.")
        if xml:
            ElementTree.fromstring(xml)


def _check_last_directory(file: tifffile.TiffFile) -> None:
    handle, offset_bytes = file.filehandle, TiffFormat.of(file).offset_struct.size
    handle.seek(file.pages.next_page_offset or 0)
    if any(handle.read(offset_bytes).ljust(offset_bytes, b"?")):
        raise DamagedError(f"its list of planes ends too early, so {_DAMAGED}.")


def _check_tags(page: tifffile.TiffPage) -> None:
    with open(page.parent.filehandle.path, "rb") as holder:
        listed = {code for code, *_ in TiffFormat.of(page.parent).entries(holder, page.offset)[0]}
    if lost := [code for code in listed if code in IMAGE_TAGS and code not in page.tags]:
        raise DamagedError(f"the value of its tag {lost[0]} is not in the file, so {_DAMAGED}.")


def check_series(series: tifffile.TiffPageSeries, path: Path) -> None:
    """Raise an error unless every strip or tile of a series is present."""
    key, ends = series.keyframe, dict[str, int]()
    if not key.size or series.size < key.size or key.dtype is None:
        raise DamagedError(f"its header claims planes of shape {key.shape}, so {_DAMAGED}.")
    _check_tags(key)
    if series.dataoffset is None and len(series) * key.size < series.size:
        raise DamagedError(f"its planes don't match its description, so {_DAMAGED}.")
    directory = key.offset, key.offset + key.parent.tiff.tagsize * len(key.tags)
    is_uncompressed = key.compression == tifffile.COMPRESSION.NONE
    may_be_subsampled = key.photometric == tifffile.PHOTOMETRIC.YCBCR
    ratio = 1 if is_uncompressed and not may_be_subsampled else MAX_COMPRESSION_RATIO
    for page in series:
        if page is None or not page.offset:
            raise FileError(
                f"{path}: some of its planes, or the files that hold them, are missing."
            )
        stored, segments = sum(page.databytecounts), math.prod(key.chunked)
        # A sparse file leaves out blank tiles, but still lists them.
        present = np.count_nonzero(page.databytecounts) / segments
        claimed = key.size * key.bitspersample // 8 * present
        spans = list(zip(page.dataoffsets, page.databytecounts, strict=False))
        if len(spans) < segments or claimed > 1.001 * ratio * stored:
            raise FileError(
                f"{path}: its header claims planes of shape {key.shape}, which its {stored:,} "
                "bytes of pixels can't hold."
            )
        if stored and math.prod(key.chunks) > MAX_COMPRESSION_RATIO * stored and key.is_tiled:
            raise DamagedError(f"its header claims tiles of shape {key.chunks}, so {_DAMAGED}.")
        taken = [(0, HEADER_BYTES), *([directory] if page.parent is key.parent else [])]
        if any(
            n and start < stop and first < start + n for start, n in spans for first, stop in taken
        ):
            raise DamagedError(f"its pixels lie in its header, so {_DAMAGED}.")
        holder = page.parent.filehandle.path
        end = max(map(sum, spans))
        ends[holder] = max(ends.get(holder, 0), end)
    for holder, end in ends.items():
        check_length(path if path.samefile(holder) else Path(holder), end)
