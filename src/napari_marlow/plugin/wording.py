"""The sentences that the widget shows."""

import re
from pathlib import Path
from typing import Any

from .._accuracy import ErrorEstimate
from .axes import Role
from .survey import Survey

#: Errors name the options of the Python functions; in the widget, the cure is a control.
_CURES = {
    r"pass stack_axis=\d+": f"set that axis to '{Role.STACK.value}'",
    r"Pass overwrite=True to replace it, or choose": "Choose",
    r", even with overwrite=True": "",
    r"Use preset='(\w+)'": r"Use the \1 preset",
    r"Use complete_to_zarr, which streams it to disk": "Choose a path under 'Save to'",
}


def error(problem: BaseException) -> str:
    text = str(problem)
    for pattern, cure in _CURES.items():
        text = re.sub(pattern, cure, text)
    if isinstance(problem, MemoryError):
        return "There is not enough memory. Choose a path under 'Save to' to write to disk."
    if isinstance(problem, ValueError | TypeError | OSError) and text:
        return text
    return f"{type(problem).__name__}: {text}"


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
        return "Nothing is marked as missing yet. Choose a mask, or paint one."
    if found.missing == 1:
        return "Everything is marked as missing. If the mask marks the known values, invert it."
    return f"{_values(round(found.missing * found.values), found.missing)} will be filled."


def filled(record: dict[str, Any], seconds: float, path: Path | None = None) -> str:
    count = _values(record["values_filled"], record["fraction_filled"])
    saved = "" if path is None else f" Saved as {path.name}."
    return f"Filled {count} in {duration(seconds)}.{saved}"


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
