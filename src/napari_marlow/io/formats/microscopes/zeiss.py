"""Zeiss's CZI, through pylibCZIrw. Each scene is an image, with any mosaic put together."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pylibCZIrw import czi

from ....job.axes import Axis, letter_of_name
from ....job.layout import Box
from ....job.units import unit_name
from ...container import Container, Entry
from ...frames import Frames
from ...picture import Origin, Picture
from ...pixels import load

#: The axes of planes: view, phase, illumination, rotation and block, then time, channel and depth.
_ORDER = "VHIRBTCZ"
#: Each pixel type's dtype, and its samples.
_TYPES = {
    **{"Gray8": ("u1", 1), "Gray16": ("u2", 1), "Gray32Float": ("f4", 1)},
    **{"Bgr24": ("u1", 3), "Bgr48": ("u2", 3), "Bgr96Float": ("f4", 3)},
}
#: The side of the pieces in which a large plane is read.
CHUNK_SIDE = 2048


def _scenes(file: czi.CziReader) -> list[tuple[int | None, czi.Rectangle]]:
    """Return the index and the rectangle of each scene. A file with one may give it no index."""
    scenes = sorted(file.scenes_bounding_rectangle_no_pyramid.items())
    return scenes or [(None, file.total_bounding_rectangle_no_pyramid)]


def _planes(file: czi.CziReader) -> dict[str, range]:
    spans = {name: range(*file.total_bounding_box.get(name, (0, 1))) for name in _ORDER}
    return {name: span for name, span in spans.items() if len(span) > 1 or span.start}


def _frames(file: czi.CziReader, number: int) -> Frames:
    if len(types := set(file.pixel_types.values())) != 1 or not types <= set(_TYPES):
        raise ValueError(
            f"its channels have the pixel types {', '.join(sorted(types))}. Export each from ZEN "
            "as an OME-TIFF."
        )
    (scene, (left, top, width, height)), planes = _scenes(file)[number], _planes(file)
    dtype, samples = _TYPES[types.pop()]

    def read(index: tuple[int, ...], box: Box) -> np.ndarray:
        rows, columns, *colours = box
        plane = {name: span[n] for (name, span), n in zip(planes.items(), index, strict=True)}
        size = columns.stop - columns.start, rows.stop - rows.start
        values = file.read((left + columns.start, top + rows.start, *size), plane, scene)
        return values[..., ::-1][..., colours[0]] if colours else values[..., 0]  # It is BGR.

    frame = (height, width, samples) if samples > 1 else (height, width)
    piece = [min(length, CHUNK_SIDE) for length in frame]
    return Frames([len(span) for span in planes.values()], frame, np.dtype(dtype), read, piece)


@contextmanager
def _values(path: Path, number: int) -> Iterator[Frames]:
    with czi.open_czi(str(path)) as file:
        yield _frames(file, number)


def _elements(tree: object, path: str) -> list[Any]:
    """Return the elements at a path in the metadata, where a single child is not in a list."""
    found = [tree]
    for name in path.split("/"):
        children = [each[name] for each in found if isinstance(each, dict) and each.get(name)]
        found = [part for each in children for part in (each if isinstance(each, list) else [each])]
    return found


def _dimensions(metadata: object, path: str) -> list[Any]:
    return _elements(metadata, f"ImageDocument/Metadata/Information/Image/Dimensions/{path}")


def scan(path: Path) -> Container:
    """List the scenes in a CZI file."""
    with czi.open_czi(str(path)) as file:
        names = {
            s.get("@Index"): s.get("@Name") for s in _dimensions(file.metadata, "S/Scenes/Scene")
        }
        entries = [
            Entry(names.get(str(scene)) or f"Scene {number}", _frames(file, number).shape)
            for number, (scene, _) in enumerate(_scenes(file))
        ]
    return Container(path, entries, partial(_read, path), range(len(entries)))


def _read(path: Path, number: int) -> Picture:
    with czi.open_czi(str(path)) as file:
        metadata, planes = file.metadata, _planes(file)
    data, steps = load(path, partial(_values, number=number)), _steps(metadata)
    names = [*planes, "Y", "X"]
    axes = [Axis(letter_of_name(name), *steps.get(name, ())) for name in names]
    extras = ["the instrument's metadata"]
    if "T" in planes and "T" not in steps:
        extras.append("the time stamps")
    channels = _dimensions(metadata, "Channels/Channel")
    return Picture(
        data,
        (*axes, Axis("s"))[: data.ndim],
        (path,),
        Origin("microscopes.zeiss", path, number),
        compressed=True,
        channel_names=tuple(each.get("@Name") or "" for each in channels),
        extras=tuple(extras),
    )


def _steps(metadata: object) -> dict[str, tuple[float, str]]:
    """Return the step along each axis that has one, with its unit."""
    steps = {}
    for distance in _elements(metadata, "ImageDocument/Metadata/Scaling/Items/Distance"):
        with suppress(KeyError, TypeError, ValueError):
            if (size := float(f"{1e6 * float(distance['Value']):.12g}")) > 0:
                steps[distance["@Id"]] = size, "micrometer"
    # Prefer the measured time interval to the one that was requested.
    intervals = [(each, "s") for each in _dimensions(metadata, "T/Positions/Interval/Increment")]
    setup = "ImageDocument/Metadata/Experiment/ExperimentBlocks/AcquisitionBlock/SubDimensionSetups"
    for span in _elements(metadata, f"{setup}/TimeSeriesSetup/Interval/TimeSpan"):
        intervals.append((span.get("Value"), span.get("DefaultUnitFormat", "s")))
    for value, unit in intervals:
        with suppress(TypeError, ValueError):
            if float(value) > 0 and (name := unit_name(unit)):
                steps.setdefault("T", (float(value), name))
    return steps
