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

#: The key of a dask array's block: its name, then its place.
Key = tuple[Any, ...]
#: A zarr chunk that holds more tiles than this is decoded once and shared among them.
TILES_PER_CHUNK = 4


def as_array(name: str, data: Any) -> Any:
    """Something with a shape and a dtype that can be sliced. No pixel of a lazy array is read."""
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
    refusal = (
        f"The {name} must be a NumPy, dask or zarr array of numbers, not {type(data).__name__}."
    )
    if not (hasattr(data, "__array__") or isinstance(data, list | tuple | int | float)):
        raise TypeError(refusal)
    try:
        return np.asarray(data)
    except ValueError as error:
        raise TypeError(refusal) from error


def _as_masked(data: Any) -> np.ma.MaskedArray | None:
    """A list of masked arrays, or another library's one, such as astropy's Masked or CCDData."""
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
    """An array whose axes lie along the image's ``axes``. An axis of length 1 is repeated."""

    array: Any
    axes: tuple[int, ...]

    @classmethod
    def of_image(cls, image: Any) -> "Source":
        array = as_array("image", image)
        if array.dtype.kind not in "iuf":
            cure = {
                "b": "Convert it with astype('uint8'); if it is the mask, pass it second.",
                "c": "Complete its real and imaginary parts as two channels.",
            }.get(array.dtype.kind, "Convert it with astype.")
            raise TypeError(f"The image holds {array.dtype}, not integers or floats. {cure}")
        return cls(array, tuple(range(len(array.shape))))

    @classmethod
    def of_mask(cls, mask: Any, layout: Layout, name: str) -> "Source":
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
        # NumPy's broadcasting is not enough: it would lay a mask along any axes that happen to fit.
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
        """The same values, with zarr data behind dask only where that saves work.

        Tiles that read zarr themselves leave nothing waiting in memory, but each decodes every
        chunk that it touches, which is wasteful when chunks are much larger than tiles.
        """
        stored = self.array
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

        # Named here, since dask would otherwise hash the store, which may be all in memory.
        return Source(da.from_zarr(stored, name=f"zarr-{uuid.uuid4().hex}"), self.axes)

    def __reduce__(self) -> tuple[Any, ...]:
        return Source, (mapped.portable(self.array), self.axes)

    @property
    def is_dask(self) -> bool:
        return is_dask(self.array)

    @property
    def is_numpy(self) -> bool:
        return isinstance(self.array, np.ndarray)

    def keys(self, box: Box) -> list[Key]:
        """The dask blocks that a box of the image touches."""
        if not self.is_dask:
            return []
        return [(self.array.name, *place) for place in self._places(self._spans(box))]

    def read(self, box: Box, block: Callable[[Key], np.ndarray]) -> np.ndarray:
        """The values in a box, with the image's rank. It may be masked, and must not be changed."""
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

    def _places(self, spans: list[range]) -> Iterator[tuple[int, ...]]:
        return itertools.product(
            *(
                range(bisect_right(edges, span.start) - 1, bisect_left(edges, span.stop))
                for edges, span in zip(self._edges, spans, strict=True)
            )
        )

    def _join(self, spans: list[range], block: Callable[[Key], np.ndarray]) -> np.ndarray:
        values = np.empty([len(span) for span in spans], self.array.dtype)
        for place in self._places(spans):
            held = [range(e[i], e[i + 1]) for e, i in zip(self._edges, place, strict=True)]
            shared = list(map(overlap, spans, held))
            part = block((self.array.name, *place))[tuple(map(within, shared, held))]
            # A dask array need not announce that its blocks are masked.
            if np.ma.is_masked(part):
                values = np.ma.asarray(values)
            values[tuple(map(within, shared, spans))] = part
        return values
