"""Read and write MRC through mrcfile. A result keeps an MRC input's header and extended header."""

import math
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import IO

import mrcfile
import numpy as np
from mrcfile import utils

from ...errors import DamagedError
from ...job.array_types import Array, Record
from ...job.axes import Axis
from ...job.units import metres
from .. import metadata
from ..container import Container
from ..error_context import check_length
from ..picture import Origin, Picture
from ..pixels import is_gzip, load, load_gzip, open_unpacked, pack_in_place, slabs
from .common import Destination, check_dtype, same_format

HEADER_BYTES, LABELS, LABEL_LENGTH = 1024, 10, 80
ANGSTROM = 1e-10
#: IMOD marks its files with this number at this offset. A word of flags follows it.
IMOD_STAMP, IMOD_OFFSET, IMOD_SIGNED_BYTES = 1146047817, 152, 1
#: The statistics are summed over this many values at a time.
STATISTICS_BATCH = 2**20


def scan(path: Path) -> Container:
    """List the single image of an MRC file."""
    return Container.of_one(path, _read)


def _read(path: Path) -> Picture:
    header = _header(path)
    dtype, shape = _dtype(header), utils.data_shape_from_header(header)
    shape, offset = tuple(map(int, shape)), HEADER_BYTES + int(header.nsymbt)
    if min(shape) < 1 or offset < HEADER_BYTES:
        raise DamagedError(f"its header claims the shape {shape}, from byte {offset} on.")
    data: Array
    if is_gzip(path):
        data = load_gzip(path, dtype, shape, offset)
    else:
        check_length(path, offset + math.prod(shape) * dtype.itemsize)
        data = load(path, partial(np.memmap, dtype=dtype, mode="r", offset=offset, shape=shape))
    labels, record = _labels(header)
    extras = ["MRC's extended header"] if header.nsymbt else []
    if labels:
        extras.append("MRC's labels")
    return Picture(
        data,
        _axes(header)[-len(shape) :],
        (path,),
        Origin("mrc", path),
        record=record,
        extras=tuple(extras),
        compressed=is_gzip(path),
    )


def _header(path: Path) -> np.recarray:
    if not is_gzip(path):
        check_length(path, HEADER_BYTES)
    with (
        warnings.catch_warnings(action="ignore"),  # Most instruments deviate from the standard.
        mrcfile.open(path, header_only=True, permissive=True) as file,
    ):
        return file.header.copy()


def _dtype(header: np.recarray) -> np.dtype:
    """Return the dtype. Bytes are signed in the standard, but unsigned by default in IMOD."""
    dtype = utils.data_dtype_from_header(header)
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, IMOD_OFFSET)
    if dtype == np.int8 and stamp == IMOD_STAMP and not flags & IMOD_SIGNED_BYTES:
        return np.dtype(np.uint8)
    return dtype


def _labels(header: np.recarray) -> tuple[list[bytes], Record | None]:
    """Return the labels in use that hold no provenance, and the most recent provenance."""
    labels, record = [bytes(label) for label in header.label], None
    while starts := [n for n, label in enumerate(labels) if label.startswith(b'{"version":')]:
        text = b"".join(labels[starts[-1] :]).decode("latin-1")
        found = metadata.record_in(text)
        count = -(-len(metadata.compact(found)) // LABEL_LENGTH) if found else 1
        del labels[starts[-1] : starts[-1] + count]
        record = record or found
    while labels and not labels[-1].strip():
        labels.pop()
    return labels, record


def _axes(header: np.recarray) -> tuple[Axis, ...]:
    """Return four axes. The cell's x, y and z need not be the columns, rows and sections."""
    order = [int(number) - 1 for number in (header.maps, header.mapr, header.mapc)]
    sides = ["xyz"[n] for n in order] if sorted(order) == [0, 1, 2] else list("zyx")
    sizes = [float(header.cella[side]) / max(int(header[f"m{side}"]), 1) for side in sides]
    sizes = [float(f"{size:.7g}") for size in sizes]  # They were float32.
    # Programs that know no size write 0, or 1 along every axis.
    is_calibrated = all(0 < size < math.inf for size in sizes[1:]) and sizes[1:] != [1, 1]
    axes = [
        Axis(name, size, "angstrom", float(header.origin[side]))
        if is_calibrated and size > 0
        else Axis(name)
        for name, side, size in zip("zyx", sides, sizes, strict=True)
    ]
    return Axis(), axes[0] if header.ispg else Axis("t"), *axes[1:]


def check(picture: Picture, ending: str) -> None:
    """Raise `ValueError` unless the image is a plane or a stack of planes that MRC can hold."""
    if not same_format(picture, "mrc"):
        check_dtype(picture, "MRC", ["int8", "int16", "uint16", "float16", "float32"])
    _sections(picture)


def _sections(picture: Picture) -> Array:
    data = picture.data
    if same_format(picture, "mrc"):
        return data
    if picture.names[-2:] != ["y", "x"] or sum(length > 1 for length in data.shape[:-2]) > 1:
        raise ValueError(f"MRC holds a stack of planes, not the shape {data.shape}. Use .tif.")
    return data if data.ndim == 2 else data.reshape(-1, *data.shape[-2:])


def write(pictures: Sequence[Picture], to: Destination) -> list[str]:
    """Write one image as MRC, and return the kinds of metadata that were kept."""
    (picture,) = pictures
    (path,), data = to.new, _sections(picture)
    if origin := same_format(picture, "mrc"):
        header, held = _header(origin.path), metadata.facts(picture)
        with open_unpacked(origin.path) as old:
            extended = old.read(HEADER_BYTES + int(header.nsymbt))[HEADER_BYTES:]
    else:
        (header, held), extended = _new_header(picture, data, path), b""
    with path.open("wb") as file:
        file.seek(HEADER_BYTES)
        file.write(extended)
        _write_values(file, header, data)
        if not _add_record(header, to.record):
            held.append(metadata.NO_RECORD)
        file.seek(0)
        file.write(header.tobytes())
    if to.ending.endswith(".gz"):
        pack_in_place(path)
    return held


def _new_header(picture: Picture, data: Array, path: Path) -> tuple[np.recarray, list[str]]:
    """Return the header for a picture from another format, and what it holds of that."""
    mode = utils.mode_from_dtype(np.dtype(data.dtype.name))
    axes = [picture.axis(name) for name in "xyz"]
    x, y, z = (abs(metres(a.scale, a.unit) or 0) / ANGSTROM for a in axes)
    with mrcfile.new_mmap(path, data.shape, mode) as file:
        if data.ndim == 3 and picture.length("z") == 1:
            file.set_image_stack()
        file.voxel_size = x, y, z
        file.header.origin = tuple((metres(a.offset, a.unit) or 0) / ANGSTROM for a in axes)
        header = file.header.copy()
    kept = {
        metadata.PIXEL_SIZE: x and y,
        metadata.STEPS: z and not picture.axis("t").unit,
        metadata.OFFSET: x and y and not picture.axis("t").offset,
        metadata.AXES: picture.length("c") == 1,
    }
    return header, [fact for fact, is_kept in kept.items() if is_kept]


def _write_values(file: IO[bytes], header: np.recarray, data: Array) -> None:
    """Write the values piece by piece, and put their statistics in the header."""
    low, high, total, squares = math.inf, -math.inf, 0.0, 0.0
    for slab in slabs(data, _dtype(header)):
        file.write(slab.data)
        for start in range(0, slab.size, STATISTICS_BATCH):
            part = slab.ravel()[start : start + STATISTICS_BATCH].astype(np.float64)
            low, high = min(low, part.min()), max(high, part.max())
            total, squares = total + part.sum(), squares + np.square(part).sum()
    mean = total / data.size
    header.dmin, header.dmax, header.dmean = low, high, mean
    header.rms = math.sqrt(max(squares / data.size - mean**2, 0))


def _add_record(header: np.recarray, record: Record) -> bool:
    """Replace any earlier provenance in the labels, and return whether there was room."""
    text = metadata.compact({name: value for name, value in record.items() if value}).encode()
    lines = [text[start : start + LABEL_LENGTH] for start in range(0, len(text), LABEL_LENGTH)]
    labels, _ = _labels(header)
    if fits := len(labels) + len(lines) <= LABELS:
        labels += lines
    header.label, header.nlabl = labels + [b""] * (LABELS - len(labels)), len(labels)
    return fits
