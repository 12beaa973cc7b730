"""Choose the windows of an image on which its error is estimated."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..core.geometry import distance_to_known
from ..core.tile import Tile
from ..engine.tiles.cache import Cache
from ..engine.tiles.reader import Reader
from ..job.grid import WINDOW_VALUES
from ..job.job import Job
from ..job.layout import Region, widen
from ..job.source import Source

#: The number of tiles with missing values to find before sampling. The smaller number is used when
#: the search has to read a lazy image, which is slow.
SURVEY_MANY, SURVEY_FEW = 32, 6
#: The work for all trials, in missing greyscale pixels. More is slower but lowers the variance.
WORK_BUDGET = 200_000
#: The fewest trials on an image that is too large to use whole, and the most trials on any image.
FEWEST_TRIALS, MOST_TRIALS = 6, 8
#: The limits on the side of a window in pixels, without its margins.
SMALLEST_SIDE, LARGEST_SIDE = 48, 256
#: The margin on each side of a window, in pixels.
WINDOW_MARGIN = 16
#: A window is this many times as wide as its holes are deep, so that a copy fits beside them.
SIDE_PER_HOLE_DEPTH = 6
CACHE_BYTES = 2**26


class Windows:
    """Windows of an image, placed around a stratified random sample of its missing values.

    ``tick`` is called with the fraction of the image that has been searched for missing values.
    """

    def __init__(self, job: Job, rng: np.random.Generator, tick: Callable[[float], None]) -> None:
        self._job = job
        self._reader = Reader(job, {}, Cache(CACHE_BYTES, least=4))
        self._survey_reader, counts = self._survey(rng, tick)
        layout, total = job.layout, sum(counts.values())

        # Channels share their patch groups, so each costs less than a greyscale image.
        work_per_tile = total / len(counts) / math.sqrt(layout.channels)
        work_per_pixel = work_per_tile / math.prod(job.grid.steps[1:])
        if job.grid.count == 1 and work_per_tile < WORK_BUDGET / 2:
            self._side, trials = max(layout.plane_shape), WORK_BUDGET / work_per_tile
        else:
            side = math.sqrt(WORK_BUDGET / MOST_TRIALS / work_per_pixel)
            self._side = int(np.clip(side, SMALLEST_SIDE, LARGEST_SIDE))
            trials = max(
                WORK_BUDGET / work_per_pixel / (self._side + 2 * WINDOW_MARGIN) ** 2, FEWEST_TRIALS
            )
        self.count = min(round(trials), MOST_TRIALS)

        tiles = sorted(counts)
        starts = np.cumsum([0, *(counts[tile] for tile in tiles)])
        ranks = (np.arange(self.count) + rng.random(self.count)) * total // self.count
        places = np.searchsorted(starts, ranks, side="right") - 1
        self._samples = [(tiles[i], int(r - starts[i])) for i, r in zip(places, ranks, strict=True)]

    def __iter__(self) -> Iterator[Tile]:
        """Yield each window, with 0 for the values that may not be used."""
        for tile, rank in self._samples:
            yield self._read_widened(self._around(self._job.grid.region(tile), rank))

    def _survey(
        self, rng: np.random.Generator, tick: Callable[[float], None]
    ) -> tuple[Reader, dict[int, int]]:
        """Return the reader that found missing values, and their count in each tile found."""
        job = self._job
        searches = [(self._reader, SURVEY_MANY if job.image.is_numpy else SURVEY_FEW)]
        if job.mask is not None and not job.image.is_numpy:
            # Search the mask first, which finds rare defects without reading the image.
            blank = Source.of_image(np.broadcast_to(np.uint8(0), job.shape))
            marks = Reader(replace(job, image=blank), {}, Cache(CACHE_BYTES, least=4))
            searches.insert(0, (marks, SURVEY_MANY))
        for reader, enough in searches:
            counts: dict[int, int] = {}
            for done, tile in enumerate(map(int, rng.permutation(job.grid.count))):
                tick(done / job.grid.count)
                if count := np.count_nonzero(reader.tile(job.grid.region(tile)).gaps):
                    counts[tile] = int(count)
                if len(counts) == enough:
                    break
            if counts:
                return reader, counts
        raise ValueError(
            "Nothing is missing, so there is no error to estimate. Pass a mask that is non-zero "
            "at the missing values, or mark them with NaN."
        )

    def _around(self, tile: Region, rank: int) -> Region:
        """Return the grid cell, with margins, that holds a tile's missing value number ``rank``."""
        per_pixel = self._survey_reader.tile(tile).gaps.sum(axis=(0, 1))
        pixel = np.unravel_index(np.searchsorted(per_pixel.cumsum(), rank + 1), per_pixel.shape)
        cell = []
        for span, index, length in zip(tile[2:], pixel, self._job.layout.plane_shape, strict=True):
            step = math.ceil(length / max(round(length / self._side), 1))
            start = span[index] // step * step
            cell.append(widen(range(start, start + step), WINDOW_MARGIN, length))
        return Region(tile.batch, self._job.grid.window(tile).planes, *cell)

    def _read_widened(self, region: Region) -> Tile:
        """Read a window, widened until its holes fit or it is as large as a tile may be."""
        layout = self._job.layout
        while True:
            tile = self._reader.usable(region)
            missing, side = tile.missing, max(tile.missing.shape[2:])
            if missing.size > WINDOW_VALUES // 4:
                return tile
            depth = distance_to_known(missing, jointly=False).max(where=tile.gaps, initial=0)
            if not missing.all() and SIDE_PER_HOLE_DEPTH * depth <= side:
                return tile
            margins = (len(region.planes) if missing.all() else 0, side // 2, side // 2)
            lengths = (layout.planes, *layout.plane_shape)
            wider = Region(region.batch, *map(widen, region[1:], margins, lengths))
            if wider == region:
                return tile
            region = wider
