"""The spectrum or the time course under the cursor: what was measured, and what was filled."""

import math
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtCore import QTimer

from ....engine.incremental import IncrementalResult, compute_incrementally
from ....job.array_types import Sliceable
from ....job.derived import expanded, read
from ....job.job import Job
from ...layers.masks import unknown
from ...layers.request import Request
from ...layers.results import Result
from ...layers.source_file import source_file_of
from ...outputs.display import ShownResult
from ..parts import Collapsible
from ..runner import Run, Runner
from .finder import ShownSearch

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from napari.components import ViewerModel
    from napari.layers import Image

#: The interval at which the plot follows the cursor, in milliseconds.
REDRAW_MILLISECONDS = 60
HEIGHT = 180
#: From this many points on, they are drawn smaller.
MANY_POINTS = 200
#: For a result of up to this many values, the 95% band is computed automatically.
MAX_VALUES_FOR_BAND = 2**24
#: Readable on napari's dark and light themes alike.
TEXT_COLOUR, FILL, MEASURED, DEFECT = "#8a939b", "#f0803c", "#4aa3ff", "#e0605a"


def plotted_axis(request: Request) -> int | None:
    """Return the channel axis if it has over four bands, or else the stack axis, if any."""
    channels = request.channel_axis
    if channels is not None and request.image.shape[channels] > 4:
        return channels
    return request.stack_axis


def _request_of(shown: ShownResult | ShownSearch) -> Request:
    return shown.result.request if isinstance(shown, ShownResult) else shown.request


class Plot(Collapsible):
    """Plots a result or, before any fill, the measured values with the defects among them."""

    def __init__(
        self, viewer: "ViewerModel", shown: Callable[[], ShownResult | ShownSearch | None]
    ) -> None:
        super().__init__("Plot under the cursor", "Measured and filled values at one pixel.", [])
        self._viewer, self._shown = viewer, shown
        self.axes: Axes | None = None
        self.visible = False
        self._runner = Runner(self.native)
        #: A result that has no error bars, and a run of the same job that has.
        self._band: tuple[Result | None, IncrementalResult | None] = (None, None)
        self._timer = QTimer(self.native)
        self._timer.setSingleShot(True)
        self._timer.setInterval(REDRAW_MILLISECONDS)
        self._timer.timeout.connect(self.draw)
        self.heading.changed.connect(self._soon)
        viewer.cursor.events.position.connect(self._soon)

    def offer(self) -> None:
        """Show the panel if there is something to plot, and open it the first time."""
        shown = self._shown()
        self.visible = possible = shown is not None and plotted_axis(_request_of(shown)) is not None
        if possible and self.axes is None:
            self.set_open(True)
        self._soon()

    def find_band(self, job: Job) -> None:
        """Compute the uncertainty for the plot in the background.

        It takes as long as the fill itself, so the result is shown without waiting for it.
        """
        shown = self._shown()
        if not isinstance(shown, ShownResult) or self.native.isHidden() or not self.is_open:
            return
        if shown.result.std is not None or math.prod(job.shape) > MAX_VALUES_FOR_BAND:
            return

        def end(run: Run, future: Future) -> None:
            if not run.cancelled.is_set() and future.exception() is None:
                self._band = shown.result, future.result()
                self._soon()

        job = replace(job, options=replace(job.options, uncertainty=True))
        self._runner.start(partial(compute_incrementally, job, self._band[1]), end)

    def stop(self) -> None:
        """Cancel the computation of the uncertainty."""
        self._runner.cancel()

    def _soon(self) -> None:
        if self.is_open and not self.native.isHidden() and not self._timer.isActive():
            self._timer.start()

    def draw(self) -> None:
        """Draw the values at the pixel under the cursor."""
        shown = self._shown()
        if shown is None or (axis := plotted_axis(_request_of(shown))) is None:
            return
        request, source = _request_of(shown), shown.sources[0]
        first, position = int(request.joint), self._viewer.cursor.position
        box = [slice(0, 1)] * len(request.image.shape)
        at = source.world_to_data(position) if len(position) >= source.ndim else [0] * source.ndim
        for each, index in enumerate(np.rint(at).astype(int), first):
            index = min(max(index, 0), request.image.shape[each] - 1)
            box[each] = slice(index, index + 1)
        box[axis] = slice(0, request.image.shape[axis])

        def along(array: Sliceable) -> np.ndarray:
            return np.broadcast_to(read(array, tuple(box)).ravel(), request.image.shape[axis])

        measured = along(request.image)
        used = (
            np.ones(len(measured), bool) if request.ignore is None else along(request.ignore) == 0
        )
        steps, label = _steps(source, len(measured), axis == request.channel_axis)
        plot = self._cleared()
        style: dict[str, Any]
        if isinstance(shown, ShownResult):
            result, marks = shown.result, request.mask
            gaps = unknown(measured) | (False if marks is None else along(marks) != 0)
            values = along(result.values[0]).astype(float)
            band_of, band_run = self._band
            band_std = band_run.completed.std if band_run and band_of is result else None
            found = None if band_std is None else [band_std]
            if std := result.std or found:
                reach = 1.96 * along(std[0])
                band: dict[str, Any] = {
                    "color": FILL,
                    "alpha": 0.3,
                    "linewidth": 0,
                    "label": "95% band",
                }
                plot.fill_between(steps, values - reach, values + reach, used, **band)
            line, style = FILL, {"marker": ".", "color": FILL, "markersize": 4, "label": "filled"}
        else:
            shared, labels = request.shared_axis, shown.layer.data
            gaps = along(labels if shared is None else expanded(labels, [shared])) != 0
            values = measured.astype(float)
            line, style = MEASURED, {"marker": "x", "color": DEFECT, "label": "marked"}
        plot.plot(steps, np.where(used, values, np.nan), color=line, linewidth=0.6)
        plot.plot(steps[gaps & used], values[gaps & used], linestyle="", **style)
        known, size = ~gaps & used, 5 if len(steps) < MANY_POINTS else 2
        plot.plot(steps[known], measured[known], ".", color=MEASURED, ms=size, label="measured")
        row, column = (box[each].start for each in request.plane)
        # A unit is a file's text, in which a dollar sign must not start a formula.
        plot.set_xlabel(
            f"{label} at row {row}, column {column}",
            color=TEXT_COLOUR,
            fontsize=8,
            parse_math=False,
        )
        plot.legend(
            fontsize=7,
            frameon=False,
            labelcolor=TEXT_COLOUR,
            ncols=3,
            loc="lower center",
            bbox_to_anchor=(0.5, 0.97),
        )
        plot.figure.canvas.draw_idle()

    def _cleared(self) -> "Axes":
        if self.axes is None:  # matplotlib is slow to import, and most images need no plot.
            from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
            from matplotlib.figure import Figure

            canvas = FigureCanvasQTAgg(Figure(facecolor="none"))
            canvas.setFixedHeight(HEIGHT)
            canvas.setStyleSheet("background: transparent")
            self.body.native.layout().addWidget(canvas)
            self.axes = canvas.figure.add_axes((0.15, 0.2, 0.82, 0.68))
        self.axes.clear()
        self.axes.set_facecolor("none")
        self.axes.tick_params(colors=TEXT_COLOUR, labelsize=8)
        self.axes.spines[:].set_color(TEXT_COLOUR)
        return self.axes


def _steps(source: "Image", count: int, spectral: bool) -> tuple[np.ndarray, str]:
    file = source_file_of(source)
    metadata = vars(file.picture) if file else source.metadata
    if spectral and len(wavelengths := metadata.get("wavelengths", ())) == count:
        unit = metadata.get("wavelength_unit") or "no unit"
        return np.array(wavelengths, float), f"Spectrum ({unit})"
    return np.arange(count), "Bands" if spectral else "Planes"
