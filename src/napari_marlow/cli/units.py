"""Units of length and time. Axes carry OME-Zarr's name for each."""

#: Each name's symbol in OME-TIFF, and its size in metres.
LENGTHS = {
    "picometer": ("pm", 1e-12),
    "angstrom": ("Å", 1e-10),
    "nanometer": ("nm", 1e-9),
    "micrometer": ("\N{MICRO SIGN}m", 1e-6),
    "millimeter": ("mm", 1e-3),
    "centimeter": ("cm", 1e-2),
    "inch": ("in", 0.0254),
    "foot": ("ft", 0.3048),
    "meter": ("m", 1.0),
    "kilometer": ("km", 1e3),
}
SYMBOLS = {name: symbol for name, (symbol, _) in LENGTHS.items()} | {
    "nanosecond": "ns",
    "microsecond": "\N{MICRO SIGN}s",
    "millisecond": "ms",
    "second": "s",
    "minute": "min",
    "hour": "h",
    "day": "d",
}
_SPELLINGS = {
    **{name: name for name in SYMBOLS},
    **{symbol.casefold(): name for name, symbol in SYMBOLS.items()},
    **dict.fromkeys(["um", "micron", r"\u00b5m"], "micrometer"),
    **{"us": "microsecond", "msec": "millisecond", "sec": "second", "hr": "hour"},
    **{r"\u00c5": "angstrom", "inches": "inch", "feet": "foot"},
}


def unit_name(text: object) -> str | None:
    """The name of a unit however a file spells it, or None if it is no known unit."""
    word = str(text).strip().casefold().replace("metre", "meter")
    return _SPELLINGS.get(word) or _SPELLINGS.get(word.removesuffix("s"))


def metres(scale: float, unit: str | None) -> float | None:
    return scale * LENGTHS[unit][1] if unit in LENGTHS else None
