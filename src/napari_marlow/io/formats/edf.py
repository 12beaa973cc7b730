"""Read and write the ESRF's EDF through fabio. Each frame of a result keeps its header."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from fabio.edfimage import EdfFrame, EdfImage

from ...errors import DamagedError
from ...job.array_types import Array
from ...job.axes import Axis
from ...job.units import metres
from .. import metadata
from ..container import Container, Entry
from ..error_context import check_length
from ..picture import Origin, Picture
from ..pixels import load
from .common import PLAIN_NUMBERS, Destination, check_dtype, kept_by_copy, same_format

#: No compression packs more bytes than this into one.
MAX_COMPRESSION_RATIO = 2**16


class _Frames:
    """Frames of one shape, as an array that reads only those that are asked for."""

    def __init__(self, frames: list[EdfFrame]) -> None:
        self._frames, self.dtype = frames, frames[0].dtype
        self.shape, self.chunks = (len(frames), *frames[0].shape), (1, *frames[0].shape)

    def __getitem__(self, key: Any) -> np.ndarray:
        first, *rest = (slice(None),) if key is Ellipsis else key
        if not isinstance(first, slice):
            return self._frames[first].data[tuple(rest)]
        return np.stack([frame.data[tuple(rest)] for frame in self._frames[first]])


@contextmanager
def _opened(path: Path) -> Iterator[list[EdfFrame]]:
    with EdfImage() as file:
        file.read(str(path))
        if file.incomplete_file or not file.nframes:
            raise DamagedError("it is truncated, or its header is wrong.")
        yield list(file.frames())


def scan(path: Path) -> Container:
    """List the images in an EDF file. Frames with the same shape and dtype form one stack."""
    with _opened(path) as frames:
        for frame in frames:
            packed = frame.header.get("Compression", "None").lower()[:2] != "no"
            size = math.prod(map(int, frame.shape)) * frame.dtype.itemsize
            check_length(path, frame.start + size // (MAX_COMPRESSION_RATIO if packed else 1))
        # Frames that are alike make one stack.
        stacks: dict[tuple[tuple[int, ...], np.dtype], list[int]] = {}
        for number, frame in enumerate(frames):
            stacks.setdefault((tuple(frame.shape), frame.dtype), []).append(number)
    entries = [Entry("", (len(numbers), *shape)) for (shape, _), numbers in stacks.items()]
    return Container(path, entries, partial(_read, path, list(stacks.values())))


def _read(path: Path, stacks: list[list[int]], stack_number: int) -> Picture:
    numbers = stacks[stack_number]
    with _opened(path) as frames:
        header = {name.lower(): value for name, value in frames[numbers[0]].header.items()}

    @contextmanager
    def stack(path: Path) -> Iterator[_Frames]:
        with _opened(path) as frames:
            yield _Frames([frames[number] for number in numbers])

    data = load(path, stack)
    data = data[0] if len(numbers) == 1 else data
    sizes = [str(header.get(f"psize_{n}", "")).removesuffix("m") for n in (2, 1)]
    try:
        plane = [Axis(n, float(size), "meter") for n, size in zip("yx", sizes, strict=True)]
    except ValueError:
        plane = [Axis("y"), Axis("x")]
    return Picture(
        data,
        (*[Axis()] * (data.ndim - 2), *(a if a.scale > 0 else Axis(a.name) for a in plane)),
        (path,),
        Origin("edf", path, numbers),
        record=metadata.record_in(str(header.get("marlow")).translate(metadata.BRACED)),
        extras=("the EDF header",),
    )


def check(picture: Picture, ending: str) -> None:
    """Raise `ValueError` unless the image is a plane or a stack of planes that EDF can hold."""
    check_dtype(picture, "EDF", PLAIN_NUMBERS)
    if not same_format(picture, "edf") and (
        picture.names[-2:] != ["y", "x"] or picture.data.ndim > 3
    ):
        raise ValueError(
            f"EDF holds a stack of planes, not the shape {picture.data.shape}. Use .tif."
        )


def write(pictures: Sequence[Picture], to: Destination) -> list[str]:
    """Write images as EDF frames, and return the kinds of metadata that were kept."""
    note = {"marlow": metadata.compact(to.record).translate(metadata.UNBRACED)}
    if origin := same_format(pictures[0], "edf"):
        planes = {
            number: plane
            for picture in pictures
            if picture.origin
            for number, plane in zip(picture.origin.dataset, _planes(picture), strict=True)
        }
        with _opened(origin.path) as frames:
            # A frame is read only if it is not one of those that were filled.
            kept = {n: frame.data for n, frame in enumerate(frames) if n not in planes}
            old = zip((f.header for f in frames), map((planes | kept).get, count()), strict=False)
            _write_frames(to.new[0], old, note)
        return kept_by_copy(pictures)
    sizes = [metres(axis.scale, axis.unit) for axis in map(pictures[0].axis, "xy")]
    header = {f"PSize_{n}": repr(size) for n, size in enumerate(sizes, 1) if all(sizes)}
    new = ((header, plane) for picture in pictures for plane in _planes(picture))
    _write_frames(to.new[0], new, note)
    return [metadata.PIXEL_SIZE] if all(sizes) else []


def _planes(picture: Picture) -> Iterable[Array]:
    return picture.data if picture.data.ndim > 2 else [picture.data]


class _NumberedFrame(EdfFrame):  # type: ignore[misc]  # fabio has no types
    """A frame that can be written by itself, so that a stack need not be in memory."""

    index = 0


def _write_frames(path: Path, frames: Iterator[tuple[Any, Any]], note: dict[str, str]) -> None:
    with path.open("wb") as file:
        for number, (header, plane) in enumerate(frames):
            # fabio puts the values in this file, uncompressed, and drops text that isn't ASCII.
            kept = {
                name: str(value).encode("ascii", "backslashreplace").decode()
                for name, value in header.items()
                if not name.lower().startswith(("compression", "edf_binaryfile"))
            }
            frame = _NumberedFrame(np.ascontiguousarray(plane, plane.dtype.name), kept | note)
            frame.index = number
            file.write(frame.get_edf_block())
