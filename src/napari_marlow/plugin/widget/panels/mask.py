"""The controls that say which values are missing."""

from magicgui.widgets import CheckBox, ComboBox, LineEdit, PushButton, SpinBox
from magicgui.widgets.bases import ValueWidget
from napari.components import ViewerModel
from napari.layers import Image, Layer

from ...layers.guessing import looks_like_mask
from ...layers.masks import MaskChoice, Rule, parse_number
from ...layers.placement import is_drawn
from ...layers.results import is_result
from ..parts import Collapsible, Form, LiveChoice

#: In pixels.
MAX_GROW, MAX_WIDTH = 50, 1000


class MaskPanel(Form):
    """The controls that choose the mask. The main widget places ``paint`` and ``more``."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self.source = LiveChoice(
            self._sources,
            name="mask_layer",
            label="Mask",
            tooltip="The values to fill: where a layer is not zero or is drawn on, or by the "
            "image's own values. NaN and infinite values are always filled.",
        )
        self.paint = PushButton(
            text="Paint mask", tooltip="Select the brush, and paint over what should be filled."
        )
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
            label="Paint on",
            choices=[("this plane", False), ("all planes", True)],
            tooltip="Where your next strokes count: on the plane that is shown, or on all of "
            "them, as dust on the camera does. Earlier strokes stay as they are.",
        )
        super().__init__([self.source, *self.numbers.values(), self.strokes])

        self.only_label = LineEdit(
            label="Label",
            tooltip="The number of the one label to fill. Leave it empty to fill all of them.",
        )
        self.only_label.native.setPlaceholderText("all")
        self.grow = SpinBox(
            label="Grow (px)",
            max=MAX_GROW,
            tooltip="Also fill this many pixels around the mask, to include a defect's edge.",
        )
        self.widest_gap = LineEdit(
            label="Widest gap",
            tooltip="Leave every gap alone that is wider than this many pixels, such as the empty "
            "border of a satellite scene.",
        )
        self.widest_gap.native.setPlaceholderText("no limit")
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
            "border, a beam stop or a scale bar.",
        )
        self.more = Collapsible(
            "Mask options",
            "Leave wide gaps or an area alone, grow or invert the mask, or pick one label.",
            [
                Form([self.widest_gap, self.grow, self.only_label, self.ignore]),
                self.invert,
                self.all_planes,
            ],
        )
        self.source.changed.connect(self._show_what_applies)
        self._show_what_applies()

    @property
    def controls(self) -> list[ValueWidget]:
        """The controls whose values are remembered for each image. The source comes first."""
        numbers: list[ValueWidget] = [self.only_label, self.grow, self.widest_gap]
        return [self.source, *numbers, self.invert, self.all_planes, self.ignore]

    @property
    def layer(self) -> Layer | None:
        """The chosen mask layer, or None if a rule is chosen."""
        return None if isinstance(self.source.value, Rule) else self.source.value

    def choice(self) -> MaskChoice:
        """Return the chosen mask and its options. Raise ValueError if a number is not valid."""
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
            max_width=self._max_width(),
        )

    def _max_width(self) -> int:
        if not (text := self.widest_gap.value.strip()):
            return 0
        if not (text.isdecimal() and 1 <= int(text) <= MAX_WIDTH):
            raise ValueError(
                f"Enter the widest gap in pixels, from 1 to {MAX_WIDTH}, or leave the field empty."
            )
        return int(text)

    def _sources(self) -> list[tuple[str, Layer | Rule]]:
        return [(rule.value, rule) for rule in Rule] + self._layers()

    def _layers(self) -> list[tuple[str, Layer]]:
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
        # These options describe one layer. Left set, they would silently change the next mask.
        self.only_label.value = ""
        self.invert.value = False
