"""Collect the completed images of one file, in memory or on disk, and save them together."""

import math
import shutil
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from ..engine.in_memory import Completed, compute
from ..engine.memory import fits_in_memory
from ..engine.progress import Progress
from ..errors import OutputError
from ..job.array_types import Array, Record
from ..job.job import Job
from . import formats, metadata, saving
from .error_context import naming_file
from .output import Output
from .picture import Picture
from .pixels import as_data
from .safety.paths import UNCERTAINTY
from .safety.staging import Staging, staging
from .saving import Contents

#: A larger result is collected on disk even if it fits in memory, so that the run can resume.
RESUMABLE_BYTES = 2**28


@dataclass(frozen=True)
class Expected:
    """What is known of a result before its first image is read.

    Attributes
    ----------
    numbers, shapes
        The numbers in the input file, and the shapes, of the images that the result will hold.
    is_pattern
        Whether they were chosen by a pattern, so that a store keeps its layout even for one.
    """

    numbers: Sequence[int] = (0,)
    shapes: Sequence[tuple[int, ...]] = ()
    is_pattern: bool = False
    error_bars: bool = False
    mask: bool = False


class Saved(NamedTuple):
    """The provenance of a saved result, and notes on lost metadata and on outdated files."""

    record: Record
    notes: list[str]


class ResultWriter:
    """Collect images one at a time with `complete` or `add`, and write them with `finish`.

    Use it as a context manager, which releases the lock on the output at the end.

    Parameters
    ----------
    output
        Where the result is written.
    inputs
        Files that must not be changed, in addition to those of the images.
    expected
        What the result will hold. The default is one image with no uncertainty map or mask.
    more
        Further entries for the provenance.
    """

    def __init__(
        self,
        output: Output,
        inputs: Iterable[Path] = (),
        expected: Expected | None = None,
        more: Record | None = None,
    ) -> None:
        self._output, self._inputs, self._more = output, list(inputs), more or {}
        self._expected, self._contents = expected or Expected(), Contents()
        self._records: list[Record] = []
        self._stack, self._partials = ExitStack(), list[Path]()
        self._stage: Staging | None = None
        #: The kinds of metadata that a store has kept, once a job has written directly into it.
        self._held: list[str] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)
        with suppress(OSError):  # The folder is removed only if it is empty.
            self._output.partial_images.rmdir()

    def check(self, image: Picture) -> None:
        """Raise an error, before any work on an image, if it could not be saved."""
        output, expected = self._output, self._expected
        self._inputs += [*image.files, *image.companions]
        self._inputs = list(dict.fromkeys(self._inputs))
        is_own = image.origin is not None and image.origin.format == output.format
        if len(expected.numbers) > 1 and not (
            is_own or output.format in formats.MULTI_IMAGE_FORMATS
        ):
            raise OutputError(
                f"{output.path}: a {output.suffix} file holds one image, and "
                f"{len(expected.numbers)} were chosen. Choose one, or use .tif, .fits or .h5."
            )
        inputs = [*self._inputs] if not self._contents.images else [*image.files]
        output.check(image, inputs)
        if expected.error_bars and not output.is_zarr:
            output.error_bars.check(image.beside(np.float32), inputs)
        if expected.mask:
            output.mask.check(image.beside(np.uint8), inputs)
        if output.is_zarr:
            from .store.writer import check_replaceable

            if self._is_group(image):
                check_replaceable(output.path, output.overwrite)
            if expected.mask:
                check_replaceable(output.mask.path, output.overwrite)

    def complete(
        self, job: Job, image: Picture, filled: "Array | None", progress: Progress | None
    ) -> Record:
        """Run the job of an image, and return that job's own record.

        ``filled`` is True for the values that the job fills. It is needed only for a mask, or for
        an image that has a mask of valid pixels.
        """
        self.check(image)
        if self._output.is_zarr and not self._is_group(image):
            done = self._into_store(job, image, progress)
        else:
            self._lock(image)
            done = self._gathered(job, image, progress)
        self._records.append(done.record)
        std = None if done.std is None else as_data(done.std)
        self._keep(replace(image, data=as_data(done.result)), std, filled)
        return done.record

    def add(
        self, image: Picture, std: "Array | None" = None, filled: "Array | None" = None
    ) -> None:
        """Add an image that is already finished.

        ``std`` is its uncertainty map, as a standard deviation for each value. ``filled`` is True
        for the values that were filled. Both are optional unless the result is expected to hold
        them.
        """
        self.check(image)
        self._keep(image, std, filled)

    def _keep(self, image: Picture, std: "Array | None", filled: "Array | None") -> None:
        contents = self._contents
        if image.hidden is not None and filled is not None:
            samples = tuple(n for n, name in enumerate(image.names) if name not in ("y", "x"))
            image = replace(image, hidden=image.hidden & ~filled.all(axis=samples, keepdims=True))
        contents.images.append(image)
        if std is not None:
            contents.error_bars.append(image.beside(np.float32, std))
        if self._expected.mask:
            assert filled is not None
            marks = np.broadcast_to(filled.astype(np.uint8), image.data.shape)
            contents.masks.append(image.beside(np.uint8, marks))

    def finish(self, record: Record | None = None) -> Saved:
        """Write the remaining files, with ``record`` or else the jobs' own provenance."""
        output, contents, first = self._output, self._contents, self._contents.images[0]
        contents.record = record or self._provenance(self._records, contents.images)
        if output.is_zarr:
            held, notes = self._finish_store(first)
        else:
            stage = self._lock(first)
            contents.check_inputs_unchanged()
            held = saving.save_files(output, contents, stage)
            notes = saving.clear_outdated(
                output, first, stage.names, self._inputs, stage.outdated.append
            )
            contents.check_inputs_unchanged()
            with naming_file(output.path, "written"):
                stage.commit()
        self._discard_partials()
        return Saved(contents.record, [*saving.losses(output, contents.images, held), *notes])

    def _provenance(self, records: list[Record], images: list[Picture]) -> Record:
        size = sum(image.data.size for image in images)
        combined = metadata.combined(records, size)
        return metadata.merge_with_earlier_record(combined, images[0].record, size) | self._more

    def _lock(self, image: Picture) -> Staging:
        if self._stage is None:
            self._stage = self._stack.enter_context(staging(self._output.path))
            if not self._output.is_zarr:  # A run that held the lock may have just ended.
                self._output.check_replaceable(image)
        return self._stage

    def _gathered(self, job: Job, image: Picture, progress: Progress | None) -> Completed:
        output, expected = self._output, self._expected
        values = max(sum(map(math.prod, expected.shapes)), image.data.size)
        is_small = values * image.data.dtype.itemsize <= RESUMABLE_BYTES
        if is_small and not image.is_streamed and fits_in_memory(job):
            return compute(job, progress)
        from .store.writer import gather

        partial = output.partial
        if output.is_zarr or len(expected.numbers) > 1:
            partial = output.partial_images / f"{expected.numbers[len(self._records)]}.zarr"
        self._partials.append(partial)
        return gather(job, partial, output.overwrite, progress)

    def _discard_partials(self) -> None:
        if self._partials:
            from .store.writer import discard

            # An earlier run may have chosen other images.
            for partial in {*self._partials, *self._output.partial_images.glob("*.zarr")}:
                discard(partial)

    def _is_group(self, image: Picture) -> bool:
        """Return whether a store holds its images in a group, and not one image at its root."""
        from .formats.zarr_store.groups import is_copied
        from .store.journal import read_header

        output, expected = self._output, self._expected
        if len(expected.numbers) > 1:
            return True
        if read_header(output.partial):  # An unfinished run goes on in the layout that it has.
            return False
        if is_copied(image, output.suffix):
            return expected.is_pattern or "xarray" in image.native
        return image.position_axis is not None and output.suffix == ".ome.zarr"

    def _into_store(self, job: Job, image: Picture, progress: Progress | None) -> Completed:
        """Run a job straight into the result's store, or copy finished contents into it."""
        from .formats.zarr_store.groups import write_image
        from .formats.zarr_store.single import annotate
        from .store.writer import write

        output, contents, own = self._output, self._contents, []

        def touch_up(path: Path, record: Record) -> Record:
            own.append(record)
            self._held = annotate(image, path)
            for bars in contents.error_bars:
                shutil.rmtree(path / UNCERTAINTY, ignore_errors=True)
                write_image(bars, path / UNCERTAINTY, output.suffix != ".zarr", contents.record)
            Contents([image]).check_inputs_unchanged()
            return contents.record or self._provenance([record], [image])

        options: dict[str, Any] = {"overwrite": output.overwrite, "only_whole": True}
        done = write(
            job, output.path, progress=progress, axes=image.axes, touch_up=touch_up, **options
        )
        return done._replace(record=own[0] if own else done.record)

    def _finish_store(self, first: Picture) -> tuple[list[str], list[str]]:
        from .formats.zarr_store.groups import copying_job

        output, contents = self._output, self._contents
        if self._held is None and self._is_group(first):
            self._held = saving.save_group(output, contents)
        elif not self._records:
            self._into_store(copying_job(first), first, None)
        keep = [output.mask.path] if contents.masks else []
        notes = saving.clear_outdated(output, first, keep, self._inputs, shutil.rmtree)
        if contents.masks:
            with ResultWriter(output.mask, expected=replace(self._expected, mask=False)) as masks:
                for mask in contents.masks:
                    masks.add(mask)
                masks.finish(contents.record)
        return self._held or [], notes
