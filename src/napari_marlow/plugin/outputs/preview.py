"""Complete only the part of an image that is on screen."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...engine.progress import Progress
from ...job.derived import read, with_margins
from ...job.layout import Box
from ..layers.placement import Placement
from ..layers.request import Request
from ..layers.results import Result, in_memory

if TYPE_CHECKING:
    from napari.components import ViewerModel
    from napari.layers import Image

#: The largest preview: the length of a side in pixels, and the total number of values.
MAX_SIDE = 1024
MAX_VALUES = 2**22
#: Context around the view: pixels in the plane, and planes along a stack.
PREVIEW_MARGIN = 16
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
    def of(cls, viewer: "ViewerModel", layer: "Image", request: Request) -> "View":
        """Return the part of a request's image that is on screen, within the size limits.

        ``layer`` is the request's first source layer.
        """
        first = int(request.joint)
        spare = viewer.dims.ndim - layer.ndim - first
        if {axis - spare for axis in viewer.dims.displayed} != set(request.plane):
            raise ValueError("Preview needs the image plane on screen, in the 2D view.")

        shape = request.image.shape
        channels = 1 if request.channel_axis is None else shape[request.channel_axis]
        side = min(MAX_SIDE, max(math.isqrt(MAX_VALUES // channels), 2 * PREVIEW_MARGIN))
        corners = _screen_corners(viewer, layer)
        box, trimmed = [slice(0, size) for size in shape], False
        for axis, seen in enumerate(corners.T, first):
            if axis == request.channel_axis:
                continue
            start = max(int(np.rint(seen.min())), 0)
            stop = min(int(np.rint(seen.max())) + 1, shape[axis])
            if start >= stop:
                raise ValueError(
                    f"No part of '{layer.name}' is on screen, so none is previewed. "
                    "Move the view back to it."
                )
            if stop - start > side:
                start = (start + stop - side) // 2
                stop, trimmed = start + side, True
            box[axis] = slice(start, stop)
        corner = tuple(part.start for part in box[first : first + layer.ndim])
        return cls(tuple(box), trimmed, corner)

    def move(self, preview: "Image") -> None:
        """Move a preview layer, which has its source's transforms, to the corner of this view."""
        shift = Placement.of(preview).matrix @ self.corner
        preview.translate = preview.translate + np.linalg.solve(preview.affine.linear_matrix, shift)


def complete_view(
    request: Request, view: View, options: dict[str, Any], progress: Progress
) -> Result:
    """Fill a view with the fast preset, reading only the view and a margin around it.

    ``options`` are further arguments of ``complete``.
    """
    margins = dict.fromkeys(request.plane, PREVIEW_MARGIN)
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


def _screen_corners(viewer: "ViewerModel", layer: "Image") -> np.ndarray:
    """Return the four corners of the canvas as indices of a layer.

    ``layer.corner_pixels`` is not suitable: it lags behind the camera until the next redraw, and
    for a multiscale layer it is rounded out to whole chunks of the displayed level.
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
