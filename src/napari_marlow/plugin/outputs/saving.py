"""Save a result in the format of its source file, with that file's metadata."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from ...defects.label_codes import FIXED
from ...engine.progress import Progress
from ...errors import FileError
from ...io.output import Output
from ...io.picture import Picture
from ...io.results import Expected, ResultWriter
from ...io.stamps import check_unchanged
from ...job.array_types import Array, Record, Sliceable
from ...job.axes import Axis, with_plane
from ...job.derived import read, union, where, whole
from ...version import VERSION
from ...workflows.batch_inputs import BatchInputs
from ...workflows.flags import Flags
from ...workflows.result_folder import ResultFolder
from ...workflows.selection import Selection
from ...workflows.sequence_run import Stack, files_to_write, write_files
from ..layers.gap_count import to_fill
from ..layers.request import full_resolution
from ..layers.results import RECORD
from ..layers.source_file import SourceFile
from ..writer import lost_position, picture_of
from .display import ShownResult


def saver(shown: ShownResult, path: Path, with_mask: bool) -> Callable[[Progress], list[str]]:
    """Return a task that writes a displayed result to ``path``, and can run on any thread.

    The task returns notes on anything that could not be saved. With ``with_mask``, it also writes
    the mask of filled values. The user has already agreed to replace ``path`` if that exists.
    """
    basis, count = shown.basis, len(shown.sources)
    output = Output.at(path, path.exists(), basis.path)
    arrays = [full_resolution(layer) for layer in shown.layers]
    record = _record(shown)
    state = shown.layers[0].as_layer_data_tuple()[1]
    state = _with_channels(state) if count > 1 else state

    def save(progress: Progress) -> list[str]:
        values, std = (_joined(part) for part in (arrays[:count], arrays[count:]))
        filled: Array | None = _filled(shown)
        notes = []
        if (selection := _selection(basis.files)) is not None:
            picture, files = selection.read(selection.numbers[0]), basis.files
            blanks = (picture.beside(np.float32).data, picture.beside(np.bool_).data)
            std, filled = (
                None if each is None else _in_file(each, files, blank)
                for each, blank in zip((std, filled), blanks, strict=True)
            )
            picture = replace(picture, data=_in_file(values, files, picture.data))
        else:
            picture = picture_of(values, state)
            std, filled = (
                None if each is None else _padded(each, picture) for each in (std, filled)
            )
            notes = [*_lost_metadata(basis.path), *lost_position(picture, state)]
        expected = Expected(error_bars=std is not None, mask=with_mask)
        with ResultWriter(output, filter(None, [basis.path]), expected) as writer:
            writer.add(picture, std, filled)
            return [*notes, *writer.finish(record).notes]

    return save


def sequence_saver(
    shown: ShownResult, folder: Path, with_mask: bool, overwrite: bool
) -> Callable[[Progress], list[str]]:
    """Return a task that writes each plane of a stack to ``folder``, in its source's format.

    With ``with_mask``, the masks of filled values are written too. ``overwrite`` allows existing
    results to be replaced.
    """
    (file,), (values, *bars) = shown.basis.files, map(full_resolution, shown.layers)
    sequence, record = file.sequence, _record(shown)
    assert sequence is not None
    expected = Expected(error_bars=bool(bars), mask=with_mask)
    flags = Flags(uncertainty=bool(bars), save_mask=with_mask)
    results = ResultFolder(folder, BatchInputs(list(sequence.paths)), flags, overwrite)

    def save(progress: Progress) -> list[str]:
        parts = (values, bars[0] if bars else None, _filled(shown))
        frames, std, filled = (
            None if each is None else _padded(file.in_file_order(each), file.picture)
            for each in parts
        )
        folder.mkdir(exist_ok=True)
        numbers = files_to_write(sequence, results, expected, [])
        stack = Stack(frames, std, filled, record | {"sequence": sequence.letter})
        return write_files(sequence, numbers, stack, results, expected, progress)

    return save


def map_saver(
    labels: Sliceable, along: list[int], path: Path, source: Path | None, overwrite: bool
) -> Callable[[Progress], list[str]]:
    """Return a task that writes the fixed detector faults of all frames as one mask.

    ``labels`` are the labels of a search, and ``along`` are the axes over which they are merged.
    ``source`` is the image's file, which must not be replaced.
    """
    output = Output.at(path, overwrite and path.exists())

    def save(progress: Progress) -> list[str]:
        keep = [axis for axis in range(labels.ndim) if axis not in along]
        faults = union(where(labels, lambda part: part == FIXED), keep)
        marks = read(faults, whole(faults.shape)) * np.uint8(FIXED)
        with ResultWriter(output, filter(None, [source])) as writer:
            writer.add(Picture(marks, with_plane([Axis()] * marks.ndim), compressed=True))
            return writer.finish({"version": VERSION}).notes

    return save


def _record(shown: ShownResult) -> Record:
    return shown.layers[0].metadata[RECORD] | ({"edited": True} if shown.is_edited() else {})


def _joined(arrays: list[Any]) -> Any:
    """Return the array of one layer, or those of several along a first axis, or None."""
    if len(arrays) < 2:
        return arrays[0] if arrays else None
    return np.stack(arrays)


def _filled(shown: ShownResult) -> Array:
    """Return which values were filled, with the shape of the request's image."""
    result, shape = shown.result, shown.result.request.image.shape
    if result.kept is not None:
        return result.kept.filled
    if (gaps := to_fill(result.request)) is None:
        return da.zeros(shape, dtype=bool)
    meta = np.empty((0,) * len(shape), bool)
    return da.broadcast_to(da.from_array(gaps, name=False, fancy=False, meta=meta), shape)


def _selection(files: list[SourceFile]) -> Selection | None:
    """Return the image that the sources showed, unless its file has changed since."""
    if not files:
        return None
    try:
        check_unchanged(files[0].picture.stamps)
        return Selection.of(files[0].path, [files[0].dataset] if files[0].dataset else [])
    except FileError:
        return None


def _lost_metadata(source: Path | None) -> list[str]:
    if source is None:
        return []
    return [
        f"The metadata of {source.name} could not be carried over, as it is not certain which "
        "part of that file the layer shows. The layer is saved alone, as it is on screen."
    ]


def _padded(array: Array, picture: Picture) -> Array:
    """Add a zero alpha channel to the uncertainty or the mask of an RGBA layer."""
    ends = [(0, full - own) for full, own in zip(picture.data.shape, array.shape, strict=True)]
    return np.pad(array, ends) if any(end for _, end in ends) else array


def _in_file(values: Array, files: list[SourceFile], rest: Array) -> Array:
    """Return a result in the file's axis order, with ``rest`` where no layer covers the file."""
    first, joint = files[0], len(files) > 1
    values = first.in_file_order(values, joint)
    if values.shape == rest.shape and first.split is None:
        return values.astype(rest.dtype.name, copy=False)
    is_small = isinstance(values, np.ndarray) and isinstance(rest, np.ndarray)
    if first.split is not None and not is_small:
        axis, places = first.split[0], [file.split[1] for file in files if file.split]
        parts = [
            da.take(da.asarray(values), [places.index(n)], axis)
            if n in places
            else da.take(da.asarray(rest), [n], axis)
            for n in range(rest.shape[axis])
        ]
        return da.concatenate(parts, axis).astype(rest.dtype.name)
    whole = np.array(rest)
    index: list[slice | list[int]] = [slice(length) for length in values.shape]
    if first.split is not None:
        index[first.split[0]] = [file.split[1] for file in files if file.split]
    whole[tuple(index)] = values
    return whole


def _with_channels(state: dict[str, Any]) -> dict[str, Any]:
    """Return a layer's attributes, extended by a first axis for its stacked channels."""
    rank = len(state["scale"]) + 1
    matrices = {name: np.eye(rank + (name == "affine")) for name in ("affine", "rotate", "shear")}
    matrices["affine"][1:, 1:] = state["affine"]
    matrices["rotate"][1:, 1:] = state["rotate"]
    first = {"scale": 1, "translate": 0, "units": "pixel", "axis_labels": "c"}
    metadata = {name: value for name, value in state["metadata"].items() if name == RECORD}
    return state | matrices | {n: [v, *state[n]] for n, v in first.items()} | {"metadata": metadata}
