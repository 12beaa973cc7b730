"""Write the metadata and the multiscale pyramid of an OME-Zarr 0.5 image."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ...engine.progress import Tick
from ...job.axes import Axis
from ...job.grid import Bundle

#: The coarsest level has at most this many rows and columns.
COARSEST_SIDE = 256
_TYPES = {"t": "time", "c": "channel"}


def level_shapes(shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Return the shape of each pyramid level. Only y and x are halved, and always at least once."""
    shapes = [shape]
    while len(shapes) == 1 or max(shapes[-1][-2:]) > COARSEST_SIDE:
        shapes.append((*shape[:-2], *(-(-length // 2) for length in shapes[-1][-2:])))
    return shapes


def create_image(
    path: Path,
    shape: tuple[int, ...],
    dtype: np.dtype,
    chunks: tuple[int, ...],
    axes: Sequence[Axis],
) -> None:
    """Create an empty image and its pyramid. All arguments follow the store's order of axes."""
    from yaozarrs import v05  # It is slow to import, and most calls never need it.
    from yaozarrs.write.v05 import prepare_image

    shapes = level_shapes(shape)
    # yaozarrs rejects the negative scales of a flipped axis as levels in the wrong order. So the
    # image is created with positive scales, and the real ones are written afterwards.
    unsigned = [replace(axis, scale=abs(axis.scale)) for axis in axes]
    multiscale = {"type": "mean", **_axes_and_levels(unsigned, len(shapes))}
    image = v05.Image.model_validate({"multiscales": [multiscale]})
    levels = [(shape, dtype) for shape in shapes]
    prepare_image(path, image, levels, writer="zarr", chunks=chunks, compression="zstd")
    write_axes(path, axes)


def write_axes(path: Path, axes: Sequence[Axis]) -> None:
    """Replace the axes, and the scale and offset of each level, in an image's metadata."""
    attributes = zarr.open_group(path, mode="r+").attrs
    ome: Any = attributes["ome"]
    multiscale = ome["multiscales"][0]
    multiscale |= _axes_and_levels(axes, len(multiscale["datasets"]))
    attributes["ome"] = ome


def _axes_and_levels(axes: Sequence[Axis], levels: int) -> dict[str, object]:
    return {
        "axes": [
            {"name": a.name, "type": _TYPES.get(a.name, "space")}
            | ({"unit": a.unit} if a.unit else {})
            for a in axes
        ],
        "datasets": [_dataset(level, axes) for level in range(levels)],
    }


def _dataset(level: int, axes: Sequence[Axis]) -> dict[str, object]:
    scales = [axis.scale * (2**level if axis.name in "yx" else 1) for axis in axes]
    # Coordinates are those of pixel centres, and a larger pixel's centre lies further in.
    offsets = [a.offset + (scale - a.scale) / 2 for a, scale in zip(axes, scales, strict=True)]
    return {
        "path": str(level),
        "coordinateTransformations": [
            {"type": "scale", "scale": scales},
            {"type": "translation", "translation": offsets},
        ],
    }


@dataclass(frozen=True)
class Downsampler:
    """A task that computes one chunk of a level as the 2 x 2 means of the next finer level."""

    fine: Path
    coarse: Path
    count: int  # The number of chunks in the coarse level.

    def __call__(self, task: Bundle, blocks: Mapping, tick: Tick) -> None:
        coarse = zarr.open_array(self.coarse, mode="r+")
        place = np.unravel_index(task.first, coarse.cdata_shape)
        box = [slice(int(i) * n, int(i + 1) * n) for i, n in zip(place, coarse.chunks, strict=True)]
        above = (*box[:-2], *(slice(2 * part.start, 2 * part.stop) for part in box[-2:]))
        coarse[tuple(box)] = _halve(np.asarray(zarr.open_array(self.fine, mode="r")[above]))


def _halve(block: np.ndarray) -> np.ndarray:
    even = np.pad(
        block, [(0, 0)] * (block.ndim - 2) + [(0, n % 2) for n in block.shape[-2:]], "edge"
    )
    mean = np.add.reduce([even[..., i::2, j::2] / np.float64(4) for i in (0, 1) for j in (0, 1)])
    if block.dtype.kind != "f":
        # The largest 64-bit integers round up to a float that no longer fits.
        mean = np.minimum(np.rint(mean), np.nextafter(np.iinfo(block.dtype).max + 1.0, 0))
    return mean.astype(block.dtype)
