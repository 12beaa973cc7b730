"""Count what a request would fill, before it runs."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...engine.progress import Progress
from ...job.derived import blocks, read, shape_of, whole
from ...job.strokes import GLANCE, looks_inverted
from .masks import unknown
from .request import Request

#: Seconds after which a count of a large image settles for the blocks it has seen.
PATIENCE = 2.0


@dataclass(frozen=True)
class Survey:
    """How many values an image has, the part of them that was seen, and the part missing there."""

    values: int
    seen: float
    missing: float
    #: Whether the mask looks as if it marked the known values.
    solid: bool = False


def survey(request: Request, progress: Progress) -> Survey:
    image, mask = request.image, request.mask
    values = math.prod(image.shape)
    # Plain integers have no NaN, so only the mask need be read, and it is often much smaller.
    plain = image.dtype.kind in "iu" and not isinstance(image, np.ma.MaskedArray)
    if plain and mask is None:
        return Survey(values, 1, 0)
    masks = [marks for marks in (mask, request.ignore) if marks is not None]
    shape = np.broadcast_shapes(*(marks.shape for marks in masks)) if plain else image.shape

    seen = missing = 0
    deadline = time.monotonic() + PATIENCE
    for block in blocks(shape):
        progress(seen, math.prod(shape))
        found = np.zeros(shape_of(block), bool) if plain else unknown(read(image, block))
        if mask is not None:
            found |= read(mask, block)
        if request.ignore is not None:
            found &= ~read(request.ignore, block)
        seen += found.size
        missing += int(np.count_nonzero(found))
        if time.monotonic() > deadline:
            break
    solid = 2 * missing > seen and mask is not None and _looks_inverted(mask, request.plane)
    return Survey(values, seen / math.prod(shape), missing / seen, solid)


def _looks_inverted(mask: Any, plane: tuple[int, ...]) -> bool:
    corner = whole([min(n, GLANCE) if axis in plane else 1 for axis, n in enumerate(mask.shape)])
    return looks_inverted(read(mask, corner).reshape([corner[axis].stop for axis in plane]))
