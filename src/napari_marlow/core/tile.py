"""Complete one tile: from the caller's dtype and units to the method, and back."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .estimation import estimate
from .native.blas import serial_blas
from .native.workers import Workers
from .noise.outliers import hot_pixels
from .noise.uncertainty import dead_channel_bars, error_bars
from .problem import Problem
from .scaling import Scale, cast
from .settings import Options
from .start.bridges import bridge

#: Pixels further than this from every missing one are not looked at.
MARGIN = 48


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
    std = np.zeros(values.shape, np.float32) if options.uncertainty else None
    if missing.any():
        box = _around(missing)

        def view(array: np.ndarray) -> np.ndarray:
            return array[box].swapaxes(0, 1)

        with serial_blas():
            _fill(
                view(result),
                view(missing),
                None if guide is None else view(guide),
                None if std is None else view(std),
                options,
                Workers(threads, tick),
            )
    return result, std


def _around(missing: np.ndarray) -> tuple[slice, ...]:
    rows, columns = (np.flatnonzero(missing.any(axis=(0, 1, other))) for other in (3, 2))
    spans = (slice(max(0, at[0] - MARGIN), at[-1] + 1 + MARGIN) for at in (rows, columns))
    return (slice(None), slice(None), *spans)


def _fill(
    values: np.ndarray,
    missing: np.ndarray,
    guide: np.ndarray | None,
    std: np.ndarray | None,
    options: Options,
    workers: Workers,
) -> None:
    """Write the missing ``values``, and their ``std``, in place. Channels come first here."""
    guided = np.zeros_like(missing) if guide is None else missing & np.isfinite(guide)
    dead = (missing & ~guided).all(axis=(1, 2, 3))
    live = np.flatnonzero(~dead)
    image = np.zeros((len(live), *values.shape[1:]), np.float32)

    def convert(index: int) -> Scale:
        c, work = live[index], image[index]
        known, hints = ~missing[c], np.empty(0) if guide is None else guide[c][guided[c]]
        scale = Scale.of(values[c][known] if known.any() else hints)
        work[known], work[guided[c]] = scale.to_work(values[c][known]), scale.to_work(hints)
        return scale

    scales = list(workers.share(0, 0).map(convert, range(len(live))))
    units = np.array([2 * scale.half_unit for scale in scales])
    noise = None
    if options.noise is not None:
        noise = np.minimum(options.noise / np.where(units > 0, units, np.inf), 1e6)
    unknown, guided = missing[live], guided[live]
    unknown |= hot_pixels(image, unknown)

    problem = Problem(image, unknown, guided, noise, options, workers)
    filled, variance = estimate(problem.share(0, 1 if std is None else 0.55))
    for work, scale, c in zip(filled, scales, live, strict=True):
        values[c][missing[c]] = scale.from_work(work[missing[c]], values.dtype)
    if std is not None:

        def trial(gaps: np.ndarray, workers: Workers) -> tuple[np.ndarray, np.ndarray]:
            return estimate(replace(problem, missing=gaps, workers=workers))

        bars = error_bars(filled, variance, unknown, trial, workers.share(0.55, 1))
        std[live] = cast(bars * units[:, None, None, None], std.dtype, True) * missing[live]
    if dead.any():
        _fill_dead_channels(values, dead, std)


def _fill_dead_channels(values: np.ndarray, dead: np.ndarray, std: np.ndarray | None) -> None:
    """A channel with no value has no scale either, so it is filled in the image's own units."""
    spectra = np.where(dead[:, None, None, None], 0.0, values.astype(float))
    bridge(spectra, dead)
    values[dead] = cast(spectra[dead], values.dtype, False)
    if std is not None:
        std[dead] = cast(dead_channel_bars(spectra, dead), std.dtype, True)
