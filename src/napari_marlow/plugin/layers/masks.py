"""The ways to select missing values. Each gives a boolean array that is True where missing."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from ...io.masks.values import TAPER, wider_than
from ...job.array_types import Sliceable
from ...job.derived import Derived, combined, expanded, read, where, whole, with_margins
from ...job.layout import Box, Layout
from ...job.strokes import INSPECTED_CORNER_SIDE, stroke_test, threshold_jpeg

if TYPE_CHECKING:
    from napari.layers import Image, Labels, Layer


class Rule(Enum):
    """A mask that comes from the image's own values."""

    NANS = "NaN values only"
    VALUE = "A given value"
    THRESHOLD = "Above a threshold"
    BELOW = "Below a threshold"


#: For each rule that takes a number: its operator as Python source, and as a function.
COMPARISONS = {
    Rule.VALUE: ("==", operator.eq),
    Rule.THRESHOLD: (">", operator.gt),
    Rule.BELOW: ("<", operator.lt),
}


@dataclass(frozen=True)
class MaskChoice:
    """The user's choice of what to fill, in addition to the values that are not finite."""

    #: A layer, or a rule.
    source: "Layer | Rule" = Rule.NANS
    #: The rule's value or threshold, in the image's units.
    number: float = 0
    #: The one label of a layer to fill; None for all of them.
    label: float | None = None
    #: Whether the layer marks the known values instead.
    invert: bool = False
    #: Whether a mark on one plane of the layer applies to every plane.
    all_planes: bool = False
    #: Pixels to add on every side.
    grow: int = 0
    #: A layer that marks the values to leave alone.
    ignore: "Layer | None" = None
    #: A second painted layer, whose strokes count too.
    partner: "Labels | None" = None
    #: Gaps that are wider than this many pixels are left alone. 0 means no limit.
    max_width: int = 0


def parse_number(text: str, meaning: str) -> float:
    """Parse a number that the user typed. ``meaning`` names it in the error message.

    Whole numbers are returned as ``int``, because a float can't hold every 64-bit integer.
    """
    for kind in (int, float):
        try:
            return kind(text.replace("−", "-"))
        except ValueError:
            continue
    given = f", not '{text}'" if text.strip() else ""
    raise ValueError(f"Enter a number for the {meaning}{given}.")


def marked(
    data: Sliceable, layer: "Image | Labels", label: float | None, invert: bool
) -> Sliceable:
    """Return a boolean array of the marks in a mask layer's ``data``.

    ``label`` is the only label that counts, or None for all. ``invert`` only affects how strokes
    are told from the background: the caller inverts the result.
    """
    rgb = getattr(layer, "rgb", None)  # None for labels
    jpeg = str(layer.source.path).lower().endswith((".jpg", ".jpeg"))
    if rgb is None or not (rgb or (label is None and (invert or jpeg))):
        return where(data, lambda values: values != 0 if label is None else values == label)
    pixels = data if rgb else expanded(data, [data.ndim])
    if jpeg:
        return threshold_jpeg(read(pixels, whole(pixels.shape)))

    # Only the first corner is examined. It covers the whole of a picture drawn by hand.
    corner = whole(
        [1] * (pixels.ndim - 3) + [min(size, INSPECTED_CORNER_SIDE) for size in pixels.shape[-3:]]
    )
    is_stroke = stroke_test(read(pixels, corner), pixels.shape[-1] == 4, invert)
    shape, samples = tuple(pixels.shape[:-1]), corner[-1]
    return Derived(shape, np.dtype(bool), lambda box: is_stroke(read(pixels, (*box, samples))))


def by_rule(image: Sliceable, rule: Rule, number: float, rgb: bool) -> Sliceable:
    """Return a boolean array of the values that meet a rule.

    ``number`` is the rule's value or threshold, in the image's units. With ``rgb``, a pixel equals
    a value only if all of its colours do.
    """
    if rule is Rule.NANS or (rule is Rule.VALUE and number != number):
        return where(image, unknown)
    dtype = np.dtype(image.dtype)
    if rule is Rule.VALUE and dtype.kind in "iu":
        limits = np.iinfo(dtype)
        if not limits.min <= number <= limits.max or number != int(number):
            raise ValueError(
                f"This {dtype.name} image can't hold the value {number}. "
                f"Enter a whole number from {limits.min} to {limits.max}."
            )
        number = int(number)

    def test(values: np.ndarray) -> np.ndarray:
        # NumPy rounds the number to the image's precision, as whatever wrote the image did.
        with np.errstate(over="ignore"):
            return COMPARISONS[rule][1](values, number)

    found = where(image, test)
    if not (rgb and rule is Rule.VALUE):
        return found
    # The value 0 means black pixels, not the green and blue of every red one.
    colours = slice(0, image.shape[-1])
    return Derived(
        (*image.shape[:-1], 1),
        found.dtype,
        lambda box: np.asarray(read(found, (*box[:-1], colours)).all(axis=-1, keepdims=True)),
    )


def unknown(values: np.ndarray) -> np.ndarray:
    """Return a boolean array of the values that are always missing: masked or not finite."""
    return np.ma.getmaskarray(values) | ~np.isfinite(np.ma.getdata(values))


def gaps_of(image: Sliceable, mask: Sliceable | None) -> Sliceable | None:
    """Return a boolean array of the masked or non-finite values, or None if there can't be any."""
    is_plain = image.dtype.kind in "iu" and not isinstance(image, np.ma.MaskedArray)
    return combined(operator.or_, mask, None if is_plain else where(image, unknown))


def too_wide(gaps: Sliceable, width: int, layout: Layout) -> Derived:
    """Return the gaps that are wider than ``width`` pixels, as the command's --max-width does."""
    margins = dict.fromkeys(layout.plane_axes, (TAPER + 1) * width)

    def source(box: Box) -> np.ndarray:
        outer, inner = with_margins(box, margins, gaps.shape)
        part = read(gaps, outer)
        return np.broadcast_to(wider_than(part, width, layout), part.shape)[inner]

    return Derived(tuple(gaps.shape), np.dtype(bool), source)


def grown(mask: Sliceable, pixels: int, plane: Sequence[int]) -> Derived:
    """Return a mask dilated by ``pixels`` with a square footprint, along the axes ``plane``."""

    def source(box: Box) -> np.ndarray:
        outer, inner = with_margins(box, dict.fromkeys(plane, pixels), mask.shape)
        return ndimage.maximum_filter(read(mask, outer), 2 * pixels + 1, axes=plane)[inner]

    return Derived(tuple(mask.shape), np.dtype(bool), source)
