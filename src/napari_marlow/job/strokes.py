"""What counts as a stroke in a mask that was drawn in colour. Samples come last in each array."""

from collections.abc import Callable
from functools import partial
from typing import Any


def stroke_test(picture: Any, alpha: bool) -> Callable[[Any], Any]:
    """The test for a marked pixel that suits a picture, or the part of it that is given.

    | The picture has         | Marked are pixels that are |
    |-------------------------|----------------------------|
    | transparency            | not transparent            |
    | black, or only a colour | not black                  |
    | neither                 | white                      |

    So strokes on transparency may be of any colour, and those on white count as black ones do.
    """
    if alpha and not picture[..., -1].all():
        return _opaque
    count = picture.shape[-1] - alpha
    colours = picture[..., :count]
    if not _coloured(count, colours).all() or (colours == colours[(0,) * (colours.ndim - 1)]).all():
        return partial(_coloured, count)
    return partial(_white, count, colours.dtype.type(colours.max()))


def _opaque(pixels: Any) -> Any:
    return pixels[..., -1] != 0


def _coloured(count: int, pixels: Any) -> Any:
    return pixels[..., :count].any(axis=-1)


def _white(count: int, white: Any, pixels: Any) -> Any:
    return (pixels[..., :count] == white).all(axis=-1)
