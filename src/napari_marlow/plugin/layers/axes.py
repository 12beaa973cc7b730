"""What the axes of a layer are, guessed where that is safe."""

from collections.abc import Sequence
from enum import Enum
from typing import Any

from ...accuracy.roles import role_by_trial
from ...job.axes import letter_of_label
from .request import Request
from .source_file import file_behind


class Role(Enum):
    """What an axis outside the image plane is."""

    INDEPENDENT = "separate images"
    CHANNELS = "channels or bands"
    STACK = "frames or slices"


#: An unnamed axis up to this long is taken for channels.
FEW = 4
#: From this many on, channels are called bands.
MANY = 12


def _named(labels: Sequence[str], letter: str) -> list[int]:
    return [axis for axis, label in enumerate(labels) if letter_of_label(label) == letter]


def labels_of(layer: Any, viewer_labels: Sequence[str]) -> tuple[str, ...]:
    """A layer's axis labels; where it has only napari's numbers, the viewer's or its file's."""
    labels = tuple(layer.axis_labels)
    file, shown = file_behind(layer), viewer_labels[-layer.ndim :]
    in_file = [axis.name.replace("s", "c") for axis in file.axes] if file else []
    for others in (shown, in_file):
        if len(others) >= layer.ndim:
            pairs = zip(labels, others, strict=False)
            labels = tuple(theirs if theirs and is_number(ours) else ours for ours, theirs in pairs)
    return labels


def in_words(role: Role, length: int, label: str) -> str:
    """What an axis holds, if it has a role."""
    letter = letter_of_label(label)
    words = {
        Role.INDEPENDENT: "separate images",
        Role.CHANNELS: "bands" if length >= MANY else "channels",
        Role.STACK: {"t": "frames", "z": "slices"}.get(letter, "frames or slices"),
    }
    return f"{length:,} {words[role]}"


def is_number(label: str) -> bool:
    return label.lstrip("-").isdigit()


def guess_plane(
    shape: Sequence[int], labels: Sequence[str], displayed: Sequence[int]
) -> tuple[int, ...]:
    """The two axes of the image plane: those named y and x, or else the two on screen."""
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
    """RGB has its channels already, and independent images must come before the plane."""
    return [
        role
        for role in Role
        if not (role is Role.CHANNELS and rgb)
        and not (role is Role.INDEPENDENT and axis > min(plane))
    ]


def guess_roles(
    shape: Sequence[int], labels: Sequence[str], plane: Sequence[int], rgb: bool
) -> dict[int, Role]:
    """A role for each axis outside the plane, but for leading ones of length 1.

    A long axis with no telling name may hold bands, frames or unrelated fields of view, so it
    stays independent until `tried_roles` has looked at the data.
    """
    extra = [
        axis
        for axis, size in enumerate(shape)
        if axis not in plane and (size > 1 or axis > min(plane))
    ]
    stacks = _named(labels, "z") + _named(labels, "t")
    short = [axis for axis in extra if is_number(labels[axis]) and shape[axis] <= FEW]
    late = [axis for axis in reversed(extra) if axis > min(plane)]
    unclaimed = [axis for axis in late if axis not in stacks]
    candidates = {
        Role.CHANNELS: _named(labels, "c") + unclaimed + (short * (len(short) == 1)),
        Role.STACK: late + stacks,
    }
    roles = dict.fromkeys(extra, Role.INDEPENDENT)
    for role, axes in candidates.items():
        free = [axis for axis in axes if roles.get(axis) is Role.INDEPENDENT]
        if free and role in allowed_roles(free[0], plane, rgb):
            roles[free[0]] = role
    return roles


def tried_roles(roles: dict[int, Role], labels: Sequence[str], request: Request) -> dict[int, Role]:
    """The roles, after a trial on each axis that has no name."""
    roles, first = dict(roles), int(request.joint)
    taken = {Role.CHANNELS} if request.joint or request.rgb else set()
    for axis in sorted(roles, reverse=True):
        if roles[axis] is Role.INDEPENDENT and is_number(labels[axis]):
            found = role_by_trial(request.image, request.mask, request.plane, axis + first)
            wishes = {"channel_axis": [Role.CHANNELS, Role.STACK], "stack_axis": [Role.STACK]}
            free = [r for r in wishes.get(found or "", []) if r not in {*taken, *roles.values()}]
            roles[axis] = free[0] if free else Role.INDEPENDENT
    return roles


def axis_with(role: Role, roles: dict[int, Role]) -> int | None:
    """The one axis that has a role, if any has."""
    axes = [axis for axis, given in roles.items() if given is role]
    if len(axes) > 1:
        raise ValueError(
            f"Only one axis can hold {role.value}. Set the others to {Role.INDEPENDENT.value}."
        )
    return axes[0] if axes else None
