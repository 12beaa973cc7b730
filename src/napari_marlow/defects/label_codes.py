"""The labels that `find_defects` returns, and the messages that summarise a search."""

from collections.abc import Sequence

SPOT, LINE, FIXED = 1, 2, 3
#: Labels for suspect values that are not marked as defects. They are counted and then set to 0.
OUTLIER, PEAK, BLANK, UNTESTED = 4, 5, 6, 7
COUNT = UNTESTED + 1
_WARNINGS = {
    OUTLIER: (
        "{} that differ strongly from their surroundings were left unmarked, because they may be "
        "single photons or real detail. If they are defects, search again with a sensitivity of 4, "
        "or search three or more frames together."
    ),
    PEAK: (
        "{} in narrow peaks that no neighbouring spectrum shares were left unmarked, because they "
        "have the shape of real spectral lines or occur often in their band. If they are cosmic "
        "rays, search again with a sensitivity of 4."
    ),
    BLANK: (
        "{} in blank frames were left unmarked, because the frames are treated as unrelated "
        "images. To detect and fill them, set the axis of the frames as the stack axis."
    ),
    UNTESTED: (
        "{} could not be judged, because too few values around them are known. Check which axes "
        "are the rows and the columns, or mark any defects there in a mask."
    ),
}
_KINDS = {
    SPOT: "hot pixels, cosmic rays or spikes",
    LINE: "bad lines or blank frames",
    FIXED: "fixed faults of the detector",
}


def sentence(counts: Sequence[int], pixels: Sequence[int] | None = None) -> str:
    """Return a sentence that summarises the detected defects.

    ``counts[label]`` is the number of values with that label. If the numbers of ``pixels`` are
    given too, they are reported instead.
    """
    numbers, unit = (counts, "value") if pixels is None else (pixels, "pixel")
    found = {name: numbers[kind] for kind, name in _KINDS.items() if numbers[kind]}
    if not found:
        if doubts(counts):
            return "Marked nothing, but the image may have defects."
        return "Found no defects."
    total = sum(found.values())
    start = f"Found {total:,} defective {unit if total == 1 else unit + 's'}"
    if len(found) == 1:
        return f"{start} ({next(iter(found))})."
    return f"{start} ({'; '.join(f'{name}: {count:,}' for name, count in found.items())})."


def doubts(counts: Sequence[int]) -> list[str]:
    """Return warnings that say why a search may be incomplete, and what to try.

    ``counts[label]`` is the number of values with that label.
    """
    left = dict(enumerate(counts))
    return [
        text.format(f"{left[kind]:,} values") for kind, text in _WARNINGS.items() if left.get(kind)
    ]
