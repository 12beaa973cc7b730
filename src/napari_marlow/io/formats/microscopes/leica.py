"""Leica's LIF, through liffile. Each series is an image."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from liffile import LifFile, LifImageABC

from ....job.axes import Axis
from ....job.layout import Box
from ...container import Container, Entry
from ...error_context import check_length
from ...frames import Frames
from ...picture import Origin, Picture
from ...pixels import load

MOSAIC, WAVELENGTH = "M", "λ"
_LETTERS = {"T": "t", "Z": "z", "Y": "y", "X": "x", "C": "c", "S": "s"}


def _images(file: LifFile) -> list[Any]:
    """Return the images that have a plane. Raw lifetime data are photon lists, and are skipped."""
    return [each for each in file.images if not each.is_flim and len({*each.dims} - {"S", "C"}) > 1]


def scan(path: Path) -> Container:
    """List the series in a LIF file."""
    with LifFile(path) as file:
        for block in file.memory_blocks.values():
            check_length(path, block.offset + block.size)
        entries = [Entry(image.path, image.shape) for image in _images(file)]
    return Container(path, entries, partial(_read, path), range(len(entries)))


@contextmanager
def _values(path: Path, number: int) -> Iterator[Frames]:
    with LifFile(path) as file:
        image = _images(file)[number]
        leading = image.dims[: image.ndim - len(image.frames.frame_dims)]

        def read(index: tuple[int, ...], box: Box) -> np.ndarray:
            return image.frame(**dict(zip(leading, index, strict=True)))[box]

        yield Frames(image.shape[: len(leading)], image.shape[len(leading) :], image.dtype, read)


def _read(path: Path, number: int) -> Picture:
    with LifFile(path) as file:
        image = _images(file)[number]
        check_length(path, image.nbytes)
        dims, coords, names = image.dims, image.coords, _channel_names(image)
    letters = [_LETTERS.get(name, "") for name in dims]
    found: dict[str, Any] = {}
    if WAVELENGTH in coords and "c" not in letters:
        letters[dims.index(WAVELENGTH)], names = "c", ()
        found = {"wavelengths": tuple(1e9 * coords[WAVELENGTH]), "wavelength_unit": "nm"}
    rows = max(n for n, letter in enumerate(letters) if letter not in ("x", "s", "c"))
    if letters[rows] != "y":  # A vertical or a line scan. OME-TIFF calls any rows y.
        letters = [letters[rows] if letter == "y" else letter for letter in letters]
        letters[rows] = "y"
        found["notes"] = (f"The rows of its planes run along {dims[rows]}, and are written as y.",)
    axes = (
        _axis(letter, name, coords.get(name, ()))
        for letter, name in zip(letters, dims, strict=True)
    )
    return Picture(
        load(path, partial(_values, number=number)),
        tuple(axes),
        (path,),
        Origin("microscopes.leica", path, number),
        channel_names=names if "c" in letters else (),
        position_axis=dims.index(MOSAIC) if MOSAIC in dims else None,
        extras=("the instrument's metadata",),
        **found,
    )


def _axis(letter: str, name: str, coordinates: Sequence[float] | np.ndarray) -> Axis:
    """Return an axis from its coordinates, which are in metres or in seconds."""
    step = abs(float(coordinates[1] - coordinates[0])) if len(coordinates) > 1 else 0
    if name not in "TZYX" or not 0 < step < math.inf:
        return Axis(letter)
    size, unit = (step, "second") if name == "T" else (1e6 * step, "micrometer")
    return Axis(letter, float(f"{size:.10g}"), unit)


def _channel_names(image: LifImageABC) -> tuple[str, ...]:
    """Return the name of each channel's dye, or else that of its colour on the screen."""
    names = []
    for channel in image.xml_element.findall("./Data/Image/ImageDescription/Channels/*"):
        properties = {each.findtext("Key"): each.findtext("Value") for each in channel}
        names.append(
            (
                int(channel.get("BytesInc", 0)),
                properties.get("DyeName") or channel.get("LUTName", ""),
            )
        )
    return tuple(name for _, name in sorted(names, key=lambda pair: pair[0]))
