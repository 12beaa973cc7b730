"""Make masks from the values of an image, and grow or filter masks."""

import math
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from ...job.array_types import Array, is_dask
from ...job.layout import Layout
from ..picture import Picture

#: A wide gap includes its narrow end along the image's edge, for up to this many widths.
TAPER = 6


def from_value(image: Picture, text: str) -> Array:
    """Return a mask of the values that equal ``text``, which is a number, "min" or "max".

    The alpha channel is not searched, because 0 and the maximum are normal values there.
    """
    value = parse_value(text, image.data.dtype)
    marks = np.isnan(image.data) if np.isnan(value) else image.data == value
    return marks & ~opacity(image) if image.alpha else marks


def beyond(image: Picture, text: str, above: bool) -> Array:
    """Return a mask of the values above the number in ``text``, or below it if not ``above``."""
    try:
        number = Decimal(text.strip())
    except InvalidOperation:
        number = Decimal("nan")
    if not number.is_finite():
        raise ValueError(f"the limit {text!r} is not a number.")
    # Integers are compared exactly. For floats, the limit is rounded as the image's values were.
    if image.data.dtype.kind == "f":
        limit = float(number)
    else:
        clipped = number.min(2**65).max(-(2**65))
        limit = math.floor(clipped) if above else math.ceil(clipped)
    with np.errstate(over="ignore"):
        marks = _by_block(image.data, partial(_exceeds, limit, above))
    return marks & ~opacity(image) if image.alpha else marks


def _exceeds(limit: float, above: bool, values: np.ndarray) -> np.ndarray:
    return values > limit if above else values < limit


def _by_block(data: Array, test: Callable[[np.ndarray], np.ndarray]) -> Array:
    if is_dask(data):
        return data.map_blocks(test, meta=np.empty((0,) * data.ndim, bool))
    return test(np.asarray(data))


def _empty_like(array: Array) -> np.ndarray:
    """Return an empty array that tells dask the dtype and number of axes of a result."""
    return np.empty((0,) * array.ndim, array.dtype)


def grown(marks: Array, pixels: int, layout: Layout) -> Array:
    """Dilate a boolean mask within the plane by a square that adds ``pixels`` on each side."""
    reach = {a: min(pixels, marks.shape[a]) for a in layout.plane_axes if marks.shape[a] > 1}
    size = [2 * reach.get(axis, 0) + 1 for axis in range(marks.ndim)]
    grow = partial(ndimage.maximum_filter, size=size)
    if is_dask(marks):
        return marks.map_overlap(grow, reach, "none", meta=_empty_like(marks))
    return grow(marks)


def opacity(image: Picture) -> np.ndarray:
    """Return a mask that broadcasts to the image and selects its alpha (last) sample."""
    shape = [n if name == "s" else 1 for name, n in zip(image.names, image.data.shape, strict=True)]
    return (np.arange(max(shape)) == max(shape) - 1).reshape(shape)


def wider_than(gaps: Array, width: int, layout: Layout) -> Array:
    """Return the parts of the mask ``gaps`` that can hold a square wider than ``width`` pixels."""
    plane = layout.plane_axes
    if width >= min(layout.plane_shape):
        return np.zeros((1,) * gaps.ndim, bool)
    # A mask may repeat along the rows or the columns.
    axes = [axis for axis in plane if gaps.shape[axis] > 1]

    def opened(block: np.ndarray) -> np.ndarray:
        wide = ndimage.grey_opening(block, width + 1, mode="constant", axes=axes)
        # A no-data border narrows along the image's edge, so assume that it continues outside.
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
            meta=_empty_like(gaps),
        )
    return opened(np.asarray(gaps))


def parse_value(text: str, dtype: np.dtype) -> np.generic:
    """Convert a number, "min" or "max" to a scalar of a dtype. 64-bit integers stay exact."""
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
