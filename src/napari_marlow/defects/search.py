"""Search for defects tile by tile: first for fixed detector faults, then in every frame."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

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
from ..job.array_types import Array
from ..job.grid import Bundle, Grid
from ..job.job import Job
from ..job.layout import Layout, within
from ..job.source import Key, Source
from .finders.plane import PLANE_BATCH_VALUES
from .finders.stuck import is_blank
from .fixed import CHANGING, DEAD, FAULTY, frame_axes, pixel_states
from .label_codes import BLANK, COUNT, FIXED, LINE, doubts
from .tile import MIN_SPECTRUM_BANDS, Pulse, as_channels, as_mosaic, label_planes

if TYPE_CHECKING:
    import dask.array as da

#: Tile sides in pixels, tried in order until one plane's window has at most WINDOW_VALUES values.
SIDES, WINDOW_VALUES = (512, 384, 256, 192, 128, 96, 64, 48, 32, 16), 2**22
#: The overlap in pixels around a tile and around a tile of a spectral cube, and the maximum number
#: of large planes in a tile.
HALO, CUBE_HALO, MAX_TILE_PLANES = 32, 8, 8
#: Small frames are combined into one task, as long as this many tasks remain.
MIN_TASKS = 8
#: Label arrays larger than this are kept compressed, if the caller allows it.
COMPRESS_BYTES = 2**28


class SearchResult(NamedTuple):
    """The labels, in the shape of the image, and the number of values with each label.

    ``counts`` also covers the labels of suspect values, which are 0 in ``labels``.
    """

    labels: Any
    counts: list[int]


class _WarningLogger:
    """Clear the labels of suspect values in a lazy result's chunks, and warn once per kind."""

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
    """A validated request to search an image for defects. Creating one reads no pixels."""

    job: Job
    sensitivity: float

    @classmethod
    def create(
        cls,
        image: object,
        *,
        channel_axis: int | None = None,
        stack_axis: int | None = None,
        ignore: object = None,
        sensitivity: float = 1.0,
    ) -> "Search":
        """Check the arguments, which are those of `find_defects`, and plan the tiles."""
        if isinstance(sensitivity, bool) or not isinstance(sensitivity, Real):
            raise TypeError(f"sensitivity must be a number, not {sensitivity!r}.")
        if not 0 < sensitivity < math.inf:
            raise InputError(
                Argument("sensitivity", sensitivity),
                " is out of range; give a number above 0. The default is 1, and a higher number "
                "detects more defects.",
            )
        job = Job.create(image, channel_axis=channel_axis, stack_axis=stack_axis, ignore=ignore)
        return cls(replace(job, grid=_grid(job.layout)), float(sensitivity))

    def lazy(self, progress: Progress | None) -> "da.Array":
        """Return the labels as a dask array, which reports to ``progress`` when computed."""
        from ..engine.lazy import FEWEST_CHUNKS, as_dask

        fixed = None
        if detector := self._detector():
            fixed = as_dask(self._detector_plan(detector), detector, None)(
                "fixed", np.asarray, np.uint8
            )
        plan = self._frame_plan(fixed, FEWEST_CHUNKS)
        return as_dask(plan, self.job.grid, progress)("defects", _WarningLogger(), np.uint8)

    def compute(self, progress: Progress | None, *, compress: bool = False) -> SearchResult:
        """Run the search, and return the labels and their counts.

        The labels are a NumPy array. With ``compress``, large labels are a zarr array in memory.
        """
        check_progress(progress)
        grid, detector = self.job.grid, self._detector()
        first = 0 if detector is None else detector.count * TILE_STEPS
        total = first + grid.count * TILE_STEPS
        fixed = None if detector is None else self._states(detector, Meter(progress, total))
        return _gathered(
            self._frame_plan(fixed, MIN_TASKS), grid, Meter(progress, total, first), compress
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

        execute(self._detector_plan(detector), collect, meter)
        return states

    def _detector(self) -> Grid | None:
        """Return the tile grid of one frame, or None if there are too few frames to compare."""
        layout = self.job.layout
        if not (axes := frame_axes(layout)):
            return None
        shape = tuple(1 if axis in axes else n for axis, n in enumerate(layout.shape))
        return _grid(replace(layout, shape=shape))

    def _detector_plan(self, detector: Grid) -> Plan:
        # These tasks read their own frames. As dependencies, all frames would be in memory at once.
        work = _DetectorTiles(self, detector)
        return Plan(work.start, [Bundle(tile) for tile in range(detector.count)])

    def _frame_plan(self, fixed: "Array | None", min_tasks: int) -> Plan:
        """Plan the search of every frame. The pixel states are passed as the job's mask."""
        job = self.job
        if fixed is not None:
            job = replace(job, mask=Source(fixed, job.image.axes))
        tasks = job.grid.bundles(range(job.grid.count), min_tasks)
        return Plan(_FrameTiles(replace(self, job=job)).start, tasks, job)


def _grid(layout: Layout) -> Grid:
    halo = CUBE_HALO if layout.channels >= MIN_SPECTRUM_BANDS else HALO
    for side in SIDES:
        grid = Grid.even(layout, 1, side, halo, 0)
        if grid.window_values <= WINDOW_VALUES:
            break
    planes = min(
        max(MAX_TILE_PLANES, PLANE_BATCH_VALUES // grid.window_values),
        WINDOW_VALUES // grid.window_values,
    )
    return Grid.even(layout, planes or 1, side, halo, 1)


def zeros(shape: tuple[int, ...], chunks: tuple[int, ...], compress: bool) -> Any:
    """Return a uint8 array of zeros for labels.

    If ``compress`` is set and the array is large, it is a zarr array in memory with these
    ``chunks``.
    """
    if not compress or math.prod(shape) <= COMPRESS_BYTES:
        return np.zeros(shape, np.uint8)
    import zarr

    return zarr.create_array({}, shape=shape, chunks=chunks, dtype=np.uint8)


def _counted(part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels with those of suspect values cleared, and the count of every label."""
    counts = np.bincount(part[part > 0], minlength=COUNT)
    return part * (part <= FIXED), counts


def _gathered(plan: Plan, grid: Grid, meter: Meter, compress: bool) -> SearchResult:
    chunks = tuple(part.stop for part in grid.box(plan.tasks[0]))
    labels, counts = zeros(grid.layout.shape, chunks, compress), np.zeros(COUNT, np.int64)

    def collect(task: Bundle, part: np.ndarray) -> None:
        labels[grid.box(task)], more = _counted(part)
        counts[:] += more

    execute(plan, collect, meter)
    return SearchResult(labels, counts.tolist())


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
        is_changing = (states & CHANGING > 0).mean(axis=(2, 3), keepdims=True) > 0.5
        if is_changing.any():
            blank = is_blank(values[planes], known[planes]) & is_changing & known[planes]
            labels[blank] = BLANK if job.layout.planes == 1 else LINE
        labels[known[planes] & (states & FAULTY > 0) & (labels != BLANK)] = FIXED
        labels = labels[..., rows, columns]
        return np.ascontiguousarray(job.layout.from_core(labels, grid.box(task)))

    def _labels(
        self, values: np.ndarray, known: np.ndarray, own: slice, depth: int, pulse: Pulse
    ) -> np.ndarray:
        """Label one stack, or several small ones. A colour mosaic is searched as four channels."""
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
