"""Arrays that are worked out a box at a time.

A preview reads a small part of an image of any size, so nothing here touches a whole array.
Dask would do, but it copies NumPy inputs and builds a graph as large as the image.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .array_types import is_dask
from .layout import Box

#: Values in one block of a pass over a whole array: few enough that Cancel is prompt.
BLOCK = 2**21


@dataclass(frozen=True)
class Derived:
    """An array whose values come from calling ``source`` with a box."""

    shape: tuple[int, ...]
    dtype: np.dtype
    source: Callable[[Box], np.ndarray]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: Box) -> np.ndarray:
        ranges = [range(*part.indices(size)) for part, size in zip(key, self.shape, strict=True)]
        if not all(ranges):
            return np.empty([len(steps) for steps in ranges], self.dtype)
        values = self.source(tuple(slice(steps[0], steps[-1] + 1) for steps in ranges))
        return values[tuple(slice(None, None, steps.step) for steps in ranges)]


def whole(shape: Sequence[int]) -> Box:
    return tuple(slice(0, size) for size in shape)


def shape_of(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def blocks(
    shape: tuple[int, ...], size: int | None = None, keep: int | None = None
) -> Iterator[Box]:
    """Yield boxes that cover an array, shuffled, so that the first few are a sample.

    Each holds about ``size`` values, or else BLOCK, and all of the axis ``keep``.
    """
    sides = [1 if axis == keep else length for axis, length in enumerate(shape)]
    most = max((size or BLOCK) // (1 if keep is None else shape[keep]), 1)
    while math.prod(sides) > most:
        # Files store a plane together, so leading axes are split first, unless the last is colour.
        leading = [axis for axis, side in enumerate(sides[:-2]) if side > 1]
        whole_planes = leading and min(sides[-2:]) > 4
        axis = leading[0] if whole_planes else int(np.argmax(sides))
        sides[axis] = -(-sides[axis] // 2)
    if keep is not None:
        sides[keep] = shape[keep]
    counts = [-(-length // side) for length, side in zip(shape, sides, strict=True)]
    for number in np.random.default_rng(0).permutation(math.prod(counts)):
        place = zip(np.unravel_index(number, counts), sides, shape, strict=True)
        yield tuple(slice(int(i) * side, min(int(i + 1) * side, n)) for i, side, n in place)


def with_margins(box: Box, margins: dict[int, int], shape: Sequence[int]) -> tuple[Box, Box]:
    """A box with margins along some axes, and where the original lies within it."""
    outer, inner = [], []
    for axis, part in enumerate(box):
        margin = margins.get(axis, 0)
        start = max(part.start - margin, 0)
        outer.append(slice(start, min(part.stop + margin, shape[axis])))
        inner.append(slice(part.start - start, part.stop - start))
    return tuple(outer), tuple(inner)


def read(array: Any, box: Box) -> np.ndarray:
    """A box of any array. An axis of length 1 is read as it is, for NumPy to broadcast."""
    box = tuple(
        slice(0, 1) if size == 1 else part for part, size in zip(box, array.shape, strict=True)
    )
    values = array[box]
    if is_dask(values):
        # This often runs within a dask task, which must not wait for its own scheduler.
        values = values.compute(scheduler="synchronous")
    return np.asanyarray(values)


def where(array: Any, test: Callable[[np.ndarray], np.ndarray]) -> Any:
    """True where an array's values pass a test."""
    if is_dask(array):  # Staying in the graph lets tiles share the chunks they read.
        return array.map_blocks(lambda block: np.asarray(test(block)), meta=np.empty(0, bool))
    return Derived(
        tuple(array.shape), np.dtype(bool), lambda box: np.asarray(test(read(array, box)))
    )


def combined(join: Callable[[Any, Any], Any], first: Any, second: Any) -> Any:
    """Join two boolean arrays of one rank value by value. If either is None, return the other."""
    if first is None or second is None:
        return second if first is None else first
    return Derived(
        np.broadcast_shapes(first.shape, second.shape),
        np.dtype(bool),
        lambda box: np.broadcast_to(join(read(first, box), read(second, box)), shape_of(box)),
    )


def without(marks: Any, others: Any) -> Any:
    """Return the marks that some others don't cover. Those may be None."""
    return combined(lambda first, second: first & ~second, marks, others)


def stacked(arrays: Sequence[Any]) -> Any:
    """Arrays of one shape and dtype, along a new first axis."""
    if all(is_dask(array) for array in arrays):
        import dask.array as da

        return da.stack(arrays)

    def source(box: Box) -> np.ndarray:
        parts = [read(array, box[1:]) for array in arrays[box[0]]]
        return (np.ma.stack if any(map(np.ma.isMaskedArray, parts)) else np.stack)(parts)

    return Derived((len(arrays), *arrays[0].shape), np.dtype(arrays[0].dtype), source)


def expanded(array: Any, axes: Sequence[int]) -> Derived:
    """An array with new axes of length 1, at these places of the result."""
    shape = list(array.shape)
    for axis in axes:
        shape.insert(axis, 1)

    def source(box: Box) -> np.ndarray:
        own = tuple(part for axis, part in enumerate(box) if axis not in axes)
        return np.expand_dims(read(array, own), tuple(axes))

    return Derived(tuple(shape), array.dtype, source)


def union(marks: Any, keep: Sequence[int]) -> Derived:
    """True wherever a boolean array is, on any index of the axes that are not kept."""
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
