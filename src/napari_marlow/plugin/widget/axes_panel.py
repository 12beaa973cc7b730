"""The controls that say what an image's extra axes are, and which layers are its channels."""

from typing import Any

from magicgui.widgets import CheckBox, ComboBox

from ..layers import axes
from ..layers.axes import Role
from ..layers.choosing import other_channels
from .parts import Fold, Form

#: Characters of a layer's or an axis's name that fit in the dock.
NAME_LENGTH = 32
AXIS_NAME_LENGTH = 10


class AxesPanel(Form):
    """A row for each axis outside the image plane."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(visible=False)
        self._viewer = viewer
        self._asked: tuple[Any, ...] = ()
        self.rows: dict[int, ComboBox] = {}
        self.names: tuple[str, ...] = ()
        self.plane: tuple[int, ...] = ()

    def ask_about(self, image: Any | None) -> None:
        """Guess afresh, unless the question is the one that the user may have answered."""
        if image is None:
            self._asked, self.rows, self.visible = (), {}, False
            return
        dims = self._viewer.dims
        shape = image.data.shape[: image.ndim]
        displayed = [axis - (dims.ndim - image.ndim) for axis in dims.order[-2:]]
        self.names = axes.labels_of(image, dims.axis_labels)
        self.plane = axes.guess_plane(shape, self.names, displayed)
        question = (shape, self.names, self.plane, image.rgb)
        if question == self._asked:
            return
        self._asked = question
        self.rows = {
            axis: self._row(axis, shape[axis], role, image.rgb)
            for axis, role in axes.guess_roles(*question).items()
        }
        self.set_rows(list(self.rows.values()))
        self.visible = bool(self.rows)

    def choice(self) -> dict[str, Any]:
        roles = {axis: row.value for axis, row in self.rows.items()}
        if any(role is Role.INDEPENDENT and axis > self.plane[0] for axis, role in roles.items()):
            raise ValueError("Too many axes come after the image plane. Transpose the image.")
        return {
            "channel_axis": axes.axis_with(Role.CHANNELS, roles),
            "stack_axis": axes.axis_with(Role.STACK, roles),
        }

    def hint(self) -> str:
        """A nudge while no axis has a role, as that is the guess when nothing can be told."""
        if {row.value for row in self.rows.values()} != {Role.INDEPENDENT}:
            return ""
        return "If the planes are bands, frames or slices, say so above for a better fill."

    def _row(self, axis: int, size: int, role: Role, rgb: bool) -> ComboBox:
        name = self.names[axis]
        name = f"Axis {name}" if axes.is_number(name) else _shorten(name, AXIS_NAME_LENGTH)
        allowed = axes.allowed_roles(axis, self.plane, rgb)
        return ComboBox(
            name=f"axis_{axis}",
            label=f"{name} ({size})",
            choices=[(each.value, each) for each in Role if each in allowed or each is role],
            value=role,
            tooltip=f"What this axis of length {size} is. Channels or bands are completed jointly. "
            "In time or depth, neighbouring planes help each other. Independent images don't.",
        )


class ChannelsPanel(Fold):
    """A tick for each layer that could be another channel of the image."""

    def __init__(self, viewer: Any) -> None:
        super().__init__("Other channels", "Complete other layers jointly with the image.", [])
        self._viewer = viewer
        self._offered: list[tuple[Any, str]] = []
        self.boxes: dict[Any, CheckBox] = {}
        self.visible = False

    def offer_for(self, image: Any | None) -> None:
        layers = [] if image is None else other_channels(self._viewer.layers, image)
        offered = [(layer, layer.name) for layer in layers]
        if offered == self._offered:
            return
        ticked, self._offered = self.ticked(), offered
        self.boxes = {layer: _tick_box(name, layer in ticked) for layer, name in offered}
        self.body.set_rows(list(self.boxes.values()))
        self.visible = bool(layers)

    def ticked(self) -> list[Any]:
        return [layer for layer, box in self.boxes.items() if box.value]


def _tick_box(name: str, ticked: bool) -> CheckBox:
    box = CheckBox(value=ticked, tooltip="Complete this layer as another channel of the image.")
    # Qt would take "&" for a keyboard shortcut, and magicgui's constructor would drop "_".
    box.text = _shorten(name, NAME_LENGTH).replace("&", "&&")
    return box


def _shorten(text: str, length: int) -> str:
    """Keep both ends: channels of one file differ only at the end of their names."""
    return text if len(text) <= length else f"{text[: length // 2]}…{text[1 - length // 2 :]}"
