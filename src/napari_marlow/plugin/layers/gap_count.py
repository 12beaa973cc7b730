"""Count the values that a request would fill, before it runs."""

import itertools
import math
import time
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...engine.progress import Progress
from ...job.array_types import Sliceable
from ...job.derived import blocks, read, whole, with_margins, without
from ...job.strokes import INSPECTED_CORNER_SIDE, looks_inverted
from .masks import gaps_of
from .request import Request

#: The time limit in seconds. After it, the count is estimated from the blocks read so far.
PATIENCE = 2.0
#: A gap is too wide to trust if it reaches more than this many pixels from any measured one.
MAX_TRUSTED_DEPTH = 32


@dataclass(frozen=True)
class GapCount:
    """The amount of missing data in an image.

    ``values`` is the image's size, ``seen`` is the fraction of it that was examined, and
    ``missing`` is the fraction of the examined values that is missing.
    """

    values: int
    seen: float
    missing: float
    #: Whether the mask looks as if it marked the known values.
    solid: bool = False
    #: The pixels that have a missing value in any channel, in the part that was seen.
    pixels: int = 0
    has_wide_gap: bool = False


def survey(request: Request, progress: Progress) -> GapCount:
    """Count the missing values of a request. In a large image, only a sample is counted."""
    shape, channels = request.image.shape, request.channel_axis
    values = math.prod(shape)
    if (gaps := to_fill(request)) is None:
        return GapCount(values, 1, 0)
    # Plain integers have no NaN, so only the mask is read, and it is often much smaller.
    size = math.prod(gaps.shape)
    repeats = math.prod(
        n for axis, n in enumerate(shape) if gaps.shape[axis] < n and axis != channels
    )
    seen = missing = pixels = 0
    deadline = time.monotonic() + PATIENCE
    for block in blocks(gaps.shape, keep=channels):
        progress(seen, size)
        found = read(gaps, block)
        seen += found.size
        missing += int(np.count_nonzero(found))
        pixels += repeats * int(
            np.count_nonzero(found if channels is None else found.any(channels))
        )
        if time.monotonic() > deadline:
            break
    mask = request.mask
    solid = 2 * missing > seen and mask is not None and _looks_inverted(mask, request.plane)
    is_wide = missing > MAX_TRUSTED_DEPTH**2 and has_wide_gap(request, progress)
    return GapCount(values, seen / size, missing / seen, solid, pixels, is_wide)


def to_fill(request: Request) -> Sliceable | None:
    """Return a boolean array of the values to fill, or None if there can't be any."""
    gaps = gaps_of(request.image, request.mask)
    return None if gaps is None else without(gaps, request.ignore)


def has_wide_gap(request: Request, progress: Progress) -> bool:
    """Return whether a gap is too wide to trust, and is missing in other channels or frames too.

    Only the first, the middle and the last channel and frame are examined.
    """
    if (gaps := to_fill(request)) is None:
        return False
    helping = (request.channel_axis, request.stack_axis)
    choices = [{0, n // 2, n - 1} if axis in helping else {0} for axis, n in enumerate(gaps.shape)]
    plane = tuple(n if axis in request.plane else 1 for axis, n in enumerate(gaps.shape))
    deadline = time.monotonic() + PATIENCE
    for block in blocks(plane):
        progress(0, 1)
        block, inner = with_margins(block, dict.fromkeys(request.plane, MAX_TRUSTED_DEPTH), plane)
        lost = np.ones(1, bool)
        for place in itertools.product(*choices):
            box = (block[a] if a in request.plane else slice(n, n + 1) for a, n in enumerate(place))
            if not (lost := lost & read(gaps, tuple(box))).any():
                break
        side = 2 * MAX_TRUSTED_DEPTH + 1
        if ndimage.minimum_filter(lost, side, mode="nearest", axes=request.plane)[inner].any():
            return True
        if time.monotonic() > deadline:
            break
    return False


def _looks_inverted(mask: Sliceable, plane: tuple[int, ...]) -> bool:
    corner = whole(
        [min(n, INSPECTED_CORNER_SIDE) if axis in plane else 1 for axis, n in enumerate(mask.shape)]
    )
    return looks_inverted(read(mask, corner).reshape([corner[axis].stop for axis in plane]))
