"""The widget: its layout, and what its main buttons do."""

from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, PushButton
from napari.layers import Labels, Points, Shapes
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QFileDialog

from ...api import estimate_error
from ...core.settings import PRESETS
from ...engine.memory import fits_in_memory
from ...engine.progress import Progress
from ..layers.masks import COMPARISONS, MaskChoice
from ..layers.placement import Placement
from ..layers.request import can_copy
from ..layers.results import Result, in_memory
from ..layers.survey import Survey
from ..outputs.preview import View, complete_view
from ..outputs.repeating import Repeat
from ..outputs.saving import saver, suggested_path
from ..outputs.showing import Canvas, Shown
from ..outputs.storing import describe_axes, in_store, store_path
from . import wording
from .activity import Activity
from .inputs import Inputs
from .panels.finder import Finder
from .panels.options import MoreOptions
from .panels.plot import Plot
from .panels.repeat import RepeatPanel
from .parts import Fold, Form, Message, make_scroll
from .runner import OnClose

#: Pixels, with room for a scroll bar.
MIN_WIDTH = 360
#: Flips between before and after. napari uses it for nothing.
KEY = "Q"


class CompleteImage(Container):
    """Fill the missing values of an image layer."""

    def __init__(self, napari_viewer: Any) -> None:
        # napari's proxy wraps each layer anew on every access, so that none would be itself.
        self._viewer = viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self._canvas = Canvas(viewer)
        self._rule_on_show: tuple[Any, ...] = ()
        self._stroke_waits = False
        self.more = MoreOptions()
        self.inputs = Inputs(viewer, self.more.controls)
        self.activity = Activity()
        self.finder = Finder(viewer, self.inputs, self.activity)
        self.plot = Plot(viewer, self._shown)
        self.repeat = RepeatPanel(self.activity, self._state)
        self._make_controls()
        # No text lies above Complete, which therefore stays where the pointer left it.
        above = [self.inputs, self.finder.button, Form([self.preset]), self.complete]
        below = [self._after, self.each_stroke, self.finder, self.inputs.amount, self.warning]
        folds = [self.plot, self.trial, self.inputs.mask.more, self.inputs.channels, self.more]
        super().__init__(widgets=[*above, *below, self.activity, *folds, self.repeat], labels=False)
        self.native.setMinimumWidth(MIN_WIDTH)
        make_scroll(self)
        self._connect()

    def _make_controls(self) -> None:
        button = self.activity.button
        self.preset = ComboBox(
            name="preset",
            label="Preset",
            choices=PRESETS,
            value="balanced",
            tooltip="From fast to best, quality costs time. 'paper' is the published method, "
            "for comparison, and is slow.",
        )
        self.complete = button(
            "Complete",
            self._complete,
            "Fill the missing values. Pressed again, it updates the result.",
        )
        self.each_stroke = CheckBox(
            text="Complete after each stroke",
            visible=False,
            tooltip="Fill what you paint or erase at once, with no need to press Complete.",
        )
        self.flip = PushButton(
            text=f"Before / after ({KEY})",
            tooltip="Show the source or the result. So does the key.",
        )
        self.save = button("Save", self._save, "Write the result as its source's file is written.")
        self._after = Form([self.flip, self.save], layout="horizontal", labels=False, visible=False)
        self.preview = button(
            "Preview", self._preview, "Complete only what is on screen, with the fast preset."
        )
        self.check = button(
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

    def _connect(self) -> None:
        inputs = self.inputs
        inputs.changed.connect(self.activity.forget)
        inputs.changed.connect(self._show_what_applies)
        inputs.painting.connect(lambda: self._canvas.reveal(inputs.mask.layer))
        inputs.painted.connect(self._after_stroke)
        inputs.counted.connect(self._counted)
        self.activity.busy_changed.connect(self._catch_up)
        self.activity.busy_changed.connect(self.plot.stop)
        self.more.treatment.changed.connect(
            lambda: self.warning.say(wording.treatment(self.more.treatment_options()))
        )
        self.flip.changed.connect(lambda: self._canvas.flip(inputs.image.value))
        self._viewer.bind_key(KEY, lambda _: self._canvas.flip(inputs.image.value), overwrite=True)
        self._on_close = OnClose(self.native, self._close)
        self._show_what_applies()

    def _close(self) -> None:
        self.each_stroke.value = False
        self.activity.stop()
        self.plot.stop()
        self._viewer.bind_key(KEY, None, overwrite=True)
        self._canvas.reveal(self.inputs.mask.layer)

    def _shown(self) -> Shown | None:
        return self._canvas.result_of(self.inputs.image.value)

    def _show_what_applies(self) -> None:
        self._after.visible = self._shown() is not None
        self.each_stroke.visible = isinstance(self.inputs.mask.layer, Labels | Shapes | Points)
        self.plot.offer()

    def _method(self) -> dict[str, Any]:
        return {"preset": self.preset.value, "noise": self.more.noise_level()}

    def _options(self) -> dict[str, Any]:
        uncertainty = {"return_uncertainty": self.more.uncertainty.value}
        return self._method() | self.more.treatment_options() | uncertainty

    def _state(self) -> Repeat:
        inputs, search = self.inputs, self.finder.search()
        request = inputs.request(grow=0)
        return Repeat(inputs.layers(), inputs.mask.choice(), request, self._options(), search, [])

    def _complete(self) -> None:
        sources, request = self.inputs.layers(), self.inputs.request(copy_mask=True)
        options, mask, last = self._options(), self.inputs.mask.layer, self._shown()
        error_bars, path = options["return_uncertainty"], None
        job = request.job(**options)
        if not self.more.path.value.strip() and not fits_in_memory(job):
            self.more.ask_path("The result is too large for memory. Save it as OME-Zarr")
            if not self.more.path.value.strip():
                raise ValueError("The result is too large for memory. Choose where to save it.")
        if name := self.more.path.value.strip():
            path = store_path(name, request)
            axes = describe_axes(sources[0], self.inputs.axes.names, request)
            work = partial(in_store, request, options, path, axes)
        else:
            work = partial(in_memory, request, job, earlier=last.result if last else None)

        def work_and_advise(progress: Progress) -> tuple[Result, str]:
            result = work(progress)
            return result, wording.advice(job, result.record)

        def deliver(outcome: tuple[Result, str], seconds: float) -> str:
            result, advice = outcome
            if not (path or last or result.record["values_filled"] or options["denoise"]):
                return "Nothing is missing, so no layer was added."
            self._canvas.show(sources, result, error_bars, mask)
            self.more.path.value = ""  # The next result needs a place of its own.
            self._show_what_applies()
            self.plot.find_band(job)
            turned = path is not None and Placement.of(sources[0]).is_turned
            notes = wording.TURNED * turned + wording.HIDDEN * (error_bars and not last)
            return wording.filled(result.record, seconds, path) + advice + notes

        self._stroke_waits = False
        self._show_rule(self.inputs.mask.choice())  # After a quick fill, it would cover that.
        self.activity.start("Completing", work_and_advise, deliver)
        if mask is not None and not can_copy(mask):
            self.activity.lock(mask)

    def _after_stroke(self) -> None:
        self._stroke_waits = self.each_stroke.value
        self._catch_up()

    def _catch_up(self) -> None:
        """Once a result that has just ended is on show, and napari is done with the stroke."""
        if self._stroke_waits and not self.activity.busy:
            QTimer.singleShot(0, self._complete_stroke)

    def _complete_stroke(self) -> None:
        if self._stroke_waits and self.each_stroke.value and not self.activity.busy:
            self._stroke_waits = False
            self.activity.guarded(self._complete)()

    def _show_rule(self, choice: MaskChoice | None) -> None:
        """Mark on the canvas what a value or a threshold selects."""
        is_rule = choice is not None and choice.source in COMPARISONS
        rule = (*map(id, self.inputs.layers()), choice) if is_rule else ()
        if rule != self._rule_on_show:
            self._rule_on_show = rule
            self._canvas.show_selected(
                self.inputs.image.value, self.inputs.request() if rule else None
            )

    def _counted(self, found: Survey | None) -> None:
        """Undo is no stroke, and shows only in the count."""
        self._show_rule(None if found is None else self.inputs.mask.choice())
        shown = self._shown()
        if not (found and shown and found.seen == 1) or self.activity.busy:
            return
        if round(found.missing * found.values) != shown.result.record["values_filled"]:
            self._canvas.reveal(self.inputs.mask.layer)
            self._after_stroke()

    def _save(self) -> None:
        if (shown := self._shown()) is None:
            raise ValueError("There is no result to save yet. Press Complete first.")
        suggestion = str(suggested_path(shown.sources))
        if name := QFileDialog.getSaveFileName(self.native, "Save the result", suggestion)[0]:
            path = Path(name)
            self.activity.start(
                "Saving",
                saver(shown, path),
                lambda loss, seconds: f"Saved as {path.name}. {loss}".strip(),
                f"{path.name} is still being saved, as that can't be stopped.",
            )

    def _preview(self) -> None:
        sources, request = self.inputs.layers(), self.inputs.request()
        view = View.of(self._viewer, sources[0], request)

        def deliver(result: Result, seconds: float) -> str:
            layers = result.layers(sources, "preview")
            for layer in layers:
                view.move(layer)
            self._canvas.show_previews(layers, sources)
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
