"""Where a result goes. Each file appears whole or not at all, and replaces nothing unasked."""

import os
import shutil
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from dask.utils import format_bytes

from ..engine.in_memory import compute
from ..engine.memory import fits_in_memory
from ..engine.progress import Progress
from ..errors import FileError, OutputError, OutputExistsError
from ..job.job import Job
from . import formats, meaning
from .blame import blaming
from .formats.common import Destination
from .picture import Picture
from .pixels import as_data
from .safety import paths
from .safety.lock import locked_file
from .safety.paths import UNCERTAINTY, partial_path
from .safety.publish import new_file, scratch_name

#: A larger result gathers on disk even if memory could hold it, so that the run can resume.
RESUMABLE_BYTES = 2**28
#: The formats that hold no float32, whose error bars go to a TIFF.
_NO_FLOATS = {".png": ".tif", ".cbf": ".tif"}


class Saved(NamedTuple):
    """A run's record, and the line that names what its format could not hold, if any."""

    record: dict[str, Any]
    loss: str


@dataclass(frozen=True)
class Output:
    """A path, and the ending in lower case that says what its format is."""

    path: Path
    suffix: str
    overwrite: bool

    @classmethod
    def at(cls, path: Path, overwrite: bool) -> "Output":
        name, ending = formats.by_name(path)
        if name not in formats.WRITTEN:
            raise FileError(
                f"{path}: end the output's name in .tif, .ome.tif, .png, .npy, .zarr, .ome.zarr, "
                ".fits, .mrc, .h5, .hdr, .cbf or .edf, or in / for a folder."
            )
        return cls(path, ending, overwrite)

    @property
    def is_zarr(self) -> bool:
        return self.suffix.endswith(".zarr")

    @property
    def _format(self) -> ModuleType:
        with blaming(self.path, "written"):
            return formats.module(formats.by_name(self.path)[0])

    def _files(self, picture: Picture) -> list[Path]:
        """ENVI has two."""
        files = getattr(self._format, "files", None)
        return files(self.path, picture) if files else [self.path]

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
        suffix = _NO_FLOATS.get(
            self.suffix, ".fits" if self.suffix.endswith(".fz") else self.suffix
        )
        return replace(self, path=self._renamed(f"_{UNCERTAINTY}{suffix}"), suffix=suffix)

    def _renamed(self, ending: str) -> Path:
        return self.path.with_name(self.path.name[: -len(self.suffix)] + ending)

    def complete(
        self,
        job: Job,
        image: Picture,
        inputs: list[Path],
        progress: Progress | None,
        more: dict[str, Any] | None = None,
    ) -> Saved:
        """Run the job of an image and save its result, with ``more`` in its provenance."""
        self.check(image, inputs)

        def amended(record: dict[str, Any]) -> dict[str, Any]:
            return meaning.on_top_of(record, image.record, image.data.size) | (more or {})

        if self.is_zarr:
            return self._store(job, image, progress, amended)
        if job.options.uncertainty:
            self.error_bars.check(image.beside(np.float32), inputs)
        with locked_file(self.path) as check, ExitStack() as partial:
            self._check_replaceable(image)  # A run that held the lock may have just ended.
            if image.data.nbytes > RESUMABLE_BYTES or not fits_in_memory(job):
                from .store.claim import gathered

                done = partial.enter_context(gathered(job, self.partial, self.overwrite, progress))
            else:
                done = compute(job, progress)
            check()
            record = amended(done.record)
            # Both files are written before either replaces an old one.
            with ExitStack() as files:
                loss = self._write(replace(image, data=as_data(done.result)), record, files)
                if done.std is not None:
                    std = image.beside(np.float32, as_data(done.std))
                    self.error_bars._write(std, record, files)
        return Saved(done.record, loss)

    def save(self, picture: Picture, record: dict[str, Any]) -> str:
        """Write a picture as it is, and name what the format could not hold."""
        if self.is_zarr:  # A job with nothing missing is a copy, and ignoring all keeps NaN too.
            everything = np.ones((1,) * picture.data.ndim, bool)
            channels = next((picture.names.index(n) for n in "sc" if n in picture.names), None)
            job = Job.create(picture.data, None, ignore=everything, channel_axis=channels)
            return self._store(job, picture, None, lambda own: record).loss
        with locked_file(self.path), ExitStack() as files:
            return self._write(picture, record, files)

    def _store(
        self,
        job: Job,
        picture: Picture,
        progress: Progress | None,
        amend: Callable[[dict[str, Any]], dict[str, Any]],
    ) -> Saved:
        from .store.claim import write

        held: list[str] = []

        def touch_up(path: Path, record: dict[str, Any]) -> dict[str, Any]:
            held.extend(self._format.annotate(picture, path))
            return amend(record)

        options: dict[str, Any] = {"overwrite": self.overwrite, "only_whole": True}
        done = write(
            job, self.path, progress=progress, axes=picture.axes, touch_up=touch_up, **options
        )
        return Saved(done.record, meaning.loss(picture, held, self.suffix))

    def check_inputs(self, picture: Picture, inputs: list[Path]) -> None:
        with blaming(self.path, "written"):
            for source, path in product(inputs, (*self._files(picture), self.partial)):
                if paths.would_change(path, source):
                    raise ValueError(f"it would change the input {source}. Choose another name.")

    def check(self, picture: Picture, inputs: list[Path]) -> None:
        """Refuse, before any work, whatever would stop the result from being saved."""
        self.check_inputs(picture, inputs)
        with blaming(self.path, "written"):
            if not self.is_zarr:
                self._format.check(picture, self.suffix)
            if not self.path.parent.is_dir():
                raise ValueError(f"there is no folder {self.path.parent}.")
            probe = scratch_name(self.path)
            probe.touch()
            probe.unlink()
            free = shutil.disk_usage(self.path.parent).free
            if not self.is_zarr and picture.data.nbytes > free:
                raise ValueError(
                    f"{picture.files[0] if picture.files else 'the image'} has "
                    f"{format_bytes(picture.data.nbytes)} of pixels, and the disk has "
                    f"{format_bytes(free)} free."
                )
        if not self.is_zarr:
            self._check_replaceable(picture)

    def _check_replaceable(self, picture: Picture) -> None:
        for path in filter(os.path.lexists, self._files(picture)):
            if not path.is_file():
                raise OutputError(f"{path}: exists and is not a file, so it is never replaced.")
            if not self.overwrite:
                raise OutputExistsError.because(f"{path}: already exists.")

    def _write(self, picture: Picture, record: dict[str, Any], files: ExitStack) -> str:
        """Write the files aside. They move into place when ``files`` closes, the first last."""
        files.enter_context(blaming(self.path, "written"))
        names = self._files(picture)
        new = [files.enter_context(new_file(name)) for name in names]
        held = self._format.write(picture, Destination(names, new, self.suffix, record))
        self._check_replaceable(picture)  # Another program may have taken the name since.
        return meaning.loss(picture, held, self.suffix)
