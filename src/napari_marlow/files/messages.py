"""What is said of a file, with the command's flags as the cures."""

from typing import Any

from ..accuracy.suitability import looks_like_classes, many_were_screened
from ..errors import Argument, InputError, NothingKnownError
from ..io.output import Output
from ..job.job import Job


def refusal(error: BaseException) -> str:
    """An error's message, with the command's flags as the cure."""
    if isinstance(error, NothingKnownError):
        return (
            f"{error.cause} Non-zero in the mask means missing; pass --invert-mask if it marks "
            "the known values."
        )
    return error.worded(_flag) if isinstance(error, InputError) else str(error)


def one_line(error: BaseException) -> str:
    return " ".join(refusal(error).splitlines()) or type(error).__name__


def _flag(argument: Argument) -> str:
    flag = "--" + argument.name.replace("_", "-")
    return flag if argument.value is None or argument.value is True else f"{flag} {argument.value}"


def advice(job: Job, record: dict[str, Any], has_searched: bool) -> list[str]:
    """What else the image needs, if anything."""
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


def summary(job: Job, output: Output, record: dict[str, Any]) -> str:
    written = str(output.path)
    if job.options.uncertainty:
        written += f" and {output.error_bars.path}"
    denoised = "denoised the measured ones, " * job.options.denoise
    if not record["values_filled"]:
        reason = "none was missing" if job.ignore is None else "none was left to fill"
        return f"Filled 0 values, as {reason}, {denoised}and wrote {written}"
    draw = f" with a draw of seed {job.options.seed}" * job.options.match_noise
    roles = {"channels": job.layout.channel_axis, "stack": job.layout.stack_axis}
    axes = "".join(
        f", {role} on axis {axis}"
        for role, axis in roles.items()
        if axis is not None and job.shape[axis] > 1
    )
    return (
        f"Filled {record['values_filled']:,} values ({100 * record['fraction_filled']:.3g}% of "
        f"{'x'.join(map(str, job.shape))} {job.dtype.name}{axes}){draw}"
        f"{', ' + denoised if denoised else ' '}and wrote {written}"
    )
