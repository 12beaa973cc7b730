"""Arrange results, previews and masks in the viewer, so that the filled values are visible."""

import math
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import dask.array as da
import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from napari.utils.events import Event

from ...job.derived import read, without
from ..layers.checksums import checksum
from ..layers.guessing import SELECTION
from ..layers.painting import MAX_MASK_SIDE, brush_colour, labels_on
from ..layers.request import Request
from ..layers.results import Result, update_layer
from ..layers.source_file import SourceFile
from .contrast import fitted_limits


@dataclass(frozen=True)
class ResultInputs:
    """The inputs of a result. They stay available after the source layers are removed."""

    sources: list[Image]
    masks: list[Layer]
    #: A snapshot of the layers and settings, which changes whenever a new fill would differ.
    state: tuple[object, ...]
    #: Where the sources lie in their file, if that is certain, and the path that they came from.
    files: list[SourceFile]
    path: Path | None


@dataclass(frozen=True, eq=False)
class ShownResult:
    """A result on the canvas: a layer for each source, then any uncertainty of each."""

    basis: ResultInputs
    result: Result
    layers: list[Image]
    #: Each layer's name, checksum and contrast limits, as the widget left them.
    snapshots: list[tuple[str, tuple[object, ...], list[float]]] = field(default_factory=list)

    @property
    def sources(self) -> list[Any]:
        """The image layers that were filled."""
        return self.basis.sources

    @property
    def is_renamed(self) -> bool:
        """Whether the user has renamed any layer of the result."""
        return any(
            each.name != left[0] for each, left in zip(self.layers, self.snapshots, strict=True)
        )

    def is_edited(self) -> bool:
        """Return whether the values of a layer have been changed since the fill."""
        pairs = zip(self.layers, self.snapshots, strict=True)
        return any(checksum(layer, math.inf) != left[1] for layer, left in pairs)

    @property
    def pairs(self) -> list[tuple[Image, Image]]:
        """Each source layer with its result layer."""
        return list(zip(self.sources, self.layers, strict=False))


class Canvas:
    """Adds, updates, shows and hides the widget's layers in a viewer."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._layers = viewer.layers
        self._shown: list[ShownResult] = []
        self._previews: list[Image] = []
        self._under_previews: list[Image] = []
        self._selected_values: Labels | None = None
        self._opacities: WeakKeyDictionary[Layer, float] = WeakKeyDictionary()
        self._hidden: WeakSet[Layer] = WeakSet()
        viewer.layers.events.removed.connect(self._removed)

    def result_of(self, image: Image | None) -> ShownResult | None:
        """Return an image's latest result."""
        return next((each for each in reversed(self._shown) if image in each.sources), None)

    def result_to_save(self, image: Image | None) -> ShownResult | None:
        """Return the selected result, or else an image's, or else one whose source is gone."""
        active, newest_first = self._layers.selection.active, self._shown[::-1]
        selected = (each for each in newest_first if active in each.layers)
        orphans = (each for each in newest_first if each.sources[0] not in self._layers)
        return next(selected, None) or self.result_of(image) or next(orphans, None)

    def show(self, basis: ResultInputs, result: Result, error_bars: bool) -> None:
        """Show a result in place of its sources or of their last result, below the mask.

        With ``error_bars``, the uncertainty layers are added too, but hidden.
        """
        sources = basis.sources
        self.show_previews([], [])
        layers = result.layers(sources)
        if not error_bars:
            layers = layers[: len(sources)]
        last, old = self.result_of(sources[0]), []
        # The last result is updated only if it is in memory, and the user has neither renamed nor
        # edited it. A stored result is a separate file.
        is_in_memory = last and last.sources == sources and last.result.kept and result.kept
        if last and is_in_memory and not last.is_renamed and not last.is_edited():
            old = [each if each in self._layers else None for each in last.layers]
            self._shown.remove(last)
        limits = [fitted_limits(source, new) for source, new in zip(sources, layers, strict=False)]
        with self._selection_kept():
            for number, layer in enumerate(layers):
                is_std, has_own_limits = number >= len(sources), False
                if last and number < len(old) and (kept := old[number]) is not None:
                    has_own_limits = list(kept.contrast_limits) != last.snapshots[number][2]
                    update_layer(kept, layer)
                    layers[number] = kept
                else:
                    layer.visible = not is_std  # It would cover the result.
                    self._insert(
                        layer, layers[number - len(sources)] if is_std else sources[number]
                    )
                if not is_std and not has_own_limits:
                    layers[number].contrast_limits = limits[number]
            for stale in filter(None, old[len(layers) :]):
                self._layers.remove(stale)
        wanted = [*limits, *(layer.contrast_limits for layer in layers[len(sources) :])]
        snapshots = [
            (layer.name, checksum(layer, math.inf), list(each))
            for layer, each in zip(layers, wanted, strict=True)
        ]
        self._shown.append(shown := ShownResult(basis, result, layers, snapshots))
        for _, earlier in last.pairs if last else []:
            earlier.visible = earlier in layers
        self._flip(shown, after=True)
        if self._layers.selection.active in sources:  # Its controls would act on nothing visible.
            self._layers.selection.active = layers[sources.index(self._layers.selection.active)]
        for mask in basis.masks[::-1] or [self._selected_values]:
            self._hide_mask(mask)

    def _insert(self, layer: Image, under: Image) -> None:
        place = self._layers.index(under) + 1 if under in self._layers else len(self._layers)
        self._layers.insert(place, layer)

    def flip(self, image: Image | None) -> None:
        """Switch between showing an image and showing its latest result."""
        if shown := self.result_of(image):
            self._flip(shown, after=not shown.layers[0].visible)

    @staticmethod
    def _flip(shown: ShownResult, after: bool) -> None:
        # The two are never visible together, because an additive channel would count twice.
        for source, layer in shown.pairs:
            source.visible, layer.visible = not after, after

    def _hide_mask(self, mask: Layer | None) -> None:
        """Hide a mask. One in use is made transparent, as napari can't edit a hidden layer."""
        if mask is None or mask not in self._layers:
            return
        if isinstance(mask, Image) or mask.mode == "pan_zoom":
            if mask.visible:
                mask.visible = False
                self._hidden.add(mask)
            if isinstance(mask, Image):
                return
        elif mask.opacity:
            self._opacities[mask], mask.opacity = mask.opacity, 0
        if mask is not self._layers[-1]:
            self._layers.move(self._layers.index(mask), len(self._layers))
        if mask is not self._selected_values and self._layers.selection.active is not mask:
            self._layers.selection.active = mask

    def is_faded(self, mask: Layer | None) -> bool:
        """Return whether a mask has been made transparent to show the fill."""
        return mask is not None and mask in self._opacities and not mask.opacity

    def reveal(self, mask: Layer | None) -> None:
        """Show a mask that is being changed, and hide the preview, which is now out of date."""
        if mask is not None and self.is_faded(mask):
            mask.opacity, mask.visible = self._opacities.pop(mask), True
        elif mask is not None and mask in self._hidden:
            self._hidden.discard(mask)
            mask.visible = True
        for layer in self._previews:
            layer.visible = False
        self._uncover()

    def show_previews(self, previews: list[Image], sources: Sequence[Image]) -> None:
        """Replace the last preview with ``previews``, which were made from ``sources``."""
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

    def show_selected(self, image: Image, request: Request | None) -> None:
        """Show the values that a request's rule selects as a layer. None removes that layer."""
        with self._selection_kept():
            if self._selected_values in self._layers:
                self._layers.remove(self._selected_values)
            self._selected_values = None
            if request is not None and (marks := _plane_by_plane(request)) is not None:
                colours = {0: "transparent", None: brush_colour(image)}
                layer = labels_on(
                    image, marks, "selected", colormap=colours, metadata={SELECTION: True}
                )
                self._selected_values = layer
                self._layers.append(layer)
                layer.editable = False

    def _removed(self, event: Event) -> None:
        """Show a source again when its result or its preview is removed."""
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
        """Restore the layer selection afterwards, so that the user can go on painting."""
        selected = list(self._layers.selection)
        yield
        if set(kept := [each for each in selected if each in self._layers]) != set(
            self._layers.selection
        ):
            self._layers.selection = kept


def _plane_by_plane(request: Request) -> da.Array | None:
    """Return a request's mask with its layer's shape, computed lazily for each plane.

    Return None if there is no mask, or if the plane is too large to draw.
    """
    shape = request.image.shape
    if request.mask is None or max(shape[axis] for axis in request.plane) > MAX_MASK_SIDE:
        return None
    shared, gaps = request.shared_axis, without(request.mask, request.ignore)
    chunks = da.core.normalize_chunks(
        [-1 if a in (*request.plane, shared) else 1 for a in range(len(shape))], shape
    )

    def block(block_info: Any) -> np.ndarray:
        box = tuple(slice(*ends) for ends in block_info[None]["array-location"])
        return np.broadcast_to(read(gaps, box), block_info[None]["chunk-shape"]).astype("u1")

    marks = da.map_blocks(
        block, chunks=chunks, meta=np.empty(0, "u1"), name=f"rule-{uuid.uuid4().hex}"
    )
    return marks if shared is None else marks.max(axis=shared)
