"""NumPy's .npy files, which hold values and nothing else."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from ...job.axes import Axis
from .. import metadata
from ..container import Container
from ..error_context import check_length
from ..picture import Picture
from ..pixels import load, slabs
from .common import Destination


def scan(path: Path) -> Container:
    """List the single array of a .npy file."""
    return Container.of_one(path, _read)


def _read(path: Path) -> Picture:
    with path.open("rb") as file:
        old = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
        if dtype.hasobject:
            raise ValueError("it holds Python objects, not numbers. Save a numeric array instead.")
        check_length(path, file.tell() + math.prod(shape) * dtype.itemsize)
    return Picture(load(path, partial(np.load, mmap_mode="r")), (Axis(),) * len(shape), (path,))


def check(picture: Picture, ending: str) -> None:
    """Accept every image, because a .npy file can hold any array."""


def write(pictures: Sequence[Picture], to: Destination) -> list[str]:
    """Write one image as .npy, and report that the file holds no provenance."""
    (picture,) = pictures
    data = picture.data
    header = {"descr": data.dtype.newbyteorder("=").str, "fortran_order": False}
    with to.new[0].open("wb") as file:
        npy.write_array_header_1_0(file, {**header, "shape": tuple(map(int, data.shape))})
        for slab in slabs(data):
            file.write(slab.data)
    return [metadata.NO_RECORD]
