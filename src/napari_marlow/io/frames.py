"""An array whose frames are stored apart, and are read only as they are needed."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..job.layout import Box

#: Reads a box of the frame that has an index along the leading axes.
ReadFrame = Callable[[tuple[int, ...], Box], np.ndarray]


class Frames:
    """Frames of one shape along some leading axes. It can be indexed with integers and slices."""

    def __init__(
        self,
        leading: Sequence[int],
        frame: Sequence[int],
        dtype: np.dtype,
        read: ReadFrame,
        piece: Sequence[int] | None = None,
    ) -> None:
        """``piece`` is the shape of a frame's parts that can be read by themselves."""
        self.shape, self.dtype = (*map(int, leading), *map(int, frame)), np.dtype(dtype)
        self.chunks = (*[1] * len(leading), *(piece or frame))
        self.ndim, self._leading, self._read = len(self.shape), len(leading), read

    def __getitem__(self, key: Any) -> np.ndarray:
        key = () if key is Ellipsis else key if isinstance(key, tuple) else (key,)
        key = (*key, *[slice(None)] * (self.ndim - len(key)))
        picked = [range(length)[part] for length, part in zip(self.shape, key, strict=True)]
        spans = [each if isinstance(each, range) else range(each, each + 1) for each in picked]
        values = np.empty([len(span) for span in spans], self.dtype)
        leading, inner = spans[: self._leading], spans[self._leading :]
        if values.size:
            box = tuple(slice(min(span[0], span[-1]), max(span[0], span[-1]) + 1) for span in inner)
            steps = tuple(slice(None, None, span.step) for span in inner)
            places = np.ndindex(values.shape[: self._leading])
            for place, index in zip(places, itertools.product(*leading), strict=True):
                values[place] = self._read(index, box)[steps]
        return values[tuple(slice(None) if isinstance(each, range) else 0 for each in picked)]
