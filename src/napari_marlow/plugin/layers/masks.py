"""The ways of saying which values are missing. Each gives a boolean array, True where they are."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np
from scipy import ndimage

from ...io.masks.values import TAPER, wider_than
from ...job.derived import Derived, combined, expanded, read, where, whole, with_margins
from ...job.layout import Box, Layout
from ...job.strokes import GLANCE, stroke_test, without_ringing


class Rule(Enum):
    """A mask that comes from the image's own values."""

    NANS = "NaN values only"
    VALUE = "A given value"
    THRESHOLD = "Above a threshold"
    BELOW = "Below a threshold"


#: How each rule that takes a number is written in Python, and done.
COMPARISONS = {
    Rule.VALUE: ("==", operator.eq),
    Rule.THRESHOLD: (">", operator.gt),
    Rule.BELOW: ("<", operator.lt),
}


@dataclass(frozen=True)
class MaskChoice:
    """What to fill, besides the values that are not finite."""

    #: A layer, or a rule.
    source: Any = Rule.NANS
    #: The rule's value or threshold, in the image's units.
    number: float = 0
    #: The one label of a layer to fill; None for all of them.
    label: float | None = None
    #: Whether the layer marks the known values instead.
    invert: bool = False
    #: Whether a mark on one plane of the layer holds for every plane.
    all_planes: bool = False
    #: Pixels to add on every side.
    grow: int = 0
    #: A layer that marks the values to leave alone.
    ignore: Any = None
    #: A second painted layer, whose strokes count too.
    partner: Any = None
    #: Gaps that are wider than this many pixels are left alone. 0 means no limit.
    max_width: int = 0


def parse_number(text: str, meaning: str) -> float:
    """A typed number. Whole numbers stay ``int``, as 64-bit ones don't survive a float."""
    for kind in (int, float):
        try:
            return kind(text.replace("−", "-"))
        except ValueError:
            continue
    given = f", not '{text}'" if text.strip() else ""
    raise ValueError(f"Enter a number for the {meaning}{given}.")


def marked(data: Any, layer: Any, label: float | None, invert: bool) -> Any:
    """Where a mask layer's data hold a mark, before any inverting."""
    rgb = getattr(layer, "rgb", None)  # None for labels
    jpeg = str(layer.source.path).lower().endswith((".jpg", ".jpeg"))
    if rgb is None or not (rgb or (label is None and (invert or jpeg))):
        return where(data, lambda values: values != 0 if label is None else values == label)
    pixels = data if rgb else expanded(data, [data.ndim])
    if jpeg:
        return without_ringing(read(pixels, whole(pixels.shape)))

    # Judged by the first corner, which is all of a picture that was drawn by hand.
    corner = whole([1] * (pixels.ndim - 3) + [min(size, GLANCE) for size in pixels.shape[-3:]])
    is_stroke = stroke_test(read(pixels, corner), pixels.shape[-1] == 4, invert)
    shape, samples = tuple(pixels.shape[:-1]), corner[-1]
    return Derived(shape, np.dtype(bool), lambda box: is_stroke(read(pixels, (*box, samples))))


def by_rule(image: Any, rule: Rule, number: float, rgb: bool) -> Any:
    """Where an image's values meet a rule."""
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
    """The values that count as missing whatever the mask says."""
    return np.ma.getmaskarray(values) | ~np.isfinite(np.ma.getdata(values))


def gaps_of(image: Any, mask: Any) -> Any:
    """Return what is masked or not finite, or None if nothing can be."""
    is_plain = image.dtype.kind in "iu" and not isinstance(image, np.ma.MaskedArray)
    return combined(operator.or_, mask, None if is_plain else where(image, unknown))


def too_wide(gaps: Any, width: int, layout: Layout) -> Derived:
    """Return the gaps that are wider than some pixels, as the command's --max-width does."""
    margins = dict.fromkeys(layout.plane_axes, (TAPER + 1) * width)

    def source(box: Box) -> np.ndarray:
        outer, inner = with_margins(box, margins, gaps.shape)
        part = read(gaps, outer)
        return np.broadcast_to(wider_than(part, width, layout), part.shape)[inner]

    return Derived(tuple(gaps.shape), np.dtype(bool), source)


def grown(mask: Any, pixels: int, plane: Sequence[int]) -> Derived:
    """A mask with a square margin around every mark, within the image plane."""

    def source(box: Box) -> np.ndarray:
        outer, inner = with_margins(box, dict.fromkeys(plane, pixels), mask.shape)
        return ndimage.maximum_filter(read(mask, outer), 2 * pixels + 1, axes=plane)[inner]

    return Derived(tuple(mask.shape), np.dtype(bool), source)
