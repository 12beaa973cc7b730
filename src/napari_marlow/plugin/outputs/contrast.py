"""The contrast limits with which a result is first shown."""

from typing import Any

import numpy as np

from ..layers.request import full_resolution

#: Limits are fitted anew if the fill leaves less than this share of the source's range of values.
NARROWED = 0.7
#: A lazy layer is judged by its coarsest level, if that has at most this many values.
MOST_READ = 2**22


def fitted_limits(source: Any, result: Any) -> list[float]:
    """Return the source's limits, less the part that only the repaired values took up.

    Otherwise an image whose limits came from its cosmic rays would look black without them.
    """
    low, high = map(float, source.contrast_limits)
    if source.rgb or (after := _range(result)) is None:
        return [low, high]
    before = _range(source) or (low, high)
    fitted = [max(low, after[0]), min(high, after[1])]
    is_narrowed = after[1] - after[0] < NARROWED * (before[1] - before[0])
    return fitted if is_narrowed and fitted[0] < fitted[1] else [low, high]


def _range(layer: Any) -> tuple[float, float] | None:
    data = full_resolution(layer)
    if not isinstance(data, np.ndarray) or isinstance(data, np.memmap):
        if not layer.multiscale or layer.data[-1].size > MOST_READ:
            return None
        data = np.asarray(layer.data[-1])
    low, high = float(np.fmin.reduce(data, None)), float(np.fmax.reduce(data, None))
    return (low, high) if np.isfinite([low, high]).all() else None
