"""Complete one tile: from the caller's dtype and units to the method, and back."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .estimation import estimate
from .geometry import boxes_around
from .native.blas import serial_blas
from .native.workers import Workers
from .noise.counts import Counts
from .noise.draws import Dice, draw
from .noise.outliers import hot_pixels
from .noise.uncertainty import dead_channel_bars, error_bars
from .pixels import fill as pixels
from .problem import Problem, Solution
from .scaling import Scale, cast
from .settings import Options
from .start.bridges import bridge

#: The share of a tile's progress that its thin gaps stand for.
THIN_SHARE = 0.05


@dataclass(frozen=True)
class Tile:
    """Arrays are (planes, channels, rows, columns), halo included."""

    values: np.ndarray
    #: What may not be used: every non-finite or ignored value too.
    missing: np.ndarray
    #: The missing values that need not be filled, or None if all must be.
    ignored: np.ndarray | None = None
    #: float64: a smooth estimate from beyond the tile for pixels deep in a hole, and NaN elsewhere.
    guide: np.ndarray | None = None
    #: Which independent image the tile is of, and where its first plane, row and column lie.
    batch: tuple[int, ...] = ()
    origin: tuple[int, int, int] = (0, 0, 0)

    @cached_property
    def gaps(self) -> np.ndarray:
        """The values to fill."""
        return self.missing if self.ignored is None else self.missing & ~self.ignored

    def changed(self, options: Options) -> np.ndarray:
        """The values that a completion writes."""
        return self.gaps | ~self.missing if options.denoise else self.gaps


def complete_tile(
    tile: Tile,
    options: Options,
    *,
    threads: int = 1,
    tick: Callable[[float], None] = lambda fraction: None,
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the completed tile in its own dtype and, if asked for, its float32 error bars.

    Parameters
    ----------
    tile
        It is not changed, and has at least one value that is known or guided.
    threads
        Size of the process's shared pool, on which the work runs. The result does not depend
        on it.
    tick
        Called often, on the calling thread, with the fraction done. It may raise to stop.
    """
    rest, std = fill_thin(tile, options, len(tile.values), tick)
    changed = rest.changed(options)
    parts = boxes_around(changed, rest.missing)
    for index, (box, own) in enumerate(parts):
        workers = Workers(threads, tick, THIN_SHARE).step(index, len(parts))
        with serial_blas():
            _fill_box(rest, box, own, std, options, workers)
    return rest.values, std


def fill_thin(
    tile: Tile, options: Options, depth: int, tick: Callable[[float], None]
) -> tuple[Tile, np.ndarray | None]:
    """A copy in which lone pixels and thin lines are filled and count as known, and their bars.

    The tile's planes are independent stacks of ``depth``.
    """
    values, missing = tile.values.copy(), tile.missing.copy()
    std = np.zeros(values.shape, np.float32) if options.uncertainty else None
    if pixels.serves(options, values.shape):
        with serial_blas():
            arrays = values, missing, tile.gaps, std
            filled = pixels.fill_thin_gaps(*arrays, depth, lambda done: tick(THIN_SHARE * done))
        missing[filled] = False
    return replace(tile, values=values, missing=missing), std


def _fill_box(
    tile: Tile,
    box: tuple[slice, ...],
    changed: np.ndarray,
    std: np.ndarray | None,
    options: Options,
    workers: Workers,
) -> None:
    """Write the values of a box that are ``changed``, and their ``std``, in place."""

    def view(array: Any) -> Any:
        return None if array is None else array[box].swapaxes(0, 1)

    plane, row, column = tile.origin
    origin = (plane, row + box[2].start, column + box[3].start)
    arrays = view(tile.values).copy(), view(tile.missing), view(tile.ignored), view(tile.guide)
    part, changed = Tile(*arrays, tile.batch, origin), changed.swapaxes(0, 1)
    bars = None if std is None else np.zeros(changed.shape, np.float32)
    _fill(part, changed, bars, options, workers)
    np.copyto(view(tile.values), part.values, where=changed)
    if bars is not None:
        np.copyto(view(std), bars, where=changed)


def _fill(
    tile: Tile, changed: np.ndarray, std: np.ndarray | None, options: Options, workers: Workers
) -> None:
    """Write the ``changed`` values, and their ``std``, in place. Channels come first here."""
    values, missing, guide = tile.values, tile.missing, tile.guide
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
    hot = hot_pixels(image, missing[live])
    wanted = None if tile.ignored is None else (tile.gaps[live] | hot).any(axis=0, keepdims=True)
    problem = Problem(image, missing[live] | hot, guided[live], noise, options, workers, wanted)
    dice = Dice(options.seed, tile.batch, tile.origin)
    mean, filled, bars = _solve(problem, dice)

    for index, (c, scale) in enumerate(zip(live, scales, strict=True)):
        # A hot value stays as it was measured, and so do values that are said to have no noise.
        where = changed[c] & ~hot[index] & (missing[c] | (options.noise != 0))
        new = scale.from_work(filled[index][where], values.dtype)
        counts = Counts.of(values[c], missing[c] | hot[index], where)
        if counts is not None:
            new = counts.kept(
                new, scale.plain(mean[index][where]), options, dice.generator(int(c), *tile.origin)
            )
        values[c][where] = new
    if std is not None and bars is not None:
        std[live] = cast(bars * units[:, None, None, None], std.dtype, True)
    if dead.any():
        _fill_dead_channels(values, dead, std)


def _solve(problem: Problem, dice: Dice) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The mean, the fill that was asked for, and the error bars if anything needs them."""
    options = problem.options
    if not options.needs_variance:
        mean = estimate(problem).image
        return mean, mean, None
    solution = estimate(problem.share(0, 0.5))

    def refill(gaps: np.ndarray, workers: Workers) -> Solution:
        hidden = (gaps & ~problem.missing).any(axis=0)
        wanted = None if problem.wanted is None else problem.wanted | hidden
        return estimate(replace(problem, missing=gaps, workers=workers, wanted=wanted))

    bars = error_bars(problem, solution, refill, problem.workers.share(0.5, 0.95))
    if not options.match_noise:
        return solution.image, solution.image, bars
    return solution.image, draw(problem.share(0.95, 1), solution.image, bars, dice), bars


def _fill_dead_channels(values: np.ndarray, dead: np.ndarray, std: np.ndarray | None) -> None:
    """A channel with no value has no scale either, so it is filled in the image's own units."""
    spectra = np.where(dead[:, None, None, None], 0.0, values.astype(float))
    bridge(spectra, dead)
    values[dead] = cast(spectra[dead], values.dtype, False)
    if std is not None:
        std[dead] = cast(dead_channel_bars(spectra, dead), std.dtype, True)
