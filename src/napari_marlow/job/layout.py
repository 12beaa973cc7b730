"""The role of each axis of an image, and the types that describe a part of an image."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ..errors import Argument, InputError, LostPlaneError, NothingKnownError

#: One slice, with a start and a stop, for each axis of an array.
Box = tuple[slice, ...]

INVERT_MASK_ADVICE = " Non-zero in the mask means missing; invert it if it marks the known values."


class Region(NamedTuple):
    """A part of one independent image, with all its channels.

    ``batch`` selects that image, with one index for each of `Layout.batch_axes`.
    """

    batch: tuple[int, ...]
    planes: range
    rows: range
    columns: range


def widen(span: range, margin: int, length: int) -> range:
    """Return a range with a margin on both sides, clipped to an axis of this ``length``."""
    return range(max(span.start - margin, 0), min(span.stop + margin, length))


def within(inner: range, outer: range) -> slice:
    """Return the slice that selects the range ``inner`` from an array that covers ``outer``."""
    return slice(inner.start - outer.start, inner.stop - outer.start)


def overlap(first: range, second: range) -> range:
    """Return the intersection of two ranges."""
    return range(max(first.start, second.start), min(first.stop, second.stop))


def _axis(name: str, axis: object, shape: tuple[int, ...]) -> int | None:
    if axis is None:
        return None
    if isinstance(axis, bool) or not isinstance(axis, Integral):
        raise TypeError(f"{name} must be an axis number or None, not {axis!r}.")
    if not -len(shape) <= int(axis) < len(shape):
        raise InputError(
            Argument(name, int(axis)),
            f" is out of range for an image of shape {shape}; "
            f"choose an axis from {-len(shape)} to {len(shape) - 1}.",
        )
    return int(axis) % len(shape)


@dataclass(frozen=True)
class Layout:
    """An image's shape and the role of each axis. Axis numbers are not negative."""

    shape: tuple[int, ...]
    channel_axis: int | None
    stack_axis: int | None

    @classmethod
    def create(cls, shape: tuple[int, ...], channel_axis: object, stack_axis: object) -> "Layout":
        """Validate the user's axis arguments against a shape, and return the layout."""
        channel = _axis("channel_axis", channel_axis, shape)
        stack = _axis("stack_axis", stack_axis, shape)
        if channel is not None and channel == stack:
            raise InputError(
                Argument("channel_axis", channel_axis),
                " and ",
                Argument("stack_axis", stack_axis),
                f" are the same axis of an image of shape {shape}; give each its own, or leave "
                "one out.",
            )
        layout = cls(shape, channel, stack)
        if len(shape) != 1 or not layout.plane_axes:
            layout.require_plane()
        if 0 in shape:
            raise ValueError(f"The image of shape {shape} is empty; give one that has pixels.")
        last = len(shape) - 1
        if last >= 2 and shape[last] in (3, 4) and channel is None and stack != last:
            raise InputError(
                f"The last axis of this image of shape {shape} is probably RGB or RGBA colour: "
                "pass ",
                Argument("channel_axis", -1),
                f". If it is only {shape[last]} pixels wide, swap its last two axes.",
            )
        return layout

    def require_plane(self) -> None:
        """Raise InputError if the image lacks rows or columns. Only filling accepts 1-D data."""
        if len(self.plane_axes) < 2:
            raise InputError(
                "An image needs two axes for rows and columns, besides ",
                Argument("channel_axis"),
                " and ",
                Argument("stack_axis"),
                f", and this one has shape {self.shape}. Add an axis with image[None].",
            )

    @property
    def roles(self) -> dict[str, Any]:
        """The channel and stack axes, as keyword arguments for the public functions."""
        return {"channel_axis": self.channel_axis, "stack_axis": self.stack_axis}

    @cached_property
    def _other_axes(self) -> tuple[int, ...]:
        named = (self.channel_axis, self.stack_axis)
        return tuple(axis for axis in range(len(self.shape)) if axis not in named)

    @property
    def plane_axes(self) -> tuple[int, ...]:
        """The axes of rows and columns. A 1-D array has only one."""
        return self._other_axes[-2:]

    @property
    def batch_axes(self) -> tuple[int, ...]:
        """The axes along which the array holds independent images."""
        return self._other_axes[:-2]

    @property
    def region_axes(self) -> tuple[int | None, ...]:
        """The axes of planes, rows and columns. A 1-D array is a single row."""
        return (self.stack_axis, *(None, *self.plane_axes)[-2:])

    @property
    def plane_shape(self) -> tuple[int, ...]:
        """The numbers of rows and columns."""
        return tuple(1 if axis is None else self.shape[axis] for axis in self.region_axes[1:])

    @property
    def channels(self) -> int:
        """The number of channels, which is 1 without a channel axis."""
        return 1 if self.channel_axis is None else self.shape[self.channel_axis]

    @property
    def planes(self) -> int:
        """The number of planes in a stack, which is 1 without a stack axis."""
        return 1 if self.stack_axis is None else self.shape[self.stack_axis]

    def box(self, region: Region) -> Box:
        """Return the slices that select a region from the image."""
        box = [slice(0, length) for length in self.shape]
        for batch_axis, index in zip(self.batch_axes, region.batch, strict=True):
            box[batch_axis] = slice(index, index + 1)
        for axis, span in zip(self.region_axes, region[1:], strict=True):
            if axis is not None:
                box[axis] = slice(span.start, span.stop)
        return tuple(box)

    @cached_property
    def _core_order(self) -> tuple[int, ...]:
        order = (*self.batch_axes, self.stack_axis, self.channel_axis, *self.plane_axes)
        return tuple(axis for axis in order if axis is not None)

    def to_core(self, block: np.ndarray) -> np.ndarray:
        """Rearrange a region's values to (planes, channels, rows, columns)."""
        block = np.atleast_2d(block.transpose(self._core_order))
        return block.reshape(-1, self.channels, *block.shape[-2:])

    def from_core(self, block: np.ndarray, box: Box) -> np.ndarray:
        """Rearrange the values of ``box`` back to the image's axes. This inverts `to_core`."""
        block = block.reshape([box[axis].stop - box[axis].start for axis in self._core_order])
        return block.transpose(np.argsort(self._core_order))

    def shaping_advice(self, lengths: tuple[int, ...]) -> str:
        """Return advice on how to reshape a mask of shape ``lengths`` that has too few axes.

        The text is empty if those lengths match none of the image's axes.
        """
        shapes = [
            tuple(length if axis in axes else 1 for axis, length in enumerate(self.shape))
            for axes in combinations(range(len(self.shape)), len(lengths))
            if tuple(self.shape[axis] for axis in axes) == lengths
        ]
        if not shapes:
            return ""
        return (
            "To repeat it along the other axes, as for a push-broom camera's bands and columns, "
            f"reshape it to {' or '.join(map(str, shapes))}."
        )

    def nothing_known_error(self, batch: tuple[int, ...]) -> InputError:
        """Return the error to raise when every value of the image at index ``batch`` is missing."""
        place = dict(zip(self.batch_axes, batch, strict=True))
        long_axes = [axis for axis in place if self.shape[axis] > 1]
        if not long_axes:
            return NothingKnownError(
                "The image has no known value: everything is masked, NaN or infinite.",
                INVERT_MASK_ADVICE,
            )
        index = ", ".join(str(place.get(axis, ":")) for axis in range(len(self.shape)))
        name = batch[0] if len(batch) == 1 else batch
        return LostPlaneError(
            f"{'Plane' if self.stack_axis is None else 'Stack'} {name} (image[{index}]) has no "
            "known value.",
            " To fill it from its neighbours in time or depth, pass ",
            Argument("stack_axis", long_axes[-1]),
            "; otherwise leave it out.",
        )
