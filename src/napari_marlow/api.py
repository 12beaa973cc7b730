"""The public functions for arrays."""

import logging
import os
from typing import Any

from .accuracy.estimate import ErrorEstimate, estimate_job
from .core.settings import Settings
from .engine.in_memory import compute
from .engine.progress import Progress, check_progress
from .job.job import Job


def complete(
    image: Any,
    mask: Any = None,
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
    preset : {"fast", "balanced", "best", "paper"}
        Trades time for quality. "paper" runs the published equations [1]_.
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
        nor used, and come back bit for bit, NaN too. It wins over `mask`.
    denoise : bool
        Also replace the known values with their noise-free estimates. This is the only way that
        a measured value changes.
    match_noise : bool
        Fill with one plausible draw, which has the grain and noise of its surroundings, in place
        of the mean. It can't be combined with `denoise`.
    seed : int
        Picks the draw. The same seed gives the same bits, on any scheduler.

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
    .. [1] Li, Liu, Xiong, Sun and Guo, "MARLow: A Joint Multiplanar Autoregressive and Low-Rank
       Approach for Image Completion", ECCV 2016.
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
    return (result, std) if return_uncertainty else result


def complete_to_zarr(
    image: Any,
    mask: Any,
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
    ignore: Any = None,
    denoise: bool = False,
    match_noise: bool = False,
    seed: int = 0,
) -> Any:
    """Complete an image of any size into a zarr store, tile by tile.

    A run that was stopped in any way resumes when it is called again, and gives the same bits.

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
    return (result, std) if return_uncertainty else result


def estimate_error(
    image: Any,
    mask: Any = None,
    *,
    channel_axis: int | None = None,
    stack_axis: int | None = None,
    preset: str = "balanced",
    settings: Settings | None = None,
    noise: float | None = None,
    tile_size: int | None = None,
    progress: Progress | None = None,
    ignore: Any = None,
) -> ErrorEstimate:
    """Estimate the error that `complete` makes on this image, given the same arguments.

    Known values are hidden in a pattern like the mask's, completed, and compared with what was
    measured. Of a large image, only a few windows that hold damage are used. A repeat gives the
    same estimate.

    The estimate assumes that the missing values resemble the known ones around them. It is too
    low where they are missing because they differ, as saturated peaks do.

    Raises
    ------
    ValueError, TypeError
        As `complete` does, and if nothing is missing or too little is known to hide any of it.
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
    image: Any,
    *,
    channel_axis: int | None = None,
    stack_axis: int | None = None,
    ignore: Any = None,
    sensitivity: float = 1.0,
    progress: Progress | None = None,
) -> Any:
    """Find the bad values of an image that has no mask. What is in doubt is left.

    If values that stand far out are left, or some can't be judged, a warning on the logger
    ``napari_marlow`` gives the reason and what to try.

    Parameters
    ----------
    image, channel_axis, stack_axis, progress
        As for `complete`. Twelve or more channels are taken for a spectrum. The planes of a
        stack or a batch are taken for frames from one detector. A 1-D array is a spectrum.
    ignore : NumPy, dask or zarr array, optional
        Shaped like a mask. The values that it marks are neither judged nor used, and nor are
        NaN, infinities and masked values. They all get the label 0.
    sensitivity : float
        Above 0. A higher one finds all that a lower one does, and more: 2 is bold, 0.5 cautious.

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
    """
    from .defects.label_codes import doubts
    from .defects.search import Search

    axes: dict[str, Any] = {"channel_axis": channel_axis, "stack_axis": stack_axis}
    search = Search.create(image, **axes, ignore=ignore, sensitivity=sensitivity)
    check_progress(progress)
    if search.job.is_lazy:
        return search.lazy(progress)
    labels, counts = search.compute(progress)
    for text in doubts(counts):
        logging.getLogger("napari_marlow").warning(text)
    return labels
