"""What counts as a stroke in a mask that was drawn in colour. Samples come last in each array."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

#: Within this many pixels of a stroke, JPEG rings by less than this share of its contrast, and
#: anywhere by less than this many levels.
RINGING_REACH, RINGING_SHARE, RINGING_LEVELS = 16, 0.45, 14
#: The side of the squares by which a mask counts as solid, and of the corner that is looked at.
SOLID, GLANCE = 9, 2048


def stroke_test(picture: Any, alpha: bool, inverted: bool = False) -> Callable[[Any], Any]:
    """The test for a marked pixel that suits a picture, or the part of it that is given.

    | The picture has         | Marked are pixels that are |
    |-------------------------|----------------------------|
    | transparency            | not transparent            |
    | black, or only a colour | not black                  |
    | neither                 | white                      |

    So strokes on transparency may be of any colour, and those on white count as black ones do.
    A picture that will be ``inverted`` marks only its white, if it is mostly white where it is not
    black: the soft rim of a dark stroke belongs to the stroke.
    """
    if alpha and not picture[..., -1].all():
        return _opaque
    count = picture.shape[-1] - alpha
    colours = picture[..., :count]
    if inverted and colours.dtype != bool:
        top = colours.dtype.type(colours.max())
        is_white = partial(_white, count, top)
        if top in (1, 255, 65535) and 2 * is_white(colours).sum() > _coloured(count, colours).sum():
            return is_white
    if count == 1 and not alpha:
        return partial(_coloured, count)
    if not _coloured(count, colours).all() or (colours == colours[(0,) * (colours.ndim - 1)]).all():
        return partial(_coloured, count)
    return partial(_white, count, colours.dtype.type(colours.max()))


def without_ringing(pixels: np.ndarray) -> np.ndarray:
    """What is marked in a JPEG: strokes on black, or all but the strokes on white."""
    # Its brightness is stored for every pixel, and its colour for fewer.
    grey = pixels[..., :3] @ np.array([0.299, 0.587, 0.114] if pixels.shape[-1] > 2 else [1], "f4")
    on_white = np.median(grey) > 127
    contrast = np.abs(grey - np.median(grey[(grey > 127) == on_white]))
    nearby = ndimage.maximum_filter(contrast, 2 * RINGING_REACH + 1, axes=(-2, -1))
    return (contrast > np.maximum(RINGING_SHARE * nearby, RINGING_LEVELS)) != on_white


def looks_inverted(plane: np.ndarray) -> bool:
    """Whether most of a plane is marked, in one solid piece. A sparse scan leaves no such piece."""
    if min(plane.shape) < 2 * SOLID or not 0.5 < (share := plane.mean()) < 1:
        return False
    solid = ndimage.minimum_filter(plane, SOLID).mean()
    return bool(solid > 0.3 and (solid > share ** (SOLID**2) + 0.1 or share > 0.995))


def _opaque(pixels: Any) -> Any:
    return pixels[..., -1] != 0


def _coloured(count: int, pixels: Any) -> Any:
    return pixels[..., :count].any(axis=-1)


def _white(count: int, white: Any, pixels: Any) -> Any:
    return (pixels[..., :count] == white).all(axis=-1)
