"""The contrast limits with which a result is first shown."""

from typing import TYPE_CHECKING

import numpy as np

from ..layers.request import full_resolution

if TYPE_CHECKING:
    from napari.layers import Image

#: The limits are fitted again if the result has less than this fraction of the source's range.
REFIT_RANGE_RATIO = 0.7
#: A lazy layer is judged by its coarsest level, if that has at most this many values.
MAX_VALUES_READ = 2**22


def fitted_limits(source: "Image", result: "Image") -> list[float]:
    """Return the source's contrast limits, without the range that only repaired values used.

    Otherwise an image whose limits came from its cosmic rays would look black without them.
    """
    low, high = map(float, source.contrast_limits)
    if source.rgb or (after := _range(result)) is None:
        return [low, high]
    before = _range(source) or (low, high)
    fitted = [max(low, after[0]), min(high, after[1])]
    is_narrowed = after[1] - after[0] < REFIT_RANGE_RATIO * (before[1] - before[0])
    return fitted if is_narrowed and fitted[0] < fitted[1] else [low, high]


def _range(layer: "Image") -> tuple[float, float] | None:
    data = full_resolution(layer)
    if not isinstance(data, np.ndarray) or isinstance(data, np.memmap):
        if not layer.multiscale or layer.data[-1].size > MAX_VALUES_READ:
            return None
        data = np.asarray(layer.data[-1])
    low, high = float(np.fmin.reduce(data, None)), float(np.fmax.reduce(data, None))
    return (low, high) if np.isfinite([low, high]).all() else None
