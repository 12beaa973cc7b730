"""One module for each file format."""

from importlib import import_module
from pathlib import Path

from ...errors import FileError
from ..blame import blaming
from ..picture import Picture
from . import envi

TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".tf8")
#: A file's first bytes say what it is more surely than its name does.
_SIGNATURES = {
    b"\x89PNG": "png",
    b"\x93NUM": "npy",
    **dict.fromkeys([b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"], "tiff"),
}


def read(path: Path) -> Picture:
    """Open an image or a mask, reading the pixels of a large one only as they are needed."""
    with blaming(path, "read"):
        if path.is_dir():
            return _read_as("zarr_store", path)
        if path.stat().st_size == 0:
            raise FileError(f"{path}: the file is empty.")
        with path.open("rb") as file:
            reader = _SIGNATURES.get(file.read(4))
        if reader is not None:
            return _read_as(reader, path)
        if path.suffix.lower() not in (*TIFF_SUFFIXES, ".png", ".npy") and envi.find_header(path):
            return envi.read(path)
    raise FileError(
        f"{path}: not a TIFF, PNG, .npy or zarr image, nor ENVI data with a .hdr file beside it."
    )


def _read_as(module: str, path: Path) -> Picture:
    """A format's libraries are imported only when a file needs them."""
    return import_module(f".{module}", __name__).read(path)
