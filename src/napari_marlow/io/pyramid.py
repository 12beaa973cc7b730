"""Update the coarse levels of an existing pyramid, only where the finest level has changed."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..job.array_types import Array, is_dask
from ..job.derived import blocks, read
from ..job.layout import Box


def updated_levels(levels: Sequence[Array], new: Array, nodata: float | None = None) -> list[Array]:
    """Return the levels of a pyramid whose finest level is replaced.

    A coarse pixel above a changed value becomes the mean of the new values under it. All others
    keep their values, however the pyramid was made.

    Parameters
    ----------
    levels
        The old NumPy or dask arrays, finest first.
    new
        The new finest level.
    nodata
        A value that is left out of the means, as NaN is.
    """
    old, *coarser = levels
    if not coarser:
        return [new]
    changed = [box for box in blocks(old.shape) if _differs(old, new, box).any()]
    updated = [new]
    for level in coarser:
        update = partial(_updated, old=old, new=new, changed=changed, nodata=nodata)
        updated.append(_by_block(level, partial(update, shape=level.shape)))
    return updated


def _by_block(level: Array, update: Callable[[np.ndarray, Sequence[int]], np.ndarray]) -> Array:
    if not is_dask(level):
        return update(np.asarray(level), [0] * level.ndim)

    def block(values: np.ndarray, block_info: Any) -> np.ndarray:
        return update(values, [start for start, _ in block_info[0]["array-location"]])

    name = f"pyramid-{level.name}"  # Hashing the function would hash the finest level.
    return level.map_blocks(block, name=name, meta=np.empty((0,) * level.ndim, level.dtype))


def _differs(old: Array, new: Array, box: Box) -> np.ndarray:
    before, after = read(old, box), read(new, box)
    return (before != after) & ((before == before) | (after == after))  # NaN equals NaN here.


def _updated(
    block: np.ndarray,
    corner: Sequence[int],
    shape: Sequence[int],
    old: Array,
    new: Array,
    changed: Sequence[Box],
    nodata: float | None,
) -> np.ndarray:
    """Return an updated block of a coarse level.

    ``shape`` is the shape of the whole level, and ``corner`` is the index of the block's first
    pixel in it.
    """
    block = block.copy()
    spans = [_spans(fine, coarse) for fine, coarse in zip(old.shape, shape, strict=True)]
    for box in changed:
        # The pixels of this block that lie above the box, and the box that lies under those.
        above = [
            slice(
                max(int(np.searchsorted(stops, part.start, "right")), first),
                min(int(np.searchsorted(starts, part.stop)), first + length),
            )
            for (starts, stops), part, first, length in zip(
                spans, box, corner, block.shape, strict=True
            )
        ]
        if any(part.start >= part.stop for part in above):
            continue
        edges = [span[:, part] for span, part in zip(spans, above, strict=True)]
        under = tuple(slice(int(starts[0]), int(stops[-1])) for starts, stops in edges)
        values = read(new, under)
        valid = np.isfinite(values) & (values != nodata)
        counts = _sums(valid, edges)
        means = _sums(np.where(valid, values, 0), edges) / np.maximum(counts, 1)
        if block.dtype.kind == "b":  # A mask of valid pixels is valid wherever a part of it is.
            means = means > 0
        elif block.dtype.kind != "f":
            means = np.rint(means)
        in_block = tuple(
            slice(part.start - first, part.stop - first)
            for part, first in zip(above, corner, strict=True)
        )
        touched = (_sums(_differs(old, new, under), edges) > 0) & (counts > 0)
        np.copyto(block[in_block], means, "unsafe", touched)
    return block


def _spans(fine: int, coarse: int) -> np.ndarray:
    """Return where each pixel of a coarse axis starts and stops on the fine one, as (2, coarse).

    If a length is not a multiple of the factor, some programs keep the factor whole and others
    stretch it. These spans cover both.
    """
    ratio, steps = fine / coarse, np.arange(coarse + 1)
    factors = [ratio]
    for whole in (2 ** round(math.log2(ratio)), round(ratio)):
        if whole >= 1 and coarse in (fine // whole, -(-fine // whole)):
            factors.append(whole)
            break
    edges = np.round(np.outer(factors, steps), 6)
    starts, stops = np.floor(edges.min(axis=0))[:-1], np.ceil(edges.max(axis=0))[1:]
    return np.stack([starts, np.minimum(stops, fine)]).astype(int)


def _sums(values: np.ndarray, edges: Sequence[np.ndarray]) -> np.ndarray:
    """Sum over spans that may overlap. The values begin at the start of the first span."""
    sums = values.astype(np.float64)
    for axis, spans in enumerate(edges):
        # reduceat sums from each index to the next, so every second sum is that of a span.
        indices = (spans - spans[0, 0]).T.ravel()
        padding = [(0, int(each == axis)) for each in range(sums.ndim)]
        sums = np.add.reduceat(np.pad(sums, padding), indices, axis)
        sums = sums.take(np.arange(0, len(indices), 2), axis)
    return sums
