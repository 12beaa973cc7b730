"""Which of the viewer's layers the user most likely means, and a new mask where there is none."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Image, Labels

from .placement import Placement
from .request import are_channels
from .results import is_result

#: napari redraws a whole Labels plane at a time, so a larger image gets a coarser mask to paint.
MAX_MASK_SIDE = 8192
#: The key in the metadata of the layer that only shows what a rule selects.
SELECTION = "marlow_selection"


def looks_like_mask(layer: Any) -> bool:
    """Masks that are saved as pictures open as Image layers."""
    if not isinstance(layer, Image):
        return isinstance(layer, Labels) and SELECTION not in layer.metadata
    named = re.search(r"(?<![a-z])masks?(?![a-z])", layer.name.lower())
    return not is_result(layer) and (bool(named) or layer.data.dtype == bool)


def looks_like_image(layer: Any) -> bool:
    return isinstance(layer, Image) and not (is_result(layer) or looks_like_mask(layer))


def guess_image(layers: Sequence[Any], active: Any) -> Any | None:
    """The selected layer, or else the top one, passing over masks and results."""
    return next(filter(looks_like_image, [active, *reversed(layers)]), None)


def guess_mask(layers: Sequence[Any], image: Any, plane: Sequence[int]) -> Any | None:
    """The top mask that was made for an image, going by its name and its shape."""
    others = [layer.name for layer in layers if looks_like_image(layer) and layer is not image]

    def evidence(mask: Any) -> tuple[bool, bool, bool]:
        shape = mask.data.shape[: mask.ndim]
        fits = shape == image.data.shape[: image.ndim] or shape[-2:] == tuple(
            image.data.shape[axis] for axis in plane
        )
        return mask.name.startswith(image.name), fits, "mask" in mask.name.lower()

    def belongs_elsewhere(mask: Any) -> bool:
        named, fits, _ = evidence(mask)
        return not named and bool(others) and (not fits or mask.name.startswith(tuple(others)))

    masks = [
        layer
        for layer in reversed(layers)
        if layer is not image and looks_like_mask(layer) and not belongs_elsewhere(layer)
    ]
    return max(masks, key=evidence, default=None)


def other_channels(layers: Sequence[Any], image: Any) -> list[Any]:
    """The layers that could be further channels of an image."""
    return [
        layer
        for layer in layers
        if isinstance(layer, Image)
        and layer is not image
        and not looks_like_mask(layer)
        and is_result(layer) == is_result(image)
        and are_channels(image, layer)
    ]


def are_split(first: Any, other: Any) -> bool:
    """Whether two layers are plainly channels of one image, which napari has split."""
    paths = first.source.path, other.source.path
    overlaid = "additive" in (first.blending, other.blending) and first.colormap != other.colormap
    return are_channels(first, other) and ((all(paths) and paths[0] == paths[1]) or overlaid)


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
        units=placement.units,
        axis_labels=image.axis_labels[axes.start :],
        **position,
    )


def copy_strokes(old: Labels, new: Labels) -> None:
    """From one mask of `empty_mask` to another of the same image, onto every plane of the new."""
    strokes = np.asarray(old.data).reshape((1,) * (new.ndim - old.ndim) + old.data.shape)
    lengths = (1,) * (old.ndim - new.ndim) + new.data.shape
    merged = tuple(axis for axis, length in enumerate(lengths) if length == 1)
    strokes = strokes.max(axis=merged, keepdims=True)
    strokes = strokes.reshape(strokes.shape[-new.ndim :])
    np.copyto(new.data, strokes, where=strokes != 0)


def labels_on(image: Any, data: Any, kind: str, **display: Any) -> Labels:
    """A Labels layer of an image's shape that lies on it."""
    state = image.as_layer_data_tuple()[1]
    position = {
        n: state[n] for n in ("scale", "translate", "rotate", "shear", "units", "axis_labels")
    }
    return Labels(
        data, name=f"{image.name} {kind}", affine=np.array(state["affine"]), **position, **display
    )
