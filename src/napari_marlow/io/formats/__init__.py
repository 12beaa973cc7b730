"""One module for each file format, imported only when a file needs it.

Each module is a `FormatReader`, and most are a `FormatWriter` too.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, cast

from ...errors import FileError
from .. import companions
from ..container import Container
from ..error_context import naming_file
from ..picture import Picture
from ..stamps import stamps_of
from ..url import Location, Url
from . import envi
from .common import Destination


class FormatReader(Protocol):
    """A format that can be read."""

    def scan(self, path: Path) -> Container:
        """List the images in a file, without reading their values."""


class FormatWriter(FormatReader, Protocol):
    """A format that can be written too."""

    def check(self, picture: Picture, ending: str) -> None:
        """Raise `ValueError` if a file with this ending, such as ".tif", can't hold the image."""

    def write(self, pictures: Sequence[Picture], to: Destination) -> list[str]:
        """Write images, and return the kinds of metadata that were kept.

        If they come from a file of this format, the result is that file with these images
        replaced. Only the formats in `MULTI_IMAGE_FORMATS` are given more than one image from
        another format.
        """


if TYPE_CHECKING:  # mypy checks here that each module follows its protocol.
    from . import cbf, edf, fits, hdf5, mrc, npy, photo, png, rosetta, tiff, zarr_store
    from .microscopes import leica, nikon, zeiss

    _READERS: list[FormatReader] = [leica, nikon, photo, rosetta, zeiss]
    _WRITERS: list[FormatWriter] = [cbf, edf, envi, fits, hdf5, mrc, npy, png, tiff, zarr_store]

_TIFF = (".tif", ".tiff", ".btf", ".tf8")
_FITS = (".fits", ".fit", ".fts")
_MRC = (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali")
#: The endings of each format that is written, then of those that are only read.
WRITTEN = {
    "zarr_store": (".ome.zarr", ".zarr"),
    "tiff": (*(f".ome{end}" for end in _TIFF), *_TIFF),
    "png": (".png",),
    "npy": (".npy",),
    "fits": (*(end + packed for end in _FITS for packed in (".gz", ".fz")), *_FITS, ".fz"),
    "mrc": (*(f"{end}.gz" for end in _MRC), *_MRC),
    "hdf5": (".h5", ".hdf5", ".hdf", ".nxs"),
    "envi": (".hdr", ".raw", ".img", ".bsq", ".bil", ".bip"),
    "cbf": (".cbf",),
    "edf": (".edf",),
}
ONLY_READ = {
    "rosetta": (".dm3", ".dm4", ".hspy", ".emd"),
    "photo": (".jpg", ".jpeg", ".bmp"),
    "microscopes.zeiss": (".czi",),
    "microscopes.nikon": (".nd2",),
    "microscopes.leica": (".lif",),
}
#: The endings of formats that are built on TIFF or HDF5. Only a copy of such a file is written.
DERIVED = (".svs", ".scn", ".qptiff", ".lsm", ".stk", ".nc", ".nc4", ".ims", ".cxi", ".he5")
#: The formats in which the values of an image may lie in other files.
MULTI_FILE_FORMATS = ("tiff", "hdf5", "envi")
#: The formats of which a new file can hold several images.
MULTI_IMAGE_FORMATS = ("tiff", "fits", "hdf5", "zarr_store")
#: The first bytes of each format. They identify a file more reliably than its name does.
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
    """Return the format that a name suggests, and its ending in lower case. Both may be empty."""
    for name, endings in (WRITTEN | ONLY_READ).items():
        for ending in endings:
            if path.name.lower().endswith(ending):
                return name, ending
    return "", ""


def writer(name: str) -> FormatWriter:
    """Return the module of one of the formats in `WRITTEN`."""
    return cast(FormatWriter, import_module(f".{name}", __name__))


def scan(path: Location) -> Container:
    """List what a file or a store holds, without reading any pixel."""
    with naming_file(path, "read"):
        if isinstance(path, Url):
            from . import zarr_store

            return zarr_store.scan(path)
        stamps, name = stamps_of([path]), identify(path)
        container = cast(FormatReader, import_module(f".{name}", __name__)).scan(path)
        if not container.images:
            raise FileError(
                f"{path}: it holds no image of two or more axes. "
                "For a 1-D array, call complete in a script."
            )
        found, reader = companions.find(path, name), container.reader
    for mask in found:
        if companions.pattern_of(mask).kind is companions.Kind.MASK:
            reader = partial(_with_mask_file, container.reader, mask)
    return replace(container, reader=reader, companions=found, stamps=stamps)


def _with_mask_file(reader: Callable[[int], Picture], mask: Path, number: int) -> Picture:
    """Read an image, and hide the pixels that GDAL's .msk file gives as not valid."""
    picture, valid = reader(number), read(mask).data
    if picture.hidden is not None or valid.shape != tuple(map(picture.length, "yx")):
        return picture
    return replace(picture, hidden=picture.along_plane(valid == 0))


def read(path: Location, dataset: str | None = None) -> Picture:
    """Read one image of a file: the one that is named, or else its first main image."""
    container = scan(path)
    return container.read(container.select([] if dataset is None else [dataset])[0])


def identify(path: Path) -> str:
    """Return the format of an existing file, by its first bytes or else by its name."""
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
        "HyperSpy, EMD, CZI, ND2 or LIF image, nor ENVI data with a .hdr file beside it. "
        "Convert it to one of these."
    )
