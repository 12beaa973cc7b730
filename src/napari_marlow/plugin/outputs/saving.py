"""Save a result as its source's file, with that file's metadata."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from ...defects.label_codes import FIXED
from ...engine.progress import Progress
from ...errors import FileError
from ...io import formats
from ...io.output import Output
from ...io.picture import Picture
from ...io.results import Expected, ResultWriter
from ...io.stamps import check_unchanged
from ...job.axes import Axis, with_plane
from ...job.derived import read, union, where, whole
from ...version import VERSION
from ...workflows.batch_inputs import Inputs, result_name
from ...workflows.flags import Flags
from ...workflows.result_folder import ResultFolder
from ...workflows.selection import Selection
from ...workflows.sequence_run import Stack, files_to_write, write_files
from ..layers.gap_count import to_fill
from ..layers.request import full_resolution
from ..layers.results import RECORD
from ..layers.source_file import SUFFIX, SourceFile
from ..writer import lost_position, picture_of
from .display import Shown

#: The folder, within that of some inputs, that takes their results.
RESULTS = "completed"
#: The file types that the dialog lists. The first ending of each is added to a name that has none.
FILE_TYPES = {
    "TIFF": (".tif", ".tiff"),
    "OME-TIFF": (".ome.tif", ".ome.tiff"),
    "OME-Zarr": (".ome.zarr",),
    "PNG": (".png",),
    "FITS": (".fits", ".fits.gz"),
    "MRC": (".mrc",),
    "HDF5": (".h5", ".nxs"),
    "ENVI": (".hdr",),
    "CBF": (".cbf",),
    "EDF": (".edf",),
    "NumPy": (".npy",),
}


def suggested_path(layer_name: str, file: SourceFile | None, source: Path | None = None) -> Path:
    """Return a path beside the source, and in its format if that can be written."""
    if file is None:
        name = "".join(c if c.isalnum() or c in " -_" else "_" for c in layer_name)
        return (source.parent if source else Path.cwd()) / f"{name}{SUFFIX}.tif"
    if file.sequence is not None:
        return file.path / RESULTS
    stem, ending = split_ending(result_name(file.path))
    return file.path.with_name(stem + SUFFIX + ending)


def split_ending(name: str) -> tuple[str, str]:
    """Split a file's name before its whole ending, such as .ome.tif."""
    length = len(formats.by_name(Path(name))[1] or Path(name).suffix)
    return name[: len(name) - length], name[len(name) - length :]


def dialog_filters(suggestion: Path) -> list[str]:
    """Return the file types as Qt's dialog takes them, with that of a suggested name first."""
    ending = split_ending(suggestion.name)[1].lower()
    types = (
        FILE_TYPES
        if any(ending in e for e in FILE_TYPES.values())
        else {"As the source": (ending,)} | FILE_TYPES
    )
    ordered = sorted(types.items(), key=lambda item: ending not in item[1])
    return [f"{name} ({' '.join(f'*{each}' for each in endings)})" for name, endings in ordered]


def with_ending(path: Path, chosen_filter: str, suggestion: Path) -> Path:
    """Add the ending of the chosen file type to a name that has no ending of an image."""
    own = split_ending(suggestion.name)[1]
    if formats.by_name(path)[0] or path.suffix.lower() == own.lower():
        return path
    found = re.search(r"\*(\.[\w.]+)", chosen_filter)
    return path.with_name(path.name + (found[1] if found else own))


def saver(shown: Shown, path: Path, with_mask: bool) -> Callable[[Progress], list[str]]:
    """Return work for any thread, which writes what is on screen and says what was lost.

    The user has agreed to replace ``path`` if that exists.
    """
    basis, count = shown.basis, len(shown.sources)
    output = Output.at(path, path.exists(), basis.path)
    arrays = [full_resolution(layer) for layer in shown.layers]
    record = _record(shown)
    state = shown.layers[0].as_layer_data_tuple()[1]
    state = _with_channels(state) if count > 1 else state

    def save(progress: Progress) -> list[str]:
        values, std = (_joined(part) for part in (arrays[:count], arrays[count:]))
        filled, notes = _filled(shown), []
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
    shown: Shown, folder: Path, with_mask: bool, overwrite: bool
) -> Callable[[Progress], list[str]]:
    """Return work that writes each plane of a stack as the file that it came from is written."""
    (file,), (values, *bars) = shown.basis.files, map(full_resolution, shown.layers)
    sequence, record = file.sequence, _record(shown)
    assert sequence is not None
    expected = Expected(error_bars=bool(bars), mask=with_mask)
    flags = Flags(uncertainty=bool(bars), save_mask=with_mask)
    results = ResultFolder(folder, Inputs(list(sequence.paths)), flags, overwrite)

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
    labels: Any, along: list[int], path: Path, source: Path | None, overwrite: bool
) -> Callable[[Progress], list[str]]:
    """Return work that writes the fixed faults that any frame has as one mask."""
    output = Output.at(path, overwrite and path.exists())

    def save(progress: Progress) -> list[str]:
        keep = [axis for axis in range(labels.ndim) if axis not in along]
        faults = union(where(labels, lambda part: part == FIXED), keep)
        marks = read(faults, whole(faults.shape)) * np.uint8(FIXED)
        with ResultWriter(output, filter(None, [source])) as writer:
            writer.add(Picture(marks, with_plane([Axis()] * marks.ndim), compressed=True))
            return writer.finish({"version": VERSION}).notes

    return save


def _record(shown: Shown) -> dict[str, Any]:
    return shown.layers[0].metadata[RECORD] | ({"edited": True} if shown.is_edited() else {})


def _joined(arrays: list[Any]) -> Any:
    """Return the array of one layer, or those of several along a first axis, or None."""
    if len(arrays) < 2:
        return arrays[0] if arrays else None
    return np.stack(arrays)


def _filled(shown: Shown) -> Any:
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


def _padded(array: Any, picture: Picture) -> Any:
    """Add zeros for the opacity, which the error bars and the mask of an RGBA layer lack."""
    ends = [(0, full - own) for full, own in zip(picture.data.shape, array.shape, strict=True)]
    return np.pad(array, ends) if any(end for _, end in ends) else array


def _in_file(values: Any, files: list[SourceFile], rest: Any) -> Any:
    """A result along the file's axes, with ``rest`` wherever the layers had no part."""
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
    index: list[Any] = [slice(length) for length in values.shape]
    if first.split is not None:
        index[first.split[0]] = [file.split[1] for file in files if file.split]
    whole[tuple(index)] = values
    return whole


def _with_channels(state: dict[str, Any]) -> dict[str, Any]:
    """A layer's attributes, for its values stacked with those of its other channels."""
    rank = len(state["scale"]) + 1
    matrices = {name: np.eye(rank + (name == "affine")) for name in ("affine", "rotate", "shear")}
    matrices["affine"][1:, 1:] = state["affine"]
    matrices["rotate"][1:, 1:] = state["rotate"]
    first = {"scale": 1, "translate": 0, "units": "pixel", "axis_labels": "c"}
    told = {name: value for name, value in state["metadata"].items() if name == RECORD}
    return state | matrices | {n: [v, *state[n]] for n, v in first.items()} | {"metadata": told}
