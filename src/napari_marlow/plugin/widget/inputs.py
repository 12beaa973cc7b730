"""The image, its mask and its axes, kept in step with the viewer."""

from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

from napari.layers import Image
from psygnal import Signal
from qtpy.QtCore import QTimer

from ..layers import choosing
from ..layers.axes import Role
from ..layers.masks import MaskChoice, Rule
from ..layers.placement import Placement, is_drawn
from ..layers.request import Request
from ..layers.source_file import file_behind
from ..layers.survey import survey
from . import wording
from .panels.axes import AxesPanel, ChannelsPanel
from .panels.mask import MaskPanel
from .parts import Form, LiveChoice, Message
from .runner import Run, Runner

#: The count waits for this long a pause in painting or typing.
PAUSE_MILLISECONDS = 200
#: Events of a layer, or of the list of layers, that can change what is offered or counted.
_CHANGES = {
    *("inserted", "removed", "changed", "name", "data", "axis_labels"),
    *("scale", "translate", "rotate", "shear", "affine", "units"),
}
#: What the ``data`` event of shapes or points says once a stroke has ended.
_DRAWN = ("added", "changed", "removed")


class Inputs(Form):
    """What to complete. ``amount`` says how much that is, and is for the widget to place."""

    #: The mask is being changed; a stroke has ended; and the request was counted, as a Survey.
    painting, painted, counted = Signal(), Signal(), Signal(object)

    def __init__(self, viewer: Any, others: list[Any]) -> None:
        """``others`` are further controls whose values belong to one image."""
        self._viewer = viewer
        self.image = LiveChoice(
            lambda: [(each.name, each) for each in viewer.layers if isinstance(each, Image)],
            name="image_layer",
            label="Image",
            tooltip="The layer to complete. It is not changed: the result is a new layer.",
        )
        self.mask = mask = MaskPanel(viewer)
        self.axes = AxesPanel(viewer)
        self.channels = ChannelsPanel(viewer)
        self.amount = Message("amount")
        super().__init__([Form([self.image]), self.axes, mask], labels=False)

        own = [mask.source, mask.only_label, mask.grow, mask.invert, mask.all_planes, mask.ignore]
        self._defaults = [(control, control.value) for control in (*own, *others)]
        self._settings: WeakKeyDictionary[Any, list[Any]] = WeakKeyDictionary()
        self._last_image: Any = None
        self._arriving: Any = None
        self._made: WeakSet[Any] = WeakSet()
        self._tried: tuple[Any, ...] = ()
        self._strokes_for: tuple[Any, ...] = ()
        self._counter = Runner(self.native)
        self._pause = QTimer(self.native)
        self._pause.setSingleShot(True)
        self._pause.setInterval(PAUSE_MILLISECONDS)
        self._pause.timeout.connect(self._count)

        if image := choosing.guess_image(viewer.layers, viewer.layers.selection.active):
            self.image.value = image
        self._image_chosen()
        self.image.changed.connect(self._image_chosen)
        mask.new.changed.connect(lambda: self._add_mask(self._new_mask()))
        mask.strokes.changed.connect(self._remake_mask)
        mask.ignore.changed.connect(self._ignore_chosen)
        for panel in (self, mask.more, self.channels):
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

    def request(self, *, copy_mask: bool = False, **changes: Any) -> Request:
        """``changes`` are to the choice of mask."""
        layers, choice = self.layers(), self.mask.choice()
        if self.mask.layer in layers:
            raise ValueError("The image can't be its own mask. Choose another layer, or a value.")
        if (ignore := choice.ignore) is not None and ignore in (*layers, self.mask.layer):
            raise ValueError(
                f"'{ignore.name}' is in use, so it can't also be ignored. Choose another layer "
                "for one of the two."
            )
        self._try_axes(layers, choice)
        axes = self.axes.choice()
        return Request.of(layers, replace(choice, **changes), **axes, copy_mask=copy_mask)

    def _try_axes(self, layers: list[Any], choice: MaskChoice) -> None:
        """Again for another mask, as the values in a gap would mislead; not for each stroke."""
        which = id(choice.source), choice.number, choice.invert
        if (terms := (*map(id, layers), *which, *self.axes.rows.values())) != self._tried:
            self.axes.try_out(self.image.value, lambda axes: Request.of(layers, choice, **axes))
            self._tried = terms
            self._offer_strokes()

    def _layers_changed(self, event: Any) -> None:
        mask = self.mask.layer
        if mask is not None and mask in getattr(event, "sources", ()):
            if event.type in ("paint", "labels_update") or (
                event.type == "data" and is_drawn(mask)
            ):
                self.painting.emit()
            if event.type == "paint" or (
                event.type == "data" and str(getattr(event, "action", "")) in _DRAWN
            ):
                self.painted.emit()
            # Undo, and edits by a script, show only as a redraw.
            if event.type in ("paint", "labels_update", "set_data", "size", "edge_width"):
                self._count_soon()
        if event.type in ("inserted", "removed") and choosing.SELECTION in event.value.metadata:
            return
        if event.type in _CHANGES:
            self.reset_choices()
            self.mask.ignore.reset_choices()
            self._refresh()
            if event.type == "inserted":
                self._adopt(event.value)

    def _adopt(self, layer: Any) -> None:
        """Follow the user to a newly opened image, and to a mask while none is chosen."""
        image = self.image.value
        if choosing.looks_like_image(layer):
            if image is None or not choosing.are_split(image, layer):
                self._arriving = layer
                self.image.value = layer
                self._arriving = None
        elif choosing.looks_like_mask(layer) and image and self.mask.source.value is Rule.NANS:
            self.mask.source.value = self._guessed_mask(image)

    def _guessed_mask(self, image: Any) -> Any:
        """An image that has just been opened never inherits another's."""
        taken = [
            values[0]
            for other, values in self._settings.items()
            if image is self._arriving
            and other in self._viewer.layers
            and other is not image
            and not choosing.are_split(image, other)
        ]
        free = [
            each for each in self._viewer.layers if each not in (*taken, self.mask.ignore.value)
        ]
        return choosing.guess_mask(free, image, self.axes.plane) or Rule.NANS

    def _ignore_chosen(self) -> None:
        """A layer that was added in order to be ignored may have been taken for the mask."""
        if self.mask.layer is not None and self.mask.ignore.value is self.mask.layer:
            self.mask.source.value = self._guessed_mask(self.image.value)

    def _image_chosen(self) -> None:
        """Each image has its own settings, since most of them lie unseen in closed folds."""
        image, last, source = self.image.value, self._last_image, self.mask.source
        if last is not None:
            self._settings[last] = [control.value for control, _ in self._defaults]
        self._last_image, rule = image, source.value if source.value in self.mask.numbers else None
        self._refresh()
        source.reset_choices()
        if image is not None and last is not None and choosing.are_split(image, last):
            return
        values = self._settings.get(image) if image is not None else None
        for number, (control, default) in enumerate(self._defaults):
            value = values[number] if values else default
            control.value = value if value in getattr(control, "choices", [value]) else default
        if image is not None and not values:
            source.value = rule or self._guessed_mask(image)
            file = file_behind(image)
            if source.value is Rule.NANS and file and file.picture.nodata:
                source.value, self.mask.numbers[Rule.VALUE].value = Rule.VALUE, file.picture.nodata
        self._offer_strokes()

    def _refresh(self) -> None:
        image = self.image.value
        self.axes.ask_about(image)
        self.channels.offer_for(image)
        self.mask.new.enabled = image is not None
        self._offer_strokes()
        self._count_soon()

    def _offer_strokes(self) -> None:
        """Damage to one frame or slice is its own, and that to a pixel goes through its bands."""
        roles = [row.value for row in self.axes.rows.values()]
        strokes, mask = self.mask.strokes, self.mask.layer
        strokes.visible = bool(roles) and (
            mask in self._made or self.mask.source.value is Rule.NANS
        )
        with strokes.changed.blocked():
            if mask is not None and mask in self._made:
                strokes.value = sum(length > 1 for length in mask.data.shape) <= 2
            elif (terms := (id(self.image.value), *roles)) != self._strokes_for:
                strokes.value, self._strokes_for = roles == [Role.CHANNELS], terms

    def _new_mask(self) -> Any:
        with suppress(ValueError, TypeError):  # The axes' roles decide where strokes count.
            self.request()
        apart = [] if self.mask.strokes.value else self.axes.own_planes()
        mask = choosing.empty_mask(self.image.value, self.axes.plane, apart)
        self._made.add(mask)
        return mask

    def _add_mask(self, mask: Any) -> None:
        mask = self._viewer.add_layer(mask)
        mask.mode = "paint"
        self.mask.source.value = mask
        self._offer_strokes()

    def _remake_mask(self) -> None:
        if (old := self.mask.layer) is not None and old in self._made:
            new = self._new_mask()
            choosing.copy_strokes(old, new)
            self._viewer.layers.remove(old)
            new.name, new.brush_size = old.name, old.brush_size
            self._add_mask(new)

    def _count_soon(self) -> None:
        self._counter.cancel()
        self._pause.start()

    def _count(self) -> None:
        try:
            request = self.request()
        except (ValueError, TypeError, OSError) as problem:
            self.amount.say(wording.error(problem))
            self.counted.emit(None)
        else:
            self._offer_strokes()
            self._counter.start(partial(survey, request), partial(self._counted, request))

    def _counted(self, request: Request, run: Run, future: Future) -> None:
        if run.cancelled.is_set():
            return
        if problem := future.exception():
            self.amount.say(wording.error(problem))
            return
        found = future.result()
        sentences = [wording.amount(found), self._misfit()]
        if found.missing:
            sentences.insert(1, wording.reach(request, self.mask.choice()))
        self.amount.say(" ".join(filter(None, sentences)))
        self.counted.emit(found)

    def _misfit(self) -> str:
        """A warning for the usual slip: a mask file opened without its image's pixel size."""
        if self.mask.layer is None:
            return ""
        mask, image = Placement.of(self.mask.layer), Placement.of(self.image.value)
        image = image.select(range(max(image.ndim - mask.ndim, 0), image.ndim))
        if mask.shape != image.shape or image.coincides(mask):
            return ""
        return "The mask has another scale or offset than the image, and counts where it is shown."
