"""Nikon's ND2, through nd2. Each stage position is an image."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from ....job.axes import Axis, letter_of_name
from ....job.layout import Box
from ...container import Container, Entry
from ...frames import Frames
from ...picture import Origin, Picture
from ...pixels import load

POSITION = "P"
#: The axes within one stored frame.
_FRAME_AXES = ("C", "Y", "X", "S")


def _sizes(file: nd2.ND2File) -> dict[str, int]:
    """Return the axes of one position. nd2 leaves out those of length 1, even in the plane."""
    loops = {name: n for name, n in file.sizes.items() if name not in (POSITION, *_FRAME_AXES)}
    sizes = {"Y": 1, "X": 1, **file.sizes}
    return loops | {name: sizes[name] for name in _FRAME_AXES if name in sizes}


def _loop(file: nd2.ND2File, *kinds: str) -> Any:
    return next((loop.parameters for loop in file.experiment if loop.type in kinds), None)


def scan(path: Path) -> Container:
    """List the stage positions in an ND2 file."""
    with nd2.ND2File(path) as file:
        count, shape = file.sizes.get(POSITION, 1), tuple(_sizes(file).values())
        points = getattr(_loop(file, "XYPosLoop"), "points", [])
    names = [point.name or "" for point in points] if len(points) == count else [""] * count
    entries = [Entry(name or f"Position {n}", shape) for n, name in enumerate(names)]
    return Container(path, entries, partial(_read, path), range(count))


@contextmanager
def _values(path: Path, position: int) -> Iterator[Frames]:
    with nd2.ND2File(path) as file:
        sizes = _sizes(file)
        loops = {name: n for name, n in file.sizes.items() if name not in _FRAME_AXES}
        leading = [name for name in sizes if name in loops]
        frame = [length for name, length in sizes.items() if name not in loops]

        def read(index: tuple[int, ...], box: Box) -> np.ndarray:
            indices = dict(zip(leading, index, strict=True)) | {POSITION: position}
            number = (
                np.ravel_multi_index([indices[name] for name in loops], list(loops.values()))
                if loops
                else 0
            )
            return file.read_frame(number).reshape(frame)[box].copy()

        yield Frames([sizes[name] for name in leading], frame, file.dtype, read)


def _read(path: Path, position: int) -> Picture:
    with nd2.ND2File(path) as file:
        channels, steps = file.metadata.channels or [], _steps(file)
        axes = tuple(
            Axis("s" if name == "S" else letter_of_name(name), *steps.get(name, ()))
            for name in _sizes(file)
        )
        planned = math.prod(n for name, n in file.sizes.items() if name not in _FRAME_AXES)
        absent = planned - file.attributes.sequenceCount
    note = f"{absent:,} of its {planned:,} frames were never recorded, and are read as zeros."
    return Picture(
        load(path, partial(_values, position=position)),
        axes,
        (path,),
        Origin("microscopes.nikon", path, position),
        channel_names=tuple(channel.channel.name for channel in channels),
        extras=("the instrument's metadata",),
        notes=(note,) if absent > 0 else (),
    )


def _steps(file: nd2.ND2File) -> dict[str, tuple[float, str]]:
    """Return the step along each axis that is calibrated, with its unit."""
    steps = {}
    for channel in (file.metadata.channels or [])[:1]:
        volume = channel.volume
        for name, size, is_known in zip(
            "XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True
        ):
            if is_known and size:
                steps[name] = float(f"{abs(size):.12g}"), "micrometer"
    if (times := _loop(file, "TimeLoop", "NETimeLoop")) is not None:
        # A period of 0 means as fast as possible. Phases with different periods have no one step.
        phases = getattr(times, "periods", [times])
        with suppress(ValueError):
            (period,) = {phase.periodMs or phase.periodDiff.avg for phase in phases} - {0}
            steps["T"] = period / 1000, "second"
    return steps
