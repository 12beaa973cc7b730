"""The grid of tiles. It depends on the image and the options, and never on the machine."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import NamedTuple

import numpy as np

from ..core.settings import Options
from ..errors import Argument, InputError
from .layout import Box, Layout, Region, widen

#: The most values in a tile with its halo. Larger tiles need more memory but repeat less work.
WINDOW_VALUES = 2**24
#: (planes, side in pixels) of a tile, tried in turn until the window is small enough.
PLANE_TILES = [(1, side) for side in (512, 384, 256, 192, 128, 96, 64, 48, 32, 16)]
STACK_TILES = [
    (16, 256),
    (16, 192),
    (16, 128),
    (16, 96),
    (8, 96),
    (8, 64),
    (8, 48),
    (4, 32),
    (4, 16),
]
#: With this many channels or more, tiles are small and the fill relies mostly on the spectrum, so
#: a halo of THIN_HALO pixels is enough.
MANY_CHANNELS = 128
THIN_HALO = 8
#: An axis up to this many tiles long is not split.
MAX_UNSPLIT_TILES = 1.25

SMALLEST_TILE = 8
#: dask needs a few kilobytes for each task, so more tiles than this would use too much memory.
MAX_TILES = 4_000_000
#: Small images are bundled into one task, up to this many values and this many images.
BUNDLE_VALUES, MAX_BUNDLED_IMAGES = 2**19, 64
#: Bundles are kept small enough to leave this many tasks to run in parallel.
FEWEST_TASKS = 32


def _even_step(length: int, target: int, multiple: int) -> int:
    """Return a tile length near ``target`` that avoids a very thin last tile.

    All tiles but the last have the same length, as zarr requires of its chunks.
    """
    if length <= target * MAX_UNSPLIT_TILES:
        return length
    count = math.ceil(length / target)
    return math.ceil(length / count / multiple) * multiple


def _checked_size(tile_size: object) -> int:
    if isinstance(tile_size, bool) or not isinstance(tile_size, Integral):
        raise TypeError(f"tile_size must be a whole number of pixels or None, not {tile_size!r}.")
    if int(tile_size) < SMALLEST_TILE:
        raise InputError(
            Argument("tile_size"), f" is {tile_size}; choose {SMALLEST_TILE} or more, or None."
        )
    return int(tile_size)


class Bundle(NamedTuple):
    """Consecutive tiles that make one task. If there are several, each is a whole small image."""

    first: int
    size: int = 1

    @property
    def tiles(self) -> range:
        """The numbers of the tiles in this bundle."""
        return range(self.first, self.first + self.size)


@dataclass(frozen=True)
class Grid:
    """The tiles of an image, numbered in C order along the image's own axes.

    A tile is read with an overlap of ``halo`` pixels and ``stack_halo`` planes on each side.
    """

    layout: Layout
    steps: tuple[int, ...]  # planes, rows, columns
    halo: int
    stack_halo: int

    @classmethod
    def create(cls, layout: Layout, options: Options, tile_size: object) -> "Grid":
        """Return the grid with the largest tiles that fit in `WINDOW_VALUES`.

        ``tile_size`` is the user's choice for the side of a tile in pixels, or None.
        """
        halo = options.halo
        if layout.channels >= MANY_CHANNELS:
            halo = max(THIN_HALO, options.settings.patch_size or 0)
        for depth, side in STACK_TILES if layout.planes > 1 else PLANE_TILES:
            grid = cls.even(layout, depth, side, halo, options.stack_halo)
            if tile_size is not None:
                sides = [min(length, _checked_size(tile_size)) for length in layout.plane_shape]
                grid = replace(grid, steps=(grid.steps[0], *sides))
            if grid.window_values <= WINDOW_VALUES:
                break
        if grid.count > MAX_TILES:
            raise InputError(
                f"An image of shape {layout.shape} makes {grid.count:,} tiles, and the limit is "
                f"{MAX_TILES:,}. Pass a larger ",
                Argument("tile_size"),
                ", or complete it in parts.",
            )
        return grid

    @classmethod
    def even(cls, layout: Layout, depth: int, side: int, halo: int, stack_halo: int) -> "Grid":
        """Return a grid of tiles with about ``depth`` planes and ``side`` rows and columns."""
        sides = [_even_step(length, side, 16) for length in layout.plane_shape]
        return cls(layout, (_even_step(layout.planes, depth, 1), *sides), halo, stack_halo)

    @property
    def _lengths(self) -> tuple[int, ...]:
        return (self.layout.planes, *self.layout.plane_shape)

    @property
    def _halos(self) -> tuple[int, ...]:
        return (self.stack_halo, self.halo, self.halo)

    @property
    def window_values(self) -> int:
        """The number of values in the largest tile with its halo."""
        sides = zip(self.steps, self._halos, self._lengths, strict=True)
        return self.layout.channels * math.prod(min(s + 2 * h, n) for s, h, n in sides)

    @cached_property
    def tile_shape(self) -> tuple[int, ...]:
        """The shape of a whole tile, along the image's axes."""
        first = Region((0,) * len(self.layout.batch_axes), *map(range, self.steps))
        return tuple(part.stop for part in self.layout.box(first))

    @cached_property
    def counts(self) -> tuple[int, ...]:
        """The number of tiles along each of the image's axes."""
        return tuple(
            -(-n // step) for n, step in zip(self.layout.shape, self.tile_shape, strict=True)
        )

    @property
    def count(self) -> int:
        """The total number of tiles."""
        return math.prod(self.counts)

    def region(self, tile: int) -> Region:
        """Return the region of the tile with this number, without its halo."""
        layout = self.layout
        place = [int(index) for index in np.unravel_index(tile, self.counts)]
        indices = [0 if a is None else place[a] for a in layout.region_axes]
        spans = zip(indices, self.steps, self._lengths, strict=True)
        return Region(
            tuple(place[axis] for axis in layout.batch_axes),
            *(range(i * step, min((i + 1) * step, length)) for i, step, length in spans),
        )

    def box(self, bundle: Bundle) -> Box:
        """Return the slices that select a bundle's pixels from the image, without halos."""
        first, last = (self.layout.box(self.region(bundle.tiles[end])) for end in (0, -1))
        return tuple(slice(a.start, b.stop) for a, b in zip(first, last, strict=True))

    @property
    def frame_axis(self) -> int | None:
        """The axis along which tiles are bundled, which is the last axis with several tiles.

        It is None if there is only one tile, or if each image is split into several tiles.
        """
        cut = [axis for axis, count in enumerate(self.counts) if count > 1]
        return cut[-1] if cut and set(cut) <= set(self.layout.batch_axes) else None

    def bundle_size(self, fewest_tasks: int) -> int:
        """Return the number of tiles per bundle that leaves at least ``fewest_tasks`` tasks."""
        if self.frame_axis is None:
            return 1
        sizes = BUNDLE_VALUES // math.prod(self.tile_shape), self.count // fewest_tasks
        return max(1, min(*sizes, MAX_BUNDLED_IMAGES, self.counts[self.frame_axis]))

    def bundles(self, tiles: Iterable[int], fewest_tasks: int = FEWEST_TASKS) -> list[Bundle]:
        """Group tile numbers, given in increasing order, into bundles of one task each."""
        size = self.bundle_size(fewest_tasks)
        found: list[Bundle] = []
        row = 1 if self.frame_axis is None else self.counts[self.frame_axis]
        for tile in tiles:
            starts_bundle = tile % row % size == 0
            if not starts_bundle and found and found[-1].tiles.stop == tile:
                found[-1] = Bundle(found[-1].first, found[-1].size + 1)
            else:
                found.append(Bundle(tile))
        return found

    def window(self, region: Region, margin: Sequence[int] | None = None) -> Region:
        """Return a region enlarged by the halo, or by a ``margin`` of (planes, pixels)."""
        halos = self._halos if margin is None else (margin[0], margin[1], margin[1])
        return Region(region.batch, *map(widen, region[1:], halos, self._lengths))
