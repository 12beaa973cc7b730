"""What the command says."""

from typing import Any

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


def _flag(argument: Argument) -> str:
    flag = "--" + argument.name.replace("_", "-")
    return flag if argument.value is None or argument.value is True else f"{flag} {argument.value}"


def summary(job: Job, output: Output, record: dict[str, Any]) -> str:
    written = str(output.path)
    if job.options.uncertainty:
        written += f" and {output.error_bars.path}"
    if not record["values_filled"]:
        return f"Filled 0 values, as none was missing, and wrote {written}"
    roles = {"channels": job.layout.channel_axis, "stack": job.layout.stack_axis}
    axes = "".join(
        f", {role} on axis {axis}"
        for role, axis in roles.items()
        if axis is not None and job.shape[axis] > 1
    )
    return (
        f"Filled {record['values_filled']:,} values ({100 * record['fraction_filled']:.3g}% of "
        f"{'x'.join(map(str, job.shape))} {job.dtype.name}{axes}) and wrote {written}"
    )
