"""Read DigitalMicrograph, HyperSpy and EMD files through RosettaSciIO. They are not written."""

import math
import warnings
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ...job.array_types import Array
from ...job.axes import Axis, letter_of_label, with_plane
from ...job.units import NO_UNIT, is_time, unit_name
from ..container import Container, Entry
from ..error_context import check_length
from ..picture import Origin, Picture
from ..pixels import load

_READERS = {
    ".dm3": "digitalmicrograph",
    ".dm4": "digitalmicrograph",
    ".hspy": "hspy",
    ".emd": "emd",
}


def _signals(path: Path, **options: int) -> list[dict[str, Any]]:
    """Return the file's images, without thumbnails. Their values are dask arrays."""
    reader = import_module(f"rsciio.{_READERS[path.suffix.lower()]}").file_reader
    with warnings.catch_warnings(action="ignore"):
        try:
            signals = reader(str(path), lazy=True, **options)
        except ValueError:
            if not _is_digital_micrograph(path):
                raise
            signals = reader(str(path))  # Its colour pictures can't be read lazily.
    return [signal for signal in signals if signal["data"].ndim >= 2]


def _values(path: Path, number: int) -> Array:
    data = _signals(path)[number]["data"]
    if data.dtype.names:  # Colour images have a structured dtype.
        return np.stack([data[name] for name in data.dtype.names[:3]], axis=-1)
    return data


def _is_digital_micrograph(path: Path) -> bool:
    return path.suffix.lower().startswith(".dm")


def _listed(path: Path) -> list[dict[str, Any]]:
    # Use one chunk, because listing the chunks of a damaged, huge shape would never end.
    return _signals(path, chunks=-1) if _is_digital_micrograph(path) else _signals(path)


def scan(path: Path) -> Container:
    """List the signals in a file that have two or more axes."""
    entries = [
        Entry(str(s["metadata"].get("General", {}).get("title", "")), tuple(s["data"].shape))
        for s in _listed(path)
    ]
    return Container(path, entries, partial(_read, path))


def _read(path: Path, signal_number: int) -> Picture:
    signal = _listed(path)[signal_number]
    if _is_digital_micrograph(path):
        check_length(
            path, math.prod(map(int, signal["data"].shape)) * signal["data"].dtype.itemsize
        )
    data = load(path, partial(_values, number=signal_number))
    entries = sorted(signal["axes"], key=lambda entry: entry.get("index_in_array", 0))
    if len(entries) != signal["data"].ndim:
        entries = [{}] * signal["data"].ndim
    axes = [_axis(entry, entries) for entry in entries]
    is_spectral = any(axis.name == "c" and (axis.unit or axis.scale != 1) for axis in axes)
    axes = list(with_plane(axes + [Axis("s")] * (data.ndim - len(axes))))
    spectrum: dict[str, Any] = {}
    for number, axis in enumerate(axes):
        if axis.name == "c":
            steps = entries[number].get(
                "axis", axis.offset + axis.scale * np.arange(data.shape[number])
            )
            if axis.unit or axis.scale != 1:
                spectrum["wavelengths"] = tuple(map(float, steps))
                spectrum["wavelength_unit"] = _unit(entries[number])
            axes[number] = Axis("c")
    extras = ["the instrument's metadata"]
    if is_spectral and not spectrum:
        extras.append("the spectral axis's calibration")
    origin = Origin("rosetta", path, signal_number)
    return Picture(data, tuple(axes), (path,), origin, extras=tuple(extras), **spectrum)


def _unit(entry: dict[str, Any]) -> str:
    unit = entry.get("units")
    return unit.strip() if isinstance(unit, str) and "undefined" not in unit else ""


def _axis(entry: dict[str, Any], entries: list[dict[str, Any]]) -> Axis:
    unit = unit_name(_unit(entry)) or _unit(entry)
    name = "t" if is_time(unit) else letter_of_label(str(entry.get("name", "")))
    signal = [each for each in entries if each.get("navigate") is False]
    if unit.endswith("eV") or (len(signal) == 1 and signal[0] is entry):
        name = "c"
    scale, offset = float(entry.get("scale", 1)), float(entry.get("offset", 0))
    if not 0 < abs(scale) < math.inf or ("axis" in entry and name != "c"):
        return Axis(name)
    known = unit.lower() not in (*NO_UNIT, "px", "pixels")
    return Axis(name, scale if name == "c" else abs(scale), unit if known else None, offset)
