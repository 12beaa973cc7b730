"""Convert results to layers that have the position and display settings of their sources."""

import math
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from ...engine.incremental import IncrementalResult, compute_incrementally
from ...engine.progress import Progress
from ...io.metadata import merge_with_earlier_record
from ...job.array_types import Array, Record, Sliceable
from ...job.derived import blocks, read
from ...job.job import Job
from .request import Request
from .source_file import FILE_AXES, source_file_of

if TYPE_CHECKING:
    from napari.layers import Image, Layer

#: The key of the provenance record in a layer's metadata.
RECORD = "marlow"
#: The default upper contrast limit of an uncertainty layer, as a fraction of the image's range.
DEFAULT_ERROR_FRACTION = 0.05
#: The result of a multiscale layer is multiscale too if a side has more pixels than this.
MAX_DRAWN_SIDE = 4096

#: For each result in memory, where its values were filled.
_filled: "WeakKeyDictionary[Image, np.ndarray]" = WeakKeyDictionary()


@dataclass(frozen=True)
class Result:
    """A request's completed values and error bars, each as a list of levels, finest first."""

    request: Request
    values: list[Array]
    std: "list[Array] | None"
    record: Record
    #: The state that a later run can reuse, if the result is in memory.
    kept: IncrementalResult | None = None

    def layers(self, sources: "Sequence[Image]", kind: str = "completed") -> "list[Image]":
        """Return a result layer for each source layer, followed by any uncertainty layers.

        ``kind`` is added to the name of each source.
        """
        parts = [(source, n if self.request.joint else None) for n, source in enumerate(sources)]
        whole = replace(self, record=self.record_after(sources))
        layers = [whole._layer(source, _pick(self.values, n), kind) for source, n in parts]
        for layer, (source, n) in zip(layers, parts, strict=True):
            if self.kept is not None and kind == "completed":
                filled = self.kept.filled if n is None else self.kept.filled[n]
                _filled[layer] = filled | _filled[source] if source in _filled else filled
        if self.std is not None:
            layers += [whole._uncertainty(source, _pick(self.std, n)) for source, n in parts]
        return layers

    def record_after(self, sources: "Sequence[Image]") -> Record:
        """Return the provenance, including the earlier fills of sources that are results."""
        earlier = next((s.metadata[RECORD] for s in sources if is_result(s)), None)
        again = 0
        if self.kept is not None and all(source in _filled for source in sources):
            before = np.reshape([_filled[source] for source in sources], self.kept.filled.shape)
            again = int(np.count_nonzero(before & self.kept.filled))
            earlier = (earlier or {}) | {"values_filled": int(np.count_nonzero(before))}
        return merge_with_earlier_record(
            self.record, earlier, math.prod(self.request.image.shape), again
        )

    def _layer(self, source: "Image", levels: list[Array], kind: str, **display: object) -> "Image":
        from napari.layers import Image

        if source.multiscale and len(levels) == 1:
            levels = _strided_pyramid(
                levels[0], [axis - self.request.joint for axis in self.request.plane]
            )
        state = dict(source.as_layer_data_tuple()[1])
        state |= {
            "name": f"{source.name} {kind}",
            "affine": np.array(state["affine"]),
            "metadata": {**source.metadata, RECORD: deepcopy(self.record)},
            "multiscale": len(levels) > 1,
            "locked_data_level": None,
            "visible": True,
        }
        if file := source_file_of(source):  # For the writer, since napari keeps no pixel size.
            state["metadata"][FILE_AXES] = file.axes
        layer = Image(levels if len(levels) > 1 else levels[0], **state | display)
        if "contrast_limits" not in display:
            layer.contrast_limits_range = source.contrast_limits_range
        return layer

    def _uncertainty(self, source: "Image", levels: list[Array]) -> "Image":
        low, high = source.contrast_limits
        top = _high_error(levels[0]) or DEFAULT_ERROR_FRACTION * (high - low)
        display = {"contrast_limits": (0, top), "auto_contrast": False, "gamma": 1.0}
        if source.rgb:  # An alpha channel has no error, and zeros there would hide the layer.
            levels = [level[..., :3] for level in levels]
        elif not self.request.joint:
            display |= {"colormap": "inferno", "blending": "translucent"}
        layer = self._layer(source, levels, "uncertainty", **display)
        layer.colorbar.visible = not source.rgb
        return layer


def in_memory(
    request: Request, job: Job, progress: Progress | None, earlier: Result | None = None
) -> Result:
    """Run a request's job, and return the result as NumPy arrays.

    If an ``earlier`` result is given, only the tiles that differ from it are computed again.
    """
    kept = compute_incrementally(job, earlier.kept if earlier else None, progress)
    values, std, record = kept.completed
    if request.rgba is not None:
        values = _with_alpha(values, request.rgba)
    return Result(request, [values], None if std is None else [std], record, kept)


def update_layer(old: "Image", new: "Image") -> None:
    """Give the displayed layer ``old`` the values and the provenance of the result ``new``."""
    old.data = list(new.data) if new.multiscale else new.data
    old.metadata = old.metadata | {RECORD: new.metadata[RECORD]}
    if new in _filled:
        _filled[old] = _filled[new]


def is_result(layer: "Layer") -> bool:
    """Return whether a layer has a provenance record, and so is a result of this package."""
    return RECORD in layer.metadata


def _pick(levels: list[Array], channel: int | None) -> list[Array]:
    return levels if channel is None else [level[channel] for level in levels]


def _strided_pyramid(array: Array, plane: Sequence[int]) -> list[Array]:
    """Return a pyramid of strided views, for a result that is too large to draw at once."""
    halve = tuple(slice(None, None, 2 if axis in plane else 1) for axis in range(array.ndim))
    levels = [array]
    while max(levels[-1].shape[axis] for axis in plane) > MAX_DRAWN_SIDE:
        levels.append(levels[-1][halve])
    return levels


def _with_alpha(colours: np.ndarray, rgba: Sliceable) -> np.ndarray:
    result = np.empty(rgba.shape, colours.dtype)
    result[..., :3] = colours
    for block in blocks(rgba.shape[:-1]):
        box = (*block, slice(3, 4))
        result[box] = np.nan_to_num(read(rgba, box), nan=1, posinf=1, neginf=1)
    return result


def _high_error(std: Array) -> float:
    """Return the 99th percentile of a sample of the uncertainty, or 0 if none is in memory."""
    if not isinstance(std, np.ndarray):
        return 0
    sample = std.flat[:: (std.size >> 21) | 1]
    return float(np.percentile(sample[sample > 0], 99)) if sample.any() else 0
