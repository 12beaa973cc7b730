"""File types, suggested paths and file name endings for the dialogs that save a result."""

import re
from pathlib import Path

from ...io import formats
from ...workflows.batch_inputs import result_name
from ..layers.source_file import SUFFIX, SourceFile

#: The name of the subfolder for the results of a folder of inputs.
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
    """Return a path for a result: beside the source, and in its format if that can be written.

    For a sequence of files, the path is a folder. If ``file`` is None, the path is that of a TIFF
    named after the layer, beside ``source`` or else in the working directory.
    """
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
    """Add the ending of the chosen file type to a name that has no image file ending.

    ``chosen_filter`` is the entry of `dialog_filters` that the user chose. If it names no ending,
    that of ``suggestion`` is used.
    """
    own = split_ending(suggestion.name)[1]
    if formats.by_name(path)[0] or path.suffix.lower() == own.lower():
        return path
    found = re.search(r"\*(\.[\w.]+)", chosen_filter)
    return path.with_name(path.name + (found[1] if found else own))
