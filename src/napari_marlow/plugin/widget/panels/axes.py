"""The controls that say what an image's extra axes are, and which layers are its channels."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary, ref

from magicgui.widgets import CheckBox, ComboBox

from ...layers import axes
from ...layers.axes import Role
from ...layers.guessing import are_split, other_channels
from ...layers.request import Request
from ..parts import Collapsible, Form

if TYPE_CHECKING:
    from napari.components import ViewerModel
    from napari.layers import Image

#: Characters of a layer's or an axis's name that fit in the dock.
NAME_LENGTH = 32
AXIS_NAME_LENGTH = 12
_TITLES = {"c": "Channels", "t": "Time", "z": "Depth", "channel": "Channels"}


class AxesPanel(Form):
    """A row for each axis outside the image plane. The choices are remembered for each layer."""

    def __init__(self, viewer: "ViewerModel") -> None:
        super().__init__(visible=False)
        self._viewer = viewer
        self._asked: tuple[object, ...] = ()
        self._guesses: dict[int, Role] = {}
        #: For each layer: its shape and labels, its plane, and the roles that were picked then.
        self._picked: WeakKeyDictionary[Image, tuple[Any, ...]] = WeakKeyDictionary()
        self.rows: dict[int, ComboBox] = {}
        self.names: tuple[str, ...] = ()
        self.plane: tuple[int, ...] = ()

    def update_for(self, image: "Image | None") -> None:
        """Show the rows for an image, with the user's earlier choices or else with guesses."""
        if image is None:
            self._asked, self.rows, self.visible = (), {}, False
            return
        dims = self._viewer.dims
        shape = image.data.shape[: image.ndim]
        displayed = [axis - (dims.ndim - image.ndim) for axis in dims.order[-2:]]
        self.names = axes.labels_of(image, dims.axis_labels)
        about, plane, roles = self._picked.get(image, (None, (), {}))
        if about != (shape, tuple(image.axis_labels)):
            self._picked.pop(image, None)
            plane, roles = axes.guess_plane(shape, self.names, displayed), {}
        self.plane = plane
        if (question := (id(image), shape, self.names, plane, image.rgb)) == self._asked:
            return
        self._asked, self._guesses = question, axes.guess_roles(*question[1:])
        self.rows = {
            axis: self._row(image, axis, role) for axis, role in (roles or self._guesses).items()
        }
        self.set_rows(list(self.rows.values()))
        self.visible = bool(self.rows)

    def infer_roles(self, image: "Image", request: Callable[[dict[str, Any]], Request]) -> None:
        """Choose the roles of unnamed axes by a test on the data, unless the user has chosen.

        ``request`` builds a request from the arguments ``channel_axis`` and ``stack_axis``.
        """
        undecided = [a for a, role in self._guesses.items() if role is Role.INDEPENDENT]
        if image in self._picked or not any(axes.is_number(self.names[a]) for a in undecided):
            return
        tried = axes.roles_from_data(self._guesses, self.names, request(_arguments(self._guesses)))
        for axis, role in tried.items():
            with self.rows[axis].changed.blocked():
                self.rows[axis].value = role

    def choice(self) -> dict[str, Any]:
        """Return the chosen ``channel_axis`` and ``stack_axis``, as ``complete`` takes them."""
        roles = {axis: row.value for axis, row in self.rows.items()}
        if any(role is Role.INDEPENDENT and axis > self.plane[0] for axis, role in roles.items()):
            raise ValueError("Too many axes come after the image plane. Transpose the image.")
        return _arguments(roles)

    def own_planes(self) -> list[int]:
        """Return the axes along which each plane has its own strokes.

        The channel axis is left out, unless it is the only axis outside the plane.
        """
        others = [axis for axis, row in self.rows.items() if row.value is not Role.CHANNELS]
        return others or list(self.rows)

    def _row(self, image: "Image", axis: int, role: Role) -> ComboBox:
        name, size = self.names[axis], image.data.shape[axis]
        allowed = axes.allowed_roles(axis, self.plane, image.rgb)
        unnamed = (
            "Planes" if len(self._guesses) == 1 else f"Slider {list(self._guesses).index(axis) + 1}"
        )
        row = ComboBox(
            name=f"axis_{axis}",
            label=unnamed if axes.is_number(name) else _title(name),
            choices=[
                (axes.describe_role(r, size, name), r) for r in Role if r in allowed or r is role
            ],
            value=role,
            tooltip="Channels and bands are filled together. Frames and slices are used to fill "
            "their neighbours. Separate images are filled one at a time. If the axis has no name, "
            "the first choice comes from a test on the data.",
        )
        layer, about = ref(image), (image.data.shape[: image.ndim], tuple(image.axis_labels))

        def remember() -> None:
            roles = {axis: row.value for axis, row in self.rows.items()}
            self._picked[layer()] = about, self.plane, roles

        row.changed.connect(remember)
        return row


def _title(name: str) -> str:
    return _TITLES.get(name.lower()) or _shorten(name[:1].upper() + name[1:], AXIS_NAME_LENGTH)


def _arguments(roles: dict[int, Role]) -> dict[str, int | None]:
    return {
        "channel_axis": axes.axis_with(Role.CHANNELS, roles),
        "stack_axis": axes.axis_with(Role.STACK, roles),
    }


class ChannelsPanel(Collapsible):
    """A check box for each layer that could be another channel of the image."""

    def __init__(self, viewer: "ViewerModel") -> None:
        super().__init__("Other channels", "Fill other layers together with the image.", [])
        self._viewer = viewer
        self._offered: list[tuple[Image, str]] = []
        self._ticks: WeakKeyDictionary[Image, dict[int, bool]] = WeakKeyDictionary()
        self.boxes: dict[Image, CheckBox] = {}
        self.visible = False

    def offer_for(self, image: "Image | None") -> None:
        """List the layers that could be other channels of an image.

        Channels that napari has split are ticked at first. Later, the user's choice is restored.
        """
        layers = [] if image is None else other_channels(self._viewer.layers, image)
        offered = [(layer, layer.name) for layer in (image, *layers) if layer is not None]
        if offered == self._offered:
            return
        if self._offered:
            self._ticks[self._offered[0][0]] = {id(k): box.value for k, box in self.boxes.items()}
        self._offered, ticks = offered, {} if image is None else self._ticks.get(image, {})
        self.boxes = {
            layer: _tick_box(layer.name, ticks.get(id(layer), are_split(image, layer)))
            for layer in layers
        }
        self.body.set_rows(list(self.boxes.values()))
        self.visible = bool(layers)

    def ticked(self) -> "list[Image]":
        """Return the layers that are ticked."""
        return [layer for layer, box in self.boxes.items() if box.value]


def _tick_box(name: str, ticked: bool) -> CheckBox:
    box = CheckBox(value=ticked, tooltip="Fill this layer as another channel of the image.")
    # Qt would take "&" for a keyboard shortcut, and magicgui's constructor would drop "_".
    box.text = _shorten(name, NAME_LENGTH).replace("&", "&&")
    return box


def _shorten(text: str, length: int) -> str:
    """Shorten text in the middle, because the names of a file's channels differ at the end."""
    return text if len(text) <= length else f"{text[: length // 2]}…{text[1 - length // 2 :]}"
