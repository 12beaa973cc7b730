"""The controls for the image, its mask and its axes, which follow changes in the viewer."""

from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

from magicgui.widgets import PushButton
from magicgui.widgets.bases import ValueWidget
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from napari.utils.events import Event
from psygnal import Signal
from qtpy.QtCore import QTimer

from ..layers import guessing
from ..layers.gap_count import survey
from ..layers.masks import MaskChoice, Rule
from ..layers.placement import Placement, is_drawn
from ..layers.request import Request
from ..layers.source_file import source_file_of, with_nodata
from . import messages
from .panels.axes import AxesPanel, ChannelsPanel
from .panels.brush import Brush
from .panels.mask import MaskPanel
from .parts import Form, LiveChoice
from .runner import Run, Runner
from .status import Note

#: The missing values are counted after a pause of this length in painting or typing.
PAUSE_MILLISECONDS = 200
#: Events of a layer, or of the list of layers, that can change what is offered or counted.
_CHANGES = {
    *("inserted", "removed", "changed", "name", "data", "axis_labels"),
    *("scale", "translate", "rotate", "shear", "affine", "units"),
}
#: What the ``data`` event of shapes or points says once a stroke has ended.
_DRAWN = ("added", "changed", "removed")


class Inputs(Form):
    """The controls that choose what to fill.

    ``amount`` is a note on how much will be filled, which the main widget places.
    """

    #: These are emitted while the mask is being changed, when a stroke has ended, and with a
    #: GapCount when the missing values have been counted.
    painting, painted, counted = Signal(), Signal(), Signal(object)

    def __init__(self, viewer: ViewerModel, others: list[ValueWidget]) -> None:
        """Build the controls. The values of ``others`` are also remembered for each image."""
        self._viewer = viewer
        self.image = LiveChoice(
            lambda: [(each.name, each) for each in viewer.layers if isinstance(each, Image)],
            name="image_layer",
            label="Image",
            tooltip="The layer to repair. It is not changed: the result is a new layer.",
        )
        self.mask = mask = MaskPanel(viewer)
        self.axes = AxesPanel(viewer)
        self.channels = ChannelsPanel(viewer)
        self.amount = Note()
        self.brush = Brush(viewer, lambda: self.image.value, self.axes, mask)
        self.use_as_image = PushButton(
            text="Use as image",
            visible=False,
            tooltip="napari opens some detectors' frames as labels. Turn that layer into an image.",
        )
        super().__init__([Form([self.image]), self.use_as_image, self.axes, mask], labels=False)

        own = mask.controls
        self._defaults = [(control, control.value) for control in (*own, *others)]
        self._settings: WeakKeyDictionary[Image, list[object]] = WeakKeyDictionary()
        self._last_image: Image | None = None
        self._arriving: Image | None = None
        self._strokes: WeakKeyDictionary[Layer, int] = WeakKeyDictionary()
        self._tried: tuple[object, ...] = ()
        self._counter = Runner(self.native)
        self._pause = QTimer(self.native)
        self._pause.setSingleShot(True)
        self._pause.setInterval(PAUSE_MILLISECONDS)
        self._pause.timeout.connect(self._count)

        if image := guessing.guess_image(viewer.layers, viewer.layers.selection.active):
            self.image.value = image
        self._image_chosen()
        self.image.changed.connect(self._image_chosen)
        mask.paint.changed.connect(self._start_painting)
        self.use_as_image.changed.connect(self._convert_labels)
        mask.ignore.changed.connect(self._ignore_chosen)
        for panel in (self, mask.more, self.channels):
            panel.changed.connect(self._count_soon)
        viewer.layers.events.connect(self._layers_changed)
        viewer.dims.events.order.connect(self._refresh)
        viewer.dims.events.axis_labels.connect(self._refresh)

    def layers(self) -> list[Image]:
        """Return the image and its other channels in the viewer's order, which affects blending."""
        if self.image.value is None:
            if (labels := self._image_among_labels()) is not None:
                raise ValueError(messages.opened_as_labels(labels.name))
            raise ValueError("Open an image first, or try File > Open Sample > MARLow.")
        chosen = [self.image.value, *self.channels.ticked()]
        return [layer for layer in self._viewer.layers if layer in chosen]

    @property
    def masks(self) -> list[Layer]:
        """The layers that mark what to fill: the chosen one, and any that was painted with it."""
        return [layer for layer in (self.mask.layer, self.brush.partner) if layer is not None]

    def choice(self) -> MaskChoice:
        """Return what the controls say about the mask."""
        return replace(self.mask.choice(), partner=self.brush.partner)

    def strokes_on(self, mask: Layer) -> int:
        """Return how many strokes have been seen on a mask."""
        return self._strokes.get(mask, 0)

    def request(self, *, copy_mask: bool = False, **changes: Any) -> Request:
        """Return the request that the controls describe.

        ``copy_mask`` is as for `Request.of`, and ``changes`` replace fields of the `MaskChoice`.
        """
        layers, choice = self.layers(), self.choice()
        if self.mask.layer in layers:
            raise ValueError("The image can't be its own mask. Choose another layer, or a value.")
        if (ignore := choice.ignore) is not None and ignore in (*layers, self.mask.layer):
            raise ValueError(
                f"'{ignore.name}' is in use, so it can't also be ignored. Choose another layer "
                "for one of the two."
            )
        self._try_axes(layers, choice)
        axes = self.axes.choice()
        request = Request.of(layers, replace(choice, **changes), **axes, copy_mask=copy_mask)
        return with_nodata(request, layers[0])

    def _try_axes(self, layers: list[Image], choice: MaskChoice) -> None:
        """Test the roles of the axes on the data.

        The test is repeated for another mask, because the values in a gap would mislead it. It is
        not repeated after each stroke.
        """
        which = id(choice.source), choice.number, choice.invert
        if (terms := (*map(id, layers), *which, *self.axes.rows.values())) != self._tried:
            self.axes.infer_roles(self.image.value, lambda axes: Request.of(layers, choice, **axes))
            self._tried = terms
            self.brush.offer()

    def _layers_changed(self, event: Event) -> None:
        sources = getattr(event, "sources", ())
        if self.mask.ignore.value in sources and event.type in ("paint", "set_data"):
            self._count_soon()
        if mask := next((each for each in self.masks if each in sources), None):
            if event.type in ("paint", "labels_update") or (
                event.type == "data" and is_drawn(mask)
            ):
                self.painting.emit()
            if event.type == "paint" or (
                event.type == "data" and str(getattr(event, "action", "")) in _DRAWN
            ):
                self._strokes[mask] = self.strokes_on(mask) + 1
                self.painted.emit()
            # Undo, and edits by a script, show only as a redraw.
            if event.type in ("paint", "labels_update", "set_data", "size", "edge_width"):
                self._count_soon()
        if event.type in ("inserted", "removed") and guessing.SELECTION in event.value.metadata:
            return
        if event.type in _CHANGES:
            self.reset_choices()
            self.mask.ignore.reset_choices()
            self._refresh()
            if event.type == "inserted":
                self._adopt(event.value)

    def _adopt(self, layer: Layer) -> None:
        """Choose a newly added layer as the image, or as the mask if none is chosen."""
        image = self.image.value
        if guessing.looks_like_image(layer):
            if image is None or not guessing.are_split(image, layer):
                self._arriving = layer
                self.image.value = layer
                self._arriving = None
        elif guessing.looks_like_mask(layer) and image and self.mask.source.value is Rule.NANS:
            self.mask.source.value = self._guessed_mask(image)

    def _guessed_mask(self, image: Image) -> Layer | Rule:
        """Return the likely mask of an image. A newly opened image never gets another's mask."""
        taken = [
            values[0]
            for other, values in self._settings.items()
            if image is self._arriving
            and other in self._viewer.layers
            and other is not image
            and not guessing.are_split(image, other)
        ]
        free = [
            each for each in self._viewer.layers if each not in (*taken, self.mask.ignore.value)
        ]
        return guessing.guess_mask(free, image, self.axes.plane) or Rule.NANS

    def _ignore_chosen(self) -> None:
        """A layer that was added in order to be ignored may have been taken for the mask."""
        if self.mask.layer is not None and self.mask.ignore.value is self.mask.layer:
            self.mask.source.value = self._guessed_mask(self.image.value)

    def _image_chosen(self) -> None:
        """Restore the chosen image's own settings.

        Settings are not shared between images, because most are hidden in collapsed sections.
        """
        image, last, source = self.image.value, self._last_image, self.mask.source
        if last is not None:
            self._settings[last] = [control.value for control, _ in self._defaults]
        self._last_image, rule = image, source.value if source.value in self.mask.numbers else None
        self._refresh()
        source.reset_choices()
        if image is not None and last is not None and guessing.are_split(image, last):
            return
        values = self._settings.get(image) if image is not None else None
        for number, (control, default) in enumerate(self._defaults):
            value = values[number] if values else default
            control.value = value if value in getattr(control, "choices", [value]) else default
        if image is not None and not values:
            source.value = rule or self._guessed_mask(image)
            file = source_file_of(image)
            if source.value is Rule.NANS and file and file.picture.nodata:
                source.value, self.mask.numbers[Rule.VALUE].value = Rule.VALUE, file.picture.nodata
        self.brush.offer()

    def _refresh(self) -> None:
        image = self.image.value
        self.axes.update_for(image)
        self.channels.offer_for(image)
        self.mask.paint.enabled = image is not None
        self.use_as_image.visible = self._image_among_labels() is not None
        self.brush.offer()
        self._count_soon()

    def _image_among_labels(self) -> Labels | None:
        layers = self._viewer.layers
        others = [layer for layer in layers if layer is not self.mask.layer]
        active = layers.selection.active
        return guessing.image_among_labels(others, active if active in others else None)

    def _convert_labels(self) -> None:
        if (labels := self._image_among_labels()) is not None:
            image, layers = guessing.as_image(labels), self._viewer.layers
            place = layers.index(labels)
            labels.name += " (labels)"  # napari can crash if it draws with no layer at all.
            layers.insert(place, image)
            layers.remove(labels)
            self.image.value = image

    def _start_painting(self) -> None:
        with suppress(ValueError, TypeError):  # The axes' roles decide where strokes count.
            self.request()
        self.brush.start()

    def _count_soon(self) -> None:
        self._counter.cancel()
        self._pause.start()

    def _count(self) -> None:
        try:
            request = self.request()
        except (ValueError, TypeError, OSError) as problem:
            self.amount.say(messages.error(problem))
            self.counted.emit(None)
        else:
            self.brush.offer()
            self._counter.start(partial(survey, request), partial(self._counted, request))

    def _counted(self, request: Request, run: Run, future: Future) -> None:
        if run.cancelled.is_set():
            return
        if problem := future.exception():
            self.amount.say(messages.error(problem))
            return
        found = future.result()
        sentences = [messages.amount(found, request), self._misalignment_warning()]
        if (labels := self._image_among_labels()) is not None:
            sentences.append(messages.opened_as_labels(labels.name))
        if found.missing:
            sentences.insert(1, messages.reach(request, self.choice()))
        self.amount.say(" ".join(filter(None, sentences)))
        self.counted.emit(found)

    def _misalignment_warning(self) -> str:
        """Return a warning for a common mistake: a mask opened without its image's pixel size."""
        if self.mask.layer is None:
            return ""
        mask, image = Placement.of(self.mask.layer), Placement.of(self.image.value)
        image = image.select(range(max(image.ndim - mask.ndim, 0), image.ndim))
        if mask.shape != image.shape or image.coincides(mask):
            return ""
        return (
            "The mask has another scale or offset than the image. "
            "It is applied where the viewer shows it."
        )
