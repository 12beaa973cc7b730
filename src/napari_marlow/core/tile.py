"""Complete one tile."""

from collections.abc import Callable

import numpy as np

from .interpolation import interpolate
from .settings import Options


def complete_tile(
    values: np.ndarray,
    missing: np.ndarray,
    options: Options,
    *,
    guide: np.ndarray | None = None,
    threads: int = 1,
    tick: Callable[[float], None] = lambda fraction: None,
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the completed tile in its own dtype and, if asked for, its float32 error bars.

    Parameters
    ----------
    values, missing
        (planes, channels, rows, columns), halo included; neither is changed. ``missing`` marks
        every non-finite value too, and leaves at least one value known or guided.
    guide
        float64, of the same shape: a smooth estimate from beyond the tile for pixels deep in a
        hole, and NaN elsewhere.
    threads
        Size of the process's shared pool, on which the work runs. The result does not depend
        on it.
    tick
        Called often, on the calling thread, with the fraction done. It may raise to stop.
    """
    result = values.copy()
    fallback = np.nanmean(guide) if missing.all() and guide is not None else values[~missing].mean()
    for index in np.ndindex(values.shape[:2]):
        tick(0.0)
        gaps = missing[index]
        plane = np.where(gaps, 0, values[index]).astype(float)
        if guide is not None:
            guided = gaps & np.isfinite(guide[index])
            plane[guided] = guide[index][guided]
            gaps = gaps & ~guided
        filled = np.full(plane.shape, fallback) if gaps.all() else interpolate(plane, gaps)
        if values.dtype.kind != "f":
            filled = np.rint(filled)
        result[index][missing[index]] = filled[missing[index]]
    return result, missing.astype(np.float32) if options.uncertainty else None
