"""The labels that `find_defects` gives, and the sentences that count them and what it left."""

from collections.abc import Sequence

SPOT, LINE, FIXED = 1, 2, 3
#: Values that are left, but are not known to be good. These labels are counted, and then set to 0.
OUTLIER, PEAK, BLANK, UNJUDGED = 4, 5, 6, 7
COUNT = UNJUDGED + 1
_DOUBTS = {
    OUTLIER: (
        "{} that stand far out from their surroundings were left, as they may be single photons "
        "or real detail. If they are defects, search again with a sensitivity of 4, or search "
        "three or more frames together."
    ),
    PEAK: (
        "{} in narrow peaks that no neighbouring spectrum shares were left, as they have the shape "
        "of real lines or recur in their band. If they are cosmic rays, search again with a "
        "sensitivity of 4."
    ),
    BLANK: (
        "{} in blank frames were left, as the frames are taken for unrelated images. To find and "
        "fill them, name the axis of the frames as the stack axis."
    ),
    UNJUDGED: (
        "{} could not be judged, as too few known values lie around them. Check which axes are the "
        "rows and the columns, or mark any defects there in a mask."
    ),
}
_KINDS = {
    SPOT: "hot pixels, cosmic rays or spikes",
    LINE: "bad lines or blank frames",
    FIXED: "fixed faults of the detector",
}


def sentence(counts: Sequence[int], pixels: Sequence[int] | None = None) -> str:
    """Say what was found, given the number of values that have each label, from 0.

    If the numbers of pixels are given too, those are what is reported.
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
    """For the same numbers: why the search may be incomplete, and what to try."""
    left = dict(enumerate(counts))
    return [
        text.format(f"{left[kind]:,} values") for kind, text in _DOUBTS.items() if left.get(kind)
    ]
