"""Estimate the error of a completion from trials on a few windows of the image."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..core.screen import screen
from ..core.tile import Tile
from ..engine.in_memory import compute
from ..engine.progress import Progress, check_progress
from ..engine.tiles.reader import check_something_is_known
from ..errors import NothingKnownError
from ..job.job import Job
from ..job.layout import INVERT_MASK_ADVICE
from .sampling import Windows
from .trial import Trial, run_trial

#: The total that is passed to ``progress``, and the steps of it spent searching for missing values.
TOTAL_STEPS, SEARCH_STEPS = 1000, 50
#: The largest factor by which the roughness correction may raise or lower the squared error.
MAX_ROUGHNESS_RATIO = 4


@dataclass(frozen=True)
class ErrorEstimate:
    """The estimated error of the filled values, as returned by `estimate_error`.

    The estimate comes from hiding known values in the pattern of the real gaps, filling them, and
    comparing the result with the hidden values. Instances are immutable.

    Attributes
    ----------
    rmse : float
        The estimated root-mean-square error over the missing values, in the image's units. It is
        measured against the recorded values, so it includes their noise.
    interpolation_rmse : float
        The same error for plain interpolation, plane by plane. It is a baseline for ``rmse``.
    psnr : float
        The peak signal-to-noise ratio over the missing values only, ``20 * log10(peak / rmse)``,
        in dB. The peak is 255 for uint8 images, and otherwise the range of the known values that
        were sampled. It is infinite if ``rmse`` or the peak is zero.

    See Also
    --------
    estimate_error : Compute this estimate for an image and a mask.
    complete : Fill the missing values, optionally with an uncertainty for each value.

    Examples
    --------
    Estimate the error of filling a tenth of the pixels of a pattern whose noise has a standard
    deviation of 2. The noise cannot be predicted, so the error is a little larger than that.

    >>> import numpy as np
    >>> from napari_marlow import estimate_error
    >>> rng = np.random.default_rng(0)
    >>> rows, columns = np.mgrid[:64, :64]
    >>> image = 100 + 50 * np.sin(rows / 3) * np.cos(columns / 4) + rng.normal(0, 2, (64, 64))
    >>> mask = rng.random(image.shape) < 0.1
    >>> estimate = estimate_error(image, mask)
    >>> 1.8 < estimate.rmse < 3
    True
    >>> estimate.rmse < estimate.interpolation_rmse
    True
    >>> estimate.psnr > 30
    True
    """

    rmse: float
    interpolation_rmse: float
    psnr: float


def _without_outliers(tile: Tile) -> Tile:
    """Return the tile with outliers and plateaus, such as hot pixels and captions, excluded.

    If a trial hid such a value, the difference would wrongly count as an error of the fill.
    """
    outliers, plateaus, _ = screen(tile.values.copy(), tile.missing, tile.gaps)
    flaws = (outliers | plateaus) & ~tile.missing
    if not flaws.any():
        return tile
    values, ignored = np.where(flaws, 0, tile.values), flaws | (tile.missing ^ tile.gaps)
    return replace(tile, values=values, missing=tile.missing | flaws, ignored=ignored)


def estimate_job(job: Job, tile_size: int | None, progress: Progress | None) -> ErrorEstimate:
    """Estimate a job's error from trials on sampled windows.

    ``tile_size`` is the side, in pixels, of the tiles in which each window is filled, or None.
    """
    check_progress(progress)
    check_something_is_known(job)
    done = 0

    def report(steps: float = 0) -> None:
        nonlocal done
        done = max(done, int(steps))
        if progress is not None:
            progress(done, TOTAL_STEPS)

    def fill(tile: Tile) -> np.ndarray:
        window = Job.create(
            tile.values,
            tile.missing,
            ignore=tile.ignored,
            channel_axis=1,
            stack_axis=None if job.layout.stack_axis is None else 0,
            preset=job.options.preset,
            settings=job.options.settings,
            noise=job.options.noise,
            tile_size=tile_size,
        )
        return compute(window, lambda now, total: report(start + share * now / total)).result

    rng = np.random.default_rng(0)
    windows = Windows(job, rng, lambda fraction: report(SEARCH_STEPS * fraction))
    share = (TOTAL_STEPS - 1 - SEARCH_STEPS) / windows.count
    trials, extremes = [], []
    for index, tile in enumerate(windows):
        report(start := SEARCH_STEPS + index * share)
        tile = _without_outliers(tile)
        if (known := tile.values[~tile.missing]).size:
            trials.append(run_trial(tile, fill, rng, report))
            extremes += [float(known.min()), float(known.max())]
    if not trials:
        raise NothingKnownError(
            "No known value lies near the missing ones, so the error can't be estimated. "
            "Check the mask.",
            INVERT_MASK_ADVICE,
        )
    report(TOTAL_STEPS)
    mean = Trial(*np.mean(trials, axis=0))
    # If there are few holes, the image may be rougher or smoother there than at their copies.
    roughness_ratio = mean.real_roughness / mean.hidden_roughness if mean.hidden_roughness else 1
    roughness_ratio = min(max(roughness_ratio, 1 / MAX_ROUGHNESS_RATIO), MAX_ROUGHNESS_RATIO)
    rmse, interpolation_rmse = (math.sqrt(roughness_ratio * error) for error in mean[:2])
    peak = 255 if job.dtype == np.uint8 else max(extremes) - min(extremes)
    psnr = 20 * math.log10(peak / rmse) if rmse and peak else math.inf
    return ErrorEstimate(rmse, interpolation_rmse, psnr)
