"""Create Labels layers that are aligned with an image: empty masks and computed labels."""

from collections.abc import Sequence

import numpy as np
from napari.layers import Image, Labels, Layer

from ...job.array_types import Sliceable
from .placement import Placement

#: napari redraws a whole Labels plane at a time, so a larger image gets a coarser mask to paint.
MAX_MASK_SIDE = 8192


def brush_colour(image: Image) -> str:
    """Return a colour that stands out. Stains are brown, pink or blue, and seldom cyan."""
    red, green, blue, _ = image.colormap.colors[-1]
    return "magenta" if not image.rgb and min(green, max(green, blue)) > 0.5 > red else "cyan"


def empty_mask(image: Image, plane: Sequence[int], apart: Sequence[int] = ()) -> Labels:
    """Return an empty Labels layer for painting a mask over an image.

    ``plane`` holds the two axes of the image plane. Along the axes in ``apart``, each plane has its
    own strokes. Along every other axis, a stroke applies to all planes.
    """
    # napari aligns trailing axes. An axis whose planes share their strokes gets a single pixel that
    # spans its whole length.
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
    position: dict[str, np.ndarray] = {"scale": np.diag(matrix), "translate": offset}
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


def labels_on(image: Image, data: Sliceable, kind: str, **display: object) -> Labels:
    """Return ``data`` as a Labels layer that is aligned with an image of the same shape.

    ``kind`` is added to the image's name, and ``display`` holds further arguments of the layer.
    """
    return Labels(data, name=f"{image.name} {kind}", **position_of(image), **display)


def position_of(layer: Layer) -> dict[str, object]:
    """Return the arguments that align a new layer with another of the same shape."""
    state = layer.as_layer_data_tuple()[1]
    names = ("scale", "translate", "rotate", "shear", "units", "axis_labels")
    return {name: state[name] for name in names} | {"affine": np.array(state["affine"])}
