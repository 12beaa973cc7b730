"""Run a fill and show it, and know whether a result is out of date."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from psygnal import Signal

from ...engine.memory import fits_in_memory
from ...engine.progress import Progress
from ..layers.checksums import is_checked, state_of
from ..layers.gap_count import MAX_TRUSTED_DEPTH, has_wide_gap
from ..layers.masks import Rule
from ..layers.placement import Placement
from ..layers.request import can_copy
from ..layers.results import Result, in_memory
from ..layers.source_file import path_of, source_files_of
from ..outputs.display import Canvas, ResultInputs, ShownResult
from ..outputs.zarr_output import describe_axes, in_store, store_path
from . import messages
from .activity import Activity
from .inputs import Inputs
from .panels.options import MoreOptions

if TYPE_CHECKING:
    from napari.components import ViewerModel


class Filling:
    """Runs the fill that the controls describe, and shows its result."""

    #: ``starting`` is emitted before a fill, and ``shown`` with its job once the result is shown.
    starting, shown = Signal(), Signal(object)

    def __init__(
        self,
        viewer: "ViewerModel",
        inputs: Inputs,
        more: MoreOptions,
        activity: Activity,
        canvas: Canvas,
    ) -> None:
        self._viewer, self._inputs, self._more = viewer, inputs, more
        self._activity, self._canvas = activity, canvas

    def latest(self) -> ShownResult | None:
        """Return the latest result of the chosen image."""
        return self._canvas.result_of(self._inputs.image.value)

    def _state(self) -> tuple[object, ...]:
        inputs = self._inputs
        choice, options = inputs.choice(), self._more.arguments()
        layers = [*inputs.layers(), *inputs.masks, *filter(None, [choice.ignore])]
        rule = choice.source if isinstance(choice.source, Rule) else None
        plain = replace(choice, source=rule, ignore=None, partner=None)
        # A mask that is too large to check is judged by its strokes.
        strokes = [inputs.strokes_on(mask) for mask in inputs.masks if not is_checked(mask)]
        marks = {id(layer): state_of(layer) for layer in layers}, strokes
        return marks, repr(plain), inputs.axes.choice(), options

    def has_other_marks(self, shown: ShownResult) -> bool:
        """Return whether the layers have changed since a fill, and not only the settings."""
        with suppress(ValueError):
            return bool(self._state()[0] != shown.basis.state[0])
        return False

    def is_out_of_date(self, shown: ShownResult | None) -> bool:
        """Return whether Fill would change a result. It is False if the layers were removed."""
        if shown is None or shown is not self.latest():
            return False
        masks = shown.basis.masks
        is_mask_gone = masks and not any(mask in self._viewer.layers for mask in masks)
        if is_mask_gone and self._inputs.mask.source.value is Rule.NANS:
            return False
        try:
            return self._state() != shown.basis.state
        except ValueError:  # A setting is not valid. Fill will report that.
            return True

    def when_current(self, shown: ShownResult, then: Callable[[ShownResult], None]) -> None:
        """Call back with a result, after a new fill if it is out of date.

        A result that was renamed to keep it, and is selected, is taken as it is.
        """
        is_chosen = shown.is_renamed and self._viewer.layers.selection.active in shown.layers
        if is_chosen or not self.is_out_of_date(shown):
            then(shown)
        else:
            self.fill(then)

    def fill(self, then: Callable[[ShownResult], None] | None = None) -> None:
        """Start a fill. ``then`` is called with the result, once that is displayed."""
        inputs, more = self._inputs, self._more
        sources, request = inputs.layers(), inputs.request(copy_mask=True)
        options, last, path = more.arguments(), self.latest(), None
        basis = ResultInputs(
            sources, inputs.masks, self._state(), source_files_of(sources), path_of(sources[0])
        )
        job = request.job(**options)
        if not more.path.value.strip() and not fits_in_memory(job):
            more.ask_path("The result is too large for memory. Write it as OME-Zarr")
            if not more.path.value.strip():
                raise ValueError("The result is too large for memory. Choose where to write it.")
        if name := more.path.value.strip():
            path = store_path(name, request)
            axes = describe_axes(sources[0], inputs.axes.names, request)
            work = partial(in_store, request, options, path, axes)
        else:
            work = partial(in_memory, request, job, earlier=last.result if last else None)

        def work_and_advise(progress: Progress) -> tuple[Result, list[str]]:
            result = work(progress)
            notes = messages.advice(job, result.record)
            if result.record["values_filled"] > MAX_TRUSTED_DEPTH**2 and has_wide_gap(
                request, lambda *_: None
            ):
                notes.append(messages.WIDE_GAPS_FILLED)
            return result, notes

        def deliver(outcome: tuple[Result, list[str]], seconds: float) -> str:
            result, notes = outcome
            if not (path or last or result.record["values_filled"] or options["denoise"]):
                return "Nothing is missing, so no layer was added."
            self._canvas.show(basis, result, options["return_uncertainty"])
            more.path.value = ""  # The next result needs its own path.
            self.shown.emit(job)
            if path is not None and Placement.of(sources[0]).is_rotated_or_sheared:
                notes.append(messages.ROTATION_NOT_SAVED)
            if options["return_uncertainty"] and not last:
                notes.append(messages.UNCERTAINTY_HIDDEN)
            if then is not None and (shown := self._canvas.result_of(sources[0])):
                then(shown)
            return " ".join([messages.filled(result, seconds, path), *notes])

        self.starting.emit()
        self._activity.start("Filling", work_and_advise, deliver)
        for mask in inputs.masks:
            if not can_copy(mask):
                self._activity.lock(mask)
