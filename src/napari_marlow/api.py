"""The public functions for arrays."""

import logging
import os
from typing import TYPE_CHECKING, Literal, TypeAlias, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from .accuracy.estimate import ErrorEstimate, estimate_job
from .core.settings import Settings
from .engine.in_memory import compute
from .engine.progress import Progress, check_progress
from .job.array_types import Array, Sliceable
from .job.job import Job

if TYPE_CHECKING:
    import zarr

#: An image or a mask: anything that NumPy can convert, or an array that is read in parts.
Data: TypeAlias = ArrayLike | Sliceable


class FillKeywords(TypedDict, total=False):
    """The keyword arguments that arrays and layers share, for the overloads of both."""

    channel_axis: int | None
    stack_axis: int | None
    preset: str
    settings: Settings | None
    noise: float | None
    tile_size: int | None
    progress: Progress | None
    denoise: bool
    match_noise: bool
    seed: int


@overload
def complete(
    image: np.ndarray,
    mask: Data | None = None,
    *,
    return_uncertainty: Literal[False] = False,
    ignore: Data | None = None,
    **options: Unpack[FillKeywords],
) -> np.ndarray: ...
@overload
def complete(
    image: np.ndarray,
    mask: Data | None = None,
    *,
    return_uncertainty: Literal[True],
    ignore: Data | None = None,
    **options: Unpack[FillKeywords],
) -> tuple[np.ndarray, np.ndarray]: ...
@overload
def complete(
    image: Data,
    mask: Data | None = None,
    *,
    return_uncertainty: Literal[False] = False,
    ignore: Data | None = None,
    **options: Unpack[FillKeywords],
) -> Array: ...
@overload
def complete(
    image: Data,
    mask: Data | None = None,
    *,
    return_uncertainty: Literal[True],
    ignore: Data | None = None,
    **options: Unpack[FillKeywords],
) -> tuple[Array, Array]: ...
@overload
def complete(
    image: Data,
    mask: Data | None = None,
    *,
    return_uncertainty: bool,
    ignore: Data | None = None,
    **options: Unpack[FillKeywords],
) -> "Array | tuple[Array, Array]": ...
def complete(
    image: Data,
    mask: Data | None = None,
    *,
    channel_axis: int | None = None,
    stack_axis: int | None = None,
    preset: str = "balanced",
    settings: Settings | None = None,
    noise: float | None = None,
    tile_size: int | None = None,
    return_uncertainty: bool = False,
    progress: Progress | None = None,
    ignore: Data | None = None,
    denoise: bool = False,
    match_noise: bool = False,
    seed: int = 0,
) -> "Array | tuple[Array, Array]":
    """Fill the missing values of an image, a spectral cube or a stack.

    Parameters
    ----------
    image : NumPy, dask or zarr array
        Integers or floats. The plane is the last two axes other than `channel_axis` and
        `stack_axis`; any further axis is a batch of independent images. A 1-D array, such as a
        spectrum or a profile, is filled as one row.
    mask : NumPy, dask or zarr array, optional
        Non-zero means missing. It has the image's shape, that shape without the channel axis,
        the shape of one plane, or the image's rank with axes of length 1. NaN, infinities and
        the mask of a ``numpy.ma`` array always count as missing too.
    channel_axis : int, optional
        The axis of colours or bands, which are completed jointly.
    stack_axis : int, optional
        The axis of time or depth, along which neighbouring planes help each other.
    preset : {"balanced", "fast", "best", "paper"}
        Trades time for quality. "paper" runs the published equations.
    settings : Settings, optional
        Overrides single values of the preset.
    noise : float, optional
        Standard deviation of the measurement noise in the image's units. Estimated by default.
    tile_size : int, optional
        Side of a tile in pixels, 8 or more. By default it follows from the image's shape.
    return_uncertainty : bool
        Also return an error bar for each value.
    progress : callable, optional
        Called as ``progress(done, total)`` while a computation runs. An exception raised in it
        stops the run and reaches the caller.
    ignore : NumPy, dask or zarr array, optional
        Shaped like a mask. The values that it marks, such as a no-data collar, are neither filled
        nor used, and come back bit for bit, NaN too. It has priority over `mask`.
    denoise : bool
        Also replace the known values with their noise-free estimates. This is the only way that
        a measured value changes.
    match_noise : bool
        Fill with a random sample that has the texture and noise of its surroundings, instead of
        the smoother best estimate. It can't be combined with `denoise`.
    seed : int
        The random seed for `match_noise`. The same seed gives the same result on any scheduler.

    Returns
    -------
    result : array
        The image's shape and dtype, with known values unchanged. A lazy dask array if the image
        is a dask or zarr array, and a NumPy array otherwise.
    std : array
        Only with `return_uncertainty`. The standard deviation of each filled value in the
        image's units, as float32, and 0 at known values. With `denoise` it is that of every
        value about the noise-free one.

    Raises
    ------
    ValueError, TypeError
        For bad arguments, an image with no known value (a lazy one when it is computed), or a
        NumPy result that would not fit in memory, which `complete_to_zarr` can write.

    References
    ----------
    Li, Liu, Xiong, Sun and Guo, "MARLow: A Joint Multiplanar Autoregressive and Low-Rank
    Approach for Image Completion", ECCV 2016.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_marlow import complete
    >>> truth = np.sin(np.arange(64) / 5) * np.cos(np.arange(64) / 7)[:, None]
    >>> mask = np.random.default_rng(0).random(truth.shape) < 0.5
    >>> result, std = complete(np.where(mask, 0, truth), mask, return_uncertainty=True)
    >>> bool(np.abs(result - truth).mean() < 0.01)
    True
    >>> bool((result[~mask] == truth[~mask]).all())
    True
    """
    job = Job.create(
        image,
        mask,
        channel_axis=channel_axis,
        stack_axis=stack_axis,
        preset=preset,
        settings=settings,
        noise=noise,
        tile_size=tile_size,
        return_uncertainty=return_uncertainty,
        ignore=ignore,
        denoise=denoise,
        match_noise=match_noise,
        seed=seed,
    )
    check_progress(progress)
    if job.is_lazy:
        from .engine.lazy import lazy

        result, std = lazy(job, progress)
    else:
        result, std, _ = compute(job, progress)
    return result if std is None else (result, std)


@overload
def complete_to_zarr(
    image: Data,
    mask: Data | None,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    return_uncertainty: Literal[False] = False,
    ignore: Data | None = None,
    **options: Unpack[FillKeywords],
) -> "zarr.Array": ...
@overload
def complete_to_zarr(
    image: Data,
    mask: Data | None,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    return_uncertainty: Literal[True],
    ignore: Data | None = None,
    **options: Unpack[FillKeywords],
) -> "tuple[zarr.Array, zarr.Array]": ...
@overload
def complete_to_zarr(
    image: Data,
    mask: Data | None,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    return_uncertainty: bool,
    ignore: Data | None = None,
    **options: Unpack[FillKeywords],
) -> "zarr.Array | tuple[zarr.Array, zarr.Array]": ...
def complete_to_zarr(
    image: Data,
    mask: Data | None,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    channel_axis: int | None = None,
    stack_axis: int | None = None,
    preset: str = "balanced",
    settings: Settings | None = None,
    noise: float | None = None,
    tile_size: int | None = None,
    return_uncertainty: bool = False,
    progress: Progress | None = None,
    ignore: Data | None = None,
    denoise: bool = False,
    match_noise: bool = False,
    seed: int = 0,
) -> "zarr.Array | tuple[zarr.Array, zarr.Array]":
    """Complete an image of any size into a zarr store, tile by tile.

    A run that was stopped in any way resumes when it is called again, and gives the same result.

    Parameters
    ----------
    image, mask
        As for `complete`. The mask may be None.
    path : str or path
        A folder on a local or mounted disk. If it ends in ``.ome.zarr``, it gets OME-Zarr with
        a pyramid, whose axes are always in the order t, c, z, y, x.
    overwrite : bool
        Replace a zarr store at `path`, which stays as it is until the new one is whole. Nothing
        else is ever deleted, and a store that is seen to be an input is refused.
    channel_axis, stack_axis, preset, settings, noise, tile_size, return_uncertainty, progress
        As for `complete`.
    ignore, denoise, match_noise, seed
        As for `complete`.

    Returns
    -------
    result : zarr.Array
        The result at full resolution. The store's root attribute ``"marlow"`` says whether it is
        finished, and how it was made.
    std : zarr.Array
        Only with `return_uncertainty`. It is stored in the folder ``uncertainty`` under `path`.

    Raises
    ------
    ValueError, TypeError
        For bad arguments, or a `path` that holds anything but this same run.

    Examples
    --------
    >>> import dask.array as da
    >>> from napari_marlow import complete_to_zarr
    >>> image = da.full((64, 64), 5.0, chunks=32)
    >>> image[10] = float("nan")
    >>> result = complete_to_zarr(image, None, "repaired.zarr")
    >>> float(result[10, 0])
    5.0
    """
    job = Job.create(
        image,
        mask,
        channel_axis=channel_axis,
        stack_axis=stack_axis,
        preset=preset,
        settings=settings,
        noise=noise,
        tile_size=tile_size,
        return_uncertainty=return_uncertainty,
        ignore=ignore,
        denoise=denoise,
        match_noise=match_noise,
        seed=seed,
    )
    from .io.store.writer import write

    result, std, _ = write(job, path, overwrite=overwrite, progress=progress)
    return result if std is None else (result, std)


def estimate_error(
    image: Data,
    mask: Data | None = None,
    *,
    channel_axis: int | None = None,
    stack_axis: int | None = None,
    preset: str = "balanced",
    settings: Settings | None = None,
    noise: float | None = None,
    tile_size: int | None = None,
    progress: Progress | None = None,
    ignore: Data | None = None,
) -> ErrorEstimate:
    """Estimate the error that `complete` makes on this image, given the same arguments.

    Known values are hidden in a pattern like the mask's, completed, and compared with what was
    measured. Of a large image, only a few windows that hold damage are used. A repeat gives the
    same estimate.

    The estimate assumes that the missing values resemble the known ones around them. It is too
    low where they are missing because they differ, as saturated peaks do.

    Parameters
    ----------
    image, mask
        As for `complete`.
    channel_axis, stack_axis, preset, settings, noise, tile_size, progress, ignore
        As for `complete`. Give the same values as for the fill whose error you want to know.

    Returns
    -------
    ErrorEstimate
        The root mean square error of the filled values in the image's units, and that of plain
        interpolation for comparison.

    Raises
    ------
    ValueError, TypeError
        As `complete` does, and if nothing is missing or too little is known to hide any of it.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_marlow import estimate_error
    >>> rng = np.random.default_rng(0)
    >>> image = 100 * np.sin(np.arange(64) / 5) + rng.normal(0, 2, (64, 64))
    >>> estimate = estimate_error(image, rng.random(image.shape) < 0.2)
    >>> round(estimate.rmse)  # The noise can't be predicted.
    2
    """
    job = Job.create(
        image,
        mask,
        channel_axis=channel_axis,
        stack_axis=stack_axis,
        preset=preset,
        settings=settings,
        noise=noise,
        tile_size=tile_size,
        ignore=ignore,
    )
    return estimate_job(job, tile_size, progress)


def find_defects(
    image: Data,
    *,
    channel_axis: int | None = None,
    stack_axis: int | None = None,
    ignore: Data | None = None,
    sensitivity: float = 1.0,
    progress: Progress | None = None,
) -> Array:
    """Find hot pixels, cosmic rays, bad lines and spikes in an image that has no mask.

    Doubtful values are not labelled. If strong outliers remain, or some values can't be judged, a
    warning on the logger ``napari_marlow`` gives the reason and what to try.

    Parameters
    ----------
    image, channel_axis, stack_axis, progress
        As for `complete`. Twelve or more channels are taken for a spectrum. The planes of a
        stack or a batch are taken for frames from one detector. A 1-D array is a spectrum.
    ignore : NumPy, dask or zarr array, optional
        Shaped like a mask. The values that it marks are neither judged nor used, and nor are
        NaN, infinities and masked values. They all get the label 0.
    sensitivity : float
        Above 0. A higher value finds everything that a lower one does. Try 2, or 0.5.

    Returns
    -------
    labels : array of uint8
        The image's shape, usable as a mask: 0 good, 1 a pixel, track or spike, 2 a line, scar
        or blank frame, 3 a fault fixed on the detector. A lazy dask array if the image is a dask
        or zarr array.

    Raises
    ------
    ValueError, TypeError
        For bad arguments.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_marlow import find_defects
    >>> image = np.random.default_rng(0).normal(100, 3, (64, 64))
    >>> image[20, 30] = 4000
    >>> np.argwhere(find_defects(image)).tolist()
    [[20, 30]]
    """
    from .defects.label_codes import doubts
    from .defects.search import Search

    search = Search.create(
        image,
        channel_axis=channel_axis,
        stack_axis=stack_axis,
        ignore=ignore,
        sensitivity=sensitivity,
    )
    check_progress(progress)
    if search.job.is_lazy:
        return search.lazy(progress)
    labels, counts = search.compute(progress)
    for text in doubts(counts):
        logging.getLogger("napari_marlow").warning(text)
    return labels
