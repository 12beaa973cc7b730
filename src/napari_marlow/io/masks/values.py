"""Mark the values of an image by what they are, and reshape such marks."""

import math
from decimal import Decimal, InvalidOperation
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from ...job.array_types import is_dask
from ...job.layout import Layout
from ..picture import Picture

#: A wide gap takes in its narrow end along the image's edge, for up to this many widths.
TAPER = 6


def from_value(image: Picture, text: str) -> Any:
    """Where an image holds a value. Opacity is not searched: 0 and the maximum are usual there."""
    value = parse_value(text, image.data.dtype)
    marks = np.isnan(image.data) if np.isnan(value) else image.data == value
    return marks & ~opacity(image) if image.alpha else marks


def beyond(image: Picture, text: str, above: bool) -> Any:
    """Where an image's values are greater than a number, or less."""
    try:
        limit: Any = Decimal(text.strip())
    except InvalidOperation:
        limit = Decimal("nan")
    if not limit.is_finite():
        raise ValueError(f"the limit {text!r} is not a number.")
    # Whole numbers are compared exactly. Floats are as the image's writer would have rounded them.
    rounded = math.floor if above else math.ceil
    limit = (
        float(limit) if image.data.dtype.kind == "f" else rounded(limit.min(2**65).max(-(2**65)))
    )
    with np.errstate(over="ignore"):
        marks = _by_block(image.data, partial(_exceeds, limit, above))
    return marks & ~opacity(image) if image.alpha else marks


def _exceeds(limit: float, above: bool, values: np.ndarray) -> np.ndarray:
    return values > limit if above else values < limit


def _by_block(data: Any, test: Any) -> Any:
    return (
        data.map_blocks(test, meta=np.empty((0,) * data.ndim, bool))
        if is_dask(data)
        else test(data)
    )


def grown(marks: Any, pixels: int, layout: Layout) -> Any:
    """Marks with a square margin, within the plane."""
    reach = {a: min(pixels, marks.shape[a]) for a in layout.plane_axes if marks.shape[a] > 1}
    size = [2 * reach.get(axis, 0) + 1 for axis in range(marks.ndim)]
    grow = partial(ndimage.maximum_filter, size=size)
    return (
        marks.map_overlap(grow, reach, "none", meta=marks._meta) if is_dask(marks) else grow(marks)
    )


def opacity(image: Picture) -> np.ndarray:
    """The last sample of every pixel."""
    shape = [n if name == "s" else 1 for name, n in zip(image.names, image.data.shape, strict=True)]
    return (np.arange(max(shape)) == max(shape) - 1).reshape(shape)


def wider_than(gaps: Any, width: int, layout: Layout) -> Any:
    """The parts of some gaps that a square of more than this side fits into."""
    plane = layout.plane_axes
    if width >= min(layout.plane_shape):
        return np.zeros((1,) * gaps.ndim, bool)
    # A mask may repeat along the rows or the columns.
    axes = [axis for axis in plane if gaps.shape[axis] > 1]

    def opened(block: np.ndarray) -> np.ndarray:
        wide = ndimage.grey_opening(block, width + 1, mode="constant", axes=axes)
        # A collar tapers off along the image's edge, beyond which it is taken to go on.
        margins = [(width, width) if axis in axes else (0, 0) for axis in range(block.ndim)]
        beyond = ndimage.grey_opening(
            np.pad(block, margins, constant_values=True), width + 1, axes=axes
        )
        beyond = beyond[
            tuple(slice(m, n + m) for (m, _), n in zip(margins, block.shape, strict=True))
        ]
        around = np.ones([3 if axis in axes else 1 for axis in range(block.ndim)], bool)
        return ndimage.binary_dilation(wide, around, TAPER * width, beyond)

    if is_dask(gaps):
        return gaps.map_overlap(
            opened,
            {axis: min((TAPER + 1) * width, gaps.shape[axis]) for axis in axes},
            "none",
            meta=gaps._meta,
        )
    return opened(gaps)


def parse_value(text: str, dtype: np.dtype) -> np.generic:
    """A number as a dtype stores it, exactly even at 64 bits, or that dtype's "min" or "max"."""
    limits: Any = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    word = text.strip().lower()
    if word in ("min", "max"):
        return dtype.type(getattr(limits, word))
    try:
        number = Decimal(word)
    except InvalidOperation:
        raise ValueError(f"the value {text!r} is not a number, min or max.") from None
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            value = dtype.type(float(number))
        if math.isfinite(value) or not number.is_finite():
            return value
    elif number.is_finite() and limits.min <= number <= limits.max and number == int(number):
        return dtype.type(int(number))
    raise ValueError(
        f"the value {text} can't occur in {dtype.name}, which holds "
        f"{'values' if dtype.kind == 'f' else 'whole numbers'} from {limits.min} to {limits.max}."
    )
