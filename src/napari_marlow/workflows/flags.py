"""The options that affect a result."""

from dataclasses import dataclass, fields
from numbers import Integral
from pathlib import Path
from typing import Any

from ..errors import Argument, InputError
from ..io.url import Location


@dataclass(frozen=True)
class Flags:
    """Each field is the command's flag of that name. Values stay text until the dtype is known."""

    dataset: tuple[str, ...] = ()
    channel_axis: str | None = None
    stack_axis: str | None = None
    mask: Location | None = None
    invert_mask: bool = False
    missing_value: tuple[str, ...] = ()
    missing_below: str | None = None
    missing_above: str | None = None
    find_defects: bool = False
    sensitivity: float | None = None
    grow: int = 0
    ignore: Location | None = None
    ignore_value: tuple[str, ...] = ()
    max_width: int | None = None
    preset: str = "balanced"
    noise: float | None = None
    denoise: bool = False
    match_noise: bool = False
    seed: int | None = None
    uncertainty: bool = False
    tile_size: int | None = None
    save_mask: bool = False
    sequence: str | None = None
    #: A mask of the values that never count as defects. Only the widget sets it.
    rejected: Path | None = None

    @classmethod
    def of(cls, flags: dict[str, Any]) -> "Flags":
        """Return the options that a dictionary holds, and ignore its other entries."""
        given = {field.name: flags[field.name] for field in fields(cls) if field.name in flags}
        given |= {name: tuple(value) for name, value in given.items() if isinstance(value, list)}
        return cls(**given)

    def check(self, has_mask: bool) -> None:
        """Refuse values that are out of range, and options that need another one."""
        for name, least in (("grow", 0), ("max_width", 1)):
            value = getattr(self, name)
            if value is not None and (not isinstance(value, Integral) or value < least):
                raise InputError(Argument(name), f" needs a whole number of {least} or more.")
        if self.sequence not in (None, "t", "z", "c"):
            raise InputError(
                Argument("sequence"), " needs t for time, z for depth or c for channels."
            )
        for is_given, name, other, has_other in (
            (self.invert_mask, "invert_mask", "mask", has_mask),
            (self.seed is not None, "seed", "match_noise", self.match_noise),
            (self.sensitivity is not None, "sensitivity", "find_defects", self.find_defects),
        ):
            if is_given and not has_other:
                raise InputError(Argument(name), " needs ", Argument(other), ".")

    def search_record(self) -> dict[str, float]:
        """Return the entries of the provenance record that describe a search for defects."""
        sensitivity = 1 if self.sensitivity is None else self.sensitivity
        return {"sensitivity": float(sensitivity)} if self.find_defects else {}


def as_flag(argument: Argument) -> str:
    """Return an argument as the command's flag."""
    flag = "--" + argument.name.replace("_", "-")
    return flag if argument.value is None or argument.value is True else f"{flag} {argument.value}"
