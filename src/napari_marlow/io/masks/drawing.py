"""Helpers for masks that are drawn from lists of pixels or from regions of interest."""

import math
import uuid
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from ...job.array_types import Array
from ...job.derived import whole
from ...job.layout import Box, Layout
from .. import pixels
from ..picture import Picture


def axis_number(letter: str, image: Picture, layout: Layout, given: Collection[str]) -> int | None:
    """Return the number of the image's axis for a letter such as "z", or None.

    If no axis has that name, use the only axis outside the plane that is longer than 1 and is not
    named in ``given``, the letters that the mask uses.
    """
    names = [name.replace("s", "c") for name in image.names]
    if letter in names:
        return names.index(letter)
    left = [axis for axis, n in enumerate(layout.shape) if n > 1 and names[axis] not in given]
    left = [axis for axis in left if axis not in layout.plane_axes and image.names[axis] != "s"]
    if len(left) > 1:
        raise ValueError(
            f"it gives a position along {letter}, and the image's axes {tuple(image.names)} don't "
            "say which that is. Leave it out to mark every plane, or give a mask of the image's "
            "shape."
        )
    return left[0] if left else None


def drawn(layout: Layout, axes: Collection[int | None], draw: Callable[[Box], np.ndarray]) -> Array:
    """Return a mask that has full length along the plane and ``axes``, and length 1 elsewhere.

    ``draw`` returns the mask within a box. A large mask is lazy, and is drawn one box at a time.
    """
    full = {*axes, *layout.plane_axes}
    shape = tuple(length if axis in full else 1 for axis, length in enumerate(layout.shape))
    if math.prod(shape) <= pixels.EAGER_BYTES:
        return draw(whole(shape))
    import dask.array as da

    def block(block_info: Any) -> np.ndarray:
        return draw(tuple(slice(*ends) for ends in block_info[None]["array-location"]))

    sides = ["auto" if axis in layout.plane_axes else 1 for axis in range(len(shape))]
    chunks = da.core.normalize_chunks(sides, shape, pixels.CHUNK_BYTES, np.dtype(bool))
    name, meta = f"drawn-{uuid.uuid4().hex}", np.empty((0,) * len(shape), bool)
    return da.map_blocks(block, chunks=chunks, meta=meta, name=name)
