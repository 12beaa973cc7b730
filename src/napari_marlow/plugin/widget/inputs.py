"""The image, its mask and its axes, kept in step with the viewer."""

from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import Any

from napari.layers import Image
from psygnal import Signal
from qtpy.QtCore import QTimer

from ..layers import choosing
from ..layers.masks import Rule
from ..layers.placement import Placement
from ..layers.request import Request
from ..layers.survey import survey
from . import wording
from .axes_panel import AxesPanel, ChannelsPanel
from .mask_panel import MaskPanel
from .parts import Form, LiveChoice, Message
from .runner import Run, Runner

#: The count waits for this long a pause in painting or typing.
PAUSE_MILLISECONDS = 200
#: Events of a layer, or of the list of layers, that can change what is offered or counted.
_CHANGES = {
    *("inserted", "removed", "changed", "name", "data", "axis_labels"),
    *("scale", "translate", "rotate", "shear", "affine", "units"),
}
_STROKES = ("paint", "labels_update")


class Inputs(Form):
    """What to complete. ``amount`` says how much that is, and is for the widget to place."""

    painted = Signal()

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.image = LiveChoice(
            lambda: [(each.name, each) for each in viewer.layers if isinstance(each, Image)],
            name="image_layer",
            label="Image",
            tooltip="The layer to complete. It is not changed: the result is a new layer.",
        )
        self.mask = MaskPanel(viewer)
        self.axes = AxesPanel(viewer)
        self.channels = ChannelsPanel(viewer)
        self.amount = Message("amount")
        super().__init__([Form([self.image]), self.mask, self.axes], labels=False)

        self._counter = Runner(self.native)
        self._pause = QTimer(self.native)
        self._pause.setSingleShot(True)
        self._pause.setInterval(PAUSE_MILLISECONDS)
        self._pause.timeout.connect(self._count)

        if image := choosing.guess_image(viewer.layers, viewer.layers.selection.active):
            self.image.value = image
        self._image_chosen()
        self.image.changed.connect(self._image_chosen)
        self.mask.new.changed.connect(self._add_mask)
        for panel in (self, self.mask.more, self.channels):
            panel.changed.connect(self._count_soon)
        viewer.layers.events.connect(self._layers_changed)
        viewer.dims.events.order.connect(self._refresh)
        viewer.dims.events.axis_labels.connect(self._refresh)

    def layers(self) -> list[Any]:
        """The image and its other channels, in the viewer's order, which blending depends on."""
        if self.image.value is None:
            raise ValueError("Open an image first, or try File > Open Sample > MARLow.")
        chosen = [self.image.value, *self.channels.ticked()]
        return [layer for layer in self._viewer.layers if layer in chosen]

    def request(self, *, copy_mask: bool = False, grow: bool = True) -> Request:
        layers = self.layers()
        if self.mask.layer in layers:
            raise ValueError("The image can't be its own mask. Choose another layer, or a value.")
        if (ignore := self.mask.ignore.value) is not None and ignore in (*layers, self.mask.layer):
            raise ValueError(
                f"'{ignore.name}' is in use, so it can't also be ignored. Choose another layer "
                "for one of the two."
            )
        choice = self.mask.choice() if grow else replace(self.mask.choice(), grow=0)
        return Request.of(layers, choice, **self.axes.choice(), copy_mask=copy_mask)

    def _layers_changed(self, event: Any) -> None:
        if event.type in _CHANGES:
            self.reset_choices()
            self.mask.ignore.reset_choices()
            self._refresh()
            if event.type == "inserted":
                self._adopt(event.value)
        # Undo, and edits by a script, show only as a redraw.
        elif event.type in (*_STROKES, "set_data") and self.mask.layer in event.sources:
            self._count_soon()
            if event.type in _STROKES:
                self.painted.emit()

    def _adopt(self, layer: Any) -> None:
        """Follow the user to a newly opened image or mask."""
        image = self.image.value
        if choosing.looks_like_image(layer):
            if layer not in self.channels.boxes:
                self.image.value = layer
        elif choosing.looks_like_mask(layer) and image is not None:
            guess = choosing.guess_mask(self._viewer.layers, image, self.axes.plane)
            if guess is layer or self.mask.source.value is Rule.NANS:
                self.mask.source.value = guess or Rule.NANS

    def _image_chosen(self) -> None:
        self._refresh()
        image, source = self.image.value, self.mask.source
        self.mask.ignore.value = None  # It described the last image.
        if image is not None and source.value not in self.mask.numbers:
            source.reset_choices()
            guess = choosing.guess_mask(self._viewer.layers, image, self.axes.plane)
            source.value = guess or Rule.NANS

    def _refresh(self) -> None:
        image = self.image.value
        self.axes.ask_about(image)
        self.channels.offer_for(image)
        self.mask.new.enabled = image is not None
        self._count_soon()

    def _add_mask(self) -> None:
        mask = self._viewer.add_layer(choosing.empty_mask(self.image.value, self.axes.plane))
        mask.mode = "paint"
        self.mask.source.value = mask

    def _count_soon(self) -> None:
        self._counter.cancel()
        self._pause.start()

    def _count(self) -> None:
        try:
            request = self.request()
        except (ValueError, TypeError) as problem:
            self.amount.say(wording.error(problem))
        else:
            self._counter.start(partial(survey, request), self._counted)

    def _counted(self, run: Run, future: Future) -> None:
        if run.cancelled.is_set():
            return
        if problem := future.exception():
            self.amount.say(wording.error(problem))
        else:
            sentences = [wording.amount(future.result()), self._ignored(), self._misfit()]
            sentences += [self.axes.hint()]
            self.amount.say(" ".join(filter(None, sentences)))

    def _ignored(self) -> str:
        layer = self.mask.ignore.value
        return "" if layer is None else f"What '{layer.name}' marks is left alone."

    def _misfit(self) -> str:
        """A warning for the usual slip: a mask file opened without its image's pixel size."""
        if self.mask.layer is None:
            return ""
        mask, image = Placement.of(self.mask.layer), Placement.of(self.image.value)
        image = image.select(range(max(image.ndim - mask.ndim, 0), image.ndim))
        if mask.shape != image.shape or image.coincides(mask):
            return ""
        return "The mask has another scale or offset than the image, and counts where it is shown."
