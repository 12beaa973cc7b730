"""The public function for layers, which needs neither Qt nor a viewer."""

from typing import TYPE_CHECKING, Literal, Unpack, overload

from ...api import FillKeywords
from ...core.settings import Settings
from ...engine.progress import Progress
from .masks import MaskChoice, Rule
from .request import Request
from .results import in_memory
from .source_file import with_nodata

if TYPE_CHECKING:
    from napari.layers import Image, Labels, Points, Shapes


@overload
def complete_layer(
    image_layer: "Image",
    mask_layer: "Labels | Image | Shapes | Points | None" = None,
    *,
    return_uncertainty: Literal[False] = False,
    ignore: "Labels | Image | Shapes | Points | None" = None,
    **options: Unpack[FillKeywords],
) -> "Image": ...


@overload
def complete_layer(
    image_layer: "Image",
    mask_layer: "Labels | Image | Shapes | Points | None" = None,
    *,
    return_uncertainty: Literal[True],
    ignore: "Labels | Image | Shapes | Points | None" = None,
    **options: Unpack[FillKeywords],
) -> "tuple[Image, Image]": ...


@overload
def complete_layer(
    image_layer: "Image",
    mask_layer: "Labels | Image | Shapes | Points | None" = None,
    *,
    return_uncertainty: bool,
    ignore: "Labels | Image | Shapes | Points | None" = None,
    **options: Unpack[FillKeywords],
) -> "Image | tuple[Image, Image]": ...


def complete_layer(
    image_layer: "Image",
    mask_layer: "Labels | Image | Shapes | Points | None" = None,
    *,
    channel_axis: int | None = None,
    stack_axis: int | None = None,
    preset: str = "balanced",
    settings: Settings | None = None,
    noise: float | None = None,
    tile_size: int | None = None,
    return_uncertainty: bool = False,
    progress: Progress | None = None,
    ignore: "Labels | Image | Shapes | Points | None" = None,
    denoise: bool = False,
    match_noise: bool = False,
    seed: int = 0,
) -> "Image | tuple[Image, Image]":
    """Fill the missing values of a napari layer, and return a new layer that is aligned with it.

    No viewer is needed, and the input layers are not changed.

    Parameters
    ----------
    image_layer : napari.layers.Image
        The image to fill. The alpha channel of an RGBA layer is copied to the result. A
        multiscale layer is filled at full resolution.
    mask_layer : napari.layers.Labels, Image, Shapes or Points, optional
        The values that are non-zero in this layer, or covered by its shapes or points, are
        missing. It is placed by world coordinates, as the viewer shows it, so it may have another
        offset, scale or extent than the image. NaN and infinite values always count as missing.
    channel_axis : int, optional
        The axis of colours or bands, which are filled together. An RGB layer does not need it.
    stack_axis : int, optional
        The axis of time or depth, along which neighbouring planes are used to fill each other.
    preset : {"fast", "balanced", "best", "paper"}, default "balanced"
        The trade-off between time and quality. "paper" runs the published MARLow method.
    settings : Settings, optional
        Values that override those of the preset.
    noise : float, optional
        The standard deviation of the measurement noise, in the image's units. By default it is
        estimated from the image.
    tile_size : int, optional
        The side of a tile in pixels, 8 or more. By default it is chosen from the image's shape.
    return_uncertainty : bool, default False
        Whether to return a second layer with the standard deviation of each value.
    progress : callable, optional
        A function that is called as ``progress(done, total)`` during the computation. An
        exception that it raises stops the computation and reaches the caller.
    ignore : napari.layers.Labels, Image, Shapes or Points, optional
        A layer that marks the values that are neither filled nor used. It is placed in the same
        way as `mask_layer`, and takes precedence over it.
    denoise : bool, default False
        Whether to replace the known values with their noise-free estimates too.
    match_noise : bool, default False
        Whether to fill with a random sample that has the texture and noise of its surroundings,
        instead of the mean. It can't be combined with `denoise`.
    seed : int, default 0
        The random seed for `match_noise`. The same seed gives the same result.

    Returns
    -------
    layer : napari.layers.Image
        The filled image, with the source's transforms, display settings and metadata.
        ``metadata["marlow"]`` records how it was made. It is held in memory even if the source
        is lazy, because napari would otherwise compute it again on every redraw.
    std : napari.layers.Image
        Returned only with ``return_uncertainty=True``. It holds the standard deviation of each
        filled value, as float32 in the image's units. It is 0 at known values, unless `denoise`
        is set.

    Raises
    ------
    TypeError
        If `image_layer`, `mask_layer` or `ignore` is not a layer of a kind listed above, or if
        another argument has the wrong type.
    ValueError
        If the mask or `ignore` can't be placed on the image, an option has an invalid value, the
        image has no known value, or the result would not fit in memory.

    See Also
    --------
    complete : Fill an array.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Image, Labels
    >>> from napari_marlow import complete_layer
    >>> data = np.full((32, 32), 100, np.uint8)
    >>> data[10:13, 10:13] = 0
    >>> image, mask = Image(data, name="scan"), Labels(data == 0)
    >>> layer = complete_layer(image, mask, preset="fast")
    >>> layer.name
    'scan completed'
    >>> int(layer.data[11, 11])
    100

    Ask for the uncertainty to get a second layer.

    >>> layer, std = complete_layer(image, mask, preset="fast", return_uncertainty=True)
    >>> std.name, std.data.shape
    ('scan uncertainty', (32, 32))
    """
    from napari.layers import Image, Labels, Points, Shapes

    if not isinstance(image_layer, Image):
        raise TypeError(
            f"image_layer must be a napari Image layer, not {type(image_layer).__name__}. "
            "For arrays, use complete."
        )
    for name, layer in (("mask_layer", mask_layer), ("ignore", ignore)):
        if not isinstance(layer, Labels | Image | Shapes | Points | None):
            raise TypeError(
                f"{name} must be a napari Labels, Image, Shapes or Points layer, not "
                f"{type(layer).__name__}. Wrap an array in napari.layers.Labels."
            )
    choice = MaskChoice(Rule.NANS if mask_layer is None else mask_layer, ignore=ignore)
    request = Request.of([image_layer], choice, channel_axis=channel_axis, stack_axis=stack_axis)
    request = with_nodata(request, image_layer)
    job = request.job(
        preset=preset,
        settings=settings,
        noise=noise,
        tile_size=tile_size,
        return_uncertainty=return_uncertainty,
        denoise=denoise,
        match_noise=match_noise,
        seed=seed,
    )
    layers = in_memory(request, job, progress).layers([image_layer])
    return (layers[0], layers[1]) if return_uncertainty else layers[0]
