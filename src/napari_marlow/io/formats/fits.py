"""Read and write FITS through astropy.

Values are completed as they are stored, so BSCALE and BZERO stay valid. A FITS result of a FITS
input is a copy of its bytes in which the filled HDUs are replaced.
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

from ...errors import DamagedError
from ...job.array_types import Array, Record, Sliceable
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

BLOCK_BYTES = 2880
#: No compression packs more bytes than this into one.
MAX_COMPRESSION_RATIO = 2**16
BITPIX = {8: "u1", 16: "i2", 32: "i4", 64: "i8", -32: "f4", -64: "f8"}


@contextmanager
def _opened(path: Path, **options: bool) -> Iterator[fits.HDUList]:
    options |= {"do_not_scale_image_data": True, "uint": False}
    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        # astropy would spend minutes on a header that claims millions of axes.
        cards = file.read(240)
        if cards[160:165] == b"NAXIS" and len(cards[170:190].strip()) > 3:
            raise DamagedError("its header claims more than 999 axes.")
        file.seek(0)
        with fits.open(file, **options) as hdus:
            yield hdus


def _flip_sign_bit(values: np.ndarray) -> np.ndarray:
    """Convert between signed and unsigned integers by adding or subtracting half their range."""
    size, values = values.dtype.itemsize, values.astype(values.dtype.newbyteorder("="))
    flipped = values.view(f"u{size}") ^ np.array(1 << (8 * size - 1), f"u{size}")
    return flipped.view(f"{'i' if values.dtype.kind == 'u' else 'u'}{size}")


def _half_range(bits: int) -> int:
    """Return the BZERO with which FITS stores int8, or unsigned integers with more bits."""
    return -128 if bits == 8 else 2 ** (bits - 1)


class _Values:
    """The stored values of an HDU, converted between signed and unsigned if BZERO says so."""

    def __init__(
        self,
        stored: Sliceable,
        dtype: np.dtype,
        flips_sign: bool,
        chunks: tuple[int, ...] | None = None,
    ) -> None:
        self._stored, self._dtype, self._flips_sign = stored, dtype, flips_sign
        self.shape, self.chunks = tuple(stored.shape), chunks or None
        self.dtype = _flip_sign_bit(np.empty(0, dtype)).dtype if flips_sign else dtype

    def __getitem__(self, key: object) -> np.ndarray:
        values = np.asarray(self._stored[key], self._dtype)
        return _flip_sign_bit(values) if self._flips_sign else values


def _mapped(path: Path, dtype: np.dtype, flips_sign: bool, **location: Any) -> _Values:
    """Memory-map an HDU. astropy's sections read a cube row by row, which is much slower."""
    return _Values(np.memmap(path, dtype.newbyteorder(">"), "r", **location), dtype, flips_sign)


@contextmanager
def _sections(path: Path, dtype: np.dtype, flips_sign: bool, number: int) -> Iterator[_Values]:
    with _opened(path, memmap=False) as hdus:
        hdu = hdus[number]
        yield _Values(
            hdu.section, dtype, flips_sign, tuple(map(int, getattr(hdu, "tile_shape", ())))
        )


def scan(path: Path) -> Container:
    """List the HDUs of a FITS file that are images with two or more axes."""
    ratio = MAX_COMPRESSION_RATIO if is_gzip(path) else 1
    with _opened(path, disable_image_compression=True) as hdus:
        for hdu in hdus:
            if (size := hdu.size) < 0 or not hasattr(hdu, "fileinfo"):
                raise DamagedError("its header is damaged.")
            end = hdu.fileinfo()["datLoc"] + size
            check_length(path, end // ratio)
        if ratio == 1:
            _check_last_header(path, end)
    with _opened(path) as hdus:
        numbers = [n for n, hdu in enumerate(hdus) if hdu.is_image and len(hdu.shape) >= 2]
        entries = [
            Entry(hdus[n].name, hdus[n].shape, hdus[n].ver if "EXTVER" in hdus[n].header else None)
            for n in numbers
        ]
    return Container(path, entries, lambda number: _read(path, numbers[number]))


def _read(path: Path, number: int) -> Picture:
    """Read the HDU with this number. Tables and empty HDUs are numbered too."""
    with _opened(path) as hdus:
        hdu = hdus[number]
        header, shape, is_tiled = hdu.header, tuple(hdu.shape), isinstance(hdu, fits.CompImageHDU)
        check_length(path, math.prod(shape) // MAX_COMPRESSION_RATIO)
        bits, scaling = header["BITPIX"], (header.get("BSCALE", 1), header.get("BZERO", 0))
        dtype, flips_sign = np.dtype(BITPIX[bits]), bits > 0 and scaling == (1, _half_range(bits))
        described = fits_cards.describe(header, hdus[0].header, flips_sign)
        offset = 0 if is_tiled else hdu.fileinfo()["datLoc"]
    if is_tiled or (is_gzip(path) and not can_unpack(math.prod(shape) * dtype.itemsize)):
        data = load(path, partial(_sections, dtype=dtype, flips_sign=flips_sign, number=number))
    elif is_gzip(path):
        data = _Values(load_gzip(path, dtype.newbyteorder(">"), shape, offset), dtype, flips_sign)[
            ...
        ]
    else:
        data = load(
            path, partial(_mapped, dtype=dtype, flips_sign=flips_sign, offset=offset, shape=shape)
        )
    origin, compressed = Origin("fits", path, number), is_tiled or is_gzip(path)
    return Picture(data, files=(path,), origin=origin, compressed=compressed, **described)


def _check_last_header(path: Path, end: int) -> None:
    """Raise `ValueError` if a truncated header follows ``end``. astropy would ignore it."""
    with path.open("rb") as file:
        file.seek(end + -end % BLOCK_BYTES)
        if file.read(8) == b"XTENSION":
            raise DamagedError("it is truncated, or the header of an extension is damaged.")


def check(picture: Picture, ending: str) -> None:
    """Raise `ValueError` if a FITS file with this ending can't hold the image."""
    check_dtype(picture, "FITS", PLAIN_NUMBERS)
    if ending.endswith(".fz") and not (same_format(picture, "fits") and picture.compressed):
        raise ValueError("a .fz result can only be made from a .fz input. Use .fits or .fits.gz.")


def write(pictures: Sequence[Picture], to: Destination) -> list[str]:
    """Write images as FITS, and return the kinds of metadata that were kept."""
    (path,) = to.new
    with path.open("wb") as file:
        if origin := same_format(pictures[0], "fits"):
            held, starts = kept_by_copy(pictures), _replace_hdus(pictures, origin, file, to.record)
        else:
            held, starts = _write_new(pictures, file, to.record), {}
    for number, start in starts.items():
        _update_checksums(path, number, start)
    if to.ending.endswith(".gz"):
        pack_in_place(path)
    return held


def _write_new(pictures: Sequence[Picture], file: IO[bytes], record: Record) -> list[str]:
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


def _new_header(picture: Picture, is_primary: bool) -> tuple[fits.Header, list[str]]:
    dtype, shape = picture.data.dtype, picture.data.shape
    bits = 8 * dtype.itemsize * (-1 if dtype.kind == "f" else 1)
    header = fits.Header({"SIMPLE": True} if is_primary else {"XTENSION": "IMAGE"})
    header.update(BITPIX=bits, NAXIS=len(shape))
    header.update({f"NAXIS{n}": length for n, length in enumerate(shape[::-1], 1)})
    if not is_primary:
        header.update(PCOUNT=0, GCOUNT=1, EXTNAME=picture.name.encode("unicode_escape").decode())
        header.update({} if picture.version is None else {"EXTVER": picture.version})
    zero = _half_range(bits) if dtype.kind != BITPIX[bits][0] else 0
    return header, fits_cards.add_metadata(header, picture, zero)


def _write_hdu(file: IO[bytes], header: fits.Header, data: Array) -> None:
    stored = np.dtype(">" + BITPIX[header["BITPIX"]])
    file.write(header.tostring().encode("ascii"))
    for slab in slabs(data):
        file.write(
            (slab if slab.dtype.kind == stored.kind else _flip_sign_bit(slab)).astype(stored).data
        )
    file.write(bytes(-int(data.nbytes) % BLOCK_BYTES))


def _replace_hdus(
    pictures: Sequence[Picture], origin: Origin, file: IO[bytes], record: Record
) -> dict[int, int]:
    """Copy a file with some images exchanged, and return the new offset of each by its number."""
    new = {picture.origin.dataset: picture for picture in pictures if picture.origin}
    starts = {}
    with _opened(origin.path, disable_image_compression=True) as hdus:
        stored = {n: (hdus[n].fileinfo(), "CHECKSUM" in hdus[n].header) for n in new}
    with _opened(origin.path) as hdus, open_unpacked(origin.path) as old:
        for number, picture in sorted(new.items()):
            hdu, (location, has_checksum) = hdus[number], stored[number]
            header = _with_updated_limits(
                fits_cards.with_record(hdu.header.copy(), record), picture
            )
            while part := old.read(min(location["hdrLoc"] - old.tell(), 2**24)):
                file.write(part)
            starts[number] = file.tell()
            if isinstance(hdu, fits.CompImageHDU):
                file.write(_compressed(hdu, header, np.asarray(picture.data), has_checksum))
            else:
                _write_hdu(file, header, picture.data)
            old.seek(location["datLoc"] + location["datSpan"])
        shutil.copyfileobj(old, file)
    return starts


def _with_updated_limits(header: fits.Header, picture: Picture) -> fits.Header:
    if "DATAMIN" in header or "DATAMAX" in header:
        scale, zero = picture.calibration[0] if picture.calibration else (1, 0)
        ends = sorted(scale * end + zero for end in extremes(picture.data))
        header.update(c for c in zip(("DATAMIN", "DATAMAX"), ends, strict=True) if c[0] in header)
    return header


def _compressed(
    old: fits.CompImageHDU, header: fits.Header, data: np.ndarray, checksum: bool
) -> bytes:
    """Return a tile-compressed HDU.

    Floats are not quantised, as that would change measured ones.
    """
    kind = "GZIP_2" if data.dtype.kind == "f" or "HCOMP" in old.compression_type else None
    hdu = fits.CompImageHDU(
        data,
        header,
        compression_type=kind or old.compression_type,
        tile_shape=old.tile_shape,
        quantize_level=0,
    )
    # astropy assumes that the values it is given are already scaled.
    if data.dtype.kind == BITPIX[header["BITPIX"]][0]:
        hdu.header.update({name: header[name] for name in ("BSCALE", "BZERO") if name in header})
    whole = fits.HDUList([fits.PrimaryHDU(), hdu])
    whole.writeto(packed := io.BytesIO(), "ignore", checksum=checksum)
    return packed.getvalue()[BLOCK_BYTES:]


def _update_checksums(path: Path, number: int, start: int) -> None:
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
