"""The button that finds defects, the slider that finds more or fewer, and their count."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from magicgui.widgets import FloatSlider
from qtpy.QtWidgets import QWidget

from ....defects.kinds import doubts, sentence
from ...layers.finds import MARKED, Finds, find
from ...layers.request import Request
from ..activity import Activity
from ..inputs import Inputs
from ..parts import Form, Message


@dataclass(frozen=True)
class _Shown:
    """The last search, and the layer that shows it."""

    sources: list[Any]
    request: Request
    layer: Any
    finds: Finds


class Finder(Form):
    """The slider and the count. ``button`` is for the widget to place."""

    def __init__(self, viewer: Any, inputs: Inputs, activity: Activity) -> None:
        self._viewer, self._inputs, self._activity = viewer, inputs, activity
        self._shown: _Shown | None = None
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
            tooltip="Higher finds weaker defects, and risks real detail. Your edits are kept.",
        )
        for part in self.sensitivity.native.findChildren(QWidget):  # magicgui tells only the bar.
            part.setToolTip(self.sensitivity.tooltip)
        self.tally = Message("defects")
        super().__init__([Form([self.sensitivity]), self.tally], labels=False, visible=False)
        self.sensitivity.changed.connect(activity.guarded(self._search))
        inputs.changed.connect(self._show_what_applies)
        activity.busy_changed.connect(self._set_busy)

    @property
    def _current(self) -> _Shown | None:
        """The last search, while its layer is the mask of its image."""
        shown, inputs = self._shown, self._inputs
        chosen = shown and inputs.mask.layer is shown.layer and inputs.image.value in shown.sources
        return shown if chosen else None

    def search(self) -> tuple[float, Request] | None:
        """How the mask was found, if it was; and a request for what the user marked on it."""
        if (shown := self._current) is None:
            return None
        request = self._inputs.request(grow=0, label=MARKED)
        return self.sensitivity.value, request if (
            shown.layer.data[...] == MARKED
        ).any() else replace(request, mask=None)

    def _search(self) -> None:
        last, sources = self._current, self._inputs.layers()
        request = self._inputs.request(copy_mask=True, grow=0)
        if last is not None and last.sources == sources and last.layer.data is last.finds.labels:
            request = replace(request, mask=last.request.mask)
        else:
            last = None
            with self.sensitivity.changed.blocked():
                self.sensitivity.value = 1  # It was out of sight.
        work = partial(find, request, self.sensitivity.value, last.finds if last else None)
        self._activity.stop()
        self._searching = True
        self._activity.start("Searching", work, partial(self._deliver, sources, request, last))
        if last is not None:
            self._activity.lock(last.layer)  # A stroke during the search would be lost.

    def _deliver(
        self, sources: list[Any], request: Request, last: _Shown | None, finds: Finds, _: float
    ) -> str:
        if last is not None and last.layer in self._viewer.layers:
            layer, last.layer.data = last.layer, finds.labels
        else:
            layer = self._viewer.add_layer(finds.layer(sources[0]))
        self._shown = _Shown(sources, request, layer, finds)
        if self._inputs.image.value in sources:
            self._inputs.mask.source.value = layer
            self._inputs.mask.all_planes.value = False
        self._inputs.painting.emit()
        self.tally.say("\n".join([sentence(finds.counts), *doubts(finds.counts)]))
        self._show_what_applies()
        return ""

    def _show_what_applies(self) -> None:
        self.visible = self._current is not None

    def _set_busy(self, busy: bool) -> None:
        self._searching &= busy
        self.sensitivity.enabled = self._searching or not busy
