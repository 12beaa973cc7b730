"""A pyramid of the block means of a plane's known values, aligned to the plane's corner."""

import itertools
from typing import NamedTuple

import numpy as np

from ...core.spline import FACTOR
from ...job.layout import Region, overlap, within
from ..progress import Tick
from .cache import Cache
from .reader import Reader

#: Values in a piece of a grid. Making one from pixels reads FACTOR² times as many.
PIECE_VALUES = 2**16


class Cells(NamedTuple):
    """A part of one pyramid level. ``total`` and ``cover`` are (channels, rows, columns)."""

    total: np.ndarray  # Sum of the known values, over the cell's area so that it can't overflow.
    cover: np.ndarray  # Share of the cell that is known.
    limits: np.ndarray  # (2, channels): the lowest and highest known value in and around the part.

    @property
    def nbytes(self) -> int:
        """The size in bytes, for the cache."""
        return self.total.nbytes + self.cover.nbytes

    def means(self) -> np.ndarray:
        """Return the mean of each cell's known values, and NaN where it has none."""
        return self.total / np.where(self.cover > 0, self.cover, np.nan)


def widest(*limits: np.ndarray) -> np.ndarray:
    """Return the (2, channels) lower and upper limits that enclose all the given limits."""
    return np.stack([np.min(limits, axis=0)[0], np.max(limits, axis=0)[1]])


def _shrink(fine: np.ndarray) -> np.ndarray:
    channels, rows, columns = fine.shape
    coarse = np.zeros((channels, -(-rows // FACTOR), -(-columns // FACTOR)))
    for row, column in itertools.product(range(FACTOR), repeat=2):
        part = fine[:, row::FACTOR, column::FACTOR]
        coarse[:, : part.shape[1], : part.shape[2]] += part / FACTOR**2
    return coarse


class BlockMeans:
    """The pyramid, computed in pieces on demand. A cell of level n is FACTOR**n pixels wide."""

    def __init__(self, reader: Reader, cache: Cache, tick: Tick) -> None:
        self.layout = reader.job.layout
        self.tick = tick
        self._reader = reader
        self._cache = cache
        self._side = max(4, min(64, int((PIECE_VALUES / self.layout.channels) ** 0.5)))

    def shape(self, level: int) -> tuple[int, ...]:
        """Return the number of rows and columns of cells at a level."""
        return tuple(-(-length // FACTOR**level) for length in self.layout.plane_shape)

    def cells(self, level: int, region: Region) -> Cells:
        """Return the cells in a region of one plane, whose rows and columns count cells."""
        self.tick(0)
        if level == 0:
            return self._pixels(region)
        shape = (self.layout.channels, len(region.rows), len(region.columns))
        total, cover, limits = np.empty(shape), np.empty(shape), []
        spans = region[2:]
        for held in itertools.product(*map(self._pieces, spans, self.shape(level))):
            piece = self._piece(level, Region(region.batch, region.planes, *held))
            shared = list(map(overlap, spans, held))
            source = (slice(None), *map(within, shared, held))
            target = (slice(None), *map(within, shared, spans))
            total[target], cover[target] = piece.total[source], piece.cover[source]
            limits.append(piece.limits)
        return Cells(total, cover, widest(*limits))

    def _pieces(self, span: range, length: int) -> list[range]:
        starts = range(span.start - span.start % self._side, span.stop, self._side)
        return [range(start, min(start + self._side, length)) for start in starts]

    def _piece(self, level: int, region: Region) -> Cells:
        def make() -> Cells:
            rows, columns = (
                range(span.start * FACTOR, min(span.stop * FACTOR, length))
                for span, length in zip(region[2:], self.shape(level - 1), strict=True)
            )
            fine = self.cells(level - 1, region._replace(rows=rows, columns=columns))
            return Cells(_shrink(fine.total), _shrink(fine.cover), fine.limits)

        return self._cache.get((level, region), make)

    def _pixels(self, region: Region) -> Cells:
        tile = self._reader.usable(region)
        values, missing = tile.values, tile.missing
        total, known = values[0].astype(float), ~missing[0]
        low = total.min(axis=(1, 2), where=known, initial=np.inf)
        high = total.max(axis=(1, 2), where=known, initial=-np.inf)
        return Cells(total, known, np.stack([low, high]))
