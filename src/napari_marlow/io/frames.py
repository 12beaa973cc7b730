"""An array whose frames are stored apart, and are read only as they are needed."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from ..job.layout import Box

#: A function that takes a frame's index along the leading axes, and reads a box of that frame.
ReadFrame = Callable[[tuple[int, ...], Box], np.ndarray]


class Frames:
    """A lazy array of equally shaped frames, which can be indexed with integers and slices.

    Parameters
    ----------
    leading
        The lengths of the axes that run over the frames, such as time and depth.
    frame
        The shape of one frame.
    dtype
        The data type of the values.
    read
        The function that reads a part of one frame.
    piece
        The shape of the chunks of a frame that can be read separately. The default is the frame.
    """

    def __init__(
        self,
        leading: Sequence[int],
        frame: Sequence[int],
        dtype: np.dtype,
        read: ReadFrame,
        piece: Sequence[int] | None = None,
    ) -> None:
        self.shape, self.dtype = (*map(int, leading), *map(int, frame)), np.dtype(dtype)
        self.chunks = (*[1] * len(leading), *(piece or frame))
        self.ndim, self._leading, self._read = len(self.shape), len(leading), read

    def __getitem__(self, key: object) -> np.ndarray:
        if key is Ellipsis:
            key = ()
        parts = key if isinstance(key, tuple) else (key,)
        parts = (*parts, *[slice(None)] * (self.ndim - len(parts)))
        picked = [range(length)[part] for length, part in zip(self.shape, parts, strict=True)]
        spans = [each if isinstance(each, range) else range(each, each + 1) for each in picked]
        values = np.empty([len(span) for span in spans], self.dtype)
        leading, inner = spans[: self._leading], spans[self._leading :]
        if values.size:
            box = tuple(slice(min(span[0], span[-1]), max(span[0], span[-1]) + 1) for span in inner)
            steps = tuple(slice(None, None, span.step) for span in inner)
            targets = np.ndindex(values.shape[: self._leading])
            for target, index in zip(targets, itertools.product(*leading), strict=True):
                values[target] = self._read(index, box)[steps]
        return values[tuple(slice(None) if isinstance(each, range) else 0 for each in picked)]
