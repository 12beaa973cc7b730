"""The file behind a layer, which knows the axes and the pixel size that napari's reader drops."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ...errors import FileError
from ...io import formats
from ...io.container import Container
from ...io.picture import Picture
from ...io.safety.paths import is_zarr
from ...io.stamps import stamps_of
from ...io.url import locate
from ...job.axes import Axis
from ...job.derived import blocks, read
from ...job.layout import Box
from ...workflows.batch_inputs import images_in
from ...workflows.sequence import FileSequence
from .request import Request, full_resolution

#: What the name of a saved result gains.
SUFFIX = "_completed"
#: The key of a result's metadata for the axes that its source's file gives.
FILE_AXES = "file_axes"
#: The key of a layer's metadata under which our reader notes the number of its image.
FILE_IMAGE = "file_image"
#: Seconds for which a layer is compared with a file, while it could still be several of its parts.
PATIENCE = 2.0
#: The values that are compared at a time, and how often at least.
SAMPLE, FEWEST_SAMPLES = 2**18, 4
#: A layer is compared with at most this many of a file's images.
MOST_IMAGES = 64

_known: WeakKeyDictionary[Any, tuple[Any, Any, "SourceFile | None"]] = WeakKeyDictionary()
_paths: WeakKeyDictionary[Any, Path] = WeakKeyDictionary()


@dataclass(frozen=True)
class SourceFile:
    """How a layer's data lie in one image of a file. The picture holds none of its values."""

    path: Path
    picture: Picture
    #: The file's axis for each of the data's; None for one of length 1 that the file lacks.
    order: tuple[int | None, ...]
    #: The file's axis along which it was split into layers, and this layer's place on it.
    split: tuple[int, int] | None = None
    #: Whether the layer has the rows in reverse, as napari's own reader gives those of FITS.
    is_flipped: bool = False
    #: The image's number, if the file has several.
    dataset: str | None = None
    #: Whether it is among the images that the file presents as its data, such as its scenes.
    is_one_of_main: bool = False
    #: The files whose stack the layer shows, if there are several. ``path`` is then their folder.
    sequence: FileSequence | None = None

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
        array = array[tuple(slice(None) if axis in ours else None for axis in rank)]
        return np.flip(array, self.picture.names.index("y")) if self.is_flipped else array

    def box_in_file(self, box: Box) -> Box:
        """Return where a box of the layer lies in the file's image."""
        shape = self.picture.data.shape
        found = [slice(0, length) for length in shape]
        for axis, part in zip(self.order, box, strict=True):
            if axis is not None:
                is_reversed = self.is_flipped and self.picture.names[axis] == "y"
                ends = shape[axis] - part.stop, shape[axis] - part.start
                found[axis] = slice(*ends) if is_reversed else part
        if self.split is not None:
            found[self.split[0]] = slice(self.split[1], self.split[1] + 1)
        return tuple(found)


def path_of(layer: Any) -> Path | None:
    """Return the file or folder from which a layer was opened, if it was."""
    path = _paths.get(layer) or layer.source.path
    return path.absolute() if path and isinstance(path := locate(path), Path) else None


def link(layer: Any, path: Path | None) -> None:
    """Note the file of a layer that was made from another, since napari's own link can't be set."""
    if path is not None:
        _paths[layer] = path


def file_behind(layer: Any) -> SourceFile | None:
    """Return the part of a file that a layer shows, or None unless that is certain."""
    if (path := path_of(layer)) is None:
        return None
    stamps = stamps_of([path])
    if layer not in _known or _known[layer][0] is not layer.data or _known[layer][1] != stamps:
        found = None
        with suppress(FileError, OSError):
            found = _in_file(path, layer) or _in_sequence(path, full_resolution(layer))
        _known[layer] = layer.data, stamps, found
    return _known[layer][2]


def _in_file(path: Path, layer: Any) -> SourceFile | None:
    if path.is_dir() and not is_zarr(path):
        return None
    container, data = formats.scan(path), full_resolution(layer)
    numbers = [n for n in container.data if {*data.shape} - {1} <= {*container.images[n].shape}]
    with suppress(FileError):
        numbers = list(dict.fromkeys([container.select()[0], *numbers]))
    if layer.metadata.get(FILE_IMAGE) in numbers:
        numbers = [layer.metadata[FILE_IMAGE]]
    return _matched(path, container, numbers[:MOST_IMAGES], data)


def _in_sequence(path: Path, data: Any) -> SourceFile | None:
    """napari gives a stack the path of its folder, or that of its first file."""
    folder, is_folder = (path, True) if path.is_dir() else (path.parent, False)
    if len(data.shape) < 3 or is_zarr(path):
        return None
    paths = [each for each in images_in(folder) if is_folder or each.suffix == path.suffix]
    if len(paths) != data.shape[0]:  # Leave out the results that were saved beside them.
        paths = [each for each in paths if SUFFIX not in each.name]
    if len(paths) != data.shape[0] or len(paths) < 2:
        return None
    sequence = FileSequence.of(paths, "t")
    if sequence.frame(0).length("t") > 1:
        sequence = replace(sequence, letter="z")
    found = _matched(folder, sequence.selection().container, [0], data)
    return replace(found, sequence=sequence) if found and found.split is None else None


def _matched(path: Path, container: Container, numbers: list[int], data: Any) -> SourceFile | None:
    """Rule out each way in which the layer could lie in the file, until one is left."""
    candidates = list(_candidates(path, container, numbers, data.shape))
    deadline = time.monotonic() + PATIENCE
    for done, box in enumerate(blocks(data.shape, SAMPLE), 1):
        shown = read(data, box) if candidates else np.empty(0)
        candidates = [
            (file, values)
            for file, values in candidates
            if np.array_equal(
                read(values, file.box_in_file(box)), file.in_file_order(shown), equal_nan=True
            )
        ]
        if (len(candidates) < 2 and done >= FEWEST_SAMPLES) or time.monotonic() > deadline:
            break
    else:  # All is equal, so the image is symmetric, and the plainest way is as good as any.
        if len({(file.dataset, file.split) for file, _ in candidates}) == 1:
            candidates = candidates[:1]
    return candidates[0][0] if len(candidates) == 1 else None


def _candidates(
    path: Path, container: Container, numbers: list[int], shape: Sequence[int]
) -> Iterator[tuple[SourceFile, Any]]:
    """Yield each way in which a layer could lie in a file, with that image's values."""
    for number in numbers:
        picture = container.read(number).in_colour()
        values = picture.data
        hollow = replace(picture, data=np.broadcast_to(values.dtype.type(0), values.shape))
        is_fits = picture.origin is not None and picture.origin.format == "fits"
        dataset = str(number) if len(container.images) > 1 else None
        for order, split in dict.fromkeys(_arrangements(picture, shape)):
            parts = [None] if split is None else [(split, n) for n in range(values.shape[split])]
            for part in parts:
                for is_flipped in (False, True)[: 1 + is_fits]:
                    yield (
                        SourceFile(
                            path, hollow, order, part, is_flipped, dataset, number in container.main
                        ),
                        values,
                    )


def _arrangements(
    picture: Picture, shape: Sequence[int]
) -> Iterator[tuple[tuple[int | None, ...], int | None]]:
    """As stored, or in the order that a reader gives the axes; whole, or less one axis."""
    long = [axis for axis, length in enumerate(picture.data.shape) if length > 1]
    standard = sorted(long, key=lambda axis: "tczyxs".find(picture.names[axis]))
    for order in (long, shown_order(picture, long), standard):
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


def files_behind(layers: Sequence[Any]) -> list[SourceFile]:
    """Return the file of each layer, if they are distinct parts of one image."""
    files = [file for file in map(file_behind, layers) if file is not None]
    images = {(file.path, file.dataset, file.order) for file in files}
    return files if len({file.split for file in files}) == len(layers) and len(images) == 1 else []


def with_nodata(request: Request, layer: Any) -> Request:
    """Return a request that knows the no-data value of its layer's file, which no fill may have."""
    file = file_behind(layer)
    return replace(request, nodata=file.picture.nodata_value) if file else request


def with_file_sizes(axes: Sequence[Axis], in_file: Sequence[Axis] | None) -> list[Axis]:
    """A layer's axes; or, if it has no pixel size of its own, those of its file."""
    if in_file is None or any(a.scale != 1 or a.offset or a.unit != "pixel" for a in axes):
        return list(axes)
    return [replace(b, name=b.name or a.name) for a, b in zip(axes, in_file, strict=False)]
