"""Decide which pixels are marked in a mask that was drawn in colour. Colour is the last axis."""

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np
from scipy import ndimage

#: JPEG ringing extends this many pixels from a stroke, and is below this fraction of its contrast.
RINGING_REACH, RINGING_SHARE = 16, 0.45
#: JPEG artefacts anywhere in the picture are below this many grey levels.
RINGING_LEVELS = 14
#: A part of a mask is solid if it contains fully marked squares with this side, in pixels.
SOLID_SIDE = 9
#: The side, in pixels, of the corner that is inspected in place of the whole of a large mask.
INSPECTED_CORNER_SIDE = 2048


def stroke_test(
    picture: np.ndarray, alpha: bool, inverted: bool = False
) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that maps pixels of shape (..., samples) to True where they are marked.

    The rule is chosen from ``picture``, which may be only a part of the mask. ``alpha`` says that
    its last sample is an alpha channel.

    | The picture has           | Marked pixels are |
    |---------------------------|-------------------|
    | transparency              | not transparent   |
    | black, or only one colour | not black         |
    | neither                   | white             |

    So strokes on a transparent background may have any colour, and coloured strokes on white are
    treated like black ones. If the mask will be ``inverted`` and most pixels that are not black are
    white, only white is marked. The soft edge of a dark stroke then belongs to the stroke.
    """
    if alpha and not picture[..., -1].all():
        return _opaque
    count = picture.shape[-1] - 1 if alpha else picture.shape[-1]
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


def threshold_jpeg(pixels: np.ndarray) -> np.ndarray:
    """Return the mask that a JPEG picture shows, ignoring its compression artefacts.

    ``pixels`` has shape (..., rows, columns, samples) and values from 0 to 255. On a black
    background the strokes are marked. On a white one, everything but the strokes is marked.
    """
    # Use the luminance, because JPEG stores it at full resolution but subsamples the colour.
    grey = pixels[..., :3] @ np.array([0.299, 0.587, 0.114] if pixels.shape[-1] > 2 else [1], "f4")
    on_white = np.median(grey) > 127
    contrast = np.abs(grey - np.median(grey[(grey > 127) == on_white]))
    nearby = ndimage.maximum_filter(contrast, 2 * RINGING_REACH + 1, axes=(-2, -1))
    return (contrast > np.maximum(RINGING_SHARE * nearby, RINGING_LEVELS)) != on_white


def looks_inverted(plane: np.ndarray) -> bool:
    """Return whether most of a 2-D boolean mask is marked, in solid areas.

    That suggests an inverted mask. A sparse scan also marks most pixels, but has no solid areas.
    """
    if min(plane.shape) < 2 * SOLID_SIDE or not 0.5 < (share := plane.mean()) < 1:
        return False
    solid = ndimage.minimum_filter(plane, SOLID_SIDE).mean()
    return bool(solid > 0.3 and (solid > share ** (SOLID_SIDE**2) + 0.1 or share > 0.995))


def _opaque(pixels: np.ndarray) -> np.ndarray:
    return pixels[..., -1] != 0


def _coloured(count: int, pixels: np.ndarray) -> np.ndarray:
    return cast(np.ndarray, pixels[..., :count].any(axis=-1))  # It is never a scalar here.


def _white(count: int, white: np.generic, pixels: np.ndarray) -> np.ndarray:
    return (pixels[..., :count] == white).all(axis=-1)
