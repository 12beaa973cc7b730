"""Tell cheaply whether a layer's content has changed. Undo and scripts send no reliable event."""

import zlib
from typing import Any

import numpy as np

from ...job.derived import blocks
from .placement import Placement, is_drawn
from .request import full_resolution

#: A mask or an image up to this many bytes is checked after each change, in a moment.
QUICK_BYTES = 2**27


def is_checked(layer: Any, most_bytes: float = QUICK_BYTES) -> bool:
    """Return whether a layer's values are in memory, and few enough for `checksum` to read."""
    if is_drawn(layer):
        return True
    data = full_resolution(layer)
    return (
        isinstance(data, np.ndarray)
        and not isinstance(data, np.memmap)
        and data.nbytes <= most_bytes
    )


def checksum(layer: Any, most_bytes: float = QUICK_BYTES) -> tuple[Any, ...]:
    """Return something that changes with a layer's values, or else with its array."""
    if is_drawn(layer):
        sizes = layer.edge_width if hasattr(layer, "shape_type") else layer.size * layer.shown
        return tuple(np.asarray(part).tobytes() for part in (*layer.data, sizes))
    data = full_resolution(layer)
    if not is_checked(layer, most_bytes):
        return (id(data),)
    total = 0
    for box in blocks(data.shape):
        total = zlib.crc32(np.ascontiguousarray(data[box]).view(np.uint8).data, total)
    return data.shape, data.dtype, total


def state_of(layer: Any) -> tuple[Any, ...]:
    """Return something that differs when a layer's values or its position do."""
    place = Placement.of(layer)
    return id(layer), checksum(layer), place.matrix.tobytes(), place.offset.tobytes(), place.units
