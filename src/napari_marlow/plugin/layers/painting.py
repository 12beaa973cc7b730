"""New Labels layers that lie on an image: masks to paint on, and labels that were computed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Labels

from .placement import Placement

#: napari redraws a whole Labels plane at a time, so a larger image gets a coarser mask to paint.
MAX_MASK_SIDE = 8192


def brush_colour(image: Any) -> str:
    """Return a colour that stands out. Stains are brown, pink or blue, and seldom cyan."""
    red, green, blue, _ = image.colormap.colors[-1]
    return "magenta" if not image.rgb and min(green, max(green, blue)) > 0.5 > red else "cyan"


def empty_mask(image: Any, plane: Sequence[int], apart: Sequence[int] = ()) -> Labels:
    """A Labels layer over an image, whose strokes hold all along any axis that is not ``apart``."""
    # napari aligns trailing axes. Those that strokes go through get one pixel that spans them.
    axes = range(min((*plane, *apart)), image.ndim)
    placement = Placement.of(image).select(axes)
    coarse = -(-max(image.data.shape[axis] for axis in plane) // MAX_MASK_SIDE)
    steps = np.array(
        [coarse if a in plane else 1 if a in apart else image.data.shape[a] for a in axes]
    )
    matrix, offset = (
        placement.matrix * steps,
        placement.offset + placement.matrix @ ((steps - 1) / 2),
    )
    position: dict[str, Any] = {"scale": np.diag(matrix), "translate": offset}
    if np.any(matrix != np.diag(np.diag(matrix))):
        affine = np.eye(len(axes) + 1)
        affine[:-1] = np.column_stack([matrix, offset])
        position = {"affine": affine}
    return Labels(
        np.zeros(-(-np.array(placement.shape) // steps), np.uint8),
        name=f"{image.name} mask",
        colormap={0: "transparent", None: brush_colour(image)},
        units=placement.units,
        axis_labels=image.axis_labels[axes.start :],
        **position,
    )


def labels_on(image: Any, data: Any, kind: str, **display: Any) -> Labels:
    """A Labels layer of an image's shape that lies on it."""
    return Labels(data, name=f"{image.name} {kind}", **position_of(image), **display)


def position_of(layer: Any) -> dict[str, Any]:
    """Return the arguments that make a new layer lie on another of the same shape."""
    state = layer.as_layer_data_tuple()[1]
    names = ("scale", "translate", "rotate", "shear", "units", "axis_labels")
    return {name: state[name] for name in names} | {"affine": np.array(state["affine"])}
