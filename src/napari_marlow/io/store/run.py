"""Stream a job to a zarr store, tile by tile, in a way that can be resumed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ...engine.execute import execute
from ...engine.graph import Plan
from ...engine.in_memory import Completed
from ...engine.progress import TILE_STEPS, Meter, Progress, Tick, check_progress
from ...engine.tiles.filler import Filler
from ...engine.tiles.reader import check_something_is_known
from ...job.axes import Axis
from ...job.job import VERSION, Job, check_flag
from ...job.source import Key
from ..paths import local_path
from . import ledger
from .claim import claim, other_input
from .ledger import Entry
from .ome import Halver
from .target import Target


def write(
    job: Job,
    path: Any,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
    axes: Sequence[Axis] | None = None,
) -> Completed:
    """Complete a job into a store. ``axes`` describes the image's axes, for OME-Zarr."""
    check_progress(progress)
    overwrite = check_flag("overwrite", overwrite)
    named = local_path(path)
    target = Target.of(job, named.resolve(), named.name.lower().endswith(".ome.zarr"), axes)
    check_something_is_known(job)
    header = claim(job, target, overwrite)
    with ledger.locked(target.arrays[0]):
        record = _run(job, target, header, progress)
    result, *std = (zarr.open_array(array, mode="r+") for array in target.arrays)
    return Completed(result, std[0] if std else None, record)


def pyramid(path: Any) -> list[zarr.Array]:
    """The levels of a written store, finest first and read-only. A plain array has one."""
    root = zarr.open(Path(path).expanduser(), mode="r")
    if isinstance(root, zarr.Array):
        return [root]
    return [array for _, array in sorted(root.arrays(), key=lambda level: int(level[0]))]


def _run(
    job: Job, target: Target, header: dict[str, Any], progress: Progress | None
) -> dict[str, Any]:
    """Do whatever is left to do, and return the provenance."""
    folder = target.arrays[0]
    halvers = target.halvers(job)
    total = job.grid.count * TILE_STEPS + sum(halver.count for halver in halvers)
    meter = Meter(progress, total)
    done = _still_finished(job, target, meter)
    left = [tile for tile in range(job.grid.count) if tile not in done]
    if header.get("finished") and not left:
        Meter(progress, total, total).pulse()
        return header["record"]

    header = {name: value for name, value in header.items() if name != "record"}
    if header.get("finished"):
        ledger.write_header(target.path, {**header, "finished": False})
    for leftover in target.path.rglob("*.partial"):  # Chunks that a killed run was writing.
        leftover.unlink(missing_ok=True)
    with ledger.appending(folder) as append:
        execute(Plan(lambda: _Writer(Filler(job), target), left, job), append, meter)
    for halver in halvers:
        meter = Meter(progress, total, meter.done, steps=1)
        execute(
            Plan(partial(Halver, halver.fine, halver.coarse), range(halver.count)),
            lambda *_: None,
            meter,
        )

    record = job.record(sum(entry.filled for entry in ledger.read_journal(folder).values()))
    if header.get("version") != VERSION:
        record["started_by_version"] = header.get("version")
    ledger.write_header(target.path, {**header, "finished": True, "record": record})
    return record


def _still_finished(job: Job, target: Target, meter: Meter) -> set[int]:
    """The tiles of an earlier run that can be kept. Refuses if they came from other input."""
    entries = ledger.read_journal(target.arrays[0])
    tiles = sorted(tile for tile in entries if tile < job.grid.count)
    meter.skip(tiles)
    kept = set()

    def collect(tile: int, found: tuple[str, bool]) -> None:
        digest, stored = found
        if digest != entries[tile].digest:
            raise other_input(target.path)
        if stored:
            kept.add(tile)

    execute(Plan(lambda: _Checker(Filler(job), target), tiles, job), collect, meter)
    return kept


@dataclass(frozen=True)
class _Writer:
    filler: Filler
    target: Target

    def __call__(self, tile: int, blocks: Mapping[Key, np.ndarray], tick: Tick) -> Entry:
        job = self.filler.job
        window = self.filler.read(tile, blocks, tick)
        result = self.filler.fill(tile, window, tick)
        self.target.write(job.layout.box(job.grid.region(tile)), result)
        return Entry(result.filled, ledger.digest(*window[1:]))


@dataclass(frozen=True)
class _Checker:
    filler: Filler
    target: Target

    def __call__(self, tile: int, blocks: Mapping[Key, np.ndarray], tick: Tick) -> tuple[str, bool]:
        job = self.filler.job
        window = self.filler.read(tile, blocks, tick)
        return ledger.digest(*window[1:]), self.target.holds(job.layout.box(job.grid.region(tile)))
