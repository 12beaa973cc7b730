"""The sentences that the widget shows."""

import math
from pathlib import Path
from typing import Any

from ...accuracy.estimate import ErrorEstimate
from ...accuracy.suitability import looks_like_classes, many_were_screened
from ...errors import Argument, InputError, LostPlaneError, OutputExistsError, TooLargeError
from ...job.array_types import Record
from ...job.job import Job
from ..layers.axes import Role
from ..layers.gap_count import MAX_TRUSTED_DEPTH, GapCount
from ..layers.masks import MaskChoice
from ..layers.ranking import Defect
from ..layers.request import Request
from ..layers.results import Result

ROTATION_NOT_SAVED = (
    "OME-Zarr stores the pixel size, but the layer's rotation and shear are not saved."
)
UNCERTAINTY_HIDDEN = "The uncertainty layer is hidden, so that it does not cover the result."
OUT_OF_DATE = "The result is out of date. Fill or Save updates it."
_WIDE = f"Some gaps reach over {MAX_TRUSTED_DEPTH} pixels from any measured pixel"
_LIMIT = "To leave them alone, set 'Widest gap' under Mask options."
WIDE_GAPS = f"{_WIDE}, so their fill would be invented. {_LIMIT}"
WIDE_GAPS_FILLED = f"{_WIDE}, so their fill is invented. {_LIMIT}"


def error(problem: BaseException) -> str:
    """Return the message for an error, naming the widget's controls instead of arguments."""
    match problem:
        case LostPlaneError():
            return (
                f"{problem.cause} To fill it from its neighbours in time or depth, set that axis "
                f"to {Role.STACK.value}; otherwise leave it out."
            )
        case OutputExistsError():
            return f"{problem.cause} Choose another path."
        case TooLargeError():
            return f"{problem.cause} Choose a folder for 'Work on disk' under More options."
        case InputError():
            return problem.worded(_control)
        case MemoryError():
            return (
                "There is not enough memory. Choose a folder for 'Work on disk' under More options."
            )
        case ValueError() | TypeError() | OSError() if str(problem):
            return str(problem)
    return f"{type(problem).__name__}: {problem}"


def _control(argument: Argument) -> str:
    return (
        f"the quality '{str(argument.value).title()}'"
        if argument.name == "preset"
        else str(argument)
    )


def percent(fraction: float) -> str:
    """Format a fraction as a percentage. It is never rounded to 0% or 100%."""
    if 0 < fraction < 0.0001:
        return "under 0.01%"
    if 0.999 < fraction < 1:
        return "over 99.9%"
    return f"{100 * fraction:.{3 if fraction >= 0.1 else 2}g}%"


def amount(found: GapCount, request: Request) -> str:
    """Return a message that says how much will be filled."""
    if found.seen < 1:
        share = f"About {percent(found.missing)} of the image" if found.missing else "Nothing"
        return f"{share} will be filled, judging by a sample of {percent(found.seen)}."
    if not found.missing and request.mask is not None:
        return "Nothing is marked yet. Paint over what should be filled, or change the mask."
    if not found.missing:
        return "Nothing is marked yet. Press 'Paint mask' or 'Find defects', or choose a mask."
    if found.missing == 1:
        return "Everything is marked as missing. If the mask marks the known values, invert it."
    values = round(found.missing * found.values)
    text = f"{_pixels(found.pixels, values, request)} will be filled."
    if found.solid:
        text += " That is most of the image, in one solid piece: is the mask inverted?"
    return text


def filled(result: Result, seconds: float, path: Path | None = None) -> str:
    """Return a message that says how much was filled, how, and in how many ``seconds``."""
    record, channels = result.record, result.request.channel_axis
    values, pixels = record["values_filled"], record["values_filled"] if channels is None else None
    if result.kept is not None and channels is not None:
        pixels = int(result.kept.filled.any(channels).sum())
    how = " and denoised the rest" if record["denoise"] else ""
    how = " with matching noise" if record["match_noise"] else how
    written = "" if path is None else f" The result is in {path.name}."
    return f"Filled {_pixels(pixels, values, result.request)}{how} in {duration(seconds)}.{written}"


def _pixels(pixels: int | None, values: int, request: Request) -> str:
    """Describe a number of pixels. If only some channels are affected, count the values too."""
    shape, axis = request.image.shape, request.channel_axis
    share = percent(values / math.prod(shape))
    if pixels is None:
        return f"{share} of the image"
    if axis is not None and pixels * shape[axis] != values:
        return f"{_counted(values, 'value')} ({share}) in {_counted(pixels, 'pixel')}"
    return f"{_counted(pixels, 'pixel')} ({share})"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun if count == 1 else noun + 's'}"


def advice(job: Job, record: Record) -> list[str]:
    """Return advice on a finished job, if any. It reads pixels, so call it in a worker thread."""
    if record["values_filled"] and looks_like_classes(job):
        return [
            "This looks like a map of classes or labels. The fill has values between the classes, "
            "which mean nothing. See 'Maps of classes' in the manual for a way to avoid them."
        ]
    if not many_were_screened(job, record):
        return []
    return [
        f"{record['values_screened']:,} values outside the mask look like hot pixels, spikes, a "
        "caption or padding. They were not used, and are unchanged. To repair defects, press "
        "'Find defects'."
    ]


def treatment(options: dict[str, Any]) -> str:
    """Return a warning if ``options`` denoise or add noise, as their controls may be hidden."""
    if options["denoise"]:
        return "Measured values will be denoised too."
    return "Random noise will be added to the filled pixels." if options["match_noise"] else ""


def opened_as_labels(name: str) -> str:
    """Return the message for a detector image that napari has opened as a Labels layer."""
    return f"napari has opened '{name}' as labels. If it is your image, press 'Use as image'."


def defect(number: int, count: int, found: Defect, request: Request) -> str:
    """Describe the defect ``found``, which is ``number`` (counted from 0) of ``count``."""
    row, column = (found.indices[0][axis - request.joint] for axis in request.plane)
    side = "above" if found.excess >= 0 else "below"
    return (
        f"Defect {number + 1:,} of {count:,}, at row {row} and column {column}, lies "
        f"{_number(abs(found.excess))} {side} its surroundings. Press K if it is not a defect, "
        "or N for the next."
    )


def conflicting_results(count: int) -> str:
    """Return the message for ``count`` files that have results made with other settings."""
    return (
        f"For {_counted(count, 'file')}, the folder has a result that was made with other "
        "settings. Press 'Replace the results' or 'Use another folder'."
    )


def accuracy(estimate: ErrorEstimate) -> str:
    """Return a message that compares the expected error with that of plain interpolation."""
    ours, plain = (_number(rmse) for rmse in (estimate.rmse, estimate.interpolation_rmse))
    return (
        f"Expect filled values to be off by about {ours} (RMS, in the image's units), "
        f"against {plain} for plain interpolation."
    )


def duration(seconds: float) -> str:
    """Format a duration in seconds, minutes or hours."""
    if seconds < 90:
        return f"{seconds:.{1 if seconds < 10 else 0}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def _number(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e9 else f"{value:.3g}"


def reach(request: Request, choice: MaskChoice) -> str:
    """Return sentences on what the count includes or excludes, which may not be visible."""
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
        sentences.append(f"The mask applies to all {planes:,} planes.")
    if request.joint:
        sentences.append(f"{request.image.shape[0]} layers are filled together.")
    if choice.grow:
        sentences.append(f"That includes a margin of {choice.grow} px.")
    if choice.partner is not None:
        sentences.append(f"That includes the strokes on '{choice.partner.name}'.")
    if choice.max_width:
        sentences.append(f"Gaps over {choice.max_width} px wide are left alone.")
    if choice.ignore is not None:
        sentences.append(f"What '{choice.ignore.name}' marks is left alone.")
    return " ".join(sentences)
