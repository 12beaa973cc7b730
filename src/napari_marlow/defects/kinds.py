"""The labels that `find_defects` gives, and the sentences that count them and what it left."""

from collections.abc import Sequence

from ..io.meaning import listed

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
_PLACES = {
    SPOT: "in pixels, tracks or spikes",
    LINE: "in lines, scars or blank frames",
    FIXED: "fixed on the detector",
}


def sentence(counts: Sequence[int]) -> str:
    """For the number of values that have each label, from 0."""
    parts = [f"{counts[kind]:,} {place}" for kind, place in _PLACES.items() if counts[kind]]
    if not (total := sum(counts[SPOT : FIXED + 1])):
        return (
            "Marked nothing, but the image may have defects."
            if doubts(counts)
            else "Found no defects."
        )
    return f"Found {total:,} bad value{'s' * int(total != 1)}: {listed(parts)}."


def doubts(counts: Sequence[int]) -> list[str]:
    """For the same numbers: why the search may be incomplete, and what to try."""
    left = dict(enumerate(counts))
    return [
        text.format(f"{left[kind]:,} values") for kind, text in _DOUBTS.items() if left.get(kind)
    ]
