"""Convert the layers that the user chose to the arrays that ``complete`` takes."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import dask.array as da
import numpy as np

from ...job.array_types import Sliceable
from ...job.derived import Derived, combined, expanded, read, stacked, where, whole, without
from ...job.job import Job
from ...job.layout import Layout
from .drawn import drawn_on
from .masks import MaskChoice, Rule, by_rule, gaps_of, grown, marked, too_wide
from .placement import Placement, is_drawn, place

if TYPE_CHECKING:
    from napari.layers import Image, Layer

#: Masks up to these sizes are quick to copy before a run, so that the user can go on painting.
COPY_BYTES = 2**28
COPY_BYTES_FROM_DISK = 2**24


@dataclass(frozen=True)
class Request:
    """An image and its mask. Making one reads no pixel of the image.

    Several layers become the channels of one image, along a new first axis. Axes are numbered
    as in ``image``.
    """

    image: Sliceable
    mask: Sliceable | None
    plane: tuple[int, ...]
    channel_axis: int | None
    stack_axis: int | None
    #: Whether the first axis runs over layers.
    joint: bool = False
    #: The layer's own data, if ``image`` leaves out its alpha channel.
    rgba: Sliceable | None = None
    #: Like ``mask``, for the values that are neither filled nor used.
    ignore: Sliceable | None = None
    #: Whether the last axis holds the colours of an RGB layer.
    rgb: bool = False
    #: The value that the image's file declares to be missing.
    nodata: float | None = None

    @classmethod
    def of(
        cls,
        layers: "Sequence[Image]",
        choice: MaskChoice,
        *,
        channel_axis: int | None = None,
        stack_axis: int | None = None,
        copy_mask: bool = False,
    ) -> "Request":
        """Return the request for some image layers and a choice of mask.

        Parameters
        ----------
        layers : sequence of napari.layers.Image
            One image, or several layers that are the channels of one image.
        choice : MaskChoice
            The values to fill and to ignore.
        channel_axis, stack_axis : int, optional
            As for `complete`, numbered as in the data of one layer.
        copy_mask : bool
            Whether to copy masks that are small enough, so that later painting has no effect.
        """
        first, joint = layers[0], len(layers) > 1
        layout = _layout(first, channel_axis, stack_axis)
        channel_axis, stack_axis, plane = layout.channel_axis, layout.stack_axis, layout.plane_axes
        if joint and channel_axis is not None:
            raise ValueError(
                f"'{first.name}' has a channel axis already, so other layers can't join it as "
                "channels. Use either its channel axis or the other layers."
            )
        for other in layers[1:]:
            if not are_channels(first, other):
                raise ValueError(
                    f"'{other.name}' differs from '{first.name}' in shape, type or position, so "
                    "the two can't be channels of one image. Complete them one by one."
                )

        image, rgba, mask, ignore = full_resolution(first), None, None, None
        if first.rgb and image.shape[-1] == 4:
            image, rgba = _colours(image), image
        if not isinstance(choice.source, Rule):
            mask = _from_layer(first, choice, plane, channel_axis, copy_mask)
        if choice.partner is not None:
            second = replace(choice, source=choice.partner)
            join = operator.and_ if choice.invert else operator.or_
            mask = combined(join, mask, _from_layer(first, second, plane, channel_axis, copy_mask))
        if choice.ignore is not None:
            ignore = _from_layer(first, MaskChoice(choice.ignore), plane, channel_axis, copy_mask)
        if joint:
            image = stacked([full_resolution(layer) for layer in layers])
            mask, ignore = (
                None if each is None else expanded(each, [0]) for each in (mask, ignore)
            )
            plane = tuple(axis + 1 for axis in plane)
            channel_axis, stack_axis = 0, None if stack_axis is None else stack_axis + 1
        if mask is None and (choice.source is not Rule.NANS or choice.grow):
            mask = by_rule(image, choice.source, choice.number, first.rgb)
        if choice.max_width and (gaps := gaps_of(image, mask)) is not None:
            layout = Layout(tuple(image.shape), channel_axis, stack_axis)
            ignore = combined(operator.or_, ignore, too_wide(gaps, choice.max_width, layout))
        if choice.grow:
            assert mask is not None
            # Ignored values get no margin.
            mask = grown(without(mask, ignore), choice.grow, plane)
        return cls(image, mask, plane, channel_axis, stack_axis, joint, rgba, ignore, first.rgb)

    @property
    def shared_axis(self) -> int | None:
        """The axis that a mask layer lacks: RGB colours, or channels that are separate layers."""
        return self.channel_axis if self.joint or self.rgb else None

    @property
    def options(self) -> dict[str, Any]:
        """The options of ``complete`` that describe the image."""
        return {name: getattr(self, name) for name in ("channel_axis", "stack_axis", "ignore")}

    def job(self, **options: Any) -> Job:
        """Validate the request with the other ``options`` of ``complete``, and return its job."""
        return Job.create(self.image, self.mask, **self.options, **options, nodata=self.nodata)


def full_resolution(layer: "Layer") -> Any:
    """Return a layer's data at full resolution. NumPy's conversion gives the coarsest level."""
    return layer.data[0] if layer.multiscale else layer.data


def are_channels(first: "Image", other: "Image") -> bool:
    """Return whether two image layers could be channels of one image."""
    return (
        not (first.rgb or other.rgb)
        and first.data.dtype == other.data.dtype
        and Placement.of(first).coincides(Placement.of(other))
    )


def can_copy(mask_layer: "Layer") -> bool:
    """Return whether a mask is cheap enough to copy before a run."""
    if is_drawn(mask_layer):
        return True
    data = full_resolution(mask_layer)
    in_memory = isinstance(data, np.ndarray) and not isinstance(data, np.memmap)
    limit = COPY_BYTES if in_memory else COPY_BYTES_FROM_DISK
    return isinstance(data, da.Array) or data.size * np.dtype(data.dtype).itemsize <= limit


def _layout(layer: "Image", channel_axis: int | None, stack_axis: int | None) -> Layout:
    shape = tuple(map(int, layer.data.shape))
    if layer.rgb and channel_axis not in (None, -1, len(shape) - 1):
        raise ValueError(
            f"'{layer.name}' is RGB, so its channels are its last axis, not axis "
            f"{channel_axis!r}. Leave channel_axis out."
        )
    return Layout.create(shape, -1 if layer.rgb else channel_axis, stack_axis)


def _colours(rgba: Sliceable) -> Sliceable:
    if isinstance(rgba, np.ndarray | da.Array):
        return rgba[..., :3]
    return Derived((*rgba.shape[:-1], 3), np.dtype(rgba.dtype), lambda box: read(rgba, box))


def _from_layer(
    image: "Image", choice: MaskChoice, plane: Sequence[int], channel_axis: int | None, copy: bool
) -> Sliceable:
    layer, target = choice.source, Placement.of(image)
    assert not isinstance(layer, Rule)
    mask: Sliceable
    if is_drawn(layer):
        mask = drawn_on(layer, target, plane, choice.all_planes)
    else:
        data = full_resolution(layer)
        if copy and can_copy(layer):
            data = data.copy() if hasattr(data, "copy") else read(data, whole(data.shape))
        mask = place(
            marked(data, layer, choice.label, choice.invert),
            Placement.of(layer),
            target,
            plane=plane,
            channel_axis=channel_axis,
            all_planes=choice.all_planes,
        )
    if choice.invert:
        mask = where(mask, np.logical_not)
    return expanded(mask, [mask.ndim]) if image.rgb else mask
