"""Find the damage in a TIFF. tifffile only logs most of it, and goes on with what it can read."""

import math
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import tifffile

from ....errors import FileError
from ...error_context import check_length
from . import ome_xml
from .directories import Dialect

#: No codec packs more bytes than this into one, bar a blank image of a few megapixels.
BEST_RATIO = 2**16
#: The tags that lay out and describe an image. Damage to a private tag costs no pixel.
IMAGE_TAGS = range(254, 533)
HEADER_BYTES = 8
_DAMAGED = "it is truncated or damaged"


def check_file(file: tifffile.TiffFile, path: Path) -> None:
    """Refuse a file whose directories break off, or that holds less than its metadata says."""
    if not len(file.pages):
        raise ValueError(f"it holds no image, so {_DAMAGED}.")
    # These three formats run past 4 GiB with offsets of their own.
    if not (file.is_ndpi or file.is_lsm or file.is_scanimage):
        _check_last_directory(file)
    _check_tags(file.pages.first)
    xml = (file.ome_metadata or "") if file.is_ome else ""
    ome_xml.check_planes(xml, path)
    if not file.series:
        raise ValueError(f"it holds no image, so {_DAMAGED}.")
    # If the planes don't match the description, tifffile takes whatever pages it finds.
    if file.series[0].kind in ("generic", "uniform"):
        if file.is_shaped or file.is_imagej:
            raise ValueError(f"its planes don't match its description, so {_DAMAGED}.")
        if xml:
            ElementTree.fromstring(xml)


def _check_last_directory(file: tifffile.TiffFile) -> None:
    handle, place = file.filehandle, Dialect.of(file).place
    handle.seek(file.pages.next_page_offset or 0)
    if any(handle.read(place.size).ljust(place.size, b"?")):
        raise ValueError(f"its list of planes breaks off, so {_DAMAGED}.")


def _check_tags(page: tifffile.TiffPage) -> None:
    with open(page.parent.filehandle.path, "rb") as holder:
        listed = {code for code, *_ in Dialect.of(page.parent).entries(holder, page.offset)[0]}
    if lost := [code for code in listed if code in IMAGE_TAGS and code not in page.tags]:
        raise ValueError(f"the value of its tag {lost[0]} is not in the file, so {_DAMAGED}.")


def check_series(series: tifffile.TiffPageSeries, path: Path) -> None:
    """Refuse an image unless every strip and tile of it is there."""
    key, ends = series.keyframe, dict[str, int]()
    if not key.size or series.size < key.size or key.dtype is None:
        raise ValueError(f"its header claims planes of shape {key.shape}, so {_DAMAGED}.")
    _check_tags(key)
    if series.dataoffset is None and len(series) * key.size < series.size:
        raise ValueError(f"its planes don't match its description, so {_DAMAGED}.")
    directory = key.offset, key.offset + key.parent.tiff.tagsize * len(key.tags)
    ratio = 1 if key.compression == 1 and key.photometric != 6 else BEST_RATIO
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
        if stored and math.prod(key.chunks) > BEST_RATIO * stored and key.is_tiled:
            raise ValueError(f"its header claims tiles of shape {key.chunks}, so {_DAMAGED}.")
        taken = [(0, HEADER_BYTES), *([directory] if page.parent is key.parent else [])]
        if any(
            n and start < stop and first < start + n for start, n in spans for first, stop in taken
        ):
            raise ValueError(f"its pixels lie in its header, so {_DAMAGED}.")
        holder = page.parent.filehandle.path
        end = max(map(sum, spans))
        ends[holder] = max(ends.get(holder, 0), end)
    for holder, end in ends.items():
        check_length(path if path.samefile(holder) else Path(holder), end)
