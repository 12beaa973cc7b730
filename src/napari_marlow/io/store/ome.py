"""OME-Zarr 0.5: the metadata, and the pyramid of halved levels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ...engine.progress import Tick
from ...job.axes import Axis
from ...job.grid import Bundle

#: The coarsest level is at most this many pixels each way.
THUMBNAIL = 256
_TYPES = {"t": "time", "c": "channel"}


def level_shapes(shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Only y and x are halved, and always at least once."""
    shapes = [shape]
    while len(shapes) == 1 or max(shapes[-1][-2:]) > THUMBNAIL:
        shapes.append((*shape[:-2], *(-(-length // 2) for length in shapes[-1][-2:])))
    return shapes


def create_image(
    path: Path,
    shape: tuple[int, ...],
    dtype: np.dtype,
    chunks: tuple[int, ...],
    axes: Sequence[Axis],
) -> None:
    """Lay out an empty image with its pyramid."""
    from yaozarrs import v05  # Slow to import, and most calls never need it.
    from yaozarrs.write.v05 import prepare_image

    shapes = level_shapes(shape)
    # yaozarrs takes the growing steps of a flipped axis for levels out of order.
    unsigned = [replace(axis, scale=abs(axis.scale)) for axis in axes]
    multiscale = {"type": "mean", **_axes_and_levels(unsigned, len(shapes))}
    image = v05.Image.model_validate({"multiscales": [multiscale]})
    levels = [(shape, dtype) for shape in shapes]
    prepare_image(path, image, levels, writer="zarr", chunks=chunks, compression="zstd")
    describe_again(path, axes)


def describe_again(path: Path, axes: Sequence[Axis]) -> None:
    attributes = zarr.open_group(path, mode="r+").attrs
    ome: Any = attributes["ome"]
    multiscale = ome["multiscales"][0]
    multiscale |= _axes_and_levels(axes, len(multiscale["datasets"]))
    attributes["ome"] = ome


def _axes_and_levels(axes: Sequence[Axis], levels: int) -> dict[str, Any]:
    return {
        "axes": [
            {"name": a.name, "type": _TYPES.get(a.name, "space")}
            | ({"unit": a.unit} if a.unit else {})
            for a in axes
        ],
        "datasets": [_dataset(level, axes) for level in range(levels)],
    }


def _dataset(level: int, axes: Sequence[Axis]) -> dict[str, Any]:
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
class Halver:
    """Makes one chunk of a level from the level above."""

    fine: Path
    coarse: Path
    count: int  # Chunks in the coarse level.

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
