"""Save a layer as TIFF, OME-TIFF or OME-Zarr, with its pixel size and provenance."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from ..io.output import Output
from ..io.picture import Picture
from ..io.results import ResultWriter
from ..job.array_types import Sliceable
from ..job.axes import Axis, letter_of_label, with_plane
from ..job.units import NO_UNIT, is_time, unit_name
from ..version import VERSION
from .layers.placement import Placement
from .layers.results import RECORD
from .layers.source_file import FILE_AXES, with_file_sizes


def write_layer(path: str, data: Any, state: dict[str, Any]) -> list[str]:
    """Write a layer's ``data`` and its attributes, ``state``, and return the paths written.

    An existing file is replaced, because napari has already asked the user about that.
    """
    picture = picture_of(data[0] if state.get("multiscale") else data, state)
    with ResultWriter(Output.at(Path(path), overwrite=True)) as writer:
        writer.add(picture)
        saved = writer.finish(state.get("metadata", {}).get(RECORD) or {"version": VERSION})
    if notes := [*saved.notes, *lost_position(picture, state)]:
        from napari.utils.notifications import show_warning

        show_warning(" ".join(notes))
    return [path]


def lost_position(picture: Picture, state: dict[str, Any]) -> list[str]:
    """Return a warning if a layer is rotated or sheared, which no file format can store."""
    turned = Placement.of_state(state, picture.data.shape).is_rotated_or_sheared
    return ["The layer's rotation and shear are not saved."] if turned else []


def picture_of(data: Sliceable, state: dict[str, Any]) -> Picture:
    """Return a layer's values as a picture, with metadata from its attributes, ``state``."""
    if isinstance(data, np.ndarray | da.Array):
        values = data
    else:
        values = da.from_array(data, getattr(data, "chunks", "auto"), name=False)
    axes, rgb, metadata = [], bool(state.get("rgb")), state.get("metadata", {})
    own = Placement.of_state(state, data.shape).axes(state["axis_labels"])
    for axis in with_file_sizes(own, metadata.get(FILE_AXES)):
        unit = None if axis.unit in (None, *NO_UNIT) else unit_name(axis.unit) or axis.unit
        name = "t" if is_time(unit) else letter_of_label(axis.name)
        axes.append(replace(axis, name=name, unit=unit))
    kinds = {"channel_names": str, "wavelengths": float}
    spectrum: dict[str, Any] = {
        name: tuple(map(kind, metadata[name]))
        for name, kind in kinds.items()
        if isinstance(metadata.get(name), tuple)
    }
    if rgb:
        axes.append(Axis("s"))
    return Picture(
        values.astype(np.uint8) if values.dtype == bool else values,
        with_plane(axes),
        alpha=rgb and data.shape[-1] == 4,
        compressed=True,
        wavelength_unit=str(metadata.get("wavelength_unit", "")),
        **spectrum,
    )
