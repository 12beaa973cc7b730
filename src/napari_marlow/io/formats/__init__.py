"""One module for each file format, imported only when a file needs it.

Each has ``read(path, dataset)``. One that is written too has ``check(picture, ending)``, which
refuses what the format can't hold, and ``write(picture, to)``, which returns what it kept.
"""

from importlib import import_module
from pathlib import Path
from types import ModuleType

from ...errors import FileError
from ..blame import blaming
from ..picture import Picture
from . import envi

_TIFF = (".tif", ".tiff", ".btf", ".tf8")
_FITS = (".fits", ".fit", ".fts")
#: The endings of each format that is written, then of those that are only read.
WRITTEN = {
    "zarr_store": (".ome.zarr", ".zarr"),
    "tiff": (*(f".ome{end}" for end in _TIFF), *_TIFF),
    "png": (".png",),
    "npy": (".npy",),
    "fits": (*(end + packed for end in _FITS for packed in (".gz", ".fz")), *_FITS, ".fz"),
    "mrc": (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali"),
    "hdf5": (".h5", ".hdf5", ".hdf", ".nxs"),
    "envi": (".hdr", ".raw", ".img", ".bsq", ".bil", ".bip"),
    "cbf": (".cbf",),
    "edf": (".edf",),
}
ONLY_READ = {"rosetta": (".dm3", ".dm4", ".hspy", ".emd"), "photo": (".jpg", ".jpeg", ".bmp")}
#: A file's first bytes say what it is more surely than its name does.
_SIGNATURES = {
    b"\x89PNG": "png",
    b"\x93NUM": "npy",
    b"SIMPLE  =": "fits",
    b"\x89HDF\r\n": "hdf5",
    b"###CBF": "cbf",
    **dict.fromkeys([b"\xff\xd8\xff\xe0", b"\xff\xd8\xff\xe1"], "photo"),
    **dict.fromkeys([b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"], "tiff"),
}


def by_name(path: Path) -> tuple[str, str]:
    """The format that a name suggests, and its ending in lower case. Both may be empty."""
    for name, endings in (WRITTEN | ONLY_READ).items():
        for ending in endings:
            if path.name.lower().endswith(ending):
                return name, ending
    return "", ""


def module(name: str) -> ModuleType:
    return import_module(f".{name}", __name__)


def read(path: Path, dataset: str | None = None) -> Picture:
    """Open an image or a mask, reading the pixels of a large one only as they are needed."""
    with blaming(path, "read"):
        picture = module(_format_of(path)).read(path, dataset)
    if dataset is not None and (picture.origin is None or picture.origin.dataset is None):
        raise FileError(f"{path}: it holds one image, with no name. Leave --dataset out.")
    return picture


def _format_of(path: Path) -> str:
    if path.is_dir():
        return "zarr_store"
    if path.stat().st_size == 0:
        raise FileError(f"{path}: the file is empty.")
    with path.open("rb") as file:
        start = file.read(16)
    named = by_name(path)[0]
    signed = next((name for mark, name in _SIGNATURES.items() if start.startswith(mark)), None)
    if signed and named != "rosetta":  # HyperSpy's files and EMD are HDF5.
        return signed
    if named in ("", "envi") and envi.find_header(path):
        return "envi"
    if named in ("fits", "mrc", "hdf5", "cbf", "edf", *ONLY_READ):
        return named
    raise FileError(
        f"{path}: not a TIFF, PNG, JPEG, BMP, .npy, zarr, FITS, MRC, HDF5, CBF, EDF, DM3, DM4, "
        "HyperSpy or EMD image, nor ENVI data with a .hdr file beside it."
    )
