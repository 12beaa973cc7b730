"""Find the marked pixels in a mask image, and align its axes with those of the input."""

from dataclasses import replace

import numpy as np

from ...errors import FileError
from ...job.array_types import Array
from ...job.axes import Axis
from ...job.layout import Layout
from ...job.strokes import stroke_test, threshold_jpeg
from ..picture import Picture

#: Values up to this are labels, such as those of `find_defects`. They are too dark to be paint.
MAX_LABEL = 3


def marks_on(mask: Picture, image: Picture, layout: Layout, invert: bool) -> Array:
    """Return the marks of a mask image as a boolean array that broadcasts to ``image``.

    With ``invert``, the unmarked values are True instead.
    """
    if mask.data.dtype.kind not in "biuf":
        raise FileError(f"{mask.label}: a mask holds numbers, not {mask.data.dtype}.")
    marks, names = _marks(mask, image, layout, invert)
    return _aligned(~marks if invert else marks, names, image, layout, mask)


def _marks(mask: Picture, image: Picture, layout: Layout, invert: bool) -> tuple[Array, list[str]]:
    """Return the marks in a mask and the names of their axes, after removing any colour axis."""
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
    names = [name for name in mask.names if name != "s"]
    pixels = (
        np.moveaxis(mask.data, mask.names.index("s"), -1)
        if "s" in mask.names
        else mask.data[..., None]
    )
    if mask.lossy:
        return threshold_jpeg(np.asarray(pixels)), names
    if "s" in mask.names and _marks_each_channel(mask, image):
        return mask.data != 0, mask.names
    if "s" not in mask.names and not invert:
        return mask.data != 0, names
    return stroke_test(pixels, mask.alpha, invert)(pixels), names


def _marks_each_channel(mask: Picture, image: Picture) -> bool:
    """Return whether a mask has a value for each channel, though it was saved as a colour image."""
    if mask.data.shape != image.data.shape:
        return False
    return mask.names[-1] != "s" or (not mask.alpha and bool(mask.data.max() <= MAX_LABEL))


def _aligned(
    marks: Array, names: list[str], image: Picture, layout: Layout, mask: Picture
) -> Array:
    """Align a mask's axes with the image's, by their names if possible and otherwise by shape."""
    every_axis = range(len(layout.shape))
    # Formats differ in the axes of length 1 that they keep, so those say nothing.
    long = [(name, length) for name, length in zip(names, marks.shape, strict=True) if length > 1]
    lengths = [length for _, length in long]

    def along(axes: list[int]) -> Array:
        ordered = np.squeeze(marks).transpose(np.argsort(axes).tolist())
        return ordered[tuple(slice(None) if axis in axes else None for axis in every_axis)]

    def fits(axes: list[int]) -> bool:
        return lengths == [layout.shape[axis] for axis in axes]

    named = _by_name([name for name, _ in long], image, layout)
    if named is not None and fits(named):
        return along(named)
    if marks.ndim == len(every_axis) and all(
        length in (1, full) for length, full in zip(marks.shape, layout.shape, strict=True)
    ):
        return marks
    for choice in (
        every_axis,
        [a for a in every_axis if a != layout.channel_axis],
        layout.plane_axes,
    ):
        if fits(axes := [axis for axis in choice if layout.shape[axis] > 1]):
            return along(axes)
    # The defect map of a push-broom camera has the axes (bands, pixels along the slit).
    pairs = [[layout.channel_axis, a] for a in layout.plane_axes if layout.channel_axis is not None]
    slits = [axes for pair in pairs for axes in (pair, pair[::-1]) if fits(axes)]
    if len(slits) == 1:
        return along(slits[0])
    remedy = f"Give it the shape of the image, or of one plane: {layout.plane_shape}."
    raise FileError(
        f"{mask.label}: a mask of shape {marks.shape} does not fit {image.label}, of shape "
        f"{layout.shape}. {layout.shaping_advice(tuple(lengths)) or remedy}"
    )


def _by_name(names: list[str], image: Picture, layout: Layout) -> list[int] | None:
    """Return the image's axis for each name. One unmatched name gets the only remaining axis."""
    theirs, ours = ([name.replace("s", "c") for name in each] for each in (names, image.names))
    axes = [ours.index(name) if name and name in ours else None for name in theirs]
    left = [axis for axis, length in enumerate(layout.shape) if length > 1 and axis not in axes]
    if axes.count(None) == len(left) == 1:
        axes[axes.index(None)] = left[0]
    found = [axis for axis in axes if axis is not None]
    planar = all(axis in found or layout.shape[axis] == 1 for axis in layout.plane_axes)
    return found if planar and len(set(found)) == len(names) else None
