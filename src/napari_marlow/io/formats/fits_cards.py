"""Convert between the cards of a FITS header and the metadata of a `Picture`."""

import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from astropy.io.fits import Card, Header, VerifyError

from ...job.array_types import Record
from ...job.axes import Axis, letter_of_name, with_plane
from ...job.units import SYMBOLS, metres, unit_name
from .. import metadata
from ..picture import Picture

_SPECTRAL = ("WAVE", "AWAV", "FREQ", "ENER", "WAVN", "VRAD", "VOPT", "VELO", "FELO", "ZOPT", "LAMB")
_TYPES = {"t": "TIME", "c": "CHANNEL", "s": "RGB"}
_UNITS = {"micrometer": "um", "angstrom": "Angstrom", "microsecond": "us"}
#: The cards that describe the data layout, or that other formats can store too.
_UNDERSTOOD = re.compile(
    r"|SIMPLE|XTENSION|EXTEND|BITPIX|[PG]COUNT|BSCALE|BZERO|BLANK|MARLOW|HISTORY|CHECKSUM|DATASUM"
    r"|(NAXIS|CTYPE|CDELT|CRPIX|CRVAL|CUNIT)\d*"
)
#: The cards that don't apply to an uncertainty map or a mask, or that refer to other HDUs.
_NOT_SHARED = re.compile(
    r"|SIMPLE|XTENSION|EXTEND|EXTNAME|EXTVER|INHERIT|NEXTEND|BITPIX|[PG]COUNT|NAXIS\d*|BSCALE|BZERO"
    r"|BLANK|MARLOW|HISTORY|COMMENT|CHECKSUM|DATASUM|DATAM(IN|AX)|SATURATE|Z(BLANK|SCALE|ZERO)"
    r"|CPDIS\d|CPERR\d|DP\d.*|D2IM.*"
)


def describe(header: Header, primary: Header, flips_sign: bool) -> dict[str, Any]:
    """Return the arguments for `Picture` that an HDU's header and the primary header give.

    ``flips_sign`` is true if BZERO only converts between signed and unsigned integers, and so is
    not a calibration.
    """
    found: dict[str, Any] = {"record": metadata.record_in(header.get("MARLOW"))}
    axes, on_the_sky, is_flipped = [], False, False
    for n in range(header["NAXIS"], 0, -1):
        kind, unit = (str(header.get(f"{name}{n}", "")).strip() for name in ("CTYPE", "CUNIT"))
        step = _number(header, f"CD{n}_{n}") or (
            _number(header, f"CDELT{n}") * _number(header, f"PC{n}_{n}", 1)
        )
        first = _number(header, f"CRVAL{n}") + step * (1 - _number(header, f"CRPIX{n}"))
        on_the_sky |= "-" in kind
        name = "s" if kind == "RGB" else letter_of_name(kind)
        if kind.upper().startswith(_SPECTRAL) and header["NAXIS"] > 2:
            name = "c"
            if step and "-" not in kind:
                found["wavelengths"] = tuple(
                    (first + step * np.arange(header[f"NAXIS{n}"])).tolist()
                )
                found["wavelength_unit"] = unit
        sized = name != "c" and step and unit_name(unit) and not kind.upper().startswith(_SPECTRAL)
        is_flipped |= bool(sized) and step < 0
        axes.append(Axis(name, abs(step), unit_name(unit), first) if sized else Axis(name))
    scaling = _number(header, "BSCALE", 1), _number(header, "BZERO")
    if not flips_sign and scaling != (1, 0):
        found["calibration"] = (scaling,)
    if header["BITPIX"] > 0 and isinstance(blank := header.get("BLANK"), int):
        found["nodata"] = str(blank + int(header["BZERO"]) if flips_sign else blank)
    cards = any(not _UNDERSTOOD.fullmatch(name) for name in (*header, *primary))
    extras = {
        "the world coordinates": on_the_sky,
        "the direction of an axis": is_flipped,
        "the FITS header": cards,
    }
    shared = [card for card in header.cards if not _NOT_SHARED.fullmatch(card.keyword)]
    return found | {
        "axes": with_plane(axes),
        "extras": tuple(fact for fact, is_there in extras.items() if is_there),
        "native": {
            "fits": [(card.keyword, card.value, card.comment) for card in _parsable(shared)]
        },
    }


def _parsable(cards: list[Card]) -> Iterator[Card]:
    """Leave out the cards whose values can't be parsed."""
    for card in cards:
        with suppress(VerifyError, ValueError):
            yield Card(card.keyword, card.value, card.comment)


def _number(header: Header, name: str, default: float = 0) -> float:
    value = header.get(name)
    return float(value) if isinstance(value, int | float) else default


def with_record(header: Header, record: Record) -> Header:
    """Add the provenance to a header in place, and return the header."""
    header["MARLOW"] = metadata.compact(record)
    header.add_history(f"Written by napari-marlow {record['version']}; see the card MARLOW.")
    return header


def add_metadata(header: Header, picture: Picture, zero: int) -> list[str]:
    """Add a picture's metadata to a new header, and return the kinds that were kept.

    ``zero`` is the number that is subtracted from the values when they are stored.
    """
    held = {metadata.AXES, metadata.PIXEL_SIZE, metadata.STEPS, metadata.OFFSET}
    if len(set(picture.calibration)) == 1:
        scale, offset = picture.calibration[0]
        held.add(metadata.CALIBRATION)
        header.update(BSCALE=scale, BZERO=offset + scale * zero)
    elif zero:
        header.update(BSCALE=1, BZERO=zero)
    if header["BITPIX"] > 0 and re.fullmatch(r"-?\d+", (picture.nodata or "").strip()):
        header["BLANK"] = int(str(picture.nodata)) - zero
        held.add(metadata.NODATA)
    if "fits" in picture.native:  # These are the error bars or the mask of a FITS image.
        has_unit = picture.data.dtype.kind == "f"
        with warnings.catch_warnings(action="ignore"):  # astropy warns of each long keyword.
            header.extend(c for c in picture.native["fits"] if has_unit or c[0] != "BUNIT")
        return [*held, metadata.WAVELENGTHS]
    for n, axis in enumerate(picture.axes[::-1], 1):
        if axis.name:
            header[f"CTYPE{n}"] = _TYPES.get(axis.name, axis.name.upper())
        unit = _UNITS.get(axis.unit or "", SYMBOLS.get(axis.unit or ""))
        step, first = axis.scale, axis.offset
        if unit in ("in", "ft"):  # FITS knows neither.
            unit, step, first = "m", metres(step, axis.unit) or 0, metres(first, axis.unit) or 0
        if axis.name == "c" and (even := metadata.even_wavelengths(picture)):
            (first, step), unit = even, picture.wavelength_unit.replace("µ", "u")
            header[f"CTYPE{n}"] = "ENER" if unit.endswith("eV") else "WAVE"
            held.add(metadata.WAVELENGTHS)
        elif unit is None:
            if axis.unit or step != 1:
                held.discard(metadata.spacing_name(axis))
            continue
        text = unit.encode("unicode_escape").decode()
        header.update({f"CRPIX{n}": 1, f"CRVAL{n}": first, f"CDELT{n}": step, f"CUNIT{n}": text})
    return list(held)
