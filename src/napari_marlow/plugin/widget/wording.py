"""The sentences that the widget shows."""

import math
from pathlib import Path
from typing import Any

from ...accuracy.estimate import ErrorEstimate
from ...accuracy.suitability import looks_like_classes, many_were_screened
from ...errors import Argument, InputError, LostPlaneError, OutputExistsError, TooLargeError
from ...job.job import Job
from ..layers.axes import Role
from ..layers.masks import MaskChoice
from ..layers.request import Request
from ..layers.survey import Survey

TURNED = " OME-Zarr holds the pixel size, but no rotation or shear."
HIDDEN = " The uncertainty layer is hidden, so as not to cover the result."


def error(problem: BaseException) -> str:
    """Errors name the arguments of the Python functions; in the widget, the cure is a control."""
    match problem:
        case LostPlaneError():
            return (
                f"{problem.cause} To fill it from its neighbours in time or depth, set that axis "
                f"to {Role.STACK.value}; otherwise leave it out."
            )
        case OutputExistsError():
            return f"{problem.cause} Choose another path."
        case TooLargeError():
            return f"{problem.cause} Choose a path under 'Save to'."
        case InputError():
            return problem.worded(_control)
        case MemoryError():
            return "There is not enough memory. Choose a path under 'Save to' to write to disk."
        case ValueError() | TypeError() | OSError() if str(problem):
            return str(problem)
    return f"{type(problem).__name__}: {problem}"


def _control(argument: Argument) -> str:
    return f"the {argument.value} preset" if argument.name == "preset" else str(argument)


def percent(fraction: float) -> str:
    """Never 0% or 100% unless that is exact."""
    if 0 < fraction < 0.0001:
        return "under 0.01%"
    if 0.999 < fraction < 1:
        return "over 99.9%"
    return f"{100 * fraction:.{3 if fraction >= 0.1 else 2}g}%"


def amount(found: Survey) -> str:
    if found.seen < 1:
        share = f"About {percent(found.missing)} of the values" if found.missing else "Nothing"
        return f"{share} will be filled, judging by {percent(found.seen)} of the image."
    if not found.missing:
        return "Nothing is marked as missing yet. Choose a mask, paint one, or find defects."
    if found.missing == 1:
        return "Everything is marked as missing. If the mask marks the known values, invert it."
    doubt = " That is most of the image, in one solid piece: is the mask inverted?" * found.solid
    return f"{_values(round(found.missing * found.values), found.missing)} will be filled.{doubt}"


def filled(record: dict[str, Any], seconds: float, path: Path | None = None) -> str:
    count = _values(record["values_filled"], record["fraction_filled"])
    saved = "" if path is None else f" Saved as {path.name}."
    how = " and denoised the rest" * record["denoise"] + " with a draw" * record["match_noise"]
    return f"Filled {count}{how} in {duration(seconds)}.{saved}"


def advice(job: Job, record: dict[str, Any]) -> str:
    """What else the image needs, if anything. It reads some pixels, so call it in a worker."""
    if record["values_filled"] and looks_like_classes(job):
        return (
            " This looks like a map of classes or labels. The fill has values between the classes, "
            "which mean nothing. See 'Maps of classes' in the manual for a way to avoid them."
        )
    if not many_were_screened(job, record):
        return ""
    return (
        f" {record['values_screened']:,} values outside the mask look like hot pixels, spikes, a "
        "caption or padding. They were not used, and are unchanged. To repair defects, press "
        "'Find defects'."
    )


def treatment(options: dict[str, Any]) -> str:
    """What must not go unseen in a closed fold."""
    if options["denoise"]:
        return "Measured values will be denoised too."
    return "The fill will be a random draw." if options["match_noise"] else ""


def accuracy(estimate: ErrorEstimate) -> str:
    ours, plain = (_number(rmse) for rmse in (estimate.rmse, estimate.interpolation_rmse))
    return (
        f"Expect filled values to be off by about {ours} (RMS, in the image's units), "
        f"against {plain} for plain interpolation."
    )


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.{1 if seconds < 10 else 0}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def _values(count: int, fraction: float) -> str:
    return f"{count:,} value{'s' * (count != 1)} ({percent(fraction)})"


def _number(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e9 else f"{value:.3g}"


def reach(request: Request, choice: MaskChoice) -> str:
    """What a count includes or leaves out that the canvas may not show."""
    sentences = []
    shapes = zip(
        request.image.shape, getattr(request.mask, "shape", request.image.shape), strict=True
    )
    planes = math.prod(
        ours
        for axis, (ours, theirs) in enumerate(shapes)
        if theirs == 1 and axis not in (*request.plane, request.shared_axis)
    )
    if planes > 1:
        sentences.append(f"The mask holds for all {planes:,} planes.")
    if request.joint:
        sentences.append(f"{request.image.shape[0]} layers are filled together.")
    if choice.grow:
        sentences.append(f"That includes a margin of {choice.grow} px.")
    if choice.ignore is not None:
        sentences.append(f"What '{choice.ignore.name}' marks is left alone.")
    return " ".join(sentences)
