"""The widget: its layout, and what its buttons do."""

from collections.abc import Callable
from functools import partial
from typing import Any

from magicgui.widgets import ComboBox, Container, PushButton

from ...api import estimate_error
from ...core.settings import PRESETS
from ...engine.memory import fits_in_memory
from ..layers.placement import Placement
from ..layers.preview import View, complete_view
from ..layers.request import can_copy
from ..layers.results import Result, in_memory
from ..layers.storing import describe_axes, in_store, store_path
from . import wording
from .activity import Activity
from .finder import Finder
from .inputs import Inputs
from .options import MoreOptions
from .parts import Fold, Form, Message
from .runner import OnClose

MIN_WIDTH = 320


class CompleteImage(Container):
    """Fill the missing values of an image layer."""

    def __init__(self, napari_viewer: Any) -> None:
        # napari's proxy wraps each layer anew on every access, so that none would be itself.
        self._viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self._previews: list[Any] = []
        self.inputs = Inputs(self._viewer)
        self.preset = ComboBox(
            name="preset",
            label="Preset",
            choices=PRESETS,
            value="balanced",
            tooltip="From fast to best, quality costs time. 'paper' is the published method, "
            "for comparison, and is slow.",
        )
        self.more = MoreOptions()
        self.activity = Activity()
        self.finder = Finder(self._viewer, self.inputs, self.activity)
        self.complete = self._button(
            "Complete", self._complete, "Fill the missing values, and add the result as a layer."
        )
        self.preview = self._button(
            "Preview", self._preview, "Complete only what is on screen, with the fast preset."
        )
        self.check = self._button(
            "Check accuracy",
            self._check,
            "Hide some known values, fill them, and report the error in the image's units.",
        )
        self.trial = Fold(
            "Try it first",
            "Preview the visible region, or measure the error on this image.",
            [Form([self.preview, self.check], layout="horizontal", labels=False)],
        )
        self.warning = Message("warning")
        first = [self.inputs, self.finder, Form([self.preset]), self.inputs.amount, self.complete]
        first += [self.warning, self.activity]
        folds = [self.trial, self.inputs.mask.more, self.inputs.channels, self.more]
        super().__init__(widgets=first + folds, labels=False)
        self.native.setMinimumWidth(MIN_WIDTH)
        self.activity.busy_changed.connect(self._set_busy)
        self.inputs.changed.connect(self.activity.forget)
        self.more.treatment.changed.connect(
            lambda: self.warning.say(wording.treatment(self.more.treatment_options()))
        )
        self.inputs.painted.connect(self._hide_previews)
        self._on_close = OnClose(self.native, self.activity.stop)

    def _button(self, text: str, action: Callable[[], None], tooltip: str) -> PushButton:
        def press() -> None:
            try:
                action()
            except Exception as problem:
                self.activity.report(problem)

        button = PushButton(text=text, tooltip=tooltip)
        button.changed.connect(press)
        return button

    def _method(self) -> dict[str, Any]:
        return {"preset": self.preset.value, "noise": self.more.noise_level()}

    def _complete(self) -> None:
        sources, request = self.inputs.layers(), self.inputs.request(copy_mask=True)
        options = self._method() | self.more.treatment_options()
        options["return_uncertainty"] = self.more.uncertainty.value
        job = request.job(**options)
        if not self.more.path.value.strip() and not fits_in_memory(job):
            self.more.ask_path("The result is too large for memory. Save it as OME-Zarr")
            if not self.more.path.value.strip():
                raise ValueError("The result is too large for memory. Choose where to save it.")
        path, work = None, partial(in_memory, request, job)
        if name := self.more.path.value.strip():
            path = store_path(name, request)
            axes = describe_axes(sources[0], self.inputs.axes.names, request)
            work = partial(in_store, request, options, path, axes)

        def deliver(result: Result, seconds: float) -> str:
            if path is None and not (result.record["values_filled"] or options["denoise"]):
                return "Nothing is missing, so no layer was added."
            self._show_previews([])
            for layer in result.layers(sources):
                self._viewer.add_layer(layer)
            self.more.path.value = ""  # The next result needs a place of its own.
            turned = path is not None and Placement.of(sources[0]).is_turned
            return wording.filled(result.record, seconds, path) + wording.TURNED * turned

        self.activity.start("Completing", work, deliver)
        mask = self.inputs.mask.layer
        if mask is not None and not can_copy(mask):
            self.activity.lock(mask)

    def _preview(self) -> None:
        sources, request = self.inputs.layers(), self.inputs.request()
        view = View.of(self._viewer, sources[0], request)

        def deliver(result: Result, seconds: float) -> str:
            layers = result.layers(sources, "preview")
            for layer in layers:
                view.move(layer)
            self._show_previews(layers)
            part = "the middle of the view" if view.trimmed else "the view"
            return f"Previewed {part} in {wording.duration(seconds)}."

        options = self._method() | self.more.treatment_options()
        self.activity.start("Previewing", partial(complete_view, request, view, options), deliver)

    def _check(self) -> None:
        request = self.inputs.request(copy_mask=True)
        check = partial(
            estimate_error, request.image, request.mask, **request.options, **self._method()
        )
        self.activity.start(
            "Checking",
            lambda progress: check(progress=progress),
            lambda estimate, seconds: wording.accuracy(estimate),
        )

    def _show_previews(self, previews: list[Any]) -> None:
        """Replace the last preview. The selection stays, so that painting can go on."""
        layers = self._viewer.layers
        selected = list(layers.selection)
        for layer in self._previews:
            if layer in layers:
                layers.remove(layer)
        self._previews = previews
        layers.extend(previews)
        layers.selection = [layer for layer in selected if layer in layers]

    def _hide_previews(self) -> None:
        """They are out of date, and would cover the new strokes."""
        for layer in self._previews:
            layer.visible = False

    def _set_busy(self, busy: bool) -> None:
        for button in (self.complete, self.preview, self.check):
            button.enabled = not busy
