"""The names, pixel sizes and order of an image's axes, as OME-Zarr requires them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from .layout import Layout
from .units import NO_UNIT, SYMBOLS, is_time, unit_name

#: For each axis letter, in OME-Zarr's order: the names that file formats use for the axis, and
#: the informal labels that users give it.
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
_LETTER_OF_NAME = {name: letter for letter, (names, _) in _NAMES.items() for name in names.split()}
_LETTER_OF_LABEL = {
    word: letter for letter, both in _NAMES.items() for word in " ".join(both).split()
}


def letter_of_name(name: object) -> str:
    """Return t, c, z, y or x for a standard axis name from a file, and "" for any other name."""
    return _LETTER_OF_NAME.get(str(name).lower(), "")


def letter_of_label(label: str) -> str:
    """Return t, c, z, y or x for an axis label that a user wrote, or "" if it is unknown.

    Only the first word is used, so "Time (s)" gives t.
    """
    return _LETTER_OF_LABEL.get(re.split(r"[\W_]+", label.strip().lower())[0], "")


@dataclass(frozen=True)
class Axis:
    """An axis, with its pixel size (``scale``) and first pixel's position, both in ``unit``."""

    name: str = ""
    scale: float = 1.0
    unit: str | None = None
    offset: float = 0.0


def with_plane(axes: Sequence[Axis]) -> tuple[Axis, ...]:
    """Return the axes with exactly one named y, one named x, and no name used twice.

    If y or x is absent or repeated, the last two axes that are not channels get those names.
    Of several axes with the same name, only the last keeps it.
    """
    names = [axis.name for axis in axes]
    if names.count("y") != 1 or names.count("x") != 1:
        plane = [number for number, name in enumerate(names) if name not in ("c", "s")][-2:]
        if len(plane) != 2:
            plane = [len(axes) - 2, len(axes) - 1]
        names = ["" if name in ("y", "x") else name for name in names]
        names[plane[0]], names[plane[1]] = "y", "x"
    # In a line scan the spectral axis becomes y or x. Its step is not a pixel size, so drop it.
    axes = [
        Axis() if axis.name == "c" and name != "c" else axis
        for axis, name in zip(axes, names, strict=True)
    ]
    return tuple(
        replace(axis, name="" if name in names[number + 1 :] else name)
        for number, (axis, name) in enumerate(zip(axes, names, strict=True))
    )


def ome_axes(layout: Layout, axes: Sequence[Axis] | None) -> dict[int, Axis]:
    """Return the axes by their number in the image, named and ordered t, c, z, y, x.

    ``axes`` has one entry for each axis of the image, or is None if nothing is known about them.
    """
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
    # The other axes take the unused letters, x and y first, and keep their order in the image.
    rest = [number for number in range(rank) if number not in numbers.values()]
    rest.sort(key=lambda number: number in layout.plane_axes)
    free = [role for role in "xyztc" if role not in numbers]
    if len(rest) < sum(role in "xy" for role in free):  # OME-Zarr requires both y and x.
        return ome_axes(layout, [replace(axis, name="") for axis in axes])
    numbers.update(zip(sorted(free[: len(rest)], key="tczyx".index), rest, strict=True))
    return {
        numbers[role]: in_ome_terms(axes[numbers[role]], role)
        for role in "tczyx"
        if role in numbers
    }


def in_ome_terms(axis: Axis, role: str) -> Axis:
    """Return the axis with the name ``role`` (t, c, z, y or x) and OME-Zarr's name for its unit."""
    unit = None if axis.unit in (None, *NO_UNIT) else unit_name(axis.unit) or axis.unit
    if role != "c" and unit in SYMBOLS and is_time(unit) != (role == "t"):
        return Axis(role)  # Drop a time unit on a spatial axis, or a length on the time axis.
    return Axis(role, float(axis.scale), unit, float(axis.offset))
