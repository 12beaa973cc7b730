"""Guess which of the viewer's layers are the image, its other channels and its mask."""

import re
from collections.abc import Sequence

import numpy as np
from napari.layers import Image, Labels, Layer

from ...job.derived import blocks, read
from .painting import position_of
from .request import are_channels, full_resolution
from .results import is_result
from .source_file import link, path_of, source_file_of

#: In detector counts, more than this fraction of the pixels differ from the next pixel. In labels,
#: few do.
MIN_VARYING_FRACTION = 0.5
#: The key in the metadata of the layer that only shows what a rule selects.
SELECTION = "marlow_selection"


def looks_like_mask(layer: Layer) -> bool:
    """Return whether a layer is probably a mask. A mask file can open as an Image layer."""
    if not isinstance(layer, Image):
        return isinstance(layer, Labels) and SELECTION not in layer.metadata
    named = re.search(r"(?<![a-z])masks?(?![a-z])", layer.name.lower())
    return not is_result(layer) and (bool(named) or layer.data.dtype == bool)


def looks_like_image(layer: Layer) -> bool:
    """Return whether a layer is an Image layer that is neither a result nor a mask."""
    return isinstance(layer, Image) and not (is_result(layer) or looks_like_mask(layer))


def guess_image(layers: Sequence[Layer], active: Layer | None) -> Image | None:
    """Return the ``active`` layer if it looks like an image, or else the top one that does."""
    return next(filter(looks_like_image, [active, *reversed(layers)]), None)


def guess_mask(layers: Sequence[Layer], image: Image, plane: Sequence[int]) -> Layer | None:
    """Return the layer that best matches an image as its mask, by name and shape, or None.

    ``plane`` holds the two axes of the image plane. Of equal matches, the top layer is returned.
    """
    others = [layer.name for layer in layers if looks_like_image(layer) and layer is not image]

    def evidence(mask: Layer) -> tuple[bool, bool, bool]:
        shape = mask.data.shape[: mask.ndim]
        fits = shape == image.data.shape[: image.ndim] or shape[-2:] == tuple(
            image.data.shape[axis] for axis in plane
        )
        return mask.name.startswith(image.name), fits, "mask" in mask.name.lower()

    def belongs_elsewhere(mask: Layer) -> bool:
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


def other_channels(layers: Sequence[Layer], image: Image) -> list[Image]:
    """Return the layers that could be further channels of an image."""
    return [
        layer
        for layer in layers
        if isinstance(layer, Image)
        and layer is not image
        and not looks_like_mask(layer)
        and is_result(layer) == is_result(image)
        and are_channels(image, layer)
    ]


def are_split(first: Image, other: Image) -> bool:
    """Return whether two layers are clearly channels of one image that napari has split."""
    paths = path_of(first), path_of(other)
    if all(paths) and paths[0] == paths[1] and are_channels(first, other):
        files = source_file_of(first), source_file_of(other)
        if files[0] and files[1] and files[0].dataset != files[1].dataset:
            return False  # They are two scenes of one file.
    overlaid = "additive" in (first.blending, other.blending) and first.colormap != other.colormap
    return are_channels(first, other) and ((all(paths) and paths[0] == paths[1]) or overlaid)


def looks_like_intensities(layer: Layer) -> bool:
    """Return whether a Labels layer holds detector counts. napari opens int32 files as labels."""
    if not isinstance(layer, Labels) or not layer.source.path or layer.data.dtype.itemsize < 4:
        return False
    data = full_resolution(layer)
    sample = read(data, next(blocks(data.shape)))
    return bool(
        (sample < 0).any() or np.mean(sample[..., 1:] != sample[..., :-1]) > MIN_VARYING_FRACTION
    )


def image_among_labels(layers: Sequence[Layer], active: Layer | None) -> Labels | None:
    """Return the Labels layer that is probably meant as the image, if there is one."""
    labels = [each for each in (active, *reversed(layers)) if isinstance(each, Labels)]
    if any(isinstance(layer, Image) for layer in layers):
        return next(filter(looks_like_intensities, labels), None)
    return next((each for each in labels if each.source.path), None)


def as_image(labels: Labels) -> Image:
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
