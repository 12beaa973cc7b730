"""A search for defects as tiles: first for the detector's faults, then through every frame."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..core.native.blas import serial_blas
from ..engine.execute import execute
from ..engine.graph import Plan
from ..engine.progress import TILE_STEPS, Meter, Progress, Tick, check_progress
from ..engine.tiles.cache import Cache
from ..engine.tiles.filler import CACHE_BYTES
from ..engine.tiles.reader import Reader
from ..errors import Argument, InputError
from ..job.grid import Bundle, Grid
from ..job.job import Job
from ..job.layout import Layout, within
from ..job.source import Key, Source
from .fixed import fixed_faults, frame_axes
from .kinds import FIXED
from .tile import SPECTRUM, label_planes

#: Sides of a tile, tried in turn until a window of one plane has no more values than this.
SIDES, WINDOW_VALUES = (512, 384, 256, 192, 128, 96, 64, 48, 32, 16), 2**22
#: Pixels of context around a tile, and around one of a cube; and the most planes in a tile.
HALO, CUBE_HALO, PLANES = 32, 8, 8
#: More labels than this are kept compressed, where the caller allows it.
COMPRESS_BYTES = 2**28


class Found(NamedTuple):
    """Labels of the image's shape, and how many values have each."""

    labels: Any
    counts: list[int]


@dataclass(frozen=True, eq=False)
class Search:
    """What to search, checked. Creating one reads no pixel."""

    job: Job
    sensitivity: float

    @classmethod
    def create(
        cls,
        image: Any,
        *,
        channel_axis: int | None = None,
        stack_axis: int | None = None,
        ignore: Any = None,
        sensitivity: float = 1.0,
    ) -> "Search":
        if isinstance(sensitivity, bool) or not isinstance(sensitivity, Real):
            raise TypeError(f"sensitivity must be a number, not {sensitivity!r}.")
        if not 0 < sensitivity < math.inf:
            raise InputError(
                Argument("sensitivity", sensitivity),
                " is out of range; give a number above 0. 1 is usual, and 2 finds more.",
            )
        job = Job.create(image, channel_axis=channel_axis, stack_axis=stack_axis, ignore=ignore)
        job.layout.require_plane()
        return cls(replace(job, grid=_grid(job.layout)), float(sensitivity))

    def lazy(self, progress: Progress | None) -> Any:
        """The labels as a dask array."""
        from ..engine.lazy import FEWEST_CHUNKS, as_dask

        fixed = None
        if detector := self._detector():
            fixed = as_dask(self._first_plan(detector), detector, None)("fixed", np.asarray, bool)
        plan = self._second_plan(fixed, FEWEST_CHUNKS)
        return as_dask(plan, self.job.grid, progress)("defects", np.asarray, np.uint8)

    def compute(self, progress: Progress | None, *, compress: bool = False) -> Found:
        """The labels as a NumPy array or, if they are large, a zarr array in memory."""
        check_progress(progress)
        grid, fixed, detector = self.job.grid, None, self._detector()
        first = 0 if detector is None else detector.count * TILE_STEPS
        total = first + grid.count * TILE_STEPS
        if detector is not None:
            fixed = _gathered(self._first_plan(detector), detector, Meter(progress, total), False)[
                0
            ]
        return _gathered(self._second_plan(fixed), grid, Meter(progress, total, first), compress)

    def _detector(self) -> Grid | None:
        """The tiles of one frame, if there are enough frames to compare."""
        layout = self.job.layout
        if not (axes := frame_axes(layout)):
            return None
        shape = tuple(1 if axis in axes else n for axis, n in enumerate(layout.shape))
        return _grid(replace(layout, shape=shape))

    def _first_plan(self, detector: Grid) -> Plan:
        # Its tasks read what they need themselves: waiting for it would hold it all in memory.
        work = _DetectorTiles(self, detector)
        return Plan(work.start, [Bundle(tile) for tile in range(detector.count)])

    def _second_plan(self, fixed: Any, *fewest_tasks: int) -> Plan:
        """The fixed faults travel in the place of the mask."""
        job = self.job
        if fixed is not None:
            job = replace(job, mask=Source(fixed, job.image.axes))
        tasks = job.grid.bundles(range(job.grid.count), *fewest_tasks)
        return Plan(_FrameTiles(replace(self, job=job)).start, tasks, job)


def _grid(layout: Layout) -> Grid:
    halo = CUBE_HALO if layout.channels >= SPECTRUM else HALO
    for side in SIDES:
        grid = Grid.even(layout, 1, side, halo, 0)
        if grid.window_values <= WINDOW_VALUES:
            break
    return Grid.even(layout, min(PLANES, WINDOW_VALUES // grid.window_values) or 1, side, halo, 1)


def zeros(shape: tuple[int, ...], chunks: tuple[int, ...], compress: bool) -> Any:
    if not compress or math.prod(shape) <= COMPRESS_BYTES:
        return np.zeros(shape, np.uint8)
    import zarr

    return zarr.create_array({}, shape=shape, chunks=chunks, dtype=np.uint8)


def _gathered(plan: Plan, grid: Grid, meter: Meter, compress: bool) -> Found:
    chunks = tuple(part.stop for part in grid.box(plan.tasks[0]))
    labels, counts = zeros(grid.layout.shape, chunks, compress), np.zeros(FIXED + 1, np.int64)

    def collect(task: Bundle, part: np.ndarray) -> None:
        labels[grid.box(task)] = part
        counts[:] += np.bincount(part.ravel(), minlength=FIXED + 1)

    execute(plan, collect, meter)
    return Found(labels, counts.tolist())


@dataclass(frozen=True, eq=False)
class _DetectorTiles:
    search: Search
    grid: Grid

    def start(self) -> "_DetectorTiles":
        return self

    def __call__(self, task: Bundle, blocks: Mapping[Key, np.ndarray], tick: Tick) -> np.ndarray:
        own = self.grid.region(task.first)
        window = self.grid.window(own)
        reader = Reader(self.search.job, spare=Cache(CACHE_BYTES, least=4))
        with serial_blas():
            found = fixed_faults(reader, window, self.search.sensitivity, lambda: tick(0))
        found = found[None, :, within(own.rows, window.rows), within(own.columns, window.columns)]
        return self.grid.layout.from_core(found, self.grid.box(task))


@dataclass(frozen=True, eq=False)
class _FrameTiles:
    search: Search

    def start(self) -> "_FrameTiles":
        return self

    def __call__(self, task: Bundle, blocks: Mapping[Key, np.ndarray], tick: Tick) -> np.ndarray:
        job, grid, parts = self.search.job, self.search.job.grid, []
        whole = Reader(replace(job, mask=None), blocks)
        for done, number in enumerate(task.tiles):
            own = grid.region(number)
            window = grid.window(own)
            tile = whole.tile(window)
            known, fixed = ~tile.missing, np.zeros((), bool)
            if job.mask is not None:
                faults = job.mask.read(job.layout.box(window), blocks.__getitem__)
                fixed = job.layout.to_core(faults) != 0
            planes, rows, columns = map(within, own[1:], window[1:])
            with serial_blas():
                pulse = partial(tick, done / task.size)
                labels = label_planes(tile.values, known, planes, self.search.sensitivity, pulse)
            labels[known[planes] & fixed] = FIXED
            parts.append(labels[..., rows, columns])
        return np.ascontiguousarray(job.layout.from_core(np.concatenate(parts), grid.box(task)))
