"""The button that finds defects, and the slider for its sensitivity."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from magicgui.widgets import FloatSlider
from psygnal import Signal
from qtpy.QtWidgets import QWidget

from ....defects.label_codes import doubts, sentence
from ...layers.detections import Detections, find
from ...layers.request import Request
from ..activity import Activity
from ..inputs import Inputs
from ..parts import Form

if TYPE_CHECKING:
    from napari.components import ViewerModel
    from napari.layers import Image, Labels


@dataclass(frozen=True, eq=False)
class ShownSearch:
    """The last search, and the layer that shows it."""

    sources: "list[Image]"
    request: Request
    layer: "Labels"
    detections: Detections
    sensitivity: float


class Finder(Form):
    """The sensitivity slider and the search for defects. The main widget places ``button``."""

    searched = Signal()

    def __init__(self, viewer: "ViewerModel", inputs: Inputs, activity: Activity) -> None:
        self._viewer, self._inputs, self._activity = viewer, inputs, activity
        self._shown: ShownSearch | None = None
        self._searching = False
        self.button = activity.button(
            "Find defects",
            self._search,
            "Mark hot and dead pixels, cosmic rays, bad lines and spikes in a new mask.",
        )
        self.sensitivity = FloatSlider(
            label="Sensitivity",
            value=1,
            min=0.25,
            max=4,
            step=0.05,
            tracking=False,
            tooltip="A higher value finds weaker defects, but may also mark real detail. "
            "Your edits are kept.",
        )
        # magicgui sets the tooltip only on the slider's bar.
        for part in self.sensitivity.native.findChildren(QWidget):
            part.setToolTip(self.sensitivity.tooltip)
        super().__init__([self.sensitivity])
        self.sensitivity.changed.connect(activity.guarded(self._search_again))
        activity.busy_changed.connect(self._set_busy)

    def current(self) -> ShownSearch | None:
        """Return the last search, while its layer is the mask of its image."""
        shown, inputs = self._shown, self._inputs
        chosen = shown and inputs.mask.layer is shown.layer and inputs.image.value in shown.sources
        return shown if chosen else None

    def search(self) -> tuple[float, Detections] | None:
        """Return the sensitivity and the outcome of the search that gave the mask, if one did."""
        shown = self.current()
        is_intact = shown is not None and shown.layer.data is shown.detections.labels
        return (shown.sensitivity, shown.detections) if shown is not None and is_intact else None

    def _search_again(self) -> None:
        if self.current() is not None or self._searching:
            self._search()

    def _search(self) -> None:
        last, sources = self.current(), self._inputs.layers()
        request = self._inputs.request(copy_mask=True, grow=0, max_width=0)
        if (
            last is not None
            and last.sources == sources
            and last.layer.data is last.detections.labels
        ):
            request = replace(request, mask=last.request.mask)
        else:
            last = None
        sensitivity = self.sensitivity.value
        work = partial(find, request, sensitivity)
        deliver = partial(self._deliver, sources, request, sensitivity, last)
        self._activity.stop()
        self._searching = True
        self._activity.start("Searching", work, deliver)

    def _deliver(
        self,
        sources: "list[Image]",
        request: Request,
        sensitivity: float,
        last: ShownSearch | None,
        detections: Detections,
        seconds: float,
    ) -> str:
        if last is not None and last.layer in self._viewer.layers:
            layer, detections = last.layer, detections.written_into(last.detections)
            layer.refresh()
        else:
            layer = self._viewer.add_layer(detections.layer(sources[0]))
        self._shown = ShownSearch(sources, request, layer, detections, sensitivity)
        if self._inputs.image.value in sources:
            self._inputs.mask.source.value = layer
            self._inputs.mask.all_planes.value = False
        self._inputs.painting.emit()
        self.searched.emit()
        return " ".join(
            [sentence(detections.counts, detections.pixels), *doubts(detections.counts)]
        )

    def _set_busy(self, busy: bool) -> None:
        self._searching &= busy
        self.sensitivity.enabled = self._searching or not busy
