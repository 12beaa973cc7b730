"""Where a result goes. Each file appears whole or not at all, and replaces nothing unasked."""

import os
import shutil
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from dask.utils import format_bytes

from ..engine.in_memory import compute
from ..engine.memory import fits_in_memory
from ..engine.progress import Progress
from ..errors import FileError, OutputError, OutputExistsError
from ..job.job import Job
from ..job.layout import Layout
from .blame import blaming
from .formats import TIFF_SUFFIXES, npy
from .picture import Picture
from .safety import paths
from .safety.lock import locked_file
from .safety.paths import UNCERTAINTY, partial_path
from .safety.publish import new_file, scratch_name

#: A larger result gathers on disk even if memory could hold it, so that the run can resume.
RESUMABLE_BYTES = 2**28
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
            return partial_path(self.path)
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

    def complete(
        self, job: Job, image: Picture, inputs: list[Path], progress: Progress | None
    ) -> dict[str, Any]:
        """Run the job of an image, save its result, and return the provenance."""
        self.check(image, inputs)
        if self.is_zarr:
            from .store.claim import write

            options: dict[str, Any] = {"overwrite": self.overwrite, "only_whole": True}
            return write(job, self.path, progress=progress, axes=image.axes, **options).record
        if job.options.uncertainty:
            self.error_bars.check(image.beside(np.float32), inputs)
        with locked_file(self.path) as check, ExitStack() as partial:
            self._check_replaceable()  # A run that held the lock may have just ended.
            if image.data.nbytes > RESUMABLE_BYTES or not fits_in_memory(job):
                import dask.array as da

                from .store.claim import gathered

                done = partial.enter_context(gathered(job, self.partial, self.overwrite, progress))
                result, std = (None if part is None else da.from_zarr(part) for part in done[:2])
            else:
                result, std, _ = done = compute(job, progress)
            check()
            # Both files are written before either replaces an old one.
            with ExitStack() as files:
                self._save(replace(image, data=result), done.record, files)
                if std is not None:
                    self.error_bars._save(image.beside(np.float32, std), done.record, files)
        return done.record

    def save(self, picture: Picture, layout: Layout, record: dict[str, Any]) -> None:
        """Write a picture as it is."""
        if self.is_zarr:  # A job with nothing missing is a copy.
            self.complete(Job.create(picture.data, None, **layout.roles), picture, [], None)
            return
        with locked_file(self.path), ExitStack() as files:
            self._save(picture, record, files)

    def check(self, picture: Picture, inputs: list[Path]) -> None:
        """Refuse, before any work, whatever would stop the result from being saved."""
        with blaming(self.path, "written"):
            for source in inputs:
                if any(paths.would_change(path, source) for path in (self.path, self.partial)):
                    raise ValueError(f"it would change the input {source}. Choose another name.")
            if self.suffix == ".png":
                from .formats import png

                png.check(picture)
            elif self.suffix.endswith(TIFF_SUFFIXES):
                from .formats import tiff_writer

                tiff_writer.check(picture, self._is_ome)
            if not self.path.parent.is_dir():
                raise ValueError(f"there is no folder {self.path.parent}.")
            probe = scratch_name(self.path)
            probe.touch()
            probe.unlink()
            free = shutil.disk_usage(self.path.parent).free
            if not self.is_zarr and picture.data.nbytes > free:
                raise ValueError(
                    f"{picture.files[0]} has {format_bytes(picture.data.nbytes)} of pixels, and "
                    f"the disk has {format_bytes(free)} free."
                )
        if not self.is_zarr:
            self._check_replaceable()

    def _check_replaceable(self) -> None:
        if not os.path.lexists(self.path):
            return
        if not self.path.is_file():
            raise OutputError(f"{self.path}: exists and is not a file, so it is never replaced.")
        if not self.overwrite:
            raise OutputExistsError.because(f"{self.path}: already exists.")

    def _save(self, picture: Picture, record: dict[str, Any], files: ExitStack) -> None:
        """Write a file aside. It moves into place when ``files`` closes."""
        files.enter_context(blaming(self.path, "written"))
        new = files.enter_context(new_file(self.path))
        if self.suffix == ".png":
            from .formats import png

            png.write(new, picture, record)
        elif self.suffix == ".npy":
            npy.write(new, picture)
        else:
            from .formats import tiff_writer

            tiff_writer.write(new, picture, record, self._is_ome)
        self._check_replaceable()  # Another program may have taken the name since.
