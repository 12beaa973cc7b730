"""FITS, through astropy. Values are completed as they are stored, so BSCALE and BZERO still hold.

A result in FITS is the input's bytes, with those of one HDU exchanged.
"""

import gzip
import io
import math
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from astropy.io import fits

from .. import meaning
from ..blame import check_length
from ..picture import Origin, Picture
from ..pixels import extremes, load, slabs
from . import fits_cards
from .common import PLAIN_NUMBERS, Destination, Listed, check_dtype, choose, same_format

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


def _is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def _flipped(values: np.ndarray) -> np.ndarray:
    """Between signed and unsigned integers, as an offset of half their range does."""
    size, values = values.dtype.itemsize, values.astype(values.dtype.newbyteorder("="))
    flipped = values.view(f"u{size}") ^ np.array(1 << (8 * size - 1), f"u{size}")
    return flipped.view(f"{'i' if values.dtype.kind == 'u' else 'u'}{size}")


def _half_range(bits: int) -> int:
    """The BZERO that stands for the other kind of integer."""
    return -128 if bits == 8 else 2 ** (bits - 1)


class _Values:
    def __init__(self, hdu: Any) -> None:
        header, self._section, self.shape = hdu.header, hdu.section, tuple(hdu.shape)
        bits, scaling = header["BITPIX"], (header.get("BSCALE", 1), header.get("BZERO", 0))
        self.flips = bits > 0 and scaling == (1, _half_range(bits))
        self._stored = np.dtype(BITPIX[bits])
        self.dtype = _flipped(np.empty(0, self._stored)).dtype if self.flips else self._stored

    def __getitem__(self, key: Any) -> np.ndarray:
        values = np.asarray(self._section[key], self._stored)
        return _flipped(values) if self.flips else values


@contextmanager
def _values(path: Path, number: int) -> Iterator[_Values]:
    with _opened(path, memmap=False) as hdus:
        yield _Values(hdus[number])


def read(path: Path, dataset: str | None) -> Picture:
    ratio = BEST_RATIO if _is_gzip(path) else 1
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
        chosen = choose(path, [Listed(hdus[n].name, hdus[n].shape) for n in numbers], dataset)
        hdu = hdus[number := numbers[chosen.number]]
        check_length(path, math.prod(hdu.shape) // BEST_RATIO)
        described = fits_cards.describe(hdu.header, hdus[0].header, _Values(hdu).flips)
        compressed = ratio > 1 or isinstance(hdu, fits.CompImageHDU)
    data, origin = load(path, partial(_values, number=number)), Origin("fits", path, number)
    return chosen.noted(
        Picture(data, files=(path,), origin=origin, compressed=compressed, **described)
    )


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


def write(picture: Picture, to: Destination) -> list[str]:
    (path,), before = to.new, 0
    with path.open("wb") as file:
        if origin := same_format(picture, "fits"):
            held, before = meaning.facts(picture), _exchange(picture, origin, file, to.record)
        else:
            header, held = _new_header(picture)
            _write_hdu(file, fits_cards.with_record(header, to.record), picture.data)
    _mend_checksums(path, origin.dataset if origin else 0, before)
    if to.ending.endswith(".gz"):
        _pack(path)
    return held


def _new_header(picture: Picture) -> tuple[Any, list[str]]:
    dtype, shape = picture.data.dtype, picture.data.shape
    bits = 8 * dtype.itemsize * (-1 if dtype.kind == "f" else 1)
    header = fits.Header({"SIMPLE": True, "BITPIX": bits, "NAXIS": len(shape)})
    header.update({f"NAXIS{n}": length for n, length in enumerate(shape[::-1], 1)})
    zero = _half_range(bits) if dtype.kind != BITPIX[bits][0] else 0
    return header, fits_cards.add_meaning(header, picture, zero)


def _write_hdu(file: IO[bytes], header: Any, data: Any) -> None:
    stored = np.dtype(">" + BITPIX[header["BITPIX"]])
    file.write(header.tostring().encode("ascii"))
    for slab in slabs(data):
        file.write((slab if slab.dtype.kind == stored.kind else _flipped(slab)).astype(stored).data)
    file.write(bytes(-data.nbytes % BLOCK))


def _exchange(picture: Picture, origin: Origin, file: IO[bytes], record: dict[str, Any]) -> int:
    """Copy a file with one image exchanged, and return where that starts."""
    with _opened(origin.path, disable_image_compression=True) as hdus:
        place, stored = (hdu := hdus[origin.dataset]).fileinfo(), hdu.header
    opener: Any = gzip.open if _is_gzip(origin.path) else open
    with _opened(origin.path) as hdus, opener(origin.path, "rb") as old:
        hdu = hdus[origin.dataset]
        header = fits_cards.with_record(hdu.header.copy(), record)
        if "DATAMIN" in header or "DATAMAX" in header:
            scale, zero = picture.calibration[0] if picture.calibration else (1, 0)
            ends = sorted(scale * end + zero for end in extremes(picture.data))
            header.update(
                c for c in zip(("DATAMIN", "DATAMAX"), ends, strict=True) if c[0] in header
            )
        while left := place["hdrLoc"] - file.tell():
            file.write(old.read(min(left, 2**24)))
        if isinstance(hdu, fits.CompImageHDU):
            file.write(_compressed(hdu, header, np.asarray(picture.data), "CHECKSUM" in stored))
        else:
            _write_hdu(file, header, picture.data)
        old.seek(place["datLoc"] + place["datSpan"])
        shutil.copyfileobj(old, file)
    return place["hdrLoc"]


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


def _pack(path: Path) -> None:
    plain = path.rename(path.with_name(f"{path.name}.plain"))
    try:
        with plain.open("rb") as old, path.open("wb") as new:  # noqa: SIM117
            with gzip.GzipFile("", "wb", 6, new, mtime=0) as packed:
                shutil.copyfileobj(old, packed)
    finally:
        plain.unlink()
