"""Write a store that holds its images in a group: a copy of the input, or a new OME-Zarr."""

import json
import os
import shutil
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ....job.array_types import Array, Record
from ....job.derived import read
from ....job.job import Job
from ... import metadata
from ...picture import Picture
from ...pixels import load
from ...pyramid import updated_levels
from ...safety.paths import UNCERTAINTY, holds_data, is_zarr
from ...store import writer
from ...store.journal import ATTRIBUTE
from ..common import Destination, kept_by_copy, same_format
from . import nodes
from .single import annotate


def check(picture: Picture, ending: str) -> None:
    """Accept every image here. Unsupported images are refused when the store is created."""


def is_copied(picture: Picture, ending: str) -> bool:
    """Return whether a result with this ending is a copy of the group that holds the image."""
    origin = same_format(picture, "zarr_store")
    return bool(origin and origin.dataset and (ending == ".zarr" or "ome_zarr" in picture.native))


def write(pictures: Sequence[Picture], to: Destination) -> list[str]:
    """Write images into a zarr group, and return the kinds of metadata that were kept."""
    (folder,) = to.new
    if all(is_copied(picture, to.ending) for picture in pictures):
        return _copy(pictures, folder, to.record)
    is_ome = to.ending == ".ome.zarr"
    images = [part for picture in pictures for part in picture.positions()] if is_ome else pictures
    names = [str(number) for number in range(len(images))] if is_ome else _array_names(images)
    if is_ome:  # The layout in which bioformats2raw writes the scenes of a microscope's file.
        root = zarr.create_group(folder, attributes=_ome({"bioformats2raw.layout": 3}))
        root.create_group("OME", attributes=_ome({"series": names}))
    else:
        root = zarr.create_group(folder)
    held = []
    for name, picture in zip(names, images, strict=True):
        if parent := name.rpartition("/")[0]:
            root.require_group(parent)
        held.append(set(write_image(picture, folder / name, is_ome, to.record)))
    return list(set.intersection(*held))


def _ome(metadata: dict[str, object]) -> dict[str, object]:
    return {"ome": {"version": "0.5", **metadata}}


def _array_names(pictures: Sequence[Picture]) -> list[str]:
    """Return the images' own names if each can be a path in a store, and otherwise numbers."""
    names = [picture.full_name.strip("/") for picture in pictures]
    parts = [part for name in names for part in name.split("/")]
    are_safe = all(part.replace("_", "a").replace("-", "a").isalnum() for part in parts)
    if are_safe and len({name.casefold() for name in names}) == len(names):
        return names
    return [str(number) for number in range(len(names))]


def copying_job(picture: Picture) -> Job:
    """Return a job that changes nothing. It ignores every value, so that NaN is kept too."""
    everything = np.ones((1,) * picture.data.ndim, bool)
    channels = next((picture.names.index(n) for n in "sc" if n in picture.names), None)
    return Job.create(picture.data, None, ignore=everything, channel_axis=channels)


def write_image(picture: Picture, path: Path, is_ome: bool, record: Record) -> list[str]:
    """Write one image unchanged to a new store, and return the kinds of metadata kept.

    The store at ``path`` is an OME-Zarr image if ``is_ome`` is true, and otherwise a plain array.
    """
    held: list[str] = []

    def touch_up(path: Path, own: Record) -> Record:
        held.extend(annotate(picture, path))
        return record

    options: dict[str, Any] = {"axes": picture.axes, "is_ome": is_ome, "touch_up": touch_up}
    writer.write(copying_job(picture), path, **options)
    return held


def _copy(pictures: Sequence[Picture], folder: Path, record: Record) -> list[str]:
    assert pictures[0].origin is not None
    source = pictures[0].origin.path
    _copy_files(source, folder)
    for picture in pictures:
        assert picture.origin is not None
        image = zarr.open(folder / picture.origin.dataset, mode="r+")
        arrays = nodes.arrays_of(image)
        old = [
            load(source / picture.origin.dataset / array.path, partial(zarr.open_array, mode="r"))
            for array in arrays
        ]
        new = updated_levels(old, picture.data, picture.nodata_value)
        for array, values in zip(arrays, new, strict=True):
            _replace_values(array, values)
        image.attrs[ATTRIBUTE] = metadata.compact(record)  # As text, which netCDF can hold too.
    _consolidate(folder)
    return kept_by_copy(pictures)


def _copy_files(source: Path, folder: Path) -> None:
    """Copy a store without its old error bars, and without its permissions: it may be read-only."""
    for parent, folders, files in os.walk(source, followlinks=True):
        folders[:] = [n for n in folders if n != UNCERTAINTY or not _is_ours(Path(parent, n))]
        (target := folder / Path(parent).relative_to(source)).mkdir(exist_ok=True)
        for name in filter(holds_data, files):
            shutil.copyfile(Path(parent, name), target / name)


def _is_ours(folder: Path) -> bool:
    return is_zarr(folder) and ATTRIBUTE in zarr.open(folder, mode="r").attrs


def _replace_values(array: zarr.Array, values: Array) -> None:
    for box in nodes.boxes_of(array):
        old, new = np.asarray(array[box]), read(values, box)
        if not np.array_equal(old, new, equal_nan=True):
            array[box] = new
            if ((old == new) & (np.asarray(array[box]) != new)).any():
                raise ValueError(
                    "the input's compression is lossy, and would change measured values. Write "
                    "one image at a time, or use another format."
                )


def _consolidate(folder: Path) -> None:
    """Update a store's consolidated metadata, if it has any."""
    root = folder / "zarr.json"
    has_summary = root.exists() and json.loads(root.read_bytes()).get("consolidated_metadata")
    if has_summary or (folder / ".zmetadata").exists():
        with warnings.catch_warnings(action="ignore"):  # It is not yet part of zarr 3's standard.
            zarr.consolidate_metadata(folder)


def add_error_bars(pictures: Sequence[Picture], folder: Path, record: Record) -> None:
    """Add uncertainty maps to the group in ``folder``, as plain arrays named after the images."""
    root = zarr.open_group(folder, mode="r+", use_consolidated=False)
    group = root.create_group(UNCERTAINTY, attributes={ATTRIBUTE: metadata.compact(record)})
    for name, picture in zip(_array_names(pictures), pictures, strict=True):
        labels = picture.native.get("xarray") or [a or None for a in picture.names]
        is_zarr_2 = root.metadata.zarr_format == 2
        array = group.create_array(
            name,
            shape=picture.data.shape,
            dtype=np.float32,
            dimension_names=None if is_zarr_2 else labels,
            attributes={"_ARRAY_DIMENSIONS": labels} if is_zarr_2 else {},
        )
        for box in nodes.boxes_of(array):
            array[box] = read(picture.data, box)
    _consolidate(folder)
