"""Avoid a seam where a wide hole crosses the border of two tiles, which would fill it differently.

Each such border, and each such corner, is completed in a window of its own, which is the same for
every tile that touches it. Towards the border, a tile's own fill fades into that window's.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...core.geometry import smooth_step
from ...core.scaling import cast
from ...core.spline import blend
from ...job.layout import Region, overlap, widen, within
from .reader import Reader

#: Pixels from a border over which the fills are mixed, and that a window sees beyond those.
FADE, CONTEXT = 20, 44
#: A gap is wide if it holds a square of this side in every channel.
SQUARE = 17


class _Part(NamedTuple):
    """The middle of a tile along one axis, or one of its borders."""

    middle: range
    is_border: bool
    weights: np.ndarray  # Along the tile.


class Pane(NamedTuple):
    """A window that is completed to fill its ``middle``, and its blending weights on a tile."""

    window: Region
    middle: Region
    weights: np.ndarray


def plan_panes(reader: Reader, own: Region) -> list[Pane]:
    """Return the tile's own window, and one for each border or corner that a wide hole crosses."""
    grid, layout = reader.job.grid, reader.job.layout
    window = grid.window(own)
    spans = zip(own[2:], grid.steps[1:], layout.plane_shape, strict=True)
    parts = [_parts(span, min(FADE, step // 2), length) for span, step, length in spans]

    def with_margin(middle: Region, margin: int) -> Region:
        spans = (
            widen(span, margin, n) for span, n in zip(middle[2:], layout.plane_shape, strict=True)
        )
        return Region(own.batch, window.planes, *spans)

    panes = []
    for rows, columns in itertools.product(*parts):
        if rows.is_border or columns.is_border:
            middle = own._replace(rows=rows.middle, columns=columns.middle)
            near = with_margin(middle, 0)._replace(planes=own.planes)
            around = with_margin(middle, CONTEXT)
            # With nothing known around, both tiles follow the same guide.
            if _has_wide_hole(reader, near) and not reader.tile(around).missing.all():
                weights = np.outer(rows.weights, columns.weights)
                panes.append(Pane(around, middle, weights))
    return [
        Pane(with_margin(own, max(CONTEXT, grid.halo)) if panes else window, own, np.ones(1)),
        *panes,
    ]


def _parts(span: range, reach: int, length: int) -> list[_Part]:
    """Split a tile along one axis. The weights sum to 1, and a border's is 1 at the border."""
    centres = np.array(span) + 0.5
    borders = [
        _Part(widen(range(at, at), reach, length), True, smooth_step(abs(centres - at), reach, 0.5))
        for at in (span.start, span.stop)
        if 0 < at < length
    ]
    rest = np.ones(len(span)) - sum(border.weights for border in borders)
    return [_Part(span, False, rest), *borders]


def _has_wide_hole(reader: Reader, region: Region) -> bool:
    tile = reader.tile(region)
    empty = np.logical_and.reduce(tile.missing, axis=1)
    empty = np.logical_and.reduce(empty) if len(empty) > 1 else empty[0]
    if np.count_nonzero(empty) < SQUARE**2 // 4:
        return False
    inner = ndimage.minimum_filter(empty, SQUARE, mode="nearest")
    return bool((inner & tile.gaps.any(axis=(0, 1))).any())


def mixed(own: Region, panes: list[Pane], fills: Sequence[np.ndarray]) -> np.ndarray:
    """Blend the fills of a tile's windows, and return the values of the tile's own region."""
    others, parts = panes[1:], []
    for pane, fill in zip(panes, fills, strict=True):
        shared = list(map(overlap, own[1:], pane.middle[1:]))
        planes, *plane = map(within, shared, pane.window[1:])
        parts.append((tuple(map(within, shared[1:], own[2:])), fill[planes, :, *plane]))
    result = parts[0][1]
    if not others:
        return result
    # A running mean. The tile's own fill has whatever weight the others leave.
    mean, total = result.astype(float), 1 - np.sum([pane.weights for pane in others], axis=0)
    for pane, (at, fill) in zip(others, parts[1:], strict=True):
        total[at] += pane.weights[at]
        share = pane.weights[at] / np.maximum(total[at], 1e-12)
        part = mean[:, :, at[0], at[1]]
        part[:] = blend(part, fill.astype(float), np.clip(share, 0, 1))
    return np.where(mean == result, result, cast(mean, result.dtype, False))
