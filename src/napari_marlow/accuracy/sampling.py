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

#: Damaged tiles to find before sampling: many if that is cheap, few if it reads a lazy image.
SURVEY_MANY, SURVEY_FEW = 32, 6
#: Work for all trials together, in missing grey pixels. Trades time against a steady estimate.
BUDGET = 200_000
#: Trials on an image too large to be tried whole, and the most on any.
FEWEST_TRIALS, MOST_TRIALS = 6, 8
#: Side of a window in pixels, less its margins.
SMALLEST_SIDE, LARGEST_SIDE = 48, 256
MARGIN = 16
#: A window is this many times as wide as its holes are deep, so that a copy fits beside them.
ROOM = 6
CACHE_BYTES = 2**26


class Windows:
    """Windows around missing values that are drawn evenly from all of them.

    ``tick`` is called with the fraction of the image that has been searched for damage.
    """

    def __init__(self, job: Job, rng: np.random.Generator, tick: Callable[[float], None]) -> None:
        self._job = job
        self._reader = Reader(job, {}, Cache(CACHE_BYTES, least=4))
        self._scout, counts = self._survey(rng, tick)
        layout, total = job.layout, sum(counts.values())

        # Channels share their groups, so each costs less than a grey image.
        work_per_tile = total / len(counts) / math.sqrt(layout.channels)
        work_per_pixel = work_per_tile / math.prod(job.grid.steps[1:])
        if job.grid.count == 1 and work_per_tile < BUDGET / 2:
            self._side, trials = max(layout.plane_shape), BUDGET / work_per_tile
        else:
            side = math.sqrt(BUDGET / MOST_TRIALS / work_per_pixel)
            self._side = int(np.clip(side, SMALLEST_SIDE, LARGEST_SIDE))
            trials = max(BUDGET / work_per_pixel / (self._side + 2 * MARGIN) ** 2, FEWEST_TRIALS)
        self.count = min(round(trials), MOST_TRIALS)

        tiles = sorted(counts)
        starts = np.cumsum([0, *(counts[tile] for tile in tiles)])
        ranks = (np.arange(self.count) + rng.random(self.count)) * total // self.count
        places = np.searchsorted(starts, ranks, side="right") - 1
        self._draws = [(tiles[i], int(r - starts[i])) for i, r in zip(places, ranks, strict=True)]

    def __iter__(self) -> Iterator[Tile]:
        """Each window, with 0 for the values that may not be used."""
        for tile, rank in self._draws:
            yield self._with_room(self._around(self._job.grid.region(tile), rank))

    def _survey(
        self, rng: np.random.Generator, tick: Callable[[float], None]
    ) -> tuple[Reader, dict[int, int]]:
        """The reader that found damage, and the missing values in some tiles that have any."""
        job = self._job
        searches = [(self._reader, SURVEY_MANY if job.image.is_numpy else SURVEY_FEW)]
        if job.mask is not None and not job.image.is_numpy:
            # The mask alone finds rare defects, without a pixel of the image being read.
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
        """The cell of a regular grid that holds a tile's n-th missing value, with margins."""
        per_pixel = self._scout.tile(tile).gaps.sum(axis=(0, 1))
        pixel = np.unravel_index(np.searchsorted(per_pixel.cumsum(), rank + 1), per_pixel.shape)
        cell = []
        for span, index, length in zip(tile[2:], pixel, self._job.layout.plane_shape, strict=True):
            step = math.ceil(length / max(round(length / self._side), 1))
            start = span[index] // step * step
            cell.append(widen(range(start, start + step), MARGIN, length))
        return Region(tile.batch, self._job.grid.window(tile).planes, *cell)

    def _with_room(self, region: Region) -> Tile:
        """Read a window, widened until its holes fit or it is as large as a tile may be."""
        layout = self._job.layout
        while True:
            tile = self._reader.usable(region)
            missing, side = tile.missing, max(tile.missing.shape[2:])
            if missing.size > WINDOW_VALUES // 4:
                return tile
            depth = distance_to_known(missing, jointly=False).max(where=tile.gaps, initial=0)
            if not missing.all() and ROOM * depth <= side:
                return tile
            margins = (len(region.planes) if missing.all() else 0, side // 2, side // 2)
            lengths = (layout.planes, *layout.plane_shape)
            wider = Region(region.batch, *map(widen, region[1:], margins, lengths))
            if wider == region:
                return tile
            region = wider
