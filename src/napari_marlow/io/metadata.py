"""Name the kinds of metadata, to report what a format can't store, and encode the provenance."""

import json
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

from ..job.array_types import Record
from ..job.axes import Axis
from .picture import Picture

AXES, PIXEL_SIZE, STEPS = "the names of the axes", "the pixel size", "the step in depth or time"
OFFSET, NAMES, WAVELENGTHS = "the offset of the axes", "the channel names", "the wavelengths"
NODATA, CALIBRATION, PLACE = "the no-data value", "the value calibration", "the map position"
PROJECTION, OTHERS = "the map projection", "the file's other images"
PALETTE, ORIENTATION, PROFILE = "the palette", "the orientation", "the colour profile"
VALID_PIXELS = "the mask of valid pixels"
#: Returned by a writer that has found no room for the provenance.
NO_RECORD = "no provenance"


def facts(picture: Picture) -> list[str]:
    """Return the names of the kinds of metadata that a picture has, as messages show them."""

    def measured(names: str) -> bool:
        return any(axis.unit or axis.scale != 1 for axis in map(picture.axis, names))

    present = {
        AXES: picture.origin and any(picture.length(name) > 1 for name in "tzc"),
        PIXEL_SIZE: measured("yx"),
        STEPS: measured("zt"),
        OFFSET: any(axis.offset for axis in picture.axes),
        NAMES: picture.channel_names,
        WAVELENGTHS: picture.wavelengths,
        NODATA: picture.nodata,
        CALIBRATION: picture.calibration,
        PLACE: picture.place,
        ORIENTATION: picture.orientation != 1,
        PROFILE: picture.colour_profile,
        VALID_PIXELS: picture.hidden is not None,
    }
    return list(dict.fromkeys([*(fact for fact, has in present.items() if has), *picture.extras]))


def spacing_name(axis: Axis) -> str:
    """Return the name of the metadata that gives the spacing along an axis, or ""."""
    return {"y": PIXEL_SIZE, "x": PIXEL_SIZE, "z": STEPS, "t": STEPS}.get(axis.name, "")


def even_wavelengths(picture: Picture) -> tuple[float, float] | None:
    """Return the first wavelength and the step, or None if the spacing is not uniform."""
    if len(values := picture.wavelengths) < 2 or len(values) != picture.length("c"):
        return None
    step = (values[-1] - values[0]) / (len(values) - 1)
    even = all(abs(w - values[0] - n * step) <= 1e-3 * abs(step) for n, w in enumerate(values))
    return (values[0], step) if step and even else None


def loss(lost: Iterable[str], ending: str) -> str:
    """Return a sentence that lists the metadata lost in a file with this ending, or ""."""
    names = list(dict.fromkeys(lost))
    return f"Not carried over to {ending}: {listed(names)}." if names else ""


def listed(things: Sequence[str]) -> str:
    """Join one or more phrases as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(things[:-1]), things[-1]]))


def record_line(record: Record) -> str:
    """Return the provenance as one line of ASCII, for formats that can store only text."""
    return f"marlow = {compact(record)}"


def compact(record: Record) -> str:
    """Return the provenance as JSON without spaces."""
    return json.dumps(record, separators=(",", ":"))


def record_in(text: object) -> Record | None:
    """Return the last provenance that `record_line` or `compact` wrote in a text, or None."""
    with suppress(ValueError, IndexError):
        start = [found.start() for found in re.finditer('{"version":', str(text))][-1]
        return json.JSONDecoder().raw_decode(str(text), start)[0]
    return None


#: Braces delimit the headers of ENVI and EDF, so there a record has parentheses instead.
UNBRACED, BRACED = str.maketrans("{}", "()"), str.maketrans("()", "{}")


def combined(records: Sequence[Record], values: int) -> Record:
    """Merge the provenance of a file's images. ``values`` is their total number of values."""
    if len(records) == 1:
        return records[0]
    counts = {
        name: sum(each[name] for each in records) for name in ("values_filled", "values_screened")
    }
    estimators = sorted({name for each in records for name in each["estimators"]})
    fraction = counts["values_filled"] / values
    return records[0] | counts | {"fraction_filled": fraction, "estimators": estimators}


def merge_with_earlier_record(
    record: Record, earlier: object, values: int, again: int = 0
) -> Record:
    """Return the provenance of a result whose input was itself a result.

    Parameters
    ----------
    record
        The provenance of this run.
    earlier
        The provenance of the input. If it is not a valid record, ``record`` is returned unchanged.
    values
        The total number of values in the image.
    again
        The number of values that both runs filled.
    """
    if not isinstance(earlier, dict) or not isinstance(earlier.get("values_filled"), int):
        return record
    filled = min(record["values_filled"] + earlier["values_filled"] - again, values)
    lasting = {name: bool(record[name] or earlier.get(name)) for name in ("denoise", "match_noise")}
    counts = {"values_filled": filled, "fraction_filled": filled / values}
    return record | lasting | counts | {"runs": earlier.get("runs", 1) + 1}
