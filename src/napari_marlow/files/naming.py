"""Which files a batch takes, and what their results are called."""

import glob
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from ..io import formats
from ..io.formats import envi
from ..io.safety.paths import is_zarr


def stands_for_many(word: str) -> bool:
    """Whether an input is a folder of images, or a pattern. A name that exists is never one."""
    if os.path.lexists(word):
        return os.path.isdir(word) and not is_zarr(Path(word))
    return glob.has_magic(word)


def inputs(words: Iterable[str], masks: Iterable[Path]) -> list[Path]:
    """Each image once, however often it is named. A pattern that matches nothing stays."""
    found = {os.path.realpath(mask): Path() for mask in masks}
    first = len(found)
    for word in words:
        for path in (list(_expanded(word)) if stands_for_many(word) else []) or [Path(word)]:
            found.setdefault(os.path.realpath(_header_of(path) or path), path)
    return list(found.values())[first:]


def _expanded(word: str) -> Iterator[Path]:
    if not os.path.isdir(word):
        yield from map(Path, sorted(glob.glob(word, recursive=True)))
        return
    for path in sorted(Path(word).iterdir()):
        ours = path.name.startswith(".") or ".partial." in path.name
        if not ours and (is_zarr(path) or (formats.by_name(path)[0] and path.is_file())):
            yield path


def _header_of(path: Path) -> Path | None:
    """An ENVI cube is one image under two names."""
    is_data = formats.by_name(path)[0] in ("", "envi") and path.is_file()
    return envi.find_header(path) if is_data else None


def result_name(path: Path) -> str:
    """The input's own name, or a TIFF's if its format can't be written."""
    path = Path(os.path.abspath(_header_of(path) or path))
    name, ending = formats.by_name(path)
    if is_zarr(path):
        stem = path.name[: len(path.name) - len(ending)]
        with suppress(Exception):  # A damaged store is reported when it is read.
            return stem + (".ome.zarr" if formats.module("zarr_store").is_ome(path) else ".zarr")
    return path.name if name in formats.WRITTEN else f"{path.stem}.tif"
