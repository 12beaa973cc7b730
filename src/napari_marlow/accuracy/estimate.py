"""The estimate of a completion's error, from trials on a few windows."""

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
from ..job.layout import INVERT
from .sampling import Windows
from .trial import Trial, run_trial

#: What ``progress`` counts up to, and the part of that which the search for damage takes.
STEPS, SEARCH_STEPS = 1000, 50
#: The most by which the roughness around the real gaps scales the squared error.
ROUGHER = 4


@dataclass(frozen=True)
class ErrorEstimate:
    """How far the filled values are likely to be from the true ones.

    Attributes
    ----------
    rmse
        Root-mean-square error over the missing values, in the image's units.
    interpolation_rmse
        The same for plain interpolation, plane by plane.
    psnr
        ``20 log10(peak / rmse)`` in dB, so over the missing values alone. The peak is 255 for
        uint8, and otherwise the range of the known values that were sampled.
    """

    rmse: float
    interpolation_rmse: float
    psnr: float


def _without_flaws(tile: Tile) -> Tile:
    """A hot pixel or a caption that was hidden in a trial would count as an error of the fill."""
    outliers, plateaus, _ = screen(tile.values.copy(), tile.missing, tile.gaps)
    flaws = (outliers | plateaus) & ~tile.missing
    if not flaws.any():
        return tile
    values, ignored = np.where(flaws, 0, tile.values), flaws | (tile.missing ^ tile.gaps)
    return replace(tile, values=values, missing=tile.missing | flaws, ignored=ignored)


def estimate_job(job: Job, tile_size: int | None, progress: Progress | None) -> ErrorEstimate:
    """Run trials on windows of a job, which are cut into tiles of this size in their turn."""
    check_progress(progress)
    check_something_is_known(job)
    done = 0

    def report(steps: float = 0) -> None:
        nonlocal done
        done = max(done, int(steps))
        if progress is not None:
            progress(done, STEPS)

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
    share = (STEPS - 1 - SEARCH_STEPS) / windows.count
    trials, extremes = [], []
    for index, tile in enumerate(windows):
        report(start := SEARCH_STEPS + index * share)
        tile = _without_flaws(tile)
        if (known := tile.values[~tile.missing]).size:
            trials.append(run_trial(tile, fill, rng, report))
            extremes += [float(known.min()), float(known.max())]
    if not trials:
        raise NothingKnownError(
            "No known value lies near the missing ones, so the error can't be estimated.", INVERT
        )
    report(STEPS)
    mean = Trial(*np.mean(trials, axis=0))
    # A few holes may well lie on busier or calmer ground than their copies did.
    rougher = mean.real_roughness / mean.hidden_roughness if mean.hidden_roughness else 1
    rougher = min(max(rougher, 1 / ROUGHER), ROUGHER)
    rmse, interpolation_rmse = (math.sqrt(rougher * error) for error in mean[:2])
    peak = 255 if job.dtype == np.uint8 else max(extremes) - min(extremes)
    psnr = 20 * math.log10(peak / rmse) if rmse and peak else math.inf
    return ErrorEstimate(rmse, interpolation_rmse, psnr)
