"""Where a result goes. Each file appears whole or not at all, and replaces nothing unasked."""

import os
import shutil
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from dask.utils import format_bytes

from ..errors import FileError
from . import paths
from .blame import blaming
from .formats import TIFF_SUFFIXES, npy, png, tiff_writer
from .picture import Picture
from .store.target import UNCERTAINTY

_SUFFIXES = (
    ".ome.zarr",
    ".zarr",
    *(f".ome{end}" for end in TIFF_SUFFIXES),
    *TIFF_SUFFIXES,
    ".png",
    ".npy",
)


@dataclass(frozen=True)
class Output:
    """A path, and its format as a suffix in lower case."""

    path: Path
    suffix: str
    overwrite: bool

    @classmethod
    def at(cls, path: Path, overwrite: bool) -> "Output":
        for suffix in _SUFFIXES:
            if path.name.lower().endswith(suffix):
                return cls(path, suffix, overwrite)
        raise FileError(
            f"{path}: end the output's name in .tif, .ome.tif, .png, .npy, .zarr or .ome.zarr."
        )

    @property
    def is_zarr(self) -> bool:
        return self.suffix.endswith(".zarr")

    @property
    def _is_ome(self) -> bool:
        return self.suffix.startswith(".ome")

    @property
    def partial(self) -> Path:
        """The store in which tiles gather until all are done, and from which a run resumes."""
        if self.is_zarr:
            return self._renamed(".partial" + self.suffix)
        return self.path.with_name(f"{self.path.name}.partial.zarr")

    @property
    def error_bars(self) -> "Output":
        """Where the uncertainty goes: inside a store, or beside a file."""
        if self.is_zarr:
            return replace(self, path=self.path / UNCERTAINTY)
        suffix = ".tif" if self.suffix == ".png" else self.suffix
        return replace(self, path=self._renamed(f"_{UNCERTAINTY}{suffix}"), suffix=suffix)

    def _renamed(self, ending: str) -> Path:
        return self.path.with_name(self.path.name[: -len(self.suffix)] + ending)

    def check(self, picture: Picture, inputs: list[Path]) -> None:
        """Refuse, before any work, whatever would stop the result from being saved."""
        with blaming(self.path, "written"):
            for source in inputs:
                _check_apart(self.path, source)
                _check_apart(self.partial, source)
            if self.suffix == ".png":
                png.check(picture)
            elif self.suffix.endswith(TIFF_SUFFIXES):
                tiff_writer.check(picture, self._is_ome)
            self._check_replaceable()
            if not self.path.parent.is_dir():
                raise ValueError(f"there is no folder {self.path.parent}.")
            tempfile.TemporaryFile(dir=self.path.parent).close()
            free = shutil.disk_usage(self.path.parent).free
            if not self.is_zarr and picture.data.nbytes > free:
                raise ValueError(
                    f"{picture.files[0]} has {format_bytes(picture.data.nbytes)} of pixels, and "
                    f"the disk has {format_bytes(free)} free."
                )

    def _check_replaceable(self) -> None:
        if not os.path.lexists(self.path) or (self.is_zarr and paths.is_free(self.path)):
            return
        if self.is_zarr:
            paths.check_only_zarr(self.path)
        elif not self.path.is_file():
            raise FileError(f"{self.path}: exists and is not a file, so it is never replaced.")
        if not self.overwrite:
            raise FileError(f"{self.path}: already exists. Pass --overwrite to replace it.")

    def save(self, picture: Picture, record: dict[str, Any]) -> None:
        """Write a file aside, and move it into place."""
        with blaming(self.path, "written"), self._aside() as folder:
            new = Path(folder, "new")
            if self.suffix == ".png":
                png.write(new, picture, record)
            elif self.suffix == ".npy":
                npy.write(new, picture)
            else:
                tiff_writer.write(new, picture, record, self._is_ome)
            with new.open("r+b") as file:
                os.fsync(file.fileno())
            self._check_replaceable()  # Another program may have taken the name since.
            new.replace(self.path)

    def publish_store(self) -> None:
        """Move the finished store into place."""
        with blaming(self.path, "written"), self._aside() as folder:
            self._check_replaceable()
            if os.path.lexists(self.path):
                self.path.rename(Path(folder, "old"))
            self.partial.rename(self.path)

    def _aside(self) -> tempfile.TemporaryDirectory[str]:
        return tempfile.TemporaryDirectory(".partial", ".marlow-", self.path.parent)


def as_error_bars(picture: Picture, std: Any = None) -> Picture:
    """A picture of the uncertainty, or a stand-in for it, without the image's display settings."""
    std = np.broadcast_to(np.float32(0), picture.data.shape) if std is None else std
    tiff = {key: value for key, value in picture.tiff.items() if key in ("ome", "geotiff")}
    return replace(picture, data=std, alpha=False, tiff=tiff)


def _check_apart(path: Path, source: Path) -> None:
    path, real = Path(os.path.realpath(path)), Path(os.path.realpath(source))
    stores = [folder for folder in (real, *real.parents) if paths.is_zarr(folder)]
    if paths.lies_in(real, path) or any(paths.lies_in(path, store) for store in stores):
        raise ValueError(f"it would change the input {source}. Choose another name.")
