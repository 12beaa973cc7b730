"""Read a TIFF, and refuse one that is incomplete or damaged."""

import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

from ...container import Container, Entry
from ...picture import Origin, Picture
from . import integrity, ome_xml
from .copying import is_copyable
from .metadata import describe
from .values import files_of_series, is_mask, load_level, mask_of


@contextmanager
def _opened(path: Path) -> Iterator[tifffile.TiffFile]:
    """Open a file without tifffile's messages, since `integrity` reports any damage."""
    thread = threading.get_ident()

    def is_of_another_file(record: logging.LogRecord) -> bool:
        return record.thread != thread

    tifffile.logger().addFilter(is_of_another_file)
    try:
        with tifffile.TiffFile(path) as file:
            yield file
    finally:
        tifffile.logger().removeFilter(is_of_another_file)


def scan(path: Path) -> Container:
    """List the series in a TIFF, after checking the file for damage."""
    with _opened(path) as file:
        integrity.check_file(file, path)
        holders = [files_of_series(series, path) for series in file.series]
        entries = [
            Entry(each.name, each.shape, is_data=not is_mask(each), files=tuple(files))
            for each, files in zip(file.series, holders, strict=True)
        ]
    # Each file of a set lists the images of all, and stands for the one that it holds.
    own = [number for number, files in enumerate(holders) if path in files]
    is_part = 0 < len(own) < len(entries)
    main = [max(own, key=lambda n: math.prod(entries[n].shape))] if is_part else []
    return Container(path, entries, partial(_read, path), main)


def _read(path: Path, number: int) -> Picture:
    with _opened(path) as file:
        series = file.series[number]
        integrity.check_series(series, path)
        picture, others = (
            describe(file, number),
            [f for f in files_of_series(series, path) if f != path],
        )
        copyable = not others and picture.palette is None and is_copyable(file, series)
        data, hidden = load_level(file, path, number), None
        if (mask := mask_of(file, number)) is not None:
            integrity.check_series(file.series[mask], path)
            hidden = picture.along_plane(load_level(file, path, mask) == 0)
        notes = _notes_on_set(file, path) if copyable else ()
    # 1-bit images become 0 and 255, as they do in a PNG, unless they index a palette.
    if data.dtype == bool:
        data = data * np.uint8(255 if picture.palette is None else 1)
    origin = Origin("tiff", path, number, copyable)
    return replace(
        picture, data=data, files=(path, *others), origin=origin, hidden=hidden, notes=notes
    )


def _notes_on_set(file: tifffile.TiffFile, path: Path) -> tuple[str, ...]:
    others = ome_xml.named_files(file.ome_metadata or "", path) if file.is_ome else []
    if not any(other.is_file() for other in others):
        return ()
    return (
        "Its OME-XML refers to other files of a set, which are not copied. Complete the whole "
        "folder, or put those files beside the result.",
    )
