"""Step through the defects that were found, strongest first, and reject those that are real."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from psygnal import Signal

from ...layers.ranking import Defect, ranked
from .. import messages
from ..activity import Activity
from ..parts import Form
from .finder import ShownSearch

if TYPE_CHECKING:
    from napari.components import ViewerModel
    from napari.layers import Labels

#: The keys for the next defect, and for rejecting one. napari uses neither.
NEXT_KEY, REJECT_KEY = "N", "K"
#: The view is zoomed in until no more than this many pixels lie across it.
PIXELS_ACROSS = 96
#: The labels become this transparent, so that the defect under them can be judged.
OPACITY = 0.4


class Review(Form):
    """The buttons that step through the defects. ``search`` returns the current search."""

    #: Emitted when the view has moved to a defect.
    moved = Signal()

    def __init__(
        self, viewer: "ViewerModel", activity: Activity, search: Callable[[], ShownSearch | None]
    ) -> None:
        self._viewer, self._activity, self._search = viewer, activity, search
        self._ranked_for: ShownSearch | None = None
        self._defects: list[Defect] = []
        self._number = -1
        self.next = activity.button(
            "Next defect",
            self._next,
            f"Show the next defect, strongest first. The key {NEXT_KEY} does the same.",
        )
        self.reject = activity.button(
            "Not a defect",
            self._reject,
            f"Keep the measured values of this one, and show the next. The key is {REJECT_KEY}.",
        )
        super().__init__([self.next, self.reject], layout="horizontal", labels=False, visible=False)
        #: What each key does. A button that is disabled ignores a click.
        self.keys = {NEXT_KEY: self.next.native.click, REJECT_KEY: self.reject.native.click}

    def _next(self) -> None:
        if (search := self._search()) is None:
            return
        if self._ranked_for is search:
            self._activity.status.say(self._step())
            return

        def deliver(defects: list[Defect], seconds: float) -> str:
            self._ranked_for, self._defects, self._number = search, defects, -1
            return self._step()

        work = partial(ranked, search.request, search.layer.data)
        self._activity.start("Sorting the defects", work, deliver)

    def _reject(self) -> None:
        search = self._search()
        if search is None or self._ranked_for is not search or self._number < 0:
            raise ValueError("Press 'Next defect' first, to choose the one to reject.")
        search.layer.data_setitem(tuple(self._defects[self._number].indices.T), 0)
        self._activity.status.say(f"Rejected defect {self._number + 1:,}. {self._step()}")

    def _step(self) -> str:
        """Move to the next defect that has not been erased, and describe it."""
        assert self._ranked_for is not None
        layer, count = self._ranked_for.layer, len(self._defects)
        for number in range(self._number + 1, count):
            if layer.data[tuple(self._defects[number].indices[0])]:
                self._number = number
                self._look_at(layer, self._defects[number].indices[0])
                return messages.defect(
                    number, count, self._defects[number], self._ranked_for.request
                )
        self._number = -1
        return "There is no further defect. 'Next defect' starts again with the strongest."

    def _look_at(self, layer: "Labels", index: np.ndarray) -> None:
        viewer, world = self._viewer, layer.data_to_world(index)
        dims, camera = viewer.dims, viewer.scene.camera
        point = [*dims.point[: dims.ndim - len(world)], *world]
        dims.point = point
        layer.opacity = min(layer.opacity, OPACITY)
        camera.center = [point[axis] for axis in dims.displayed]
        step = float(np.max(layer.extent.step[-2:]))
        camera.zoom = max(camera.zoom, min(viewer.canvas.size) / (PIXELS_ACROSS * step))
        viewer.cursor.position = tuple(point)
        self.moved.emit()
