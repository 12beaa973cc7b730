"""Keep results, previews and masks on the canvas so that the fill is what the user sees."""

import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import dask.array as da
import numpy as np
from napari.layers import Image

from ...job.derived import read
from ..layers.choosing import MAX_MASK_SIDE, SELECTION, labels_on
from ..layers.request import Request
from ..layers.results import Result, take_over


@dataclass(frozen=True)
class Shown:
    """A result on the canvas: a layer for each source, then any uncertainty of each."""

    sources: list[Any]
    result: Result
    layers: list[Any]

    @property
    def pairs(self) -> list[tuple[Any, Any]]:
        return list(zip(self.sources, self.layers, strict=False))


class Canvas:
    def __init__(self, viewer: Any) -> None:
        self._layers = viewer.layers
        self._shown: list[Shown] = []
        self._previews: list[Any] = []
        self._under_previews: list[Any] = []
        self._selected_values: Any = None
        self._opacities: WeakKeyDictionary[Any, float] = WeakKeyDictionary()
        viewer.layers.events.removed.connect(self._removed)

    def result_of(self, image: Any) -> Shown | None:
        return next((each for each in self._shown if image in each.sources), None)

    def show(self, sources: list[Any], result: Result, error_bars: bool, mask: Any) -> None:
        """Put a result in the place of its sources, or of the last one, under the mask."""
        self.show_previews([], [])
        layers = result.layers(sources)[: len(sources) * (1 + error_bars)]
        last = self.result_of(sources[0])
        # A stored result is a file of its own, and stays.
        update = last and last.sources == sources and last.result.kept and result.kept
        old = (
            [each if each in self._layers else None for each in last.layers]
            if last and update
            else []
        )
        self._shown = [each for each in self._shown if not set(each.sources) & set(sources)]
        with self._selection_kept():
            for number, layer in enumerate(layers):
                if number < len(old) and old[number] is not None:
                    take_over(old[number], layer)
                    layers[number] = old[number]
                    continue
                is_std = number >= len(sources)
                under = layers[number - len(sources)] if is_std else sources[number]
                layer.visible = not is_std  # It would cover the result.
                place = (
                    self._layers.index(under) + 1 if under in self._layers else len(self._layers)
                )
                self._layers.insert(place, layer)
            for stale in filter(None, old[len(layers) :]):
                self._layers.remove(stale)
        self._shown.append(shown := Shown(sources, result, layers))
        for _, earlier in last.pairs if last else []:
            earlier.visible = earlier in layers
        self._flip(shown, after=True)
        if self._layers.selection.active in sources:  # Its controls would act on nothing visible.
            self._layers.selection.active = layers[sources.index(self._layers.selection.active)]
        self._clear_the_view(mask or self._selected_values)

    def flip(self, image: Any) -> None:
        """Between before and after."""
        if shown := self.result_of(image):
            self._flip(shown, after=not shown.layers[0].visible)

    @staticmethod
    def _flip(shown: Shown, after: bool) -> None:
        # Never both: an additive channel would count twice.
        for source, layer in shown.pairs:
            source.visible, layer.visible = not after, after

    def _clear_the_view(self, mask: Any) -> None:
        """A mask for drawing on stays on top and selected, and unseen until the next stroke."""
        if mask is None or mask not in self._layers:
            return
        if isinstance(mask, Image):
            mask.visible = False
            return
        self._opacities[mask], mask.opacity = mask.opacity or self._opacities.get(mask, 0.7), 0
        if mask is not self._layers[-1]:
            self._layers.move(self._layers.index(mask), len(self._layers))
        if mask is not self._selected_values and self._layers.selection.active is not mask:
            self._layers.selection.active = mask

    def reveal(self, mask: Any) -> None:
        """Show a mask that is being changed, and no preview, which is out of date."""
        if mask in self._opacities and not mask.opacity:
            mask.opacity = self._opacities.pop(mask)
        for layer in self._previews:
            layer.visible = False
        self._uncover()

    def show_previews(self, previews: list[Any], sources: Sequence[Any]) -> None:
        """Replace the last preview."""
        with self._selection_kept():
            for layer in [each for each in self._previews if each in self._layers]:
                self._layers.remove(layer)
            self._previews = previews
            self._layers.extend(previews)
        if any(layer.blending == "additive" for layer in previews):
            shown = self.result_of(sources[0])
            below = [*sources, *(layer for _, layer in (shown.pairs if shown else []))]
            self._under_previews = [layer for layer in below if layer.visible]
            for layer in self._under_previews:
                layer.visible = False

    def _uncover(self) -> None:
        for layer in self._under_previews:
            layer.visible = True
        self._under_previews = []

    def show_selected(self, image: Any, request: Request | None) -> None:
        """Mark the values that a rule selects, or with no request, stop doing so."""
        with self._selection_kept():
            if self._selected_values in self._layers:
                self._layers.remove(self._selected_values)
            self._selected_values = None
            if request is not None and (marks := _plane_by_plane(request)) is not None:
                colours = {0: "transparent", None: "cyan"}
                layer = labels_on(
                    image, marks, "selected", colormap=colours, metadata={SELECTION: True}
                )
                self._selected_values = layer
                self._layers.append(layer)
                layer.editable = False

    def _removed(self, event: Any) -> None:
        """Without its result or its preview, a source shows again."""
        if event.value in self._previews:
            self._uncover()
        for shown in list(self._shown):
            for source, layer in shown.pairs:
                if event.value is layer and source in self._layers:
                    source.visible = True
            if not any(layer in self._layers for _, layer in shown.pairs):
                self._shown = [each for each in self._shown if each is not shown]

    @contextmanager
    def _selection_kept(self) -> Iterator[None]:
        """So that painting can go on."""
        selected = list(self._layers.selection)
        yield
        if set(kept := [each for each in selected if each in self._layers]) != set(
            self._layers.selection
        ):
            self._layers.selection = kept


def _plane_by_plane(request: Request) -> Any:
    """A request's mask with its layer's shape, worked out as it is shown, unless it is huge."""
    shape = request.image.shape
    if request.mask is None or max(shape[axis] for axis in request.plane) > MAX_MASK_SIDE:
        return None
    shared = request.shared_axis
    chunks = da.core.normalize_chunks(
        [-1 if a in (*request.plane, shared) else 1 for a in range(len(shape))], shape
    )

    def block(block_info: Any) -> np.ndarray:
        box = tuple(slice(*ends) for ends in block_info[None]["array-location"])
        return np.broadcast_to(read(request.mask, box), block_info[None]["chunk-shape"]).astype(
            "u1"
        )

    marks = da.map_blocks(
        block, chunks=chunks, meta=np.empty(0, "u1"), name=f"rule-{uuid.uuid4().hex}"
    )
    return marks if shared is None else marks.max(axis=shared)
