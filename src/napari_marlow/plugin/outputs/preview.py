"""Complete only the part of an image that is on screen."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...engine.progress import Progress
from ...job.derived import read, with_margins
from ...job.layout import Box
from ..layers.placement import Placement
from ..layers.request import Request
from ..layers.results import Result, in_memory

#: A preview covers no more of the view than this: pixels a side, and values in all.
MAX_SIDE = 1024
MAX_VALUES = 2**22
#: Context around the view: pixels in the plane, and planes along a stack.
MARGIN = 16
STACK_MARGIN = 1


@dataclass(frozen=True)
class View:
    """The part of a request's image to preview."""

    box: Box
    #: Whether more than this is on screen.
    trimmed: bool
    #: The index of the region's first pixel in the source layer.
    corner: tuple[int, ...]

    @classmethod
    def of(cls, viewer: Any, layer: Any, request: Request) -> "View":
        first = int(request.joint)
        spare = viewer.dims.ndim - layer.ndim - first
        if {axis - spare for axis in viewer.dims.displayed} != set(request.plane):
            raise ValueError("Preview needs the image plane on screen, in the 2D view.")

        shape = request.image.shape
        channels = 1 if request.channel_axis is None else shape[request.channel_axis]
        side = min(MAX_SIDE, max(math.isqrt(MAX_VALUES // channels), 2 * MARGIN))
        corners = _screen_corners(viewer, layer)
        box, trimmed = [slice(0, size) for size in shape], False
        for axis, seen in enumerate(corners.T, first):
            if axis == request.channel_axis:
                continue
            start = max(int(np.rint(seen.min())), 0)
            stop = min(int(np.rint(seen.max())) + 1, shape[axis])
            if start >= stop:
                raise ValueError(f"No part of '{layer.name}' is on screen, so none is previewed.")
            if stop - start > side:
                start = (start + stop - side) // 2
                stop, trimmed = start + side, True
            box[axis] = slice(start, stop)
        corner = tuple(part.start for part in box[first : first + layer.ndim])
        return cls(tuple(box), trimmed, corner)

    def move(self, preview: Any) -> None:
        """Shift a layer that has its source's transforms from the source's corner to this one."""
        shift = Placement.of(preview).matrix @ self.corner
        preview.translate = preview.translate + np.linalg.solve(preview.affine.linear_matrix, shift)


def complete_view(
    request: Request, view: View, options: dict[str, Any], progress: Progress
) -> Result:
    """Complete a view with the fast preset, reading only it and a margin."""
    margins = dict.fromkeys(request.plane, MARGIN)
    if request.stack_axis is not None:
        margins[request.stack_axis] = STACK_MARGIN
    outer, inner = with_margins(view.box, margins, request.image.shape)
    part = replace(
        request,
        image=read(request.image, outer),
        mask=None if request.mask is None else read(request.mask, outer),
        ignore=None if request.ignore is None else read(request.ignore, outer),
        rgba=None if request.rgba is None else read(request.rgba, (*outer[:-1], slice(0, 4))),
    )
    result = in_memory(part, part.job(**options | {"preset": "fast"}), progress)
    if request.rgba is not None:
        inner = (*inner[:-1], slice(0, 4))
    return replace(result, values=[result.values[0][inner]], kept=None)


def _screen_corners(viewer: Any, layer: Any) -> np.ndarray:
    """The canvas's four corners as indices of a layer.

    ``layer.corner_pixels`` won't do: it lags behind the camera until the next redraw, and for a
    multiscale layer it is rounded out to whole chunks of the level on show.
    """
    camera, dims = viewer.scene.camera, viewer.dims
    reach = np.array(viewer.canvas.viewbox_size(viewer.layers)) / camera.zoom / 2
    world = np.tile(np.array(dims.point, float), (4, 1))
    signs = np.array(list(itertools.product((-1, 1), repeat=2)))
    world[:, list(dims.displayed)] = camera.center[-2:] + signs * reach
    world = world[:, -layer.ndim :]
    if dims.units is not None:
        units = zip(dims.units[-layer.ndim :], layer.units, strict=True)
        world *= [(1 * shared).m_as(own) for shared, own in units]
    return np.array([layer.world_to_data(point) for point in world])
