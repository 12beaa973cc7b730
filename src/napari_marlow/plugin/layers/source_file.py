"""Find a layer's source file, which has the axes and pixel size that napari's reader drops."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from ...errors import FileError
from ...io import formats
from ...io.container import Container
from ...io.picture import Picture
from ...io.safety.paths import is_zarr
from ...io.stamps import stamps_of
from ...io.url import locate
from ...job.array_types import Array, Sliceable
from ...job.axes import Axis
from ...job.derived import blocks, read
from ...job.layout import Box
from ...workflows.batch_inputs import images_in
from ...workflows.sequence import FileSequence
from .request import Request, full_resolution

if TYPE_CHECKING:
    from napari.layers import Image, Layer

#: The text that is added to the name of a saved result.
SUFFIX = "_completed"
#: The key of a result's metadata for the axes that its source's file gives.
FILE_AXES = "file_axes"
#: The key of a layer's metadata under which our reader notes the number of its image.
FILE_IMAGE = "file_image"
#: The time limit, in seconds, for finding out which part of a file a layer shows.
MATCH_SECONDS = 2.0
#: The number of values that are compared at a time, and the minimum number of comparisons.
SAMPLE, MIN_SAMPLES = 2**18, 4
#: A layer is compared with at most this many of a file's images.
MAX_IMAGES_COMPARED = 64

_known: "WeakKeyDictionary[Layer, tuple[object, object, SourceFile | None]]" = WeakKeyDictionary()
_paths: "WeakKeyDictionary[Layer, Path]" = WeakKeyDictionary()


@dataclass(frozen=True)
class SourceFile:
    """The mapping from a layer's data to one image of a file.

    ``picture`` holds the metadata of that image, but none of its values.
    """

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
        """The file's description of each axis of the layer's data."""
        return tuple(Axis() if axis is None else self.picture.axes[axis] for axis in self.order)

    def file_axes(self, joint: bool) -> list[int | None]:
        """Return the file's axis for each layer axis, after the split axis if ``joint``."""
        split = self.split[0] if self.split else None
        return [split, *self.order] if joint else list(self.order)

    def in_file_order(self, array: Array, joint: bool = False) -> Array:
        """Rearrange an array whose axes are those of `file_axes` into the file's axis order."""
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


def path_of(layer: "Layer") -> Path | None:
    """Return the file or folder from which a layer was opened, if it was."""
    path = _paths.get(layer) or layer.source.path
    return path.absolute() if path and isinstance(path := locate(path), Path) else None


def link(layer: "Layer", path: Path | None) -> None:
    """Record the file of a layer made from another, because ``layer.source`` can't be set."""
    if path is not None:
        _paths[layer] = path


def source_file_of(layer: "Layer") -> SourceFile | None:
    """Return the part of a file that a layer shows, or None if that is not certain."""
    if (path := path_of(layer)) is None:
        return None
    stamps = stamps_of([path])
    if layer not in _known or _known[layer][0] is not layer.data or _known[layer][1] != stamps:
        found = None
        with suppress(FileError, OSError):
            found = _in_file(path, layer) or _in_sequence(path, full_resolution(layer))
        _known[layer] = layer.data, stamps, found
    return _known[layer][2]


def _in_file(path: Path, layer: "Layer") -> SourceFile | None:
    if path.is_dir() and not is_zarr(path):
        return None
    container, data = formats.scan(path), full_resolution(layer)
    numbers = [n for n in container.data if {*data.shape} - {1} <= {*container.images[n].shape}]
    with suppress(FileError):
        numbers = list(dict.fromkeys([container.select()[0], *numbers]))
    if layer.metadata.get(FILE_IMAGE) in numbers:
        numbers = [layer.metadata[FILE_IMAGE]]
    return _matched(path, container, numbers[:MAX_IMAGES_COMPARED], data)


def _in_sequence(path: Path, data: Sliceable) -> SourceFile | None:
    """Match a stack to its files. napari gives it the path of its folder or of its first file."""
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


def _matched(
    path: Path, container: Container, numbers: list[int], data: Sliceable
) -> SourceFile | None:
    """Compare the layer with each candidate part of the file, until only one is left."""
    candidates = list(_candidates(path, container, numbers, data.shape))
    deadline = time.monotonic() + MATCH_SECONDS
    for done, box in enumerate(blocks(data.shape, SAMPLE), 1):
        shown = read(data, box) if candidates else np.empty(0)
        candidates = [
            (file, values)
            for file, values in candidates
            if np.array_equal(
                read(values, file.box_in_file(box)), file.in_file_order(shown), equal_nan=True
            )
        ]
        if (len(candidates) < 2 and done >= MIN_SAMPLES) or time.monotonic() > deadline:
            break
    else:  # All values match, so the image is symmetric, and the simplest candidate will do.
        if len({(file.dataset, file.split) for file, _ in candidates}) == 1:
            candidates = candidates[:1]
    return candidates[0][0] if len(candidates) == 1 else None


def _candidates(
    path: Path, container: Container, numbers: list[int], shape: Sequence[int]
) -> Iterator[tuple[SourceFile, Sliceable]]:
    """Yield each possible mapping from a layer to a file, with the values of that image."""
    for number in numbers:
        picture = container.read(number).in_colour()
        values = picture.data
        without_values = replace(picture, data=np.broadcast_to(values.dtype.type(0), values.shape))
        is_fits = picture.origin is not None and picture.origin.format == "fits"
        dataset = str(number) if len(container.images) > 1 else None
        for order, split in dict.fromkeys(_arrangements(picture, shape)):
            parts = [None] if split is None else [(split, n) for n in range(values.shape[split])]
            for part in parts:
                for is_flipped in (False, True) if is_fits else (False,):
                    yield (
                        SourceFile(
                            path,
                            without_values,
                            order,
                            part,
                            is_flipped,
                            dataset,
                            number in container.main,
                        ),
                        values,
                    )


def _arrangements(
    picture: Picture, shape: Sequence[int]
) -> Iterator[tuple[tuple[int | None, ...], int | None]]:
    """Yield each axis order that gives the layer's shape, with the axis that is split off, if any.

    The orders that are tried are the stored one and those that readers produce.
    """
    long = [axis for axis, length in enumerate(picture.data.shape) if length > 1]
    standard = sorted(long, key=lambda axis: "tczyxs".find(picture.names[axis]))
    for order in (long, shown_order(picture, long), standard):
        for split in (None, *order):
            rest = [axis for axis in order if axis != split]
            if [picture.data.shape[axis] for axis in rest] == [n for n in shape if n > 1]:
                yield tuple(rest.pop(0) if length > 1 else None for length in shape), split


def is_rgb(picture: Picture) -> bool:
    """Return whether a picture's last axis holds RGB or RGBA samples."""
    return picture.names[-1] == "s" and picture.data.shape[-1] in (3, 4)


def shown_order(picture: Picture, axes: Sequence[int]) -> list[int]:
    """Sort a picture's ``axes`` for napari: the plane comes last, followed only by RGB samples."""
    places = {"y": 1, "x": 2, "s": 3 if is_rgb(picture) else 0}
    return sorted(axes, key=lambda axis: places.get(picture.names[axis], 0))


def source_files_of(layers: "Sequence[Layer]") -> list[SourceFile]:
    """Return the file of each layer if they are distinct parts of one image, or else []."""
    files = [file for file in map(source_file_of, layers) if file is not None]
    images = {(file.path, file.dataset, file.order) for file in files}
    return files if len({file.split for file in files}) == len(layers) and len(images) == 1 else []


def with_nodata(request: Request, layer: "Image") -> Request:
    """Return the request with the no-data value of the layer's file, which a fill must avoid."""
    file = source_file_of(layer)
    return replace(request, nodata=file.picture.nodata_value) if file else request


def with_file_sizes(axes: Sequence[Axis], in_file: Sequence[Axis] | None) -> list[Axis]:
    """Return a layer's ``axes``, or those ``in_file`` if the layer has no pixel size."""
    if in_file is None or any(a.scale != 1 or a.offset or a.unit != "pixel" for a in axes):
        return list(axes)
    return [replace(b, name=b.name or a.name) for a, b in zip(axes, in_file, strict=False)]
