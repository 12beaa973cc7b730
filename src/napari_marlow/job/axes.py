"""Names, pixel sizes and order of an image's axes, as OME-Zarr wants them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from .layout import Layout
from .units import NO_UNIT, SYMBOLS, is_time, unit_name

#: For each letter, in OME-Zarr's order: the names that standards give such an axis, then the
#: words that people label it with.
_NAMES = {
    "t": ("t time", "timepoint timepoints frame frames"),
    "c": (
        "c channel band",
        "ch chan channels bands colour colours color colors rgb wavelength wavelengths "
        "wavenumber wavenumbers lambda λ energy spectral spectrum raman",
    ),
    "z": ("z", "depth slice slices plane planes"),
    "y": ("y", "row rows"),
    "x": ("x", "col cols column columns"),
}
_STANDARD = {name: letter for letter, (names, _) in _NAMES.items() for name in names.split()}
_EVERYDAY = {word: letter for letter, both in _NAMES.items() for word in " ".join(both).split()}


def letter_of_name(name: object) -> str:
    """t, c, z, y or x for an axis that a file names in a standard way, and otherwise ""."""
    return _STANDARD.get(str(name).lower(), "")


def letter_of_label(label: str) -> str:
    """The same for a label in a person's words, which counts by its first: "Time (s)" is t."""
    return _EVERYDAY.get(re.split(r"[\W_]+", label.strip().lower())[0], "")


@dataclass(frozen=True)
class Axis:
    """An axis, with the size of a pixel along it and the place of the first, in ``unit``."""

    name: str = ""
    scale: float = 1.0
    unit: str | None = None
    offset: float = 0.0


def with_plane(axes: Sequence[Axis]) -> tuple[Axis, ...]:
    """Axes of which the last two that hold no channels are y and x, and no two share a name."""
    names = [axis.name for axis in axes]
    if names.count("y") != 1 or names.count("x") != 1:
        plane = [number for number, name in enumerate(names) if name not in ("c", "s")][-2:]
        plane = plane if len(plane) == 2 else [len(axes) - 2, len(axes) - 1]
        names = ["" if name in ("y", "x") else name for name in names]
        names[plane[0]], names[plane[1]] = "y", "x"
    # In a line scan the spectrum becomes a side of the plane, but its step is no pixel size.
    axes = [Axis() if a.name == "c" != name else a for a, name in zip(axes, names, strict=True)]
    return tuple(
        replace(axis, name="" if name in names[number + 1 :] else name)
        for number, (axis, name) in enumerate(zip(axes, names, strict=True))
    )


def ome_axes(layout: Layout, axes: Sequence[Axis] | None) -> dict[int, Axis]:
    """Each axis by its number in the image, named and ordered t, c, z, y, x."""
    rank = len(layout.shape)
    if not 2 <= rank <= len(_NAMES):
        raise ValueError(
            f"OME-Zarr holds at least 2 and at most {len(_NAMES)} axes, and the image has shape "
            f"{layout.shape}. Use a path that ends in .zarr."
        )
    axes = [Axis()] * rank if axes is None else axes
    if len(axes) != rank:
        raise ValueError(f"{len(axes)} axes were described for an image of shape {layout.shape}.")
    numbers = {} if layout.channel_axis is None else {"c": layout.channel_axis}
    for number, axis in enumerate(axes):
        role = "t" if is_time(unit_name(axis.unit)) else letter_of_label(axis.name)
        if role and number not in numbers.values():
            numbers.setdefault(role, number)
    # The rest take the free names, from the plane outwards, keeping the image's order.
    rest = [number for number in range(rank) if number not in numbers.values()]
    rest.sort(key=lambda number: number in layout.plane_axes)
    free = [role for role in "xyztc" if role not in numbers]
    if len(rest) < sum(role in "xy" for role in free):  # OME-Zarr can't do without a plane.
        return ome_axes(layout, [replace(axis, name="") for axis in axes])
    numbers.update(zip(sorted(free[: len(rest)], key="tczyx".index), rest, strict=True))
    return {
        numbers[role]: in_ome_terms(axes[numbers[role]], role)
        for role in "tczyx"
        if role in numbers
    }


def in_ome_terms(axis: Axis, role: str) -> Axis:
    unit = None if axis.unit in (None, *NO_UNIT) else unit_name(axis.unit) or axis.unit
    if role != "c" and unit in SYMBOLS and is_time(unit) != (role == "t"):
        return Axis(role)  # It would say that seconds are a length, or the reverse.
    return Axis(role, float(axis.scale), unit, float(axis.offset))
