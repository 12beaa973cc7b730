"""Decide which axis holds channels and which is the stack."""

from dataclasses import replace
from typing import Any

from ..errors import Argument, InputError
from ..job.layout import Layout
from .picture import Picture

#: The axis names that get each role by default, in order of preference.
DEFAULTS = {"channel_axis": "sc", "stack_axis": "zt"}


def choose_roles(picture: Picture, asked: dict[str, str | None]) -> dict[str, Any]:
    """Return ``channel_axis`` and ``stack_axis``, each as an axis number or None.

    ``asked`` maps each role to an axis name, a number or "none", as text. If it gives None for a
    role, the file's metadata decides.
    """
    names, shape = picture.names, picture.data.shape
    roles = {role: _number(picture, role, text) for role, text in asked.items() if text is not None}
    taken = [number % len(names) for number in roles.values() if number is not None and names]
    for role, letters in DEFAULTS.items():
        numbers = [names.index(letter) for letter in letters if letter in names]
        # A long axis comes first, but one of length 1 must not be mistaken for part of the plane.
        numbers = sorted((n for n in numbers if n not in taken), key=lambda n: shape[n] == 1)
        roles.setdefault(role, numbers[0] if numbers else None)
    return roles


def _number(picture: Picture, role: str, text: str) -> int | None:
    name = text.strip().lower()
    if name == "none":
        return None
    if name.removeprefix("-").isdecimal():
        return int(name)
    if name == "c" and "c" not in picture.names:
        name = "s"
    if name and name in picture.names:
        return picture.names.index(name)
    named = "".join(f"{letter}, " for letter in picture.names if letter)
    raise InputError(
        Argument(role, text), f" names no axis of this image; give {named}a number or none."
    )


def with_roles(picture: Picture, layout: Layout) -> Picture:
    """Return the picture with its unnamed axes named after their roles in a layout."""
    rows, columns = layout.plane_axes
    colour = layout.channel_axis == len(layout.shape) - 1 and layout.channels == 3
    names = {layout.channel_axis: "s" if colour else "c", rows: "y", columns: "x"}
    axes = [
        axis
        if axis.name or names.get(number) in picture.names
        else replace(axis, name=names.get(number, ""))
        for number, axis in enumerate(picture.axes)
    ]
    return replace(picture, axes=tuple(axes))
