"""Units of length and time. Axes carry OME-Zarr's name for each, which is also pint's."""

import math
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pint.registry import ApplicationRegistry

#: The units that files name, each with its symbol in OME-TIFF.
SYMBOLS = {
    "picometer": "pm",
    "angstrom": "Å",
    "nanometer": "nm",
    "micrometer": "\N{MICRO SIGN}m",
    "millimeter": "mm",
    "centimeter": "cm",
    "inch": "in",
    "foot": "ft",
    "meter": "m",
    "kilometer": "km",
    "nanosecond": "ns",
    "microsecond": "\N{MICRO SIGN}s",
    "millisecond": "ms",
    "second": "s",
    "minute": "min",
    "hour": "h",
    "day": "d",
}
#: What napari calls an axis that has no unit.
NO_UNIT = ("", "pixel", "dimensionless")
#: Default resolutions of screens and printers, in dots per inch. 71.12 is 28 dots per centimetre.
_USUAL_DPI = (1, 71.12, 72, 75, 90, 96, 100, 120, 144, 150, 180, 192, 200, 240, 300, 350, 600)
_NAMES = {
    **{name: name for name in SYMBOLS},
    **{symbol.casefold(): name for name, symbol in SYMBOLS.items()},
    **{r"\u00b5m": "micrometer", r"\u00c5": "angstrom"},  # as ImageJ escapes them
}


@cache
def _registry() -> "ApplicationRegistry":
    import pint  # It is slow to load, and an image with no units never needs it.

    return pint.get_application_registry()


def unit_name(text: object) -> str | None:
    """Return the standard name for any spelling of a unit, or None if it is not in `SYMBOLS`."""
    word = str(text).strip().casefold()
    if word in _NAMES or word in (*NO_UNIT, "none") or not word.isalpha():
        return _NAMES.get(word)
    registry = _registry()
    for prefix, unit, _ in registry.parse_unit_name(word):
        size = registry.Quantity(1.0, prefix + unit)
        for name in SYMBOLS:
            if size.is_compatible_with(name) and math.isclose(size.m_as(name), 1):
                return name
    return None


def is_default_resolution(dots_per_inch: float) -> bool:
    """Return whether a resolution is a usual screen or printer default, not a real calibration."""
    return any(math.isclose(dots_per_inch, usual, rel_tol=0.002) for usual in _USUAL_DPI)


def is_time(unit: str | None) -> bool:
    """Return whether a standard unit name, as `unit_name` gives it, is a unit of time."""
    return unit in SYMBOLS and metres(1, unit) is None


def metres(scale: float, unit: str | None) -> float | None:
    """Convert ``scale`` from ``unit`` to metres, or return None if the unit is not a length."""
    if unit not in SYMBOLS or not (one := _registry().Quantity(1.0, unit)).check("[length]"):
        return None
    return scale * float(f"{one.m_as('meter'):.12g}")  # pint's factors are off in the last digit.
