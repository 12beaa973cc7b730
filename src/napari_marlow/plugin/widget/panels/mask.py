"""The controls that say which values are missing."""

from typing import Any

from magicgui.widgets import CheckBox, ComboBox, LineEdit, PushButton, SpinBox
from napari.layers import Image

from ...layers.choosing import looks_like_mask
from ...layers.masks import MaskChoice, Rule, parse_number
from ...layers.placement import is_drawn
from ...layers.results import is_result
from ..parts import Fold, Form, LiveChoice

MAX_GROW = 50


class MaskPanel(Form):
    """The mask's source. ``more`` holds the rest, for the widget to place."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.source = LiveChoice(
            self._sources,
            name="mask_layer",
            tooltip="The values to fill: where a layer is not zero or is drawn on, or by the "
            "image's own values. NaN and infinite values are always filled.",
        )
        self.new = PushButton(text="New", tooltip="Add an empty mask, ready for painting.")
        self.new.native.setFixedWidth(44)
        self.numbers = {
            Rule.VALUE: LineEdit(
                label="Value",
                tooltip="The value that stands for a gap, such as -32768, in the image's units.",
            ),
            Rule.THRESHOLD: LineEdit(
                label="Threshold", tooltip="Values above this are filled. In the image's units."
            ),
            Rule.BELOW: LineEdit(
                label="Threshold", tooltip="Values below this are filled. In the image's units."
            ),
        }
        self.strokes = ComboBox(
            label="Strokes on",
            choices=[("this plane", False), ("all planes", True)],
            tooltip="Where a stroke on a new mask counts: on the plane that is shown, or on all "
            "of them, as dust on the camera does.",
        )
        row = Form([self.source, self.new], layout="horizontal", labels=False, label="Mask")
        super().__init__([row, *self.numbers.values(), self.strokes])

        self.only_label = LineEdit(
            label="Label",
            tooltip="The number of the one label to fill. Leave it empty to fill all of them.",
        )
        self.only_label.native.setPlaceholderText("all")
        self.grow = SpinBox(
            label="Grow (px)",
            max=MAX_GROW,
            tooltip="Also fill this many pixels around the mask, to take in a defect's rim.",
        )
        self.invert = CheckBox(
            text="Invert", tooltip="The layer marks the known pixels; fill all the others."
        )
        self.all_planes = CheckBox(
            text="Apply to all planes",
            tooltip="Fill a pixel on every band and frame if it is marked on any one of them.",
        )
        self.ignore = LiveChoice(
            lambda: [("nothing", None), *self._layers()],
            name="ignore_layer",
            label="Ignore",
            tooltip="A layer that marks what is neither filled nor used, such as a no-data "
            "collar, a beam stop or a scale bar.",
        )
        self.more = Fold(
            "Mask options",
            "Pick one label, grow or invert the mask, apply it to all planes, or ignore an area.",
            [Form([self.only_label, self.grow, self.ignore]), self.invert, self.all_planes],
        )
        self.source.changed.connect(self._show_what_applies)
        self._show_what_applies()

    @property
    def layer(self) -> Any | None:
        return None if isinstance(self.source.value, Rule) else self.source.value

    def choice(self) -> MaskChoice:
        source, number = self.source.value, 0.0
        if source in self.numbers:
            number = parse_number(self.numbers[source].value, self.numbers[source].label.lower())
        label = self.only_label.value.strip()
        return MaskChoice(
            source,
            number,
            label=parse_number(label, "label") if label else None,
            invert=self.invert.value,
            all_planes=self.all_planes.value,
            grow=self.grow.value,
            ignore=self.ignore.value,
        )

    def _sources(self) -> list[tuple[str, Any]]:
        return [(rule.value, rule) for rule in Rule] + self._layers()

    def _layers(self) -> list[tuple[str, Any]]:
        return [
            (layer.name, layer)
            for layer in self._viewer.layers
            if looks_like_mask(layer)
            or is_drawn(layer)
            or (isinstance(layer, Image) and not is_result(layer))
        ]

    def _show_what_applies(self) -> None:
        for rule, field in self.numbers.items():
            field.visible = rule is self.source.value
        for control in (self.only_label, self.invert, self.all_planes):
            control.enabled = self.layer is not None
        # These describe one layer, and would silently do harm to the next.
        self.only_label.value = ""
        self.invert.value = False
