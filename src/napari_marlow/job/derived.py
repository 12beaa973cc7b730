"""Lazy arrays whose values are computed only for the box that is read.

A preview reads a small part of an image of any size, so nothing here reads a whole array.

Dask is not used for this because it is too slow for interactive use. Reading a 512 x 512 box of a
mask derived from a 100,000 x 100,000 array (two thresholds, combined) took 0.15 ms here, and 8 to
24 ms with dask chunks of 512 to 4096 pixels a side. Dask has to optimise and schedule a graph for
each read, and computes whole chunks. ``dask.array.from_array`` also copies a NumPy input, which
doubles its memory and hides later edits to it.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .array_types import Sliceable, is_dask
from .layout import Box

#: Values per block in a pass over a whole array. Small blocks let Cancel respond quickly.
BLOCK = 2**21


@dataclass(frozen=True)
class Derived:
    """A lazy array. ``source`` takes a box and returns the values in that box."""

    shape: tuple[int, ...]
    dtype: np.dtype
    source: Callable[[Box], np.ndarray]

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    def __getitem__(self, key: Box) -> np.ndarray:
        ranges = [range(*part.indices(size)) for part, size in zip(key, self.shape, strict=True)]
        if not all(ranges):
            return np.empty([len(steps) for steps in ranges], self.dtype)
        values = self.source(tuple(slice(steps[0], steps[-1] + 1) for steps in ranges))
        return values[tuple(slice(None, None, steps.step) for steps in ranges)]


def whole(shape: Sequence[int]) -> Box:
    """Return the box that covers all of an array of this shape."""
    return tuple(slice(0, size) for size in shape)


def shape_of(box: Box) -> tuple[int, ...]:
    """Return the shape of a box."""
    return tuple(part.stop - part.start for part in box)


def blocks(
    shape: tuple[int, ...], size: int | None = None, keep: int | None = None
) -> Iterator[Box]:
    """Yield boxes that cover an array, in a fixed random order so that the first few are a sample.

    Each box holds about ``size`` values (by default `BLOCK`). The axis ``keep`` is never split.
    """
    sides = [1 if axis == keep else length for axis, length in enumerate(shape)]
    most = max((size or BLOCK) // (1 if keep is None else shape[keep]), 1)
    while math.prod(sides) > most:
        # Files store each plane contiguously, so split the leading axes first, unless one of the
        # last two axes is short enough to be colour.
        leading = [axis for axis, side in enumerate(sides[:-2]) if side > 1]
        whole_planes = leading and min(sides[-2:]) > 4
        axis = leading[0] if whole_planes else int(np.argmax(sides))
        sides[axis] = -(-sides[axis] // 2)
    if keep is not None:
        sides[keep] = shape[keep]
    counts = [-(-length // side) for length, side in zip(shape, sides, strict=True)]
    for number in np.random.default_rng(0).permutation(math.prod(counts)):
        yield tuple(
            slice(int(i) * side, min(int(i + 1) * side, length))
            for i, side, length in zip(np.unravel_index(number, counts), sides, shape, strict=True)
        )


def with_margins(box: Box, margins: dict[int, int], shape: Sequence[int]) -> tuple[Box, Box]:
    """Return a box enlarged by margins, and the position of the original box inside it.

    ``margins`` maps axis numbers to pixels. The result is clipped to an array of this ``shape``.
    """
    outer, inner = [], []
    for axis, part in enumerate(box):
        margin = margins.get(axis, 0)
        start = max(part.start - margin, 0)
        outer.append(slice(start, min(part.stop + margin, shape[axis])))
        inner.append(slice(part.start - start, part.stop - start))
    return tuple(outer), tuple(inner)


def read(array: Sliceable, box: Box) -> np.ndarray:
    """Read a box into memory. An axis of length 1 keeps that length, so it can be broadcast."""
    box = tuple(
        slice(0, 1) if size == 1 else part for part, size in zip(box, array.shape, strict=True)
    )
    values = array[box]
    if is_dask(values):
        # This often runs within a dask task, which must not wait for its own scheduler.
        values = values.compute(scheduler="synchronous")
    return np.asanyarray(values)


def where(array: Sliceable, test: Callable[[np.ndarray], np.ndarray]) -> Any:
    """Return a lazy boolean array that applies the elementwise function ``test`` to an array."""
    if is_dask(array):  # Staying in the graph lets tiles share the chunks they read.
        return array.map_blocks(lambda block: np.asarray(test(block)), meta=np.empty(0, bool))
    return Derived(
        tuple(array.shape), np.dtype(bool), lambda box: np.asarray(test(read(array, box)))
    )


def combined(
    join: Callable[[np.ndarray, np.ndarray], np.ndarray],
    first: Sliceable | None,
    second: Sliceable | None,
) -> Any:
    """Combine two boolean arrays lazily with the elementwise function ``join``.

    The arrays have the same number of axes and are broadcast. If one is None, return the other.
    """
    if first is None or second is None:
        return second if first is None else first
    return Derived(
        np.broadcast_shapes(first.shape, second.shape),
        np.dtype(bool),
        lambda box: np.broadcast_to(join(read(first, box), read(second, box)), shape_of(box)),
    )


def without(marks: Sliceable | None, others: Sliceable | None) -> Any:
    """Return a lazy mask that is True where ``marks`` is and ``others``, if given, is not."""
    return combined(lambda first, second: first & ~second, marks, others)


def stacked(arrays: Sequence[Sliceable]) -> Sliceable:
    """Stack arrays of the same shape and dtype lazily along a new first axis."""
    if all(is_dask(array) for array in arrays):
        import dask.array as da

        return da.stack(arrays)

    def source(box: Box) -> np.ndarray:
        parts = [read(array, box[1:]) for array in arrays[box[0]]]
        return (np.ma.stack if any(map(np.ma.isMaskedArray, parts)) else np.stack)(parts)

    return Derived((len(arrays), *arrays[0].shape), np.dtype(arrays[0].dtype), source)


def expanded(array: Sliceable, axes: Sequence[int]) -> Derived:
    """Return a lazy array with new axes of length 1 at the positions ``axes`` of the result."""
    shape = list(array.shape)
    for axis in axes:
        shape.insert(axis, 1)

    def source(box: Box) -> np.ndarray:
        own = tuple(part for axis, part in enumerate(box) if axis not in axes)
        return np.expand_dims(read(array, own), tuple(axes))

    return Derived(tuple(shape), array.dtype, source)


def union(marks: Sliceable, keep: Sequence[int]) -> Derived:
    """Reduce a boolean array lazily with ``any`` over every axis that is not in ``keep``."""
    others = tuple(axis for axis in range(marks.ndim) if axis not in keep)

    def source(box: Box) -> np.ndarray:
        found = np.zeros(shape_of(box), bool)
        step = max(1, int((BLOCK / math.prod(found.shape)) ** (1 / max(len(others), 1))))
        parts = [
            [box[keep.index(axis)]]
            if axis in keep
            else [slice(start, min(start + step, size)) for start in range(0, size, step)]
            for axis, size in enumerate(marks.shape)
        ]
        for block in itertools.product(*parts):
            found |= read(marks, block).any(axis=others)
        return found

    return Derived(tuple(marks.shape[axis] for axis in keep), np.dtype(bool), source)
