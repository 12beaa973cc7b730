"""Name the files of a result, and check before any work that they can be written."""

import os
import shutil
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from dask.utils import format_bytes

from ..errors import FileError, OutputError, OutputExistsError
from . import companions, formats
from .error_context import naming_file
from .formats import envi
from .picture import Picture
from .safety import paths
from .safety.atomic import scratch_name
from .safety.paths import UNCERTAINTY, partial_path

#: The word that is added to the result's name for the mask of filled values.
MASK = "mask"
#: These formats can't store an uncertainty map, or a mask, so that is written as a TIFF.
_NO_ERROR_BARS, _NO_MASK = ("png", "cbf"), ("png", "cbf", "mrc")


@dataclass(frozen=True)
class Output:
    """The path of a result, with its format and its ending in lower case."""

    path: Path
    format: str
    suffix: str
    overwrite: bool
    #: The other inputs of a batch, by `paths.key_of`. They are never written to.
    protected: Mapping[str, Path] = field(default_factory=dict)

    @classmethod
    def at(cls, path: Path, overwrite: bool, source: Path | None = None) -> "Output":
        """Return the output for a path, choosing the format by its ending.

        An unknown ending is accepted if the input file ``source`` has it too. The result then has
        the input's format.
        """
        name, ending = formats.by_name(path)
        if (
            not name
            and source
            and source.is_file()
            and path.suffix.lower() == source.suffix.lower()
        ):
            name, ending = formats.identify(source), path.suffix.lower()
        if name not in formats.WRITTEN:
            raise FileError(
                f"{path}: end the output's name in .tif, .ome.tif, .png, .npy, .zarr, .ome.zarr, "
                ".fits, .mrc, .h5, .hdr, .cbf or .edf, or in / for a folder."
            )
        return cls(path, name, ending, overwrite)

    @property
    def is_zarr(self) -> bool:
        """Return whether the result is a zarr store."""
        return self.format == "zarr_store"

    @property
    def writer(self) -> formats.FormatWriter:
        """Return the module that writes this format."""
        with naming_file(self.path, "written"):
            return formats.writer(self.format)

    @property
    def partial(self) -> Path:
        """Return the path of the store that collects finished tiles, so that a run can resume."""
        if self.is_zarr:
            return partial_path(self.path)
        return self.path.with_name(f"{self.path.name}.partial.zarr")

    @property
    def partial_images(self) -> Path:
        """Return the folder that holds one partial store for each of several images."""
        return self.path.with_name(f"{self.path.name}.partial.images")

    @property
    def error_bars(self) -> "Output":
        """Return the output for the uncertainty map, which is inside a store or beside a file."""
        if self.is_zarr:
            return replace(self, path=self.path / UNCERTAINTY)
        return self._beside(UNCERTAINTY, self.format in _NO_ERROR_BARS)

    @property
    def mask(self) -> "Output":
        """Return the output for the mask of filled values."""
        return self._beside(MASK, self.format in _NO_MASK)

    def _beside(self, word: str, as_tiff: bool) -> "Output":
        name = "tiff" if as_tiff else self.format
        suffix = self.suffix
        if suffix not in formats.WRITTEN[name] or suffix.endswith(".fz"):
            suffix = next(end for end in formats.WRITTEN[name] if end.count(".") == 1)
        stem = self.path.name[: len(self.path.name) - len(self.suffix)]
        path = self.path.with_name(f"{stem}_{word}{suffix}")
        return replace(self, path=path, format=name, suffix=suffix)

    def own_files(self, picture: Picture) -> list[Path]:
        """Return the files that hold a result. An ENVI result has two: the header and the data."""
        return envi.files(self.path, picture) if self.format == "envi" else [self.path]

    def companion_files(self, picture: Picture) -> dict[Path, Path]:
        """Return the name beside the result for each of the input's companions that it can keep."""
        origin = picture.origin
        is_same = origin is not None and origin.format == self.format
        names = {
            source: companions.name_beside(source, self.path, self.format, is_same)
            for source in picture.companions
        }
        return {source: name for source, name in names.items() if name is not None}

    def files(self, picture: Picture) -> list[Path]:
        """Return every file that is written, leaving out companions shared with the input."""
        copies = self.companion_files(picture).items()
        shared = {name for source, name in copies if name.exists() and name.samefile(source)}
        return [*self.own_files(picture), *(name for _, name in copies if name not in shared)]

    def input_at(self, path: Path, inputs: Iterable[Path]) -> Path | None:
        """Return the input that writing to a path would change, if there is one."""
        others = filter(None, [self.protected.get(paths.key_of(path))])
        return next((each for each in (*inputs, *others) if paths.would_change(path, each)), None)

    def check_inputs(self, picture: Picture, inputs: list[Path]) -> None:
        """Raise an error if the result would replace one of ``inputs`` or lie inside one."""
        with naming_file(self.path, "written"):
            for path in (*self.files(picture), self.partial):
                if source := self.input_at(path, inputs):
                    raise ValueError(f"it would change the input {source}. Choose another name.")

    def check(self, picture: Picture, inputs: list[Path]) -> None:
        """Raise an error, before any work, if the picture could not be saved here.

        ``inputs`` are the files that must not be changed.
        """
        self.check_inputs(picture, inputs)
        with naming_file(self.path, "written"):
            self.writer.check(picture, self.suffix)
            is_copy = picture.origin is not None and picture.origin.copyable
            if self.suffix not in formats.WRITTEN[self.format] and not is_copy:
                raise ValueError(
                    f"only a copy of the input can be a {self.suffix} file, and this input stores "
                    "its values in a way that can't be copied. Use .tif."
                )
            self._check_folder(picture)
        if not self.is_zarr:
            self.check_replaceable(picture)

    def _check_folder(self, picture: Picture) -> None:
        if not self.path.parent.is_dir():
            raise ValueError(f"there is no folder {self.path.parent}.")
        probe = scratch_name(self.path)
        probe.touch()
        probe.unlink()
        free = shutil.disk_usage(self.path.parent).free
        if not self.is_zarr and picture.data.nbytes > free:
            raise ValueError(
                f"{picture.label} has "
                f"{format_bytes(picture.data.nbytes)} of pixels, and the disk has "
                f"{format_bytes(free)} free."
            )

    def check_replaceable(self, picture: Picture) -> None:
        """Raise an error if a file of the result exists and may not be replaced."""
        for path in filter(os.path.lexists, self.files(picture)):
            if not path.is_file():
                raise OutputError(
                    f"{path}: exists and is not a file, so it is never replaced. "
                    "Choose another name."
                )
            if not self.overwrite:
                raise OutputExistsError.because(f"{path}: already exists.")
        if self.format == "envi":
            for other, is_old_data in envi.rivals(*self.own_files(picture)).items():
                if not (is_old_data and self.overwrite):
                    raise OutputError(
                        f"{self.path}: {other} would be taken for this result's data file. "
                        "Move that file, or choose another name."
                    )
