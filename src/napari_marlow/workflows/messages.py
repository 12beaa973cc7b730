"""The messages about a file. Their remedies name the command's flags."""

from ..accuracy.suitability import looks_like_classes, many_were_screened
from ..errors import Argument, FileError, InputError, NothingKnownError
from ..io.masks.values import opacity
from ..io.metadata import listed
from ..io.output import Output
from ..io.picture import Picture
from ..job.array_types import Array, Record
from ..job.job import Job
from ..job.layout import INVERT_MASK_ADVICE
from .flags import Flags, as_flag


def refusal(error: BaseException) -> str:
    """Return an error's message, with each argument written as the command's flag."""
    cause = error.__cause__ if isinstance(error, FileError) else error
    if isinstance(cause, NothingKnownError):
        return (
            f"{str(error).removesuffix(INVERT_MASK_ADVICE)} Non-zero in the mask means missing; "
            "pass --invert-mask if it marks the known values."
        )
    return error.worded(as_flag) if isinstance(error, InputError) else str(error)


def one_line(error: BaseException) -> str:
    """Return an error's message as a single line."""
    return " ".join(refusal(error).splitlines()) or type(error).__name__


def nothing_marked() -> InputError:
    """Return the error for an image of integers in which nothing is said to be missing."""
    return InputError(
        "say what is missing, with ",
        *(Argument("mask", "FILE"), " or ", Argument("missing_value", "V"), ", or use "),
        *(Argument("find_defects", True), "."),
    )


def transparent_fills(image: Picture, filled: "Array | None") -> list[str]:
    """Return a note if some filled values lie in pixels that stay fully transparent."""
    if filled is None or not image.alpha:
        return []
    is_opacity, axis = opacity(image), image.names.index("s")
    stays_clear = (is_opacity & (image.data == 0) & ~filled).any(axis=axis, keepdims=True)
    if not (stays_clear & filled).any():
        return []
    return [
        "Some filled pixels are fully transparent, so viewers don't show them. Mark them in a "
        "mask of one plane, which fills their opacity too."
    ]


def advice(job: Job, record: Record, has_searched: bool) -> list[str]:
    """Return a warning if the image looks like a label map, or has unmarked defects."""
    if record["values_filled"] and looks_like_classes(job):
        return [
            "This looks like a map of classes or labels. The fill has values between the classes, "
            "which mean nothing. See 'Maps of classes' in docs/trust.md for a way to avoid them."
        ]
    if not many_were_screened(job, record):
        return []
    search = "a higher --sensitivity" if has_searched else "--find-defects"
    return [
        f"{record['values_screened']:,} values outside the mask look like hot pixels, spikes, a "
        "caption or padding. They were not used, and are unchanged. To repair defects, use "
        f"{search}."
    ]


def summary(job: Job, record: Record, label: str) -> str:
    """Return what was done to an image, as a sentence that " and wrote ..." can follow."""
    where = f" in {label}" if label else ""
    denoised = ", denoised the measured ones," if job.options.denoise else ""
    if not record["values_filled"]:
        reason = "none was missing" if job.ignore is None else "none was left to fill"
        return f"Filled 0 values{where}, as {reason}{denoised or ','}"
    draw = f" with a random sample of seed {job.options.seed}" if job.options.match_noise else ""
    roles = {"channels": job.layout.channel_axis, "stack": job.layout.stack_axis}
    axes = "".join(
        f", {role} on axis {axis}"
        for role, axis in roles.items()
        if axis is not None and job.shape[axis] > 1
    )
    return (
        f"Filled {record['values_filled']:,} values ({100 * record['fraction_filled']:.3g}% of "
        f"{'x'.join(map(str, job.shape))} {job.dtype.name}{axes}){where}{draw}{denoised}"
    )


def written(output: Output, flags: Flags) -> str:
    """List the result, its error bars and its mask."""
    wanted = [
        (output, True),
        (output.error_bars, flags.uncertainty),
        (output.mask, flags.save_mask),
    ]
    return listed([str(each.path) for each, is_wanted in wanted if is_wanted])
