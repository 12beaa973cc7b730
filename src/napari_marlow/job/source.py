"""An image or a mask, of any array type, read one box at a time."""

import itertools
import math
import uuid
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from . import mapped
from .array_types import is_dask, is_zarr
from .derived import Derived
from .layout import Box, Layout, overlap, within

#: The key of a dask array's block: the array's name, then the block's index along each axis.
Key = tuple[Any, ...]
#: A zarr chunk that holds more tiles than this is decoded once and shared among them.
TILES_PER_CHUNK = 4


def as_array(name: str, data: Any) -> Any:
    """Return ``data`` as an array that can be sliced, without reading a lazy array's pixels.

    ``name`` is what error messages call it, such as "image" or "mask".
    """
    if hasattr(data, "dims") and hasattr(data, "data"):  # xarray
        data = data.data
    if is_dask(data):
        if any(math.isnan(length) for length in data.shape):
            raise ValueError(
                f"The {name} is a dask array of unknown shape {data.shape}; "
                "call its compute_chunk_sizes() first."
            )
        return data
    if isinstance(data, np.ma.MaskedArray | Derived):
        return data
    if (masked := _as_masked(data)) is not None:
        return masked
    on_disk = hasattr(data, "chunks") and isinstance(getattr(data, "dtype", None), np.dtype)
    if on_disk:
        return data
    message = (
        f"The {name} must be a NumPy, dask or zarr array of numbers, not {type(data).__name__}."
    )
    if not (hasattr(data, "__array__") or isinstance(data, list | tuple | int | float)):
        raise TypeError(message)
    try:
        return np.asarray(data)
    except ValueError as error:
        raise TypeError(message) from error


def _as_masked(data: Any) -> np.ma.MaskedArray | None:
    """Convert a list of masked arrays, or a type such as astropy's Masked or CCDData.

    Return None for anything else.
    """
    if isinstance(data, list | tuple):
        if not any(hasattr(part, "mask") for part in data):
            return None
        return np.ma.stack([as_array("image", part) for part in data])
    mask = getattr(data, "mask", None)
    if not isinstance(mask, np.ndarray) or mask.dtype != bool:
        return None
    values = data.unmasked if hasattr(data, "unmasked") else getattr(data, "data", data)
    values = np.asarray(values if hasattr(values, "dtype") else data)
    return np.ma.MaskedArray(values, np.broadcast_to(mask, values.shape))


@dataclass(frozen=True, eq=False)
class Source:
    """An image or a mask. ``axes`` gives the image's axis for each axis of ``array``.

    The array is broadcast along its axes of length 1, and along the image's other axes.
    """

    array: Any
    axes: tuple[int, ...]

    @classmethod
    def of_image(cls, image: object) -> "Source":
        """Check that an image holds integers or floats, and return it as a source."""
        array = as_array("image", image)
        if array.dtype.kind not in "iuf":
            remedy = {
                "b": "Convert it with astype('uint8'); if it is the mask, pass it second.",
                "c": "Complete its real and imaginary parts as two channels.",
            }.get(array.dtype.kind, "Convert it with astype.")
            raise TypeError(f"The image holds {array.dtype}, not integers or floats. {remedy}")
        return cls(array, tuple(range(len(array.shape))))

    @classmethod
    def of_mask(cls, mask: object, layout: Layout, name: str) -> "Source":
        """Check a mask's dtype and match its axes to the image's. Errors call it ``name``."""
        array = as_array(name, mask)
        if array.dtype.kind not in "biuf":
            raise TypeError(
                f"The {name} holds {array.dtype}; give booleans, integers or floats, "
                "with non-zero for the values that it marks."
            )
        shape, every_axis = tuple(array.shape), tuple(range(len(layout.shape)))
        if len(shape) == len(every_axis) and all(
            length in (1, full) for length, full in zip(shape, layout.shape, strict=True)
        ):
            return cls(array, every_axis)
        # NumPy's broadcasting is not used: it would match a mask to any axes of the right length.
        no_channels = tuple(axis for axis in every_axis if axis != layout.channel_axis)
        forms = {
            tuple(layout.shape[axis] for axis in axes): axes
            for axes in (every_axis, no_channels, layout.plane_axes)
        }
        if shape not in forms:
            raise ValueError(
                f"The {name} of shape {shape} does not fit an image of shape {layout.shape}. Give "
                f"it the shape {' or '.join(map(str, forms))}, or all {len(every_axis)} axes with "
                f"length 1 along those where it repeats. {layout.shaping_advice(shape)}".strip()
            )
        return cls(array, forms[shape])

    def suited_to(self, tile_shape: tuple[int, ...]) -> "Source":
        """Return the same values, with zarr data read through dask only where that saves work.

        Tiles that read zarr directly keep no chunks waiting in memory. But each tile then decodes
        every chunk that it touches, which is wasteful when chunks are much larger than tiles.
        """
        stored = self.array
        # Dask has no public way to get the zarr array back from `from_zarr`, so this relies on the
        # names of its graph layers. If they change, the array is simply read through dask.
        if self.is_dask and stored.name.startswith("from-zarr-") and len(stored.dask.layers) == 2:
            stored = stored.dask.layers.get(f"original-{stored.name}", {})
            stored = next(iter(stored.values()), None)
        if not is_zarr(stored) or stored.shape != self.array.shape:
            return self
        sides = zip(stored.chunks, stored.shape, self.axes, strict=True)
        tiles = math.prod(max(min(side, n) / tile_shape[axis], 1) for side, n, axis in sides)
        if tiles <= TILES_PER_CHUNK:
            return Source(stored, self.axes)
        if self.is_dask:
            return self
        import dask.array as da

        # Without a name, dask would hash the store, which is slow if the store is in memory.
        return Source(da.from_zarr(stored, name=f"zarr-{uuid.uuid4().hex}"), self.axes)

    def __reduce__(self) -> tuple[object, ...]:
        return Source, (mapped.portable(self.array), self.axes)

    @property
    def is_dask(self) -> bool:
        """Whether the array is a dask array."""
        return is_dask(self.array)

    @property
    def is_numpy(self) -> bool:
        """Whether the array is a NumPy array, which may be masked or memory-mapped."""
        return isinstance(self.array, np.ndarray)

    def keys(self, box: Box) -> list[Key]:
        """Return the keys of the dask blocks that a box touches, or none for other arrays."""
        if not self.is_dask:
            return []
        return [(self.array.name, *index) for index in self._block_indices(self._spans(box))]

    def read(self, box: Box, block: Callable[[Key], np.ndarray]) -> np.ndarray:
        """Return the values in a box of the image, with as many axes as the image has.

        ``block`` returns the dask block with a given key, and is used only for dask arrays. The
        result may be a masked array or a view of the input, and must not be modified.
        """
        spans = self._spans(box)
        if self.is_dask:
            values = self._join(spans, block)
        else:
            values = np.asanyarray(self.array[tuple(slice(s.start, s.stop) for s in spans)])
        return np.expand_dims(values, [axis for axis in range(len(box)) if axis not in self.axes])

    def _spans(self, box: Box) -> list[range]:
        return [
            range(1) if length == 1 else range(box[axis].start, box[axis].stop)
            for axis, length in zip(self.axes, self.array.shape, strict=True)
        ]

    @cached_property
    def _edges(self) -> list[list[int]]:
        return [[0, *itertools.accumulate(chunks)] for chunks in self.array.chunks]

    def _block_indices(self, spans: list[range]) -> Iterator[tuple[int, ...]]:
        return itertools.product(
            *(
                range(bisect_right(edges, span.start) - 1, bisect_left(edges, span.stop))
                for edges, span in zip(self._edges, spans, strict=True)
            )
        )

    def _join(self, spans: list[range], block: Callable[[Key], np.ndarray]) -> np.ndarray:
        values = np.empty([len(span) for span in spans], self.array.dtype)
        for index in self._block_indices(spans):
            held = [range(e[i], e[i + 1]) for e, i in zip(self._edges, index, strict=True)]
            shared = list(map(overlap, spans, held))
            part = block((self.array.name, *index))[tuple(map(within, shared, held))]
            # A dask array can have masked blocks even if its metadata does not say so.
            if np.ma.is_masked(part):
                values = np.ma.asarray(values)
            values[tuple(map(within, shared, spans))] = part
        return values
