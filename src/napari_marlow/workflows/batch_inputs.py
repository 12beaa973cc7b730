"""Which files a batch takes, and what their results are called."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import FileError
from ..io import companions, formats
from ..io.formats import envi
from ..io.safety.paths import holds_data, is_zarr
from ..io.url import Url, locate
from .selection import Selection

#: A message names up to this many files.
MOST_NAMED = 5


@dataclass
class BatchInputs:
    """The files of a batch.

    Attributes
    ----------
    paths
        Each image once, however often it is named. A pattern that matches nothing stays.
    parts
        Every file that holds values of those images.
    not_images, not_apart
        The files that are skipped: those of no known format, and masks or parts of another input.
    """

    paths: list[Path] = field(default_factory=list)
    parts: list[Path] = field(default_factory=list)
    not_images: list[Path] = field(default_factory=list)
    not_apart: list[Path] = field(default_factory=list)

    @classmethod
    def find(
        cls, words: Iterable[str], masks: Iterable[Path] = (), datasets: Sequence[str] = ()
    ) -> "BatchInputs":
        """Expand folders and patterns, and pass over whatever is not an input of its own."""
        found, named = cls(), dict[str, Path]()
        for word in words:
            if isinstance(url := locate(word), Url):
                raise FileError(
                    f"{url}: a store on a server is completed by itself. Give its result a name, "
                    "as in -o repaired.ome.zarr."
                )
            for path in (found._expanded(word) if stands_for_many(word) else []) or [Path(word)]:
                named.setdefault(os.path.realpath(_header_of(path) or path), path)
        passed = {os.path.realpath(mask) for mask in masks}
        for key, path in named.items():
            if key not in passed:
                parts = _parts(path, datasets)
                found.parts += parts
                passed |= {os.path.realpath(part) for part in parts} - {key}
        found.paths = [path for key, path in named.items() if key not in passed]
        found.not_apart = [path for key, path in named.items() if key in passed]
        found.not_images = [p for p in found.not_images if os.path.realpath(p) not in passed]
        return found

    def _expanded(self, word: str) -> list[Path]:
        if not os.path.isdir(word):
            return [
                Path(name) for name in sorted(_matches(word)) if ".partial." not in Path(name).name
            ]
        entries = [
            path
            for path in sorted(Path(word).iterdir())
            if holds_data(path.name) and not (path.name.startswith(".") or ".partial." in path.name)
        ]
        self.not_images += [path for path in entries if not _is_image(path)]
        return [path for path in entries if _is_image(path)]

    def notes(self) -> list[str]:
        """Return a message for each kind of file that is skipped."""
        return [note for note in (self.unknown_note(), self.parts_note()) if note]

    def unknown_note(self) -> str:
        """Return the message about entries of a folder that are not images, or ""."""
        reason = "Only images of a known format are read, and subfolders are not searched."
        return f"Passed over {_listed(self.not_images)}. {reason}" if self.not_images else ""

    def parts_note(self) -> str:
        """Return the message about inputs that are masks or parts of another input, or ""."""
        reason = "Each is a mask, or is read as a part of another input."
        return f"Passed over {_listed(self.not_apart)}. {reason}" if self.not_apart else ""


def _listed(paths: Sequence[Path]) -> str:
    more = f" and {len(paths) - MOST_NAMED:,} more" if len(paths) > MOST_NAMED else ""
    return ", ".join(map(str, paths[:MOST_NAMED])) + more


def other_result(output: Path, source: Path) -> str:
    """Return the message for an existing result that may have been made with other options."""
    return f"{output}: exists, and has no record that it was made from {source} with these options."


def stands_for_many(word: str) -> bool:
    """Return whether an input is a folder of images or a pattern. An existing file is neither."""
    if os.path.lexists(word):
        return os.path.isdir(word) and not is_zarr(Path(word))
    return glob.has_magic(word)


def images_in(folder: Path) -> list[Path]:
    """Return the image files and stores that lie in a folder."""
    return BatchInputs()._expanded(str(folder))


def _is_image(path: Path) -> bool:
    is_named = formats.by_name(path)[0] or path.suffix.lower() in formats.DERIVED
    return is_zarr(path) or bool(is_named and path.is_file())


def _matches(pattern: str) -> Iterator[str]:
    """Expand a pattern. Its ending matches in any case, and brackets that name a file are text."""
    path = Path(pattern)
    folder = next((parent for parent in path.parents if parent.is_dir()), Path())
    rest = str(path.relative_to(folder))
    ending = found[0] if (found := re.search(r"(\.[a-zA-Z0-9]+)+$", rest)) else ""
    rest = rest.removesuffix(ending)
    ending = re.sub("[a-zA-Z]", lambda letter: f"[{letter[0].lower()}{letter[0].upper()}]", ending)
    for stem in dict.fromkeys([rest.replace("[", "[[]"), rest]):
        if names := glob.glob(stem + ending, root_dir=folder, recursive=True):
            yield from (str(folder / name) for name in names)
            return


def _parts(path: Path, datasets: Sequence[str]) -> list[Path]:
    """Return the files that are read with a file: those of its set, and its companions."""
    with suppress(FileError, OSError):  # That is reported when the file's turn comes.
        name = formats.identify(path)
        if name in formats.MULTI_FILE_FORMATS:
            return [*Selection.of(path, datasets).files, *companions.find(path, name)]
        return [path, *companions.find(path, name)]
    return [path]


def _header_of(path: Path) -> Path | None:
    """Return the header that belongs to the data file of an ENVI cube, or None for other files."""
    is_data = formats.by_name(path)[0] in ("", "envi") and path.is_file()
    return envi.find_header(path) if is_data else None


def result_name(path: Path) -> str:
    """Return the input's own name, or a TIFF's if its format can't be written."""
    path = Path(os.path.abspath(_header_of(path) or path))
    name, ending = formats.by_name(path)
    if is_zarr(path):
        from ..io.formats.zarr_store.reading import is_ome

        stem = path.name[: len(path.name) - len(ending)]
        with suppress(Exception):  # A damaged store is reported when it is read.
            return stem + (".ome.zarr" if is_ome(path) else ".zarr")
    if path.suffix.lower() in formats.DERIVED:
        with suppress(FileError):
            if (origin := formats.read(path).origin) and origin.copyable:
                return path.name
    if name in formats.WRITTEN:
        return path.name
    return path.stem + (".ome.tif" if name.startswith("microscopes") else ".tif")
