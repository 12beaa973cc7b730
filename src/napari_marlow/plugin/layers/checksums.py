"""Detect changes to a layer with checksums, because undo and scripts send no reliable event."""

import zlib
from typing import TYPE_CHECKING

import numpy as np

from ...job.derived import blocks
from .placement import Placement, is_drawn
from .request import full_resolution

if TYPE_CHECKING:
    from napari.layers import Layer

#: A mask or an image up to this many bytes is small enough to check after each change.
MAX_CHECKSUM_BYTES = 2**27


def is_checked(layer: "Layer", most_bytes: float = MAX_CHECKSUM_BYTES) -> bool:
    """Return whether a layer's values are in memory, and few enough for `checksum` to read."""
    if is_drawn(layer):
        return True
    data = full_resolution(layer)
    return (
        isinstance(data, np.ndarray)
        and not isinstance(data, np.memmap)
        and data.nbytes <= most_bytes
    )


def checksum(layer: "Layer", most_bytes: float = MAX_CHECKSUM_BYTES) -> tuple[object, ...]:
    """Return a value that changes when a layer's values change.

    If the data is not in memory, or is larger than ``most_bytes``, the value changes only when the
    layer gets another array.
    """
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


def state_of(layer: "Layer") -> tuple[object, ...]:
    """Return a value that changes when a layer's values or its position change."""
    place = Placement.of(layer)
    return id(layer), checksum(layer), place.matrix.tobytes(), place.offset.tobytes(), place.units
