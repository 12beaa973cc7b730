"""Rasterise shapes and points. napari's ``to_labels`` ignores transforms and line widths."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from skimage import draw

from ...job.derived import Derived, shape_of
from ...job.layout import Box
from .placement import Placement, index_map

if TYPE_CHECKING:
    from napari.layers import Points, Shapes

#: The corners of the polygon that approximates a unit circle, as complex numbers.
_CIRCLE = np.exp(2j * np.pi * np.arange(64) / 64)


class _DrawnShape(NamedTuple):
    """A polygon or a path, whose ``corners`` have the shape (corners, axes).

    An outline that is not filled marks the pixels that it crosses.
    """

    corners: np.ndarray
    filled: bool


def drawn_on(
    layer: "Shapes | Points", image: Placement, plane: Sequence[int], all_planes: bool
) -> Derived:
    """Return a boolean array of the image's pixels that a Shapes or Points layer covers.

    ``plane`` holds the two axes of the image plane. With ``all_planes``, a mark applies to every
    plane. The result has length 1 along the axes that the layer lacks.
    """
    rank = min(layer.ndim, image.ndim)
    axes = list(range(image.ndim - rank, image.ndim))
    axes = axes if set(plane) <= set(axes) else list(plane)
    own = list(range(layer.ndim - len(axes), layer.ndim))
    matrix, offset = index_map(Placement.of(layer).select(own), image.select(axes))
    inverse, flat = np.linalg.inv(matrix), [axes.index(axis) for axis in plane]
    outlines = [
        _DrawnShape((corners[:, own] - offset) @ inverse.T, filled)
        for corners, filled in _outlines(layer, [own[place] for place in flat])
    ]
    across = [axis for axis in axes if axis not in plane and not all_planes]
    shape = tuple(n if axis in (*plane, *across) else 1 for axis, n in enumerate(image.shape))

    def source(box: Box) -> np.ndarray:
        marks = np.zeros(shape_of(box), bool)
        for corners, filled in outlines:
            corners = corners - [box[axis].start for axis in axes]
            index: list[Any] = [0] * image.ndim
            for axis in across:
                index[axis] = round(corners[0, axes.index(axis)])
            if all(0 <= index[axis] < marks.shape[axis] for axis in across):
                size = marks.shape[plane[0]], marks.shape[plane[1]]
                index[plane[0]], index[plane[1]] = _pixels(corners[:, flat], filled, size)
                marks[tuple(index)] = True
        return marks

    return Derived(shape, np.dtype(bool), source)


def _outlines(layer: "Shapes | Points", plane: list[int]) -> Iterator[_DrawnShape]:
    def around(centre: np.ndarray, offsets: np.ndarray) -> _DrawnShape:
        corners = np.tile(centre, (len(offsets), 1)).astype(float)
        corners[:, plane] += np.c_[offsets.real, offsets.imag]
        return _DrawnShape(corners, True)

    if not hasattr(layer, "shape_type"):
        for point, size in zip(layer.data[layer.shown], layer.size[layer.shown], strict=True):
            yield from (around(point, _CIRCLE * size / 2), _DrawnShape(point[None], False))
        return
    for corners, kind, width in zip(layer.data, layer.shape_type, layer.edge_width, strict=True):
        if kind == "ellipse":
            down, along = (corners[1] - corners[0]) / 2, (corners[3] - corners[0]) / 2
            corners = (
                corners.mean(axis=0) + np.outer(_CIRCLE.real, down) + np.outer(_CIRCLE.imag, along)
            )
        if kind not in ("line", "path"):
            yield _DrawnShape(corners, True)
            continue
        yield _DrawnShape(corners, False)
        yield from (around(joint, _CIRCLE * width / 2) for joint in corners[1:-1])
        for start, end in pairwise(corners):
            if step := complex(*(end - start)[plane]):
                side = 0.5j * width * step / abs(step)
                yield around(start, np.array([side, step + side, step - side, -side]))


def _pixels(corners: np.ndarray, filled: bool, size: tuple[int, int]) -> tuple[np.ndarray, ...]:
    if (corners.max(axis=0) < -1).any() or (corners.min(axis=0) > size).any():
        return np.empty(0, int), np.empty(0, int)
    if filled:
        return draw.polygon(corners[:, 0], corners[:, 1], size)
    ends = np.floor(corners + 0.5).astype(int)
    points = np.hstack([ends.T, *(draw.line(*a, *b) for a, b in pairwise(ends))]).T
    return tuple(points[((points >= 0) & (points < size)).all(axis=1)].T)
