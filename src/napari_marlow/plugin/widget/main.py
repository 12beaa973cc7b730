"""The widget: its layout, and how its parts work together."""

from functools import partial

from magicgui.widgets import CheckBox, Container
from napari.components import ViewerModel
from napari.layers import Labels, Points, Shapes
from napari.utils.events import Event
from qtpy.QtCore import QTimer

from ...api import estimate_error
from ...defects.label_codes import FIXED
from ...job.job import Job
from ..layers.gap_count import GapCount
from ..layers.masks import COMPARISONS, MaskChoice
from ..layers.results import Result
from ..outputs.display import Canvas, ShownResult
from ..outputs.export import Repeat
from ..outputs.preview import View, complete_view
from . import messages, warmup
from .activity import Activity
from .filling import Filling
from .help import HelpLink
from .inputs import Inputs
from .panels.finder import Finder, ShownSearch
from .panels.options import MoreOptions
from .panels.plot import Plot
from .panels.repeat import RepeatPanel
from .panels.review import Review
from .panels.save import FLIP_KEY, SavePanel
from .parts import Collapsible, Form, make_scroll
from .runner import OnClose
from .status import Note, StatusLine

#: Pixels, with room for a scroll bar.
MIN_WIDTH = 360
_PROMINENT = (
    "QPushButton { background: #0b6fc2; color: white; font-weight: bold; padding: 7px }"
    "QPushButton:hover { background: #1784de } QPushButton:disabled { background: #5a6a78 }"
)


class CompleteImage(Container):
    """Fill the missing values of an image layer."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        # napari's proxy wraps a layer again on every access, which would break comparisons with
        # "is".
        self._viewer = viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self._canvas = Canvas(viewer)
        self._rule_on_show: tuple[object, ...] = ()
        self._stroke_waits = False
        self.more = MoreOptions()
        self.preset = self.more.preset
        self.inputs = inputs = Inputs(viewer, self.more.controls)
        self.activity = activity = Activity()
        self._filling = Filling(viewer, inputs, self.more, activity, self._canvas)
        self.finder = Finder(viewer, inputs, activity)
        self.review = Review(viewer, activity, self.finder.current)
        self.plot = Plot(viewer, self._plotted)
        self.saving = SavePanel(activity, self._to_save, self._filling.when_current)
        self.repeat = RepeatPanel(activity, self._state)
        self._make_controls()
        marking = Form([inputs.mask.paint, self.finder.button], layout="horizontal", labels=False)
        # No text is placed above Fill, so that the button does not move when a message changes.
        above = [inputs, marking, self.finder, self.complete]
        below = [self.review, self.saving, self.each_stroke, activity, self.status]
        folds = [self.plot, inputs.mask.more, inputs.channels, self.trial, self.more, self.repeat]
        super().__init__(widgets=[*above, *below, *folds, self.help], labels=False)
        self.native.setMinimumWidth(MIN_WIDTH)
        make_scroll(self)
        self._connect()
        warmup.start(lambda: activity.busy)

    def _make_controls(self) -> None:
        button = self.activity.button
        self.complete = button(
            "Fill",
            self._filling.fill,
            "Fill the marked pixels. Press it again to update the result.",
        )
        self.complete.native.setStyleSheet(_PROMINENT)
        self.each_stroke = CheckBox(
            text="Fill after each stroke",
            visible=False,
            tooltip="Update the result whenever you paint or erase, with no need to press Fill.",
        )
        self.preview = button(
            "Preview", self._preview, "Quickly fill only the part that is on screen."
        )
        self.check = button(
            "Check accuracy",
            self._check,
            "Hide some known values, fill them, and report the error in the image's units.",
        )
        self.trial = Collapsible(
            "Try it first",
            "Preview the visible region, or measure the error on this image.",
            [Form([self.preview, self.check], layout="horizontal", labels=False)],
        )
        self.warning, self.out_of_date, self.wide_gaps = Note(), Note(), Note()
        self.status = StatusLine(
            [self.activity.status, self.inputs.amount],
            [self.out_of_date, self.wide_gaps, self.warning],
        )
        self.help = HelpLink()

    def _connect(self) -> None:
        inputs, viewer = self.inputs, self._viewer
        for signal in (inputs.changed, inputs.mask.more.changed, inputs.painted):
            signal.connect(self.activity.forget)
        inputs.changed.connect(self._show_what_applies)
        for signal in (inputs.painting, inputs.mask.paint.changed, self.review.moved):
            signal.connect(self._reveal_masks)
        inputs.painted.connect(self._after_stroke)
        inputs.counted.connect(self._counted)
        self.finder.searched.connect(self._show_what_applies)
        self._filling.starting.connect(self._fill_starts)
        self._filling.shown.connect(self._fill_shown)
        self.activity.busy_changed.connect(self._catch_up)
        self.activity.busy_changed.connect(self.plot.stop)
        self.more.changed.connect(self._options_changed)
        self.saving.flip.changed.connect(self._flip)
        self._keys = self.review.keys | {FLIP_KEY: self._flip}
        for key, action in self._keys.items():
            viewer.bind_key(key, lambda _, action=action: action(), overwrite=True)
        viewer.layers.events.connect(self._layers_changed)
        viewer.layers.selection.events.active.connect(self._show_what_applies)
        self._on_close = OnClose(self.native, self._close)
        self._show_what_applies()

    def _close(self) -> None:
        self.each_stroke.value = False
        self.activity.stop()
        self.plot.stop()
        for key in self._keys:
            self._viewer.bind_key(key, None, overwrite=True)
        self._viewer.layers.events.disconnect(self._layers_changed)
        self._viewer.layers.selection.events.active.disconnect(self._show_what_applies)
        for mask in filter(self._canvas.is_faded, self.inputs.masks):
            self._canvas.reveal(mask)

    def _layers_changed(self, event: Event) -> None:
        if event.type == "removed":
            self._show_what_applies()
        elif event.type == "visible":
            # A faded mask looks hidden, so a click on its eye is meant to show it.
            for mask in filter(self._canvas.is_faded, event.sources[:1]):
                QTimer.singleShot(0, partial(self._canvas.reveal, mask))

    def _to_save(self) -> ShownResult | None:
        return self._canvas.result_to_save(self.inputs.image.value)

    def _plotted(self) -> ShownResult | ShownSearch | None:
        """Return the latest result if it is up to date, or else the search that awaits a fill."""
        shown, search = self._filling.latest(), self.finder.current()
        return search if search is not None and (shown is None or self.out_of_date.value) else shown

    def _flip(self) -> None:
        self._canvas.flip(self.inputs.image.value)

    def _reveal_masks(self) -> None:
        for mask in self.inputs.masks or [None]:
            self._canvas.reveal(mask)

    def _show_what_applies(self) -> None:
        search = self.finder.current()
        self.review.visible = search is not None and any(search.detections.pixels)
        self.repeat.save_map.visible = search is not None and bool(search.detections.pixels[FIXED])
        self.saving.visible = self._to_save() is not None
        self.saving.flip.enabled = self._filling.latest() is not None
        self.each_stroke.visible = isinstance(self.inputs.mask.layer, Labels | Shapes | Points)
        self.plot.offer()

    def _state(self) -> Repeat:
        inputs, choice = self.inputs, self.inputs.choice()
        is_coupled = choice.max_width or (choice.grow and choice.ignore is not None)
        request = inputs.request(grow=0, max_width=0)
        exact = inputs.request() if is_coupled else None
        return Repeat(
            inputs.layers(), choice, request, self.more.arguments(), self.finder.search(), exact
        )

    def _options_changed(self) -> None:
        self.warning.say(messages.treatment(self.more.treatment_options()))
        self._mark_if_out_of_date()

    def _mark_if_out_of_date(self) -> bool:
        is_old = not self.activity.busy and self._filling.is_out_of_date(self._filling.latest())
        self.out_of_date.say(messages.OUT_OF_DATE if is_old else "")
        return is_old

    def _fill_starts(self) -> None:
        self._stroke_waits = False
        self.wide_gaps.say("")
        # If this layer were added later, it would cover the result of a quick fill.
        self._show_rule(self.inputs.choice())

    def _fill_shown(self, job: Job) -> None:
        self._mark_if_out_of_date()
        self._show_what_applies()
        self.plot.find_band(job)

    def _after_stroke(self) -> None:
        self._stroke_waits = self.each_stroke.value
        self._catch_up()

    def _catch_up(self) -> None:
        """Schedule the fill that a stroke is waiting for.

        It is deferred until any result that has just finished is displayed, and napari has finished
        handling the stroke.
        """
        self._mark_if_out_of_date()
        if self._stroke_waits and not self.activity.busy:
            QTimer.singleShot(0, self._fill_stroke)

    def _fill_stroke(self) -> None:
        if self._stroke_waits and self.each_stroke.value and not self.activity.busy:
            self._stroke_waits = False
            self.activity.guarded(self._filling.fill)()

    def _show_rule(self, choice: MaskChoice | None) -> None:
        """Mark on the canvas what a value or a threshold selects."""
        is_rule = choice is not None and choice.source in COMPARISONS
        rule = (*map(id, self.inputs.layers()), choice) if is_rule else ()
        if rule != self._rule_on_show:
            self._rule_on_show = rule
            request = self.inputs.request() if rule else None
            self._canvas.show_selected(self.inputs.image.value, request)

    def _counted(self, found: GapCount | None) -> None:
        """Update the warnings after a count. Undo sends no stroke event, so it is seen here."""
        self._show_rule(None if found is None else self.inputs.choice())
        is_old, is_filled = self._mark_if_out_of_date(), self._filling.latest() is not None
        warns = found is not None and found.has_wide_gap and (is_old or not is_filled)
        if warns and not self.wide_gaps.value and not self.activity.busy:
            self.inputs.mask.more.set_open(True)
        self.wide_gaps.say(messages.WIDE_GAPS if warns and not self.activity.busy else "")
        shown = self._filling.latest()
        if found and shown and is_old and self._filling.has_other_marks(shown):
            self._reveal_masks()
            self._after_stroke()

    def _preview(self) -> None:
        sources, request = self.inputs.layers(), self.inputs.request()
        view = View.of(self._viewer, sources[0], request)

        def deliver(result: Result, seconds: float) -> str:
            layers = result.layers(sources, "preview")
            for layer in layers:
                view.move(layer)
            self._canvas.show_previews(layers, sources)
            part = "the middle of the view" if view.trimmed else "the view"
            return f"Previewed {part} in {messages.duration(seconds)}."

        options = self.more.method() | self.more.treatment_options()
        self.activity.start("Previewing", partial(complete_view, request, view, options), deliver)

    def _check(self) -> None:
        request = self.inputs.request(copy_mask=True)
        check = partial(
            estimate_error, request.image, request.mask, **request.options, **self.more.method()
        )
        self.activity.start(
            "Checking",
            lambda progress: check(progress=progress),
            lambda estimate, seconds: messages.accuracy(estimate),
        )
