"""The public estimate of a completion's error."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .accuracy.sampling import Sample
from .accuracy.trial import Trial, run_trial
from .core.settings import Settings
from .tiling.job import Job
from .tiling.progress import Progress, check_progress
from .tiling.reader import check_something_is_known
from .tiling.run import compute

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
    method: dict[str, Any] = {
        "preset": preset,
        "settings": settings,
        "noise": noise,
        "tile_size": tile_size,
    }
    job = Job.create(image, mask, channel_axis=channel_axis, stack_axis=stack_axis, **method)
    check_progress(progress)
    check_something_is_known(job)
    done = 0

    def report(steps: float = 0) -> None:
        nonlocal done
        done = max(done, int(steps))
        if progress is not None:
            progress(done, STEPS)

    def fill(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
        stack = None if stack_axis is None else 0
        window = Job.create(values, missing, channel_axis=1, stack_axis=stack, **method)
        return compute(window, lambda now, total: report(start + share * now / total)).result

    rng = np.random.default_rng(0)
    sample = Sample(job, rng, lambda fraction: report(SEARCH_STEPS * fraction))
    share = (STEPS - 1 - SEARCH_STEPS) / sample.count
    trials, extremes = [], []
    for index, (values, missing) in enumerate(sample):
        report(start := SEARCH_STEPS + index * share)
        if not missing.all():
            trials.append(run_trial(values, missing, fill, rng, report))
            extremes += [float(values[~missing].min()), float(values[~missing].max())]
    if not trials:
        raise ValueError(
            "No known value lies near the missing ones, so the error can't be estimated. "
            "Non-zero in the mask means missing; invert it if it marks the known values."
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
