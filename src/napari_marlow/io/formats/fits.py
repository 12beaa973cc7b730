"""FITS, through astropy. Values are completed as they are stored, so BSCALE and BZERO still hold.

A result in FITS is the input's bytes, with those of the filled HDUs exchanged.
"""

import io
import math
import shutil
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from astropy.io import fits

from ..container import Container, Entry
from ..error_context import check_length
from ..picture import Origin, Picture
from ..pixels import (
    can_unpack,
    extremes,
    is_gzip,
    load,
    load_gzip,
    open_unpacked,
    pack_in_place,
    slabs,
)
from . import fits_cards
from .common import PLAIN_NUMBERS, Destination, check_dtype, kept_by_copy, same_format

BLOCK = 2880
#: No compression packs more bytes than this into one.
BEST_RATIO = 2**16
BITPIX = {8: "u1", 16: "i2", 32: "i4", 64: "i8", -32: "f4", -64: "f8"}


@contextmanager
def _opened(path: Path, **options: Any) -> Iterator[Any]:
    options |= {"do_not_scale_image_data": True, "uint": False}
    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        # astropy would spend minutes on a header that claims millions of axes.
        cards = file.read(240)
        if cards[160:165] == b"NAXIS" and len(cards[170:190].strip()) > 3:
            raise ValueError("its header claims more than 999 axes.")
        file.seek(0)
        with fits.open(file, **options) as hdus:
            yield hdus


def _flipped(values: np.ndarray) -> np.ndarray:
    """Between signed and unsigned integers, as an offset of half their range does."""
    size, values = values.dtype.itemsize, values.astype(values.dtype.newbyteorder("="))
    flipped = values.view(f"u{size}") ^ np.array(1 << (8 * size - 1), f"u{size}")
    return flipped.view(f"{'i' if values.dtype.kind == 'u' else 'u'}{size}")


def _half_range(bits: int) -> int:
    """The BZERO that stands for the other kind of integer."""
    return -128 if bits == 8 else 2 ** (bits - 1)


class _Values:
    """The stored values of an HDU, with the other kind of integer if its BZERO stands for that."""

    def __init__(self, stored: Any, dtype: np.dtype, flips: bool, chunks: Any = None) -> None:
        self._stored, self._dtype, self._flips = stored, dtype, flips
        self.shape, self.chunks = tuple(stored.shape), chunks or None
        self.dtype = _flipped(np.empty(0, dtype)).dtype if flips else dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        values = np.asarray(self._stored[key], self._dtype)
        return _flipped(values) if self._flips else values


def _mapped(path: Path, dtype: np.dtype, flips: bool, **place: Any) -> _Values:
    """astropy's own sections read a part of a cube row by row, which is several times slower."""
    return _Values(np.memmap(path, dtype.newbyteorder(">"), "r", **place), dtype, flips)


@contextmanager
def _sections(path: Path, dtype: np.dtype, flips: bool, number: int) -> Iterator[_Values]:
    with _opened(path, memmap=False) as hdus:
        hdu = hdus[number]
        yield _Values(hdu.section, dtype, flips, tuple(map(int, getattr(hdu, "tile_shape", ()))))


def scan(path: Path) -> Container:
    ratio = BEST_RATIO if is_gzip(path) else 1
    with _opened(path, disable_image_compression=True) as hdus:
        for hdu in hdus:
            if (size := hdu.size) < 0 or not hasattr(hdu, "fileinfo"):
                raise ValueError("its header is damaged.")
            end = hdu.fileinfo()["datLoc"] + size
            check_length(path, end // ratio)
        if ratio == 1:
            _check_nothing_is_cut(path, end)
    with _opened(path) as hdus:
        numbers = [n for n, hdu in enumerate(hdus) if hdu.is_image and len(hdu.shape) >= 2]
        entries = [
            Entry(hdus[n].name, hdus[n].shape, hdus[n].ver if "EXTVER" in hdus[n].header else None)
            for n in numbers
        ]
    return Container(path, entries, lambda number: _read(path, numbers[number]))


def _read(path: Path, number: int) -> Picture:
    """Read the HDU of a number, which counts tables and empty HDUs too."""
    with _opened(path) as hdus:
        hdu = hdus[number]
        header, shape, is_tiled = hdu.header, tuple(hdu.shape), isinstance(hdu, fits.CompImageHDU)
        check_length(path, math.prod(shape) // BEST_RATIO)
        bits, scaling = header["BITPIX"], (header.get("BSCALE", 1), header.get("BZERO", 0))
        dtype, flips = np.dtype(BITPIX[bits]), bits > 0 and scaling == (1, _half_range(bits))
        described = fits_cards.describe(header, hdus[0].header, flips)
        offset = 0 if is_tiled else hdu.fileinfo()["datLoc"]
    if is_tiled or (is_gzip(path) and not can_unpack(math.prod(shape) * dtype.itemsize)):
        data = load(path, partial(_sections, dtype=dtype, flips=flips, number=number))
    elif is_gzip(path):
        data = _Values(load_gzip(path, dtype.newbyteorder(">"), shape, offset), dtype, flips)[...]
    else:
        data = load(path, partial(_mapped, dtype=dtype, flips=flips, offset=offset, shape=shape))
    origin, compressed = Origin("fits", path, number), is_tiled or is_gzip(path)
    return Picture(data, files=(path,), origin=origin, compressed=compressed, **described)


def _check_nothing_is_cut(path: Path, end: int) -> None:
    """astropy passes over an HDU whose header is cut short."""
    with path.open("rb") as file:
        file.seek(end + -end % BLOCK)
        if file.read(8) == b"XTENSION":
            raise ValueError("it is truncated, or the header of an extension is damaged.")


def check(picture: Picture, ending: str) -> None:
    check_dtype(picture, "FITS", PLAIN_NUMBERS)
    if ending.endswith(".fz") and not (same_format(picture, "fits") and picture.compressed):
        raise ValueError("only a .fz file gives a .fz file. Use .fits or .fits.gz.")


def write(pictures: Sequence[Picture], to: Destination) -> list[str]:
    (path,) = to.new
    with path.open("wb") as file:
        if origin := same_format(pictures[0], "fits"):
            held, starts = kept_by_copy(pictures), _exchange(pictures, origin, file, to.record)
        else:
            held, starts = _write_new(pictures, file, to.record), {}
    for number, start in starts.items():
        _mend_checksums(path, number, start)
    if to.ending.endswith(".gz"):
        pack_in_place(path)
    return held


def _write_new(pictures: Sequence[Picture], file: IO[bytes], record: dict[str, Any]) -> list[str]:
    """Write one image as the primary HDU, or several as extensions under their names."""
    is_primary, held = len(pictures) == 1, []
    if not is_primary:
        empty = fits.Header({"SIMPLE": True, "BITPIX": 8, "NAXIS": 0, "EXTEND": True})
        file.write(empty.tostring().encode("ascii"))
    for picture in pictures:
        header, kept = _new_header(picture, is_primary)
        _write_hdu(file, fits_cards.with_record(header, record), picture.data)
        held.append(set(kept))
    return list(set.intersection(*held))


def _new_header(picture: Picture, is_primary: bool) -> tuple[Any, list[str]]:
    dtype, shape = picture.data.dtype, picture.data.shape
    bits = 8 * dtype.itemsize * (-1 if dtype.kind == "f" else 1)
    header = fits.Header({"SIMPLE": True} if is_primary else {"XTENSION": "IMAGE"})
    header.update(BITPIX=bits, NAXIS=len(shape))
    header.update({f"NAXIS{n}": length for n, length in enumerate(shape[::-1], 1)})
    if not is_primary:
        header.update(PCOUNT=0, GCOUNT=1, EXTNAME=picture.name.encode("unicode_escape").decode())
        header.update({} if picture.version is None else {"EXTVER": picture.version})
    zero = _half_range(bits) if dtype.kind != BITPIX[bits][0] else 0
    return header, fits_cards.add_meaning(header, picture, zero)


def _write_hdu(file: IO[bytes], header: Any, data: Any) -> None:
    stored = np.dtype(">" + BITPIX[header["BITPIX"]])
    file.write(header.tostring().encode("ascii"))
    for slab in slabs(data):
        file.write((slab if slab.dtype.kind == stored.kind else _flipped(slab)).astype(stored).data)
    file.write(bytes(-data.nbytes % BLOCK))


def _exchange(
    pictures: Sequence[Picture], origin: Origin, file: IO[bytes], record: dict[str, Any]
) -> dict[int, int]:
    """Copy a file with some images exchanged, and return the new offset of each by its number."""
    new = {picture.origin.dataset: picture for picture in pictures if picture.origin}
    starts = {}
    with _opened(origin.path, disable_image_compression=True) as hdus:
        stored = {n: (hdus[n].fileinfo(), "CHECKSUM" in hdus[n].header) for n in new}
    with _opened(origin.path) as hdus, open_unpacked(origin.path) as old:
        for number, picture in sorted(new.items()):
            hdu, (place, has_checksum) = hdus[number], stored[number]
            header = _with_true_limits(fits_cards.with_record(hdu.header.copy(), record), picture)
            while part := old.read(min(place["hdrLoc"] - old.tell(), 2**24)):
                file.write(part)
            starts[number] = file.tell()
            if isinstance(hdu, fits.CompImageHDU):
                file.write(_compressed(hdu, header, np.asarray(picture.data), has_checksum))
            else:
                _write_hdu(file, header, picture.data)
            old.seek(place["datLoc"] + place["datSpan"])
        shutil.copyfileobj(old, file)
    return starts


def _with_true_limits(header: Any, picture: Picture) -> Any:
    if "DATAMIN" in header or "DATAMAX" in header:
        scale, zero = picture.calibration[0] if picture.calibration else (1, 0)
        ends = sorted(scale * end + zero for end in extremes(picture.data))
        header.update(c for c in zip(("DATAMIN", "DATAMAX"), ends, strict=True) if c[0] in header)
    return header


def _compressed(old: Any, header: Any, data: np.ndarray, checksum: bool) -> bytes:
    """A tile-compressed HDU. Floats are not quantised again, which would change measured ones."""
    kind = "GZIP_2" if data.dtype.kind == "f" or "HCOMP" in old.compression_type else None
    hdu = fits.CompImageHDU(
        data,
        header,
        compression_type=kind or old.compression_type,
        tile_shape=old.tile_shape,
        quantize_level=0,
    )
    if data.dtype.kind == BITPIX[header["BITPIX"]][0]:  # astropy takes given values for scaled.
        hdu.header.update({name: header[name] for name in ("BSCALE", "BZERO") if name in header})
    whole = fits.HDUList([fits.PrimaryHDU(), hdu])
    whole.writeto(packed := io.BytesIO(), "ignore", checksum=checksum)
    return packed.getvalue()[BLOCK:]


def _mend_checksums(path: Path, number: int, start: int) -> None:
    with _opened(path, disable_image_compression=True) as hdus:
        hdu = hdus[number]
        if "CHECKSUM" in hdu.header:
            hdu.add_checksum(override_datasum="DATASUM" not in hdu.header)
        elif "DATASUM" in hdu.header:
            hdu.add_datasum()
        else:
            return
        cards = hdu.header.tostring().encode("ascii")
    with path.open("r+b") as file:
        file.seek(start)
        file.write(cards)
