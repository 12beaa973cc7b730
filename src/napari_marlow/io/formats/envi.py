"""Read and write ENVI cubes (a text header and a raw data file) as (bands, rows, columns)."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Literal, TypeVar

import numpy as np

from ...errors import DamagedError, FileError
from ...job.array_types import Array
from ...job.axes import Axis
from .. import metadata
from ..container import Container, Entry
from ..error_context import naming_file
from ..picture import Origin, Picture
from ..pixels import load, slabs
from ..text import read_lines
from . import envi_fields
from .common import Destination, check_dtype, same_format

#: The order of bands, lines and samples in the file.
INTERLEAVES = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}
DTYPES = {
    **{"1": "uint8", "2": "int16", "3": "int32", "4": "float32", "5": "float64"},
    **{"12": "uint16", "13": "uint32", "14": "int64", "15": "uint64"},
}
_BYTE_ORDERS: dict[str, Literal["<", ">"]] = {"0": "<", "1": ">"}
DATA_SUFFIXES = ("", ".img", ".dat", ".raw", ".bin", ".hyspex", ".bsq", ".bil", ".bip")
#: A name, and a value that is in braces, perhaps from the next line on, or the rest of the line.
_FIELD = re.compile(r"^[ \t]*([^=;\n{}]+)=(\s*\{[^}]*\}?|[^\n]*)", re.MULTILINE)
_T = TypeVar("_T")


def find_header(path: Path) -> Path | None:
    """Return the .hdr file that belongs to a path, or None if there is none."""
    if path.suffix.lower() == ".hdr":
        return path
    return _beside(path, [f"{path.name}.hdr", f"{path.stem}.hdr"])


def _find_data(header: Path) -> Path | None:
    return _beside(header, [header.stem + end for end in DATA_SUFFIXES])


def _beside(path: Path, names: list[str]) -> Path | None:
    """Return the first of the named files that exists in a path's folder, ignoring case."""
    wanted = {name.lower() for name in names}
    files = [f for f in path.parent.iterdir() if f.name.lower() in wanted and f.is_file()]
    found = {file.name.lower(): file for file in files} | {file.name: file for file in files}
    return next(filter(None, (found.get(name) or found.get(name.lower()) for name in names)), None)


def scan(path: Path) -> Container:
    """List the single cube of an ENVI file, given the path of its header or of its data."""
    header_path = find_header(path)
    assert header_path is not None
    raw = _find_data(path) if path == header_path else path
    if raw is None:
        raise FileError(
            f"{path}: its data file, such as {path.stem}.raw, is not beside it. "
            "Put the two files in one folder."
        )
    entry = Entry(files=(header_path, raw))
    return Container(path, [entry], lambda number: _read(path, header_path, raw))


def _read(path: Path, header_path: Path, raw: Path) -> Picture:
    with naming_file(header_path, "read"):
        fields = _parse(header_path)
        dtype, offset, shape, order = _layout(fields)
    needed = offset + math.prod(shape) * dtype.itemsize
    size = raw.stat().st_size
    # Some files are padded, but a whole extra line, column or band means that the header is wrong.
    if not 0 <= size - needed < math.prod(shape) // max(shape) * dtype.itemsize:
        raise FileError(
            f"{header_path}: it describes {needed:,} bytes, but {raw.name} has {size:,}. "
            "The data file is truncated, or the header is wrong."
        )
    described = envi_fields.describe(fields, shape[0])
    data = load(raw, partial(_mapped, dtype=dtype, offset=offset, shape=shape, order=order))
    axes = (Axis("c"), *described.pop("axes"))
    return Picture(data, axes, (path, header_path, raw), Origin("envi", header_path), **described)


def _mapped(
    path: Path, dtype: np.dtype, offset: int, shape: tuple[int, ...], order: tuple[int, ...]
) -> np.ndarray:
    stored = np.memmap(path, dtype, "r", offset, tuple(shape[axis] for axis in order))
    return stored.transpose(np.argsort(order))


def _parse(path: Path) -> dict[str, str]:
    """Return the header's fields as text, keyed by their names in lower case."""
    lines = [line.strip() for line in read_lines(path)]
    if "envi" not in (line[:4].lower() for line in lines):
        raise ValueError("it is not an ENVI header, whose first line is 'ENVI'.")
    text = "\n".join(line for line in lines if line and line[0] != ";")
    fields = {" ".join(name.lower().split()): value.strip() for name, value in _FIELD.findall(text)}
    for name, value in fields.items():
        if value.startswith("{") and not value.endswith("}"):
            raise DamagedError(f"its header is truncated: '{name}' has no closing brace.")
    return fields


def _layout(fields: dict[str, str]) -> tuple[np.dtype, int, tuple[int, ...], tuple[int, ...]]:
    """Return the dtype, the offset of the values, the shape and the stored order of axes."""
    # Some writers leave the byte order out, and all of those are little-endian.
    fields = {"byte order": "0", "header offset": "0"} | fields
    shape = tuple(_integer_field(fields, name, least=1) for name in ("bands", "lines", "samples"))
    dtype = np.dtype(_choice_field(fields, "data type", DTYPES))
    dtype = dtype.newbyteorder(_choice_field(fields, "byte order", _BYTE_ORDERS))
    if fields.get("file compression", "0") != "0":
        raise ValueError(
            "its data are compressed. Unpack them, and remove 'file compression' from the header."
        )
    if any(re.search("[1-9]", fields.get(f"{m} frame offsets", "")) for m in ("major", "minor")):
        raise ValueError(
            "it has frame offsets, which are not supported. Convert it to plain BSQ, BIL or BIP."
        )
    order = _choice_field(fields, "interleave", INTERLEAVES)
    return dtype, _integer_field(fields, "header offset", least=0), shape, order


def _required(fields: dict[str, str], name: str) -> str:
    if name not in fields:
        raise ValueError(f"its header has no '{name}'. Add that field to the header.")
    return fields[name]


def _integer_field(fields: dict[str, str], name: str, least: int) -> int:
    if not (text := _required(fields, name)).isdecimal() or int(text) < least:
        raise ValueError(f"'{name}' is {text!r}, not a whole number of {least} or more.")
    return int(text)


def _choice_field(fields: dict[str, str], name: str, choices: dict[str, _T]) -> _T:
    if (text := _required(fields, name).lower()) not in choices:
        raise ValueError(f"'{name}' is {text!r}, not one of {', '.join(choices)}.")
    return choices[text]


def files(path: Path, picture: Picture) -> list[Path]:
    """Return the paths of a result's header and data. The data's ending follows the input's."""
    if path.suffix.lower() != ".hdr":
        return [path.with_suffix(".hdr"), path]
    ending = picture.files[-1].suffix if same_format(picture, "envi") else ".img"
    ending = ending if ending.lower() in DATA_SUFFIXES else ".img"
    raw = path.with_name(path.stem if path.stem.endswith(ending) else path.stem + ending)
    return [path, raw]


def rivals(header: Path, raw: Path) -> dict[Path, bool]:
    """Return the files other than ``raw`` that a reader could mistake for a header's data.

    Each path maps to True if its size matches the header that exists now.
    """
    found = {_beside(header, [header.stem + end]) for end in DATA_SUFFIXES}
    others = [path for path in found if path and path.name.lower() != raw.name.lower()]
    size = None
    with suppress(OSError, ValueError):
        dtype, offset, shape, _ = _layout(_parse(header))
        size = offset + math.prod(shape) * dtype.itemsize
    return {path: path.stat().st_size == size for path in others}


def check(picture: Picture, ending: str) -> None:
    """Raise `ValueError` unless the image is one cube with a dtype that ENVI supports."""
    check_dtype(picture, "ENVI", list(DTYPES.values()))
    _cube(picture)


def _cube(picture: Picture) -> Array:
    """Return the values as (bands, rows, columns). ENVI calls any third axis bands."""
    for name in ("c", "s", "z", "t", "?"):
        axes = tuple(axis if axis.name else Axis("?") for axis in picture.axes)
        if (cube := Picture(picture.data, axes).arranged(name + "yx")) is not None:
            return cube
    raise ValueError(f"ENVI holds one cube, not an image of shape {picture.data.shape}. Use .tif.")


def write(pictures: Sequence[Picture], to: Destination) -> list[str]:
    """Write one image as a header and a data file, and return the kinds of metadata kept."""
    (picture,) = pictures
    cube, before, lines = _cube(picture), b"", ["ENVI"]
    if origin := same_format(picture, "envi"):
        fields, held = _parse(origin.path), metadata.facts(picture)
        lines += [line.strip() for line in read_lines(origin.path) if line.lstrip().startswith(";")]
        with picture.files[-1].open("rb") as old:
            before = old.read(_layout(fields)[1])
    else:
        fields = dict(zip(("bands", "lines", "samples"), map(str, cube.shape), strict=True))
        code = next(code for code, name in DTYPES.items() if name == cube.dtype.name)
        fields |= {"header offset": "0", "file type": "ENVI Standard", "data type": code}
        described, held = envi_fields.fields_of(picture, len(cube))
        fields |= {"interleave": "bsq"} | described
    fields.setdefault("byte order", "0")
    fields["marlow"] = metadata.compact(to.record).translate(metadata.UNBRACED)
    dtype, _, _, order = _layout(fields)
    lines += [*(f"{name} = {value}" for name, value in fields.items()), ""]
    to.new[0].write_text("\n".join(lines), "utf-8", newline="\n")
    with to.new[1].open("wb") as file:
        file.write(before)
        file.writelines(slab.data for slab in slabs(cube.transpose(order), dtype))
    return held
