"""The masks to paint on: one for all planes, one for single planes, or both."""

from collections.abc import Callable
from weakref import WeakKeyDictionary, WeakSet, ref

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels

from ...layers.axes import Role
from ...layers.masks import Rule
from ...layers.painting import empty_mask
from .axes import AxesPanel
from .mask import MaskPanel


class Brush:
    """Handles the controls "Paint mask" and "Paint on".

    A change of "Paint on" only decides which layer gets the next strokes. Earlier strokes stay in
    their own layer, with their undo history, and both layers count as the mask.
    """

    def __init__(
        self, viewer: ViewerModel, image: Callable[[], Image], axes: AxesPanel, mask: MaskPanel
    ) -> None:
        self._viewer, self._image, self._axes, self._mask = viewer, image, axes, mask
        self._made: WeakSet[Labels] = WeakSet()
        self._partners: WeakKeyDictionary[Labels, ref[Labels]] = WeakKeyDictionary()
        self._offered_for: tuple[object, ...] = ()
        mask.strokes.changed.connect(self._switch)

    @property
    def partner(self) -> Labels | None:
        """The other painted layer that counts with the chosen mask, if there is one."""
        layer = self._mask.layer
        found = self._partners[layer]() if layer is not None and layer in self._partners else None
        return found if found in self._viewer.layers else None

    def offer(self) -> None:
        """Show "Paint on" where it applies, and set its default.

        Damage usually affects a single frame or slice, but all the bands of a pixel.
        """
        roles = [row.value for row in self._axes.rows.values()]
        strokes, layer = self._mask.strokes, self._mask.layer
        is_made = layer is not None and layer in self._made
        strokes.visible = bool(roles) and (is_made or self._mask.source.value is Rule.NANS)
        with strokes.changed.blocked():
            if is_made and layer is not None:
                strokes.value = sum(length > 1 for length in layer.data.shape) <= 2
            elif (terms := (id(self._image()), *roles)) != self._offered_for:
                strokes.value, self._offered_for = roles == [Role.CHANNELS], terms

    def start(self) -> None:
        """Start painting on the chosen mask if it can be painted, or else on a new one."""
        layer = self._mask.layer
        # A layer on disk is the user's file, which painting would change.
        is_own = isinstance(layer, Labels) and layer.editable and type(layer.data) is np.ndarray
        self._paint_on(layer if is_own else self._new())

    def _new(self) -> Labels:
        apart = [] if self._mask.strokes.value else self._axes.own_planes()
        layer = empty_mask(self._image(), self._axes.plane, apart)
        self._made.add(layer)
        return layer

    def _paint_on(self, layer: Labels) -> None:
        if layer not in self._viewer.layers:
            self._viewer.add_layer(layer)
        self._viewer.layers.selection.active = layer
        layer.visible, layer.mode = True, "paint"
        self._mask.source.value = layer
        self.offer()

    def _switch(self) -> None:
        if (old := self._mask.layer) is None or old not in self._made:
            return
        new = self.partner or self._new()
        new.brush_size = old.brush_size
        if old.data.any():
            self._partners[old], self._partners[new] = ref(new), ref(old)
            if new not in self._viewer.layers:
                new.name += " (all planes)" if self._mask.strokes.value else " (single planes)"
        else:
            self._viewer.layers.remove(old)
        self._paint_on(new)
