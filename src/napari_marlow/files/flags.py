"""All that shapes a result, besides the input."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Flags:
    """Each field is the command's flag of that name. Values stay text until the dtype is known."""

    dataset: tuple[str, ...] = ()
    channel_axis: str | None = None
    stack_axis: str | None = None
    mask: Path | None = None
    invert_mask: bool = False
    missing_value: tuple[str, ...] = ()
    missing_below: str | None = None
    missing_above: str | None = None
    find_defects: bool = False
    sensitivity: float | None = None
    grow: int = 0
    ignore: Path | None = None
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
    #: A mask of the values that never count as defects. Only the widget sets it.
    rejected: Path | None = None

    @classmethod
    def of(cls, flags: dict[str, Any]) -> "Flags":
        given = {field.name: flags[field.name] for field in fields(cls) if field.name in flags}
        given |= {name: tuple(value) for name, value in given.items() if isinstance(value, list)}
        return cls(**given)
