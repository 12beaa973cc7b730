"""The file behind a layer, which knows the axes and the pixel size that napari's reader drops."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ...errors import FileError
from ...io import formats
from ...io.picture import Picture
from ...job.axes import Axis
from ...job.derived import read
from .request import full_resolution

#: The key of a result's metadata for the axes that its source's file gives.
FILE_AXES = "file_axes"
#: Values along each axis that are compared, to tell that a layer shows a file.
SAMPLE = 24

_known: WeakKeyDictionary[Any, tuple[Any, "SourceFile | None"]] = WeakKeyDictionary()


@dataclass(frozen=True)
class SourceFile:
    """How a layer's data lie in a file. The picture holds none of its values."""

    path: Path
    picture: Picture
    #: The file's axis for each of the data's; None for one of length 1 that the file lacks.
    order: tuple[int | None, ...]
    #: The file's axis along which it was split into layers, and this layer's place on it.
    split: tuple[int, int] | None

    @property
    def axes(self) -> tuple[Axis, ...]:
        return tuple(Axis() if axis is None else self.picture.axes[axis] for axis in self.order)

    def file_axes(self, joint: bool) -> list[int | None]:
        """The file's axis for each of the layer's, after the split one if ``joint``."""
        split = self.split[0] if self.split else None
        return [split, *self.order] if joint else list(self.order)

    def in_file_order(self, array: Any, joint: bool = False) -> Any:
        """An array along `file_axes`, put along the file's own."""
        order = self.file_axes(joint)
        array = array[tuple(0 if axis is None else slice(None) for axis in order)]
        ours = [axis for axis in order if axis is not None]
        rank = range(self.picture.data.ndim)
        array = array.transpose(np.argsort(ours).tolist())
        return array[tuple(slice(None) if axis in ours else None for axis in rank)]


def file_behind(layer: Any) -> SourceFile | None:
    """None unless the layer still shows the values of a file that can be read."""
    if not layer.source.path:
        return None
    if layer not in _known or _known[layer][0] is not layer.data:
        found = None
        with suppress(FileError, OSError):
            found = _matched(Path(layer.source.path).absolute(), full_resolution(layer))
        _known[layer] = layer.data, found
    return _known[layer][1]


def _matched(path: Path, data: Any) -> SourceFile | None:
    picture = formats.read(path).in_colour()
    hollow = replace(picture, data=np.broadcast_to(picture.data.dtype.type(0), picture.data.shape))
    middle = [slice(max(n - SAMPLE, 0) // 2, min((n + SAMPLE) // 2, n)) for n in data.shape]
    # Two planes of a stack are enough, and each may be slow to read.
    middle[:-3] = [slice(part.start, part.start + 1) for part in middle[:-3]]
    if len(middle) > 2 and data.shape[-1] > 4:
        middle[-3] = slice(middle[-3].start, min(middle[-3].start + 2, data.shape[-3]))
    shown = read(data, tuple(middle))
    for order, split in _arrangements(picture, data.shape):
        file = SourceFile(path, hollow, order, None)
        box = [
            middle[order.index(axis)] if axis in order else slice(None)
            for axis in range(picture.data.ndim)
        ]
        stored, wanted = np.asarray(picture.data[tuple(box)]), file.in_file_order(shown)
        for index, part in enumerate(
            [stored] if split is None else np.split(stored, stored.shape[split], split)
        ):
            if np.array_equal(part, wanted, equal_nan=True):
                return replace(file, split=None if split is None else (split, index))
    return None


def _arrangements(
    picture: Picture, shape: Sequence[int]
) -> Iterator[tuple[tuple[int | None, ...], int | None]]:
    """As stored, or with the plane last as our reader has it; whole, or less one axis."""
    long = [axis for axis, length in enumerate(picture.data.shape) if length > 1]
    for order in (long, shown_order(picture, long)):
        for split in (None, *order):
            rest = [axis for axis in order if axis != split]
            if [picture.data.shape[axis] for axis in rest] == [n for n in shape if n > 1]:
                yield tuple(rest.pop(0) if length > 1 else None for length in shape), split


def is_rgb(picture: Picture) -> bool:
    return picture.names[-1] == "s" and picture.data.shape[-1] in (3, 4)


def shown_order(picture: Picture, axes: Sequence[int]) -> list[int]:
    """napari shows the last two axes, so the plane goes there, but for the samples of a colour."""
    places = {"y": 1, "x": 2, "s": 3 * is_rgb(picture)}
    return sorted(axes, key=lambda axis: places.get(picture.names[axis], 0))


def with_file_sizes(axes: Sequence[Axis], in_file: Sequence[Axis] | None) -> list[Axis]:
    """A layer's axes; or, if it has no pixel size of its own, those of its file."""
    if in_file is None or any(a.scale != 1 or a.offset or a.unit != "pixel" for a in axes):
        return list(axes)
    return [replace(b, name=b.name or a.name) for a, b in zip(axes, in_file, strict=False)]
