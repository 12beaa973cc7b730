"""Guess the roles of a layer's axes, where that can be done safely."""

from collections.abc import Sequence
from enum import Enum
from typing import TYPE_CHECKING

from ...accuracy.roles import guess_axis_role
from ...job.axes import letter_of_label
from .request import Request
from .source_file import source_file_of

if TYPE_CHECKING:
    from napari.layers import Image


class Role(Enum):
    """The meaning of an axis outside the image plane."""

    INDEPENDENT = "separate images"
    CHANNELS = "channels or bands"
    STACK = "frames or slices"


#: An unnamed axis up to this length is assumed to hold channels.
MAX_UNNAMED_CHANNELS = 4
#: From this many on, channels are called bands.
MIN_BANDS = 12


def _named(labels: Sequence[str], letter: str) -> list[int]:
    return [axis for axis, label in enumerate(labels) if letter_of_label(label) == letter]


def labels_of(layer: "Image", viewer_labels: Sequence[str]) -> tuple[str, ...]:
    """Return a layer's axis labels.

    napari's default labels, which are numbers, are replaced by the viewer's labels or by the axis
    names in the layer's file.
    """
    labels = tuple(layer.axis_labels)
    file, shown = source_file_of(layer), viewer_labels[-layer.ndim :]
    in_file = [axis.name.replace("s", "c") for axis in file.axes] if file else []
    for others in (shown, in_file):
        if len(others) >= layer.ndim:
            pairs = zip(labels, others, strict=False)
            labels = tuple(theirs if theirs and is_number(ours) else ours for ours, theirs in pairs)
    return labels


def describe_role(role: Role, length: int, label: str) -> str:
    """Describe an axis by its role, length and label, for example as "198 bands"."""
    letter = letter_of_label(label)
    words = {
        Role.INDEPENDENT: "separate images",
        Role.CHANNELS: "bands" if length >= MIN_BANDS else "channels",
        Role.STACK: {"t": "frames", "z": "slices"}.get(letter, "frames or slices"),
    }
    return f"{length:,} {words[role]}"


def is_number(label: str) -> bool:
    """Return whether an axis label is only a number, as napari's default labels are."""
    return label.lstrip("-").isdigit()


def guess_plane(
    shape: Sequence[int], labels: Sequence[str], displayed: Sequence[int]
) -> tuple[int, ...]:
    """Return the two axes of the image plane: those named y and x, or else those on screen.

    ``shape`` and ``labels`` are the layer's. ``displayed`` holds the layer's axes that the viewer
    shows.
    """
    rows, columns = _named(labels, "y"), _named(labels, "x")
    if len(rows) == len(columns) == 1:
        return tuple(sorted(rows + columns))
    ndim = len(shape)
    if len(displayed) == 2 and min(displayed) >= 0 and set(displayed) != {ndim - 2, ndim - 1}:
        return tuple(sorted(displayed))
    if ndim > 2 and (shape[-1] in (3, 4) or ndim - 1 in _named(labels, "c")):
        return (ndim - 3, ndim - 2)
    return (ndim - 2, ndim - 1)


def allowed_roles(axis: int, plane: Sequence[int], rgb: bool) -> list[Role]:
    """Return the roles that an axis may have, given the two axes of the image ``plane``.

    An RGB layer already has its channels, and an axis of independent images must come before the
    plane.
    """
    return [
        role
        for role in Role
        if not (role is Role.CHANNELS and rgb)
        and not (role is Role.INDEPENDENT and axis > min(plane))
    ]


def guess_roles(
    shape: Sequence[int], labels: Sequence[str], plane: Sequence[int], rgb: bool
) -> dict[int, Role]:
    """Return a role for each axis outside the plane, except leading axes of length 1.

    A long axis without a meaningful name may hold bands, frames or unrelated fields of view, so it
    stays independent until `roles_from_data` has examined the data.
    """
    extra = [
        axis
        for axis, size in enumerate(shape)
        if axis not in plane and (size > 1 or axis > min(plane))
    ]
    stacks = _named(labels, "z") + _named(labels, "t")
    short = [
        axis for axis in extra if is_number(labels[axis]) and shape[axis] <= MAX_UNNAMED_CHANNELS
    ]
    late = [axis for axis in reversed(extra) if axis > min(plane)]
    unclaimed = [axis for axis in late if axis not in stacks]
    only_short = short if len(short) == 1 else []
    candidates = {
        Role.CHANNELS: _named(labels, "c") + unclaimed + only_short,
        Role.STACK: late + stacks,
    }
    roles = dict.fromkeys(extra, Role.INDEPENDENT)
    for role, axes in candidates.items():
        free = [axis for axis in axes if roles.get(axis) is Role.INDEPENDENT]
        if free and role in allowed_roles(free[0], plane, rgb):
            roles[free[0]] = role
    return roles


def roles_from_data(
    roles: dict[int, Role], labels: Sequence[str], request: Request
) -> dict[int, Role]:
    """Return ``roles``, with the role of each unnamed axis decided by a test on the data."""
    roles, first = dict(roles), int(request.joint)
    taken = {Role.CHANNELS} if request.joint or request.rgb else set()
    for axis in sorted(roles, reverse=True):
        if roles[axis] is Role.INDEPENDENT and is_number(labels[axis]):
            found = guess_axis_role(request.image, request.mask, request.plane, axis + first)
            preferred = {"channel_axis": [Role.CHANNELS, Role.STACK], "stack_axis": [Role.STACK]}
            free = [r for r in preferred.get(found or "", []) if r not in {*taken, *roles.values()}]
            roles[axis] = free[0] if free else Role.INDEPENDENT
    return roles


def axis_with(role: Role, roles: dict[int, Role]) -> int | None:
    """Return the axis that has a role, or None. Raise ValueError if several axes have it."""
    axes = [axis for axis, given in roles.items() if given is role]
    if len(axes) > 1:
        raise ValueError(
            f"Only one axis can hold {role.value}. Set the others to {Role.INDEPENDENT.value}."
        )
    return axes[0] if axes else None
