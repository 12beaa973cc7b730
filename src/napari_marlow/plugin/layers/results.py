"""Arrays to layers: results that lie on their sources, and look like them."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...engine.in_memory import compute
from ...engine.progress import Progress
from ...job.derived import blocks, read
from ...job.job import Job
from .request import Request

#: The key of the provenance record in a layer's metadata.
RECORD = "marlow"
#: The top of an uncertainty layer's colour scale, as a part of the image's, if nothing else tells.
USUAL_ERROR = 0.05
#: Pixels a side above which the result of a multiscale layer is multiscale too.
MAX_DRAWN_SIDE = 4096


@dataclass(frozen=True)
class Result:
    """A request's completed values and error bars, each as a list of levels, finest first."""

    request: Request
    values: list[Any]
    std: list[Any] | None
    record: dict[str, Any]

    def layers(self, sources: Sequence[Any], kind: str = "completed") -> list[Any]:
        """A layer for each source layer, then the uncertainty of each."""
        parts = [(source, n if self.request.joint else None) for n, source in enumerate(sources)]
        layers = [self._layer(source, _pick(self.values, n), kind) for source, n in parts]
        if self.std is not None:
            layers += [self._uncertainty(source, _pick(self.std, n)) for source, n in parts]
        return layers

    def _layer(self, source: Any, levels: list[Any], kind: str, **display: Any) -> Any:
        from napari.layers import Image

        if source.multiscale and len(levels) == 1:
            levels = _thinned(levels[0], [axis - self.request.joint for axis in self.request.plane])
        state = dict(source.as_layer_data_tuple()[1])
        state |= {
            "name": f"{source.name} {kind}",
            "affine": np.array(state["affine"]),
            "metadata": {**source.metadata, RECORD: deepcopy(self.record)},
            "multiscale": len(levels) > 1,
            "locked_data_level": None,
            "visible": True,
        }
        layer = Image(levels if len(levels) > 1 else levels[0], **state | display)
        if "contrast_limits" not in display:
            layer.contrast_limits_range = source.contrast_limits_range
        return layer

    def _uncertainty(self, source: Any, levels: list[Any]) -> Any:
        low, high = source.contrast_limits
        top = _high_error(levels[0]) or USUAL_ERROR * (high - low)
        display = {"contrast_limits": (0, top), "auto_contrast": False, "gamma": 1.0}
        if source.rgb:  # An alpha channel has no error, and zeros there would hide the layer.
            levels = [level[..., :3] for level in levels]
        elif not self.request.joint:
            display |= {"colormap": "inferno", "blending": "translucent"}
        return self._layer(source, levels, "uncertainty", **display)


def in_memory(request: Request, job: Job, progress: Progress | None) -> Result:
    """Run a request's job into NumPy arrays."""
    values, std, record = compute(job, progress)
    if request.rgba is not None:
        values = _with_alpha(values, request.rgba)
    return Result(request, [values], None if std is None else [std], record)


def is_result(layer: Any) -> bool:
    return RECORD in layer.metadata


def _pick(levels: list[Any], channel: int | None) -> list[Any]:
    return levels if channel is None else [level[channel] for level in levels]


def _thinned(array: Any, plane: Sequence[int]) -> list[Any]:
    """Levels that take no memory, for a result that is too large to draw at once."""
    halve = tuple(slice(None, None, 2 if axis in plane else 1) for axis in range(array.ndim))
    levels = [array]
    while max(levels[-1].shape[axis] for axis in plane) > MAX_DRAWN_SIDE:
        levels.append(levels[-1][halve])
    return levels


def _with_alpha(colours: np.ndarray, rgba: Any) -> np.ndarray:
    result = np.empty(rgba.shape, colours.dtype)
    result[..., :3] = colours
    for block in blocks(rgba.shape[:-1]):
        box = (*block, slice(3, 4))
        result[box] = np.nan_to_num(read(rgba, box), nan=1, posinf=1, neginf=1)
    return result


def _high_error(std: Any) -> float:
    """An error that few filled values exceed, from a sample; 0 if none is at hand."""
    if not isinstance(std, np.ndarray):
        return 0
    sample = std.flat[:: (std.size >> 21) | 1]
    return float(np.percentile(sample[sample > 0], 99)) if sample.any() else 0
