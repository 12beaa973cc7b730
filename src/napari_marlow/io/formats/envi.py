"""ENVI cubes: a text header beside raw values. They are read as (bands, rows, columns)."""

import codecs
import math
import re
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import FileError
from ...job.axes import Axis
from ...job.units import unit_name
from ..blame import blaming
from ..picture import Picture, load

#: The order of bands, lines and samples in the file.
INTERLEAVES = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}
DATA_SUFFIXES = ("", ".img", ".dat", ".raw", ".bin", ".hyspex", ".bsq", ".bil", ".bip")


def find_header(path: Path) -> Path | None:
    if path.suffix.lower() == ".hdr":
        return path
    return _beside(path, [f"{path.name}.hdr", f"{path.stem}.hdr"])


def _beside(path: Path, names: list[str]) -> Path | None:
    """The first of some files in a path's folder, whatever the case of its name."""
    files = [file for file in path.parent.iterdir() if file.is_file()]
    found = {file.name.lower(): file for file in files} | {file.name: file for file in files}
    return next(filter(None, (found.get(name) or found.get(name.lower()) for name in names)), None)


def read(path: Path) -> Picture:
    from spectral.io import envi  # Slow to import, and it sets up a logger.

    header_path = find_header(path)
    assert header_path is not None
    raw = _beside(path, [path.stem + end for end in DATA_SUFFIXES]) if path == header_path else path
    if raw is None:
        raise FileError(f"{path}: its data file, such as {path.stem}.raw, is not beside it.")
    with blaming(header_path, "read"):
        # Some writers leave the byte order out, and all of those are little-endian.
        header = {"byte order": "0", **_parse(header_path)}
        envi.check_compatibility(header)
        shape = tuple(_whole(header, name, least=1) for name in ("bands", "lines", "samples"))
        offset = _whole(header, "header offset", least=0)
        dtype = np.dtype(_choice(header, "data type", envi.envi_to_dtype))
        dtype = dtype.newbyteorder(_choice(header, "byte order", {"0": "<", "1": ">"}))
        order = _choice(header, "interleave", INTERLEAVES)
        if header.get("file compression", "0") != "0":
            raise ValueError("its data are compressed; unpack them and remove 'file compression'.")
        axes = (Axis("c"), *_plane_axes(header))
    needed = offset + math.prod(shape) * dtype.itemsize
    size = raw.stat().st_size
    # Padding happens, but a whole line, column or band too many means that a number is wrong.
    if not 0 <= size - needed < math.prod(shape) // max(shape) * dtype.itemsize:
        raise FileError(
            f"{header_path}: it describes {needed:,} bytes, but {raw.name} has {size:,}. "
            "The data file is truncated, or the header is wrong."
        )
    unit = header.get("wavelength units", "")
    names = header.get("band names") or [
        f"{w} {unit}".strip() for w in header.get("wavelength", [])
    ]
    return Picture(
        load(raw, partial(_mapped, dtype=dtype, offset=offset, shape=shape, order=order)),
        axes,
        (path, header_path, raw),
        nodata=header.get("data ignore value") or None,
        channel_names=tuple(names) if len(names) == shape[0] else (),
    )


def _mapped(
    path: Path, dtype: np.dtype, offset: int, shape: tuple[int, ...], order: tuple[int, ...]
) -> np.ndarray:
    # Not through spectral's own reader, which insists on a byte order in the header.
    stored = np.memmap(path, dtype, "r", offset, tuple(shape[axis] for axis in order))
    return stored.transpose(np.argsort(order))


def _parse(path: Path) -> dict[str, Any]:
    """The header's fields, whichever editor saved it."""
    from spectral.io import envi

    content = path.read_bytes()
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("latin-1")
    lines = [re.sub(r"\s+", " ", line).strip() for line in text.splitlines()]
    # spectral takes only a file's name, and reads it in the locale's encoding.
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        plain = Path(folder, "plain.hdr")
        plain.write_text("\n".join(filter(None, lines)), errors="replace")
        return envi.read_envi_header(str(plain))


def _whole(header: dict[str, Any], name: str, least: int) -> int:
    text = str(header.get(name, least))
    if not text.isdecimal() or int(text) < least:
        raise ValueError(f"'{name}' is {text!r}, not a whole number of {least} or more.")
    return int(text)


def _choice(header: dict[str, Any], name: str, choices: dict[str, Any]) -> Any:
    if (text := str(header[name]).lower()) not in choices:
        raise ValueError(f"'{name}' is {text!r}, not one of {', '.join(choices)}.")
    return choices[text]


def _plane_axes(header: dict[str, Any]) -> tuple[Axis, Axis]:
    if len(place := header.get("map info", [])) >= 7:
        fields = place[5:]
        default = "degrees" if "lat/lon" in place[0].lower() else "meters"
    elif len(fields := header.get("pixel size", [])) >= 2:
        default = "meters"
    else:
        return Axis("y"), Axis("x")
    units = [field.partition("=")[2] for field in fields if field.lower().startswith("units")]
    unit = unit_name(units[0] if units else default)
    return Axis("y", abs(float(fields[1])), unit), Axis("x", abs(float(fields[0])), unit)
