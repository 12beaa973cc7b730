"""Which of the viewer's layers the user most likely means."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Image, Labels

from ...job.derived import blocks, read
from .painting import position_of
from .request import are_channels, full_resolution
from .results import is_result
from .source_file import file_behind, link, path_of

#: In counts, more than this share of the pixels differ from the next. In labels, few do.
VARYING = 0.5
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
        if layer is not image
        and looks_like_mask(layer)
        and not belongs_elsewhere(layer)
        and not looks_like_intensities(layer)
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
    paths = path_of(first), path_of(other)
    if all(paths) and paths[0] == paths[1] and are_channels(first, other):
        files = file_behind(first), file_behind(other)
        if files[0] and files[1] and files[0].dataset != files[1].dataset:
            return False  # They are two scenes of one file.
    overlaid = "additive" in (first.blending, other.blending) and first.colormap != other.colormap
    return are_channels(first, other) and ((all(paths) and paths[0] == paths[1]) or overlaid)


def looks_like_intensities(layer: Any) -> bool:
    """Whether a Labels layer holds a detector's counts. napari opens any int32 file as labels."""
    if not isinstance(layer, Labels) or not layer.source.path or layer.data.dtype.itemsize < 4:
        return False
    data = full_resolution(layer)
    sample = read(data, next(blocks(data.shape)))
    return bool((sample < 0).any() or np.mean(sample[..., 1:] != sample[..., :-1]) > VARYING)


def image_among_labels(layers: Sequence[Any], active: Any) -> Any | None:
    """Return the Labels layer that is probably meant as the image, if there is one."""
    labels = [each for each in (active, *reversed(layers)) if isinstance(each, Labels)]
    if any(isinstance(layer, Image) for layer in layers):
        return next(filter(looks_like_intensities, labels), None)
    return next((each for each in labels if each.source.path), None)


def as_image(labels: Any) -> Image:
    """Return an Image layer with the values, the position and the file of a Labels layer."""
    data = list(labels.data) if labels.multiscale else labels.data
    image = Image(
        data, name=labels.name, metadata=dict(labels.metadata), rgb=False, **position_of(labels)
    )
    finest = full_resolution(labels)
    low, high = np.percentile(read(finest, next(blocks(finest.shape))), [0, 99.9])
    if high > low:  # A few bright pixels would leave the rest black.
        image.contrast_limits = low, high
    link(image, path_of(labels))
    return image
