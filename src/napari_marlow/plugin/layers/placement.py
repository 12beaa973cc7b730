"""Resample a mask to an image's pixel grid by world coordinates, as the viewer shows them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage

from ...job.array_types import Sliceable
from ...job.axes import Axis
from ...job.derived import Derived, expanded, read, shape_of, union, whole
from ...job.layout import Box

if TYPE_CHECKING:
    import pint
    from napari.layers import Layer

#: In pixels. Absorbs rounding in the transforms, and breaks ties on a pixel's border one way.
TOLERANCE = 1e-6


@dataclass(frozen=True)
class Placement:
    """The position of a layer's pixels: ``world = matrix @ index + offset``, in ``units``."""

    name: str
    shape: tuple[int, ...]
    matrix: np.ndarray
    offset: np.ndarray
    units: "tuple[pint.Unit, ...]"

    @classmethod
    def of(cls, layer: "Layer") -> "Placement":
        """Return the placement of a layer."""
        names = ("name", "scale", "translate", "rotate", "shear", "units")
        state = {name: getattr(layer, name) for name in names}
        shape = (1,) * layer.ndim if is_drawn(layer) else layer.data.shape
        return cls.of_state(state | {"affine": layer.affine.affine_matrix}, shape)

    @classmethod
    def of_state(cls, state: dict[str, Any], shape: Sequence[int]) -> "Placement":
        """Return the placement given by a layer's attributes, as napari passes them to a writer."""
        from napari.utils.transforms import CompositeAffine

        scale, translate = state["scale"], state["translate"]
        physical = CompositeAffine(scale, translate, rotate=state["rotate"], shear=state["shear"])
        affine = np.asarray(state["affine"]) @ physical.affine_matrix
        matrix, offset = affine[:-1, :-1], affine[:-1, -1]
        return cls(state["name"], tuple(shape[: len(scale)]), matrix, offset, tuple(state["units"]))

    @property
    def is_rotated_or_sheared(self) -> bool:
        """Whether the layer is rotated or sheared, which a scale per axis can't express."""
        across = self.matrix - np.diag(np.diag(self.matrix))
        return bool((np.abs(across) > 1e-9 * np.linalg.norm(self.matrix, axis=0)).any())

    def axes(self, labels: Sequence[str]) -> list[Axis]:
        """Return each axis with its step (negative if flipped), unit and first pixel's position."""
        steps = (
            np.linalg.norm(self.matrix, axis=0)
            if self.is_rotated_or_sheared
            else np.diag(self.matrix)
        )
        return [
            Axis(label, float(step), str(unit), float(offset))
            for label, step, unit, offset in zip(
                labels, steps, self.units, self.offset, strict=True
            )
        ]

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    def select(self, axes: Sequence[int]) -> "Placement":
        """Return the placement of some axes. As in napari's slices, shear along others is lost."""
        return Placement(
            self.name,
            tuple(self.shape[axis] for axis in axes),
            self.matrix[np.ix_(axes, axes)],
            self.offset[list(axes)],
            tuple(self.units[axis] for axis in axes),
        )

    def coincides(self, other: "Placement") -> bool:
        """Return whether every pixel of one layer lies on the same pixel of the other."""
        if self.shape != other.shape:
            return False
        try:
            matrix, offset = index_map(other, self)
        except ValueError:
            return False
        return _is_shift(matrix, offset, self.shape) and not np.rint(offset).any()


def is_drawn(layer: "Layer") -> bool:
    """Return whether a layer holds shapes or points, and so has no pixels of its own."""
    return hasattr(layer, "face_color")


def place(
    marks: Sliceable,
    mask: Placement,
    image: Placement,
    *,
    plane: Sequence[int],
    channel_axis: int | None = None,
    all_planes: bool = False,
) -> Derived:
    """Resample a boolean array from the mask's grid to the image's.

    Parameters
    ----------
    marks : array of bool
        The marked values, with the mask's shape.
    mask, image : Placement
        The positions of the two layers.
    plane : sequence of int
        The two axes of the image plane.
    channel_axis : int, optional
        The image's channel axis, which the mask may lack.
    all_planes : bool
        Whether a mark on any plane applies to all planes.

    Returns
    -------
    Derived
        A lazy array with the image's number of axes, and length 1 along those the mask lacks.
    """
    shown_on = _matching_axes(mask, image, plane, channel_axis)
    keep = [
        axis
        for axis, target in enumerate(shown_on)
        if target in plane or (target >= 0 and not all_planes)
    ]
    if not all_planes and any(mask.shape[axis] > 1 for axis in range(mask.ndim - len(keep))):
        raise ValueError(
            f"The mask '{mask.name}' of shape {mask.shape} has more axes than the image "
            f"'{image.name}' of shape {image.shape}. Use one plane of the mask."
        )
    if len(keep) < mask.ndim:
        marks, mask = union(marks, keep), mask.select(keep)

    axes = [shown_on[axis] for axis in keep]
    target = image.select(axes)
    matrix, offset = index_map(mask, target)
    if not all(shape_of(_footprint(whole(target.shape), matrix, offset, mask.shape))):
        raise ValueError(
            f"The mask '{mask.name}' of shape {mask.shape} lies wholly outside the image "
            f"'{image.name}' of shape {image.shape}. Check the scale and translate of both."
        )
    placed = Derived(target.shape, np.dtype(bool), partial(_resample, marks, matrix, offset))
    return expanded(placed, [axis for axis in range(image.ndim) if axis not in axes])


def _matching_axes(
    mask: Placement, image: Placement, plane: Sequence[int], channel_axis: int | None
) -> list[int]:
    """Return the image's axis for each axis of the mask. It is negative if there is none."""
    trailing = list(range(image.ndim - mask.ndim, image.ndim))
    if mask.ndim >= image.ndim:
        return trailing
    # napari aligns trailing axes, but a mask that lacks just the channel axis, or has just the
    # plane's shape, was plainly not made for those.
    spatial = [axis for axis in range(image.ndim) if axis != channel_axis]
    for axes in (trailing, spatial, list(plane)):
        if set(plane) <= set(axes) and image.select(axes).shape == mask.shape:
            return axes
    if set(plane) <= set(trailing):
        return trailing
    raise ValueError(
        f"The mask '{mask.name}' of shape {mask.shape} doesn't lie in the plane of the image "
        f"'{image.name}' of shape {image.shape}. Give it the image's shape, or one plane's."
    )


def index_map(mask: Placement, image: Placement) -> tuple[np.ndarray, np.ndarray]:
    """Return ``matrix, offset`` such that ``mask index = matrix @ image index + offset``."""
    factors = _unit_factors(mask, image)
    try:
        inverse = np.linalg.inv(mask.matrix)
    except np.linalg.LinAlgError:
        inverse = np.full_like(mask.matrix, np.nan)
    matrix = inverse @ (image.matrix * factors[:, None])
    offset = inverse @ (image.offset * factors - mask.offset)
    if not (np.isfinite(matrix).all() and np.isfinite(offset).all()):
        raise ValueError(
            f"The mask '{mask.name}' can't be placed on '{image.name}': one of the two has a "
            "transform that is flat or not finite. Check their scale and affine."
        )
    return matrix, offset


def _unit_factors(mask: Placement, image: Placement) -> np.ndarray:
    """Return the factors that convert the image's world coordinates to the mask's units."""
    factors = np.ones(mask.ndim)
    for axis, (ours, theirs) in enumerate(zip(image.units, mask.units, strict=True)):
        if ours.is_compatible_with(theirs):
            factors[axis] = (1 * ours).m_as(theirs)
            continue
        # "pixel" is napari's default. A scale given without a unit means the other layer's unit.
        unnamed = [each for each in (mask, image) if str(each.units[axis]) == "pixel"]
        same_scale = np.allclose(mask.matrix[axis], image.matrix[axis], atol=0)
        if not unnamed or not (same_scale or unnamed[0].matrix[axis, axis] != 1):
            raise ValueError(
                f"The mask '{mask.name}' is measured in {theirs} and the image '{image.name}' in "
                f"{ours}, so it can't be placed. Give both layers a scale and units."
            )
    return factors


def _is_shift(matrix: np.ndarray, offset: np.ndarray, shape: Sequence[int]) -> bool:
    """Return whether the transform is only a translation by whole pixels."""
    drift = np.abs(matrix - np.eye(len(matrix))) @ np.asarray(shape)
    return bool((drift + np.abs(offset - np.rint(offset)) < 0.01).all())


def _footprint(image_box: Box, matrix: np.ndarray, offset: np.ndarray, shape: Sequence[int]) -> Box:
    """Return the box of mask pixels that a region of the image touches."""
    edges = [(part.start - 0.5, part.stop - 0.5) for part in image_box]
    corners = np.array(list(itertools.product(*edges))) @ matrix.T + offset + 0.5
    starts = np.clip(np.floor(corners.min(axis=0) + TOLERANCE), 0, shape)
    stops = np.clip(np.ceil(corners.max(axis=0) - TOLERANCE), starts, shape)
    return tuple(slice(int(start), int(stop)) for start, stop in zip(starts, stops, strict=True))


def _resample(
    marks: Sliceable, matrix: np.ndarray, offset: np.ndarray, image_box: Box
) -> np.ndarray:
    shape = shape_of(image_box)
    box = _footprint(image_box, matrix, offset, marks.shape)
    if not all(shape_of(box)) or not (part := read(marks, box)).any():
        return np.zeros(shape, bool)
    # From here on, indices count from the corners of the region and of the box.
    offset = offset + matrix @ [side.start for side in image_box] - [side.start for side in box]
    if part.shape == shape and _is_shift(matrix, offset, shape):
        return part
    placed = ndimage.affine_transform(
        part, matrix, offset + TOLERANCE, output_shape=shape, order=0, mode="grid-constant"
    )
    if np.linalg.norm(matrix, axis=0).max() > 1 + TOLERANCE:
        # A thin stroke on a finer mask falls between the samples, so each of its pixels also
        # marks the image's pixel that holds its centre.
        centres = (np.argwhere(part) - offset) @ np.linalg.pinv(matrix).T
        pixels = np.floor(centres + 0.5 - TOLERANCE).astype(np.intp)
        placed[tuple(pixels[((pixels >= 0) & (pixels < shape)).all(axis=1)].T)] = True
    return placed
