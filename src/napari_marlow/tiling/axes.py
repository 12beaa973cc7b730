"""Names, pixel sizes and order of an image's axes, as OME-Zarr wants them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from .layout import Layout

_NAMES = {
    "t": ("t", "time", "frame", "frames"),
    "c": ("c", "ch", "channel", "channels", "band", "bands", "wavelength"),
    "z": ("z", "depth", "slice", "slices"),
    "y": ("y",),
    "x": ("x",),
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names}
_UNITS = {
    "Å": "angstrom",
    "pm": "picometer",
    "nm": "nanometer",
    "um": "micrometer",
    "\N{MICRO SIGN}m": "micrometer",
    "\N{GREEK SMALL LETTER MU}m": "micrometer",
    "micron": "micrometer",
    "microns": "micrometer",
    "mm": "millimeter",
    "cm": "centimeter",
    "m": "meter",
    "km": "kilometer",
    "ms": "millisecond",
    "s": "second",
    "sec": "second",
    "min": "minute",
    "h": "hour",
    "": None,
    "pixel": None,
    "dimensionless": None,
}


@dataclass(frozen=True)
class Axis:
    """An axis, with the size of a pixel along it and the place of the first, in ``unit``."""

    name: str = ""
    scale: float = 1.0
    unit: str | None = None
    offset: float = 0.0


def ome_axes(layout: Layout, axes: Sequence[Axis] | None) -> dict[int, Axis]:
    """Each axis by its number in the image, named and ordered t, c, z, y, x."""
    rank = len(layout.shape)
    if rank > len(_NAMES):
        raise ValueError(
            f"OME-Zarr holds at most {len(_NAMES)} axes, and the image has shape {layout.shape}. "
            "Use a path that ends in .zarr."
        )
    axes = [Axis()] * rank if axes is None else axes
    if len(axes) != rank:
        raise ValueError(f"{len(axes)} axes were described for an image of shape {layout.shape}.")
    numbers = {} if layout.channel_axis is None else {"c": layout.channel_axis}
    for number, axis in enumerate(axes):
        role = _ROLES.get(axis.name.lower())
        if role is not None and number not in numbers.values():
            numbers.setdefault(role, number)
    # The rest take the free names, from the plane outwards, keeping the image's order.
    rest = [number for number in range(rank) if number not in numbers.values()]
    rest.sort(key=lambda number: number in layout.plane_axes)
    free = [role for role in "xyztc" if role not in numbers]
    if len(rest) < sum(role in "xy" for role in free):  # OME-Zarr can't do without a plane.
        return ome_axes(layout, [replace(axis, name="") for axis in axes])
    numbers.update(zip(sorted(free[: len(rest)], key="tczyx".index), rest, strict=True))
    return {
        numbers[role]: _in_ome_terms(axes[numbers[role]], role)
        for role in "tczyx"
        if role in numbers
    }


def _in_ome_terms(axis: Axis, role: str) -> Axis:
    unit = _UNITS.get(axis.unit or "", axis.unit)
    return Axis(role, float(axis.scale), unit, float(axis.offset))
