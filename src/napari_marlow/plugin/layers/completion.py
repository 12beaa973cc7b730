"""The public function for layers, which needs neither Qt nor a viewer."""

from typing import Any

from ...core.settings import Settings
from ...engine.progress import Progress
from .masks import MaskChoice, Rule
from .request import Request
from .results import in_memory
from .source_file import with_nodata


def complete_layer(
    image_layer: Any,
    mask_layer: Any = None,
    *,
    channel_axis: int | None = None,
    stack_axis: int | None = None,
    preset: str = "balanced",
    settings: Settings | None = None,
    noise: float | None = None,
    tile_size: int | None = None,
    return_uncertainty: bool = False,
    progress: Progress | None = None,
    ignore: Any = None,
    denoise: bool = False,
    match_noise: bool = False,
    seed: int = 0,
) -> Any:
    """Fill the missing values of a napari layer, and return a new layer that lies on it.

    The options are those of `complete`. Neither layer is changed.

    Parameters
    ----------
    image_layer : napari.layers.Image
        An RGB layer needs no ``channel_axis``, and its alpha channel is carried over. A
        multiscale layer is completed at full resolution.
    mask_layer : a Labels, Image, Shapes or Points layer, optional
        What is non-zero, or drawn on, is missing.
        It is placed by world coordinates, as the viewer shows it, so it
        may have another offset, scale or extent. NaN and ±inf always count as missing.
    ignore : a layer of those kinds, optional
        What is neither filled nor used. It is placed as the mask is.

    Returns
    -------
    layer : napari.layers.Image
        Held in memory, even if the source is lazy, as napari would otherwise complete it again
        on every redraw. It has the source's transforms, display settings and metadata, and
        ``metadata["marlow"]`` records how it was made.
    std : napari.layers.Image
        Only with ``return_uncertainty``: the error bars, as float32 in the image's units.

    Raises
    ------
    ValueError, TypeError
        As `complete` does, and if the mask can't be placed on the image.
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
    return tuple(layers) if return_uncertainty else layers[0]
