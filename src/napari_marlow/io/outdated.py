"""Find the files beside a result that belong to an earlier result of the same name."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import FileError
from . import companions, formats
from .companions import Kind
from .formats import envi
from .output import Output
from .picture import Picture


class Outdated(NamedTuple):
    """A file that would not match a new result.

    It may be removed only if ``is_derived`` is true.
    """

    path: Path
    is_derived: bool


def outdated_files(output: Output, picture: Picture) -> Iterator[Outdated]:
    """Yield each file that lies beside an output and would be read with it."""
    for side, dtype in ((output.error_bars, np.float32), (output.mask, np.uint8)):
        # The uncertainty map of a store is inside the store, and is replaced with it.
        if side.path.exists() and output.path not in side.path.parents:
            yield from _side_files(side, np.dtype(dtype))
    for path, pattern in companions.existing(output.path, output.format):
        yield Outdated(path, pattern.kind in (Kind.DERIVED, Kind.MASK, Kind.GDAL))
    if output.format == "envi":
        yield from map(Outdated._make, envi.rivals(*output.own_files(picture)).items())


def _side_files(side: Output, dtype: np.dtype) -> list[Outdated]:
    """Return the files of an existing uncertainty map or mask.

    They count as derived if they hold our provenance. A .npy file can't hold any, so a float32 .npy
    file counts as derived without it.
    """
    with suppress(FileError):
        found = formats.read(side.path)
        has_record = found.record is not None and "values_filled" in found.record
        is_ours = found.data.dtype.name == dtype.name and (
            has_record or (side.format == "npy" and dtype == np.float32)
        )
        files = [side.path] if side.is_zarr else dict.fromkeys(found.files)
        return [Outdated(path, is_ours) for path in files]
    return [Outdated(side.path, False)]
