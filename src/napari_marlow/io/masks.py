"""Turn a mask file, or a value that stands for a gap, into True where a value is missing."""

import math
from dataclasses import replace
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np
from scipy import ndimage

from ..errors import FileError
from ..job.axes import Axis
from ..job.kinds import is_dask
from ..job.layout import Layout
from ..job.strokes import stroke_test
from .picture import Picture

#: A wide gap takes in its narrow end along the image's edge, for up to this many widths.
TAPER = 6
#: Samples up to this are labels, such as those of `find_defects`. Nobody draws so dark.
DARKEST = 3


def from_file(mask: Picture, image: Picture, layout: Layout, invert: bool) -> Any:
    """The values that a mask marks, with the image's rank."""
    if mask.data.dtype.kind not in "biuf":
        raise FileError(f"{mask.files[0]}: a mask holds numbers, not {mask.data.dtype}.")
    marks, names = _marks(mask, image, layout)
    return _aligned(~marks if invert else marks, names, image, layout, mask)


def _marks(mask: Picture, image: Picture, layout: Layout) -> tuple[Any, list[str]]:
    """What is drawn in a mask, and the names of the axes that are left without its colour."""
    if mask.palette is not None:
        used = mask.palette[: int(mask.data.max()) + 1]
        # With no black, white or transparent background, these are labels that count from 0.
        if used.shape[1] == 3 and used.any(axis=1).all() and used[0].min() < 255:
            return mask.data != 0, mask.names
        mask = mask.in_colour()
    shape = mask.data.shape
    unnamed_colour = shape in [(*layout.plane_shape, samples) for samples in (3, 4)]
    if unnamed_colour and shape != layout.shape and not any(mask.names):
        mask = replace(mask, axes=(Axis("y"), Axis("x"), Axis("s")), alpha=shape[-1] == 4)
    if "s" not in mask.names or _marks_each_channel(mask, image):
        return mask.data != 0, mask.names
    names = [name for name in mask.names if name != "s"]
    pixels = np.moveaxis(mask.data, mask.names.index("s"), -1)
    return stroke_test(pixels, mask.alpha)(pixels), names


def _marks_each_channel(mask: Picture, image: Picture) -> bool:
    """Whether a mask is an array of the image's shape that its writer took for a colour picture."""
    if mask.data.shape != image.data.shape:
        return False
    return mask.names[-1] != "s" or (not mask.alpha and bool(mask.data.max() <= DARKEST))


def _aligned(marks: Any, names: list[str], image: Picture, layout: Layout, mask: Picture) -> Any:
    """Lay a mask's axes along the image's: by their names if they have any, else by shape."""
    every_axis = range(len(layout.shape))
    if marks.ndim == len(every_axis) and all(
        length in (1, full) for length, full in zip(marks.shape, layout.shape, strict=True)
    ):
        return marks
    # Formats differ in the axes of length 1 that they keep, so those say nothing.
    long = [(name, length) for name, length in zip(names, marks.shape, strict=True) if length > 1]
    theirs = [name.replace("s", "c") for name, _ in long]
    ours = [name.replace("s", "c") for name in image.names]
    choices = [every_axis, [a for a in every_axis if a != layout.channel_axis], layout.plane_axes]
    if all(name and name in ours for name in theirs) and len(set(theirs)) == len(theirs):
        named = [ours.index(name) for name in theirs]
        if all(axis in named or layout.shape[axis] == 1 for axis in layout.plane_axes):
            choices.insert(0, named)
    lengths = [length for _, length in long]
    for choice in choices:
        axes = [axis for axis in choice if layout.shape[axis] > 1]
        if lengths == [layout.shape[axis] for axis in axes]:
            ordered = np.squeeze(marks).transpose(np.argsort(axes).tolist())
            return ordered[tuple(slice(None) if axis in axes else None for axis in every_axis)]
    raise FileError(
        f"{mask.files[0]}: a mask of shape {marks.shape} does not fit {image.files[0]}, of shape "
        f"{layout.shape}. Give it the image's shape or one plane's, {layout.plane_shape}."
    )


def from_value(image: Picture, text: str) -> Any:
    """Where an image holds a value. Opacity is not searched: 0 and the maximum are usual there."""
    value = parse_value(text, image.data.dtype)
    marks = np.isnan(image.data) if np.isnan(value) else image.data == value
    return marks & ~opacity(image) if image.alpha else marks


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
