"""Read a TIFF, and refuse one that is not all there."""

import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ....errors import FileError
from ...blame import check_length
from ...picture import Origin, Picture
from ...pixels import load
from ..common import Listed, choose
from .copying import is_copyable
from .metadata import describe

#: No codec packs more bytes than this into one, bar a blank image of a few megapixels.
BEST_RATIO = 2**16
#: The codes of the tags that lay out and describe an image.
IMAGE_TAGS = range(254, 533)


def read(path: Path, dataset: str | None) -> Picture:
    with _errors_raised(), tifffile.TiffFile(path) as file:
        if not file.series:
            raise ValueError("it holds no image. It is truncated or damaged.")
        chosen = choose(path, [Listed(each.name, each.shape) for each in file.series], dataset)
        series = file.series[chosen.number]
        files = _check_complete(path, series)
        opener: Any = partial(_decoded, number=chosen.number)
        if series.dataoffset is not None and len(files) == 1 and series.parent is file:
            dtype = series.dtype.newbyteorder(file.byteorder)
            check_length(path, series.dataoffset + series.nbytes)
            opener = partial(
                np.memmap, dtype=dtype, mode="r", offset=series.dataoffset, shape=series.shape
            )
        picture = chosen.noted(describe(file, chosen.number))
        copyable = len(files) == 1 and picture.palette is None and is_copyable(file, series)
        picture.tiff["copyable"] = copyable
        picture = replace(picture, files=files, origin=Origin("tiff", path, chosen.number))
    data = load(path, opener)
    # 1-bit images become 0 and 255, as they do in a PNG, unless they index a palette.
    if data.dtype == bool:
        data = data * np.uint8(255 if picture.palette is None else 1)
    return replace(picture, data=data)


def _decoded(path: Path, number: int) -> Any:
    import zarr

    return zarr.open_array(tifffile.imread(path, aszarr=True, series=number, level=0), mode="r")


@contextmanager
def _errors_raised() -> Iterator[None]:
    """tifffile only logs most damage, and carries on with the planes that it can find."""
    errors: list[str] = []
    thread = threading.get_ident()

    def note(record: logging.LogRecord) -> bool:
        if record.thread != thread:  # It is about another file of a batch.
            return True
        # A private tag that can't be parsed is common in instruments' files, and costs no pixel.
        tag = re.search(r"TiffTag (\d+)", record.getMessage())
        if record.levelno >= logging.ERROR and (tag is None or int(tag[1]) in IMAGE_TAGS):
            errors.append(re.sub(r"<[^>]*> ", "", record.getMessage()))
        return False

    tifffile.logger().addFilter(note)
    try:
        yield
    finally:
        tifffile.logger().removeFilter(note)
    if errors:
        raise ValueError(f"it is truncated or damaged ({errors[0]}).")


def _check_complete(path: Path, series: tifffile.TiffPageSeries) -> tuple[Path, ...]:
    """Check that every strip and tile is there, and return the files that they are in."""
    key = series.keyframe
    ends = {path.resolve(): 0}
    for page in series:
        if page is None:
            raise FileError(
                f"{path}: some of its planes, or the files that hold them, are missing."
            )
        stored = sum(page.databytecounts)
        ratio = 1 if key.compression == 1 and key.photometric != 6 else BEST_RATIO
        # A sparse file leaves out blank tiles, but still lists them.
        present = np.count_nonzero(page.databytecounts) / math.prod(key.chunked)
        claimed = key.size * key.bitspersample // 8 * present
        if len(page.dataoffsets) < math.prod(key.chunked) or claimed > 1.001 * ratio * stored:
            raise FileError(
                f"{path}: its header claims planes of shape {key.shape}, which its {stored:,} "
                "bytes of pixels can't hold."
            )
        holder = Path(page.parent.filehandle.path)
        end = max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False)))
        ends[holder] = max(ends.get(holder, 0), end)
    others = list(ends)[1:]
    for holder, end in zip([path, *others], ends.values(), strict=True):
        check_length(holder, end)
    return (path, *others)
