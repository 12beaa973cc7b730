"""Context from beyond a tile's halo, for holes and runs of lost planes that reach that far.

Neighbouring tiles take it from the same coarse grids, so they agree and leave no seam.
"""

import numpy as np
from scipy import ndimage

from ...core.settings import FEW_CHANNELS
from ...core.spline import (
    COARSE_DEPTH,
    DEPTH,
    FACTOR,
    blend,
    deep,
    interpolate,
    interpolate_cells,
)
from ...job.layout import Layout, Region, widen, within
from .block_means import BlockMeans, widest

#: Cells of a coarser grid read around the part that is needed.
CONTEXT_CELLS = 5 * COARSE_DEPTH // 2


def find_guide(
    grids: BlockMeans, own: Region, window: Region, missing: np.ndarray
) -> np.ndarray | None:
    """Return a coarse estimate for the missing values that are far from any known one.

    Parameters
    ----------
    grids
        The pyramid of the whole image.
    own, window
        The tile's region, without and with its halo.
    missing
        True for the window's missing values, as (planes, channels, rows, columns).

    Returns
    -------
    ndarray or None
        It has the shape of ``missing``, and is NaN where there is no estimate. It is None if the
        window needs no estimate, or if the image has no data to make one from.
    """
    guide = None
    lost = np.array([plane.all() for plane in missing])
    for index in range(len(window.planes)):
        if not _reaches_out(missing[index], window, grids.shape(0)):
            continue
        plane = window._replace(planes=window.planes[index : index + 1])
        estimate = _within_limits(*_from_coarser(grids, 0, plane, _deep(missing[index])))
        if not np.isnan(estimate).all():
            guide = np.full(missing.shape, np.nan) if guide is None else guide
            guide[index], lost[index] = estimate, False
    for run in _open_runs(lost, own, window, grids.layout.planes):
        bridge = _bridge(grids, window._replace(planes=run))
        if bridge is not None:
            guide = np.full(missing.shape, np.nan) if guide is None else guide
            guide[within(run, window.planes)] = bridge
    return guide


def reads_beyond(missing: np.ndarray, own: Region, window: Region, layout: Layout) -> bool:
    """Return whether `find_guide` would read anything outside a window."""
    lost = np.array([plane.all() for plane in missing])
    return bool(_open_runs(lost, own, window, layout.planes)) or any(
        _reaches_out(plane, window, layout.plane_shape) for plane in missing
    )


def _deep(missing: np.ndarray, depth: int = DEPTH) -> np.ndarray:
    """Mark the missing values of (channels, rows, columns) that are far from any known one."""
    if len(missing) > FEW_CHANNELS:  # Any known band tells more than a distant pixel.
        return np.broadcast_to(deep(np.logical_and.reduce(missing), depth), missing.shape)
    return np.stack([deep(channel, depth) for channel in missing])


def _reaches_out(missing: np.ndarray, window: Region, shape: tuple[int, ...]) -> bool:
    """Return whether a wide hole crosses a side of the window that lies inside the image."""
    for axis, span, length in zip((1, 2), window[2:], shape, strict=True):
        lines = np.moveaxis(missing, axis, 1)
        for inside, inwards in ((span.start > 0, lines), (span.stop < length, lines[:, ::-1])):
            if inside and _deep(inwards[:, : DEPTH + 1].min(axis=1, keepdims=True)).any():
                return True
    return False


def _from_coarser(
    grids: BlockMeans, level: int, region: Region, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The next level's surface at the wanted cells, and the limits of the values behind it.

    Other cells, and channels with no known value in the whole plane, are NaN.
    """
    # Two more cells on each side carry the cubic spline.
    needed = [
        widen(range(span.start // FACTOR, -(-span.stop // FACTOR)), 2, length)
        for span, length in zip(region[2:], grids.shape(level + 1), strict=True)
    ]
    channels = np.array([channel.any() for channel in wanted])
    coarse, spans, limits = _surface(
        grids, level + 1, Region(region.batch, region.planes, *needed), channels
    )
    corner = [
        (fine.start + 0.5) / FACTOR - 0.5 - span.start
        for fine, span in zip(region[2:], spans, strict=True)
    ]
    estimate = np.full(wanted.shape, np.nan)
    for channel in np.flatnonzero(channels & ~np.isnan(coarse).any(axis=(1, 2))):
        grids.tick(0)
        fine = ndimage.affine_transform(
            coarse[channel], [1 / FACTOR] * 2, corner, wanted.shape[1:], order=3, mode="nearest"
        )
        np.copyto(estimate[channel], fine, where=wanted[channel])
    return estimate, limits


def _surface(
    grids: BlockMeans, level: int, needed: Region, channels: np.ndarray
) -> tuple[np.ndarray, list[range], np.ndarray]:
    """Return a level's means, filled in the chosen channels, with their spans and limits."""
    shape = grids.shape(level)
    spans = [widen(span, CONTEXT_CELLS, n) for span, n in zip(needed[2:], shape, strict=True)]
    region = Region(needed.batch, needed.planes, *spans)
    cells = grids.cells(level, region)
    surface, limits = cells.means(), cells.limits
    depth = COARSE_DEPTH if level else DEPTH
    wanted = _deep(np.isnan(surface), depth) & channels[:, None, None]
    # More distant holes don't affect the needed part, so nothing more is read for them.
    rows, columns = (
        within(widen(span, 2 * depth, length), outer)
        for span, length, outer in zip(needed[2:], shape, spans, strict=True)
    )
    if wanted[:, rows, columns].any() and max(shape) > depth:
        estimate, wider_limits = _from_coarser(grids, level, region, wanted)
        surface, limits = np.where(wanted, estimate, surface), widest(limits, wider_limits)
    for channel in np.flatnonzero(channels):
        grids.tick(0)
        gaps = np.isnan(surface[channel])
        if gaps.any() and not gaps.all():
            means = np.where(gaps, 0, surface[channel])
            cover = np.where(wanted[channel], ~gaps, cells.cover[channel])
            surface[channel] = (
                interpolate_cells(means, cover) if level else interpolate(means, gaps)
            )
    return surface, spans, limits


def _within_limits(estimate: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Keep a constant channel exactly constant, and one with no negative value free of them."""
    low, high = limits[..., None, None]
    floor = np.where(low == high, low, np.where(low >= 0, 0, -np.inf))
    return np.clip(estimate, floor, np.where(low == high, high, np.inf))


def _open_runs(lost: np.ndarray, own: Region, window: Region, planes: int) -> list[range]:
    """Return the runs of lost planes that reach from the tile's own planes to beyond its halo."""
    runs = [window.planes[run] for (run,) in ndimage.find_objects(ndimage.label(lost)[0])]
    return [
        run
        for run in runs
        if (run.start < own.planes.stop and own.planes.start < run.stop)
        and (0 < run.start == window.planes.start or planes > run.stop == window.planes.stop)
    ]


def _bridge(grids: BlockMeans, run: Region) -> np.ndarray | None:
    """Interpolate lost planes linearly between the nearest that have data, if any has."""
    before = _nearest(grids, run, range(run.planes.start - 1, -1, -1))
    after = _nearest(grids, run, range(run.planes.stop, grids.layout.planes))
    if before is None or after is None:
        only = before or after
        return None if only is None else only[1]
    (start, first), (stop, last) = before, after
    first, last = np.where(np.isnan(first), last, first), np.where(np.isnan(last), first, last)
    share = (np.array(run.planes) - start) / (stop - start)
    return blend(first, last, share[:, None, None, None])


def _nearest(grids: BlockMeans, run: Region, planes: range) -> tuple[int, np.ndarray] | None:
    """Return the first of some planes that has data, and its filled values in the window."""
    every_channel = np.ones(grids.layout.channels, bool)
    for plane in planes:
        region = run._replace(planes=range(plane, plane + 1))
        surface, spans, limits = _surface(grids, 0, region, every_channel)
        if not np.isnan(surface).all():
            rows, columns = map(within, region[2:], spans)
            return plane, _within_limits(surface[:, rows, columns], limits)
    return None
