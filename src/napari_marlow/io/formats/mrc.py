"""MRC, through mrcfile. A result in MRC is a copy of the input, with its extended header."""

import math
import shutil
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
from mrcfile import utils

from ...job.axes import Axis
from ...job.units import metres
from .. import meaning
from ..blame import check_length
from ..picture import Origin, Picture
from ..pixels import load, pieces
from .common import Destination, check_dtype, same_format

HEADER_BYTES, LABELS, LABEL_LENGTH = 1024, 10, 80
ANGSTROM = 1e-10


def read(path: Path, dataset: str | None) -> Picture:
    check_length(path, HEADER_BYTES)
    with (
        warnings.catch_warnings(action="ignore"),  # Most instruments bend the standard a little.
        mrcfile.open(path, header_only=True, permissive=True) as file,
    ):
        header = file.header
    dtype, shape = utils.data_dtype_from_header(header), utils.data_shape_from_header(header)
    shape, offset = tuple(map(int, shape)), HEADER_BYTES + int(header.nsymbt)
    if min(shape) < 1 or offset < HEADER_BYTES:
        raise ValueError(f"its header claims the shape {shape}, from byte {offset} on.")
    check_length(path, offset + math.prod(shape) * dtype.itemsize)
    labels = [label.decode("latin-1").strip() for label in header.label]
    record = meaning.record_in("".join(labels))
    extras = ("MRC's extended header",) * bool(header.nsymbt)
    extras += ("MRC's labels",) * (any(labels) and record is None)
    return Picture(
        load(path, partial(np.memmap, dtype=dtype, mode="r", offset=offset, shape=shape)),
        _axes(header)[-len(shape) :],
        (path,),
        Origin("mrc", path),
        record=record,
        extras=extras,
    )


def _axes(header: Any) -> tuple[Axis, ...]:
    """The cell's sides are along x, y and z, which need not be columns, rows and sections."""
    order = [int(number) - 1 for number in (header.maps, header.mapr, header.mapc)]
    sides = ["xyz"[n] for n in order] if sorted(order) == [0, 1, 2] else list("zyx")
    sizes = [float(header.cella[side]) / max(int(header[f"m{side}"]), 1) for side in sides]
    sizes = [float(f"{size:.7g}") for size in sizes]  # They were float32.
    # Programs that know no size write 0, or 1 along every axis.
    meant = all(0 < size < math.inf for size in sizes[1:]) and sizes[1:] != [1, 1]
    axes = [
        Axis(name, size, "angstrom", float(header.origin[side]))
        if meant and size > 0
        else Axis(name)
        for name, side, size in zip("zyx", sides, sizes, strict=True)
    ]
    return Axis(), axes[0] if header.ispg else Axis("t"), *axes[1:]


def check(picture: Picture, ending: str) -> None:
    check_dtype(picture, "MRC", ["int8", "int16", "uint16", "float16", "float32"])
    _sections(picture)


def _sections(picture: Picture) -> Any:
    data = picture.data
    if same_format(picture, "mrc"):
        return data
    if picture.names[-2:] != ["y", "x"] or sum(length > 1 for length in data.shape[:-2]) > 1:
        raise ValueError(f"MRC holds a stack of planes, not the shape {data.shape}. Use .tif.")
    return data if data.ndim == 2 else data.reshape(-1, *data.shape[-2:])


def write(picture: Picture, to: Destination) -> list[str]:
    (path,), data = to.new, _sections(picture)
    with warnings.catch_warnings(action="ignore"):
        if origin := same_format(picture, "mrc"):
            shutil.copyfile(origin.path, path)
            file, held = mrcfile.mmap(path, "r+", permissive=True), meaning.facts(picture)
        else:
            file = mrcfile.new_mmap(path, data.shape, utils.mode_from_dtype(data.dtype))
            held = _describe(file, picture)
        with file:
            _fill(file, data)
            _add_record(file.header, to.record)
    return held


def _describe(file: Any, picture: Picture) -> list[str]:
    if file.data.ndim == 3 and picture.length("z") == 1:
        file.set_image_stack()
    x, y, z = ((metres(a.scale, a.unit) or 0) / ANGSTROM for a in map(picture.axis, "xyz"))
    file.voxel_size = x, y, z
    held = [meaning.PIXEL_SIZE] * bool(x and y) + [meaning.STEPS] * bool(z)
    return held + [meaning.AXES] * (picture.length("c") == 1)


def _fill(file: Any, data: Any) -> None:
    """The statistics in the header would be false now. mrcfile's own need it all in memory."""
    low, high, total, squares = math.inf, -math.inf, 0.0, 0.0
    for index, piece in pieces(data):
        file.data[index] = piece
        low, high = min(low, piece.min()), max(high, piece.max())
        total += piece.sum(dtype=np.float64)
        squares += np.square(piece, dtype=np.float64).sum()
    header, mean = file.header, total / data.size
    header.dmin, header.dmax, header.dmean = low, high, mean
    header.rms = math.sqrt(max(squares / data.size - mean**2, 0))


def _add_record(header: Any, record: dict[str, Any]) -> None:
    """In the labels that are free, if they are enough, and so without what is unset."""
    text = meaning.compact({name: value for name, value in record.items() if value})
    lines = [text[start : start + LABEL_LENGTH] for start in range(0, len(text), LABEL_LENGTH)]
    used = max((n + 1 for n, label in enumerate(header.label) if label.strip()), default=0)
    if used + len(lines) <= LABELS:
        header.label[used : used + len(lines)], header.nlabl = lines, used + len(lines)
