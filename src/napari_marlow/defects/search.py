"""A search for defects as tiles: first for the detector's faults, then through every frame."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..core.mosaic import are_mosaics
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
from .finders.plane import TOGETHER
from .finders.stuck import is_blank
from .fixed import DEAD, FAULTY, LIVELY, frame_axes, pixel_states
from .label_codes import BLANK, COUNT, FIXED, LINE, doubts
from .tile import SPECTRUM, Pulse, as_channels, as_mosaic, label_planes

#: Sides of a tile, tried in turn until a window of one plane has no more values than this.
SIDES, WINDOW_VALUES = (512, 384, 256, 192, 128, 96, 64, 48, 32, 16), 2**22
#: Pixels of context around a tile, and around one of a cube; and the most large planes in a tile.
HALO, CUBE_HALO, PLANES = 32, 8, 8
#: Small frames share tasks, as long as there are this many.
FEWEST_TASKS = 8
#: More labels than this are kept compressed, where the caller allows it.
COMPRESS_BYTES = 2**28


class Found(NamedTuple):
    """Labels of the image's shape, and how many values have each, or had one of the doubts'."""

    labels: Any
    counts: list[int]


class _Warner:
    """Takes the doubts out of a lazy result's chunks, and logs the first of each kind."""

    def __init__(self) -> None:
        self._logged = np.zeros(COUNT, bool)

    def __call__(self, part: np.ndarray) -> np.ndarray:
        labels, counts = _counted(part)
        counts[self._logged] = 0
        self._logged |= counts > 0
        for text in doubts(counts.tolist()):
            logging.getLogger("napari_marlow").warning("In one part of the image, %s", text)
        return labels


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
        return cls(replace(job, grid=_grid(job.layout)), float(sensitivity))

    def lazy(self, progress: Progress | None) -> Any:
        """The labels as a dask array."""
        from ..engine.lazy import FEWEST_CHUNKS, as_dask

        fixed = None
        if detector := self._detector():
            fixed = as_dask(self._first_plan(detector), detector, None)(
                "fixed", np.asarray, np.uint8
            )
        plan = self._second_plan(fixed, FEWEST_CHUNKS)
        return as_dask(plan, self.job.grid, progress)("defects", _Warner(), np.uint8)

    def compute(self, progress: Progress | None, *, compress: bool = False) -> Found:
        """The labels as a NumPy array or, if they are large, a zarr array in memory."""
        check_progress(progress)
        grid, detector = self.job.grid, self._detector()
        first = 0 if detector is None else detector.count * TILE_STEPS
        total = first + grid.count * TILE_STEPS
        fixed = None if detector is None else self._states(detector, Meter(progress, total))
        return _gathered(
            self._second_plan(fixed, FEWEST_TASKS), grid, Meter(progress, total, first), compress
        )

    def detector_faults(self, progress: Progress | None) -> np.ndarray:
        """Return the labels of the fixed faults alone, with length 1 along the frames."""
        if (detector := self._detector()) is None:
            raise ValueError("a map of the detector's faults needs three or more frames.")
        states = self._states(detector, Meter(progress, detector.count * TILE_STEPS))
        return np.where(states & FAULTY, np.uint8(FIXED), np.uint8(0))

    def _states(self, detector: Grid, meter: Meter) -> np.ndarray:
        states = np.zeros(detector.layout.shape, np.uint8)

        def collect(task: Bundle, part: np.ndarray) -> None:
            states[detector.box(task)] = part

        execute(self._first_plan(detector), collect, meter)
        return states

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

    def _second_plan(self, fixed: Any, fewest_tasks: int) -> Plan:
        """The states of the detector's pixels travel in the place of the mask."""
        job = self.job
        if fixed is not None:
            job = replace(job, mask=Source(fixed, job.image.axes))
        tasks = job.grid.bundles(range(job.grid.count), fewest_tasks)
        return Plan(_FrameTiles(replace(self, job=job)).start, tasks, job)


def _grid(layout: Layout) -> Grid:
    halo = CUBE_HALO if layout.channels >= SPECTRUM else HALO
    for side in SIDES:
        grid = Grid.even(layout, 1, side, halo, 0)
        if grid.window_values <= WINDOW_VALUES:
            break
    planes = min(max(PLANES, TOGETHER // grid.window_values), WINDOW_VALUES // grid.window_values)
    return Grid.even(layout, planes or 1, side, halo, 1)


def zeros(shape: tuple[int, ...], chunks: tuple[int, ...], compress: bool) -> Any:
    if not compress or math.prod(shape) <= COMPRESS_BYTES:
        return np.zeros(shape, np.uint8)
    import zarr

    return zarr.create_array({}, shape=shape, chunks=chunks, dtype=np.uint8)


def _counted(part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Labels without the doubts, and the count of each kind."""
    counts = np.bincount(part[part > 0], minlength=COUNT)
    return part * (part <= FIXED), counts


def _gathered(plan: Plan, grid: Grid, meter: Meter, compress: bool) -> Found:
    chunks = tuple(part.stop for part in grid.box(plan.tasks[0]))
    labels, counts = zeros(grid.layout.shape, chunks, compress), np.zeros(COUNT, np.int64)

    def collect(task: Bundle, part: np.ndarray) -> None:
        labels[grid.box(task)], more = _counted(part)
        counts[:] += more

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
            found = pixel_states(reader, window, self.search.sensitivity, lambda: tick(0))
        found = found[None, :, within(own.rows, window.rows), within(own.columns, window.columns)]
        return self.grid.layout.from_core(found, self.grid.box(task))


@dataclass(frozen=True, eq=False)
class _FrameTiles:
    search: Search

    def start(self) -> "_FrameTiles":
        return self

    def __call__(self, task: Bundle, blocks: Mapping[Key, np.ndarray], tick: Tick) -> np.ndarray:
        job, grid = self.search.job, self.search.job.grid
        own = grid.region(task.first)
        window = grid.window(own)
        box = job.layout.box(window) if task.size == 1 else grid.box(task)
        tile = Reader(replace(job, mask=None), blocks).tile(window, box)
        planes, rows, columns = map(within, own[1:], window[1:])
        planes = planes if task.size == 1 else slice(None)
        values, known = tile.values, ~tile.missing
        depth, pulse = len(window.planes), partial(tick, 0)
        states = np.zeros((1, 1, 1, 1), np.uint8)
        if job.mask is not None:
            states = job.layout.to_core(job.mask.read(job.layout.box(window), blocks.__getitem__))
        with serial_blas():
            labels = self._labels(values, known & (states & DEAD == 0), planes, depth, pulse)
        is_lively = (states & LIVELY > 0).mean(axis=(2, 3), keepdims=True) > 0.5
        if is_lively.any():
            blank = is_blank(values[planes], known[planes]) & is_lively & known[planes]
            labels[blank] = BLANK if job.layout.planes == 1 else LINE
        labels[known[planes] & (states & FAULTY > 0) & (labels != BLANK)] = FIXED
        labels = labels[..., rows, columns]
        return np.ascontiguousarray(job.layout.from_core(labels, grid.box(task)))

    def _labels(
        self, values: np.ndarray, known: np.ndarray, own: slice, depth: int, pulse: Pulse
    ) -> np.ndarray:
        """For one stack, or for whole small ones. A colour mosaic is searched as four channels."""
        label = partial(
            label_planes, own=own, depth=depth, sensitivity=self.search.sensitivity, pulse=pulse
        )
        mosaics = np.repeat(are_mosaics(values, ~known, depth), depth)
        if not mosaics.any():
            return label(values, known)
        labels = np.zeros(values[own].shape, np.uint8)
        apart = label(as_channels(values[mosaics]), as_channels(known[mosaics]))
        labels[mosaics[own]] = as_mosaic(apart, values.shape)
        if not mosaics.all():
            labels[~mosaics] = label(values[~mosaics], known[~mosaics])
        return labels
