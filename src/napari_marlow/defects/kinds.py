"""The labels that `find_defects` gives, and the sentence that counts them."""

from collections.abc import Sequence

from ..io.meaning import listed

SPOT, LINE, FIXED = 1, 2, 3
_PLACES = {
    SPOT: "in pixels, tracks or spikes",
    LINE: "in lines or scars",
    FIXED: "fixed on the detector",
}


def sentence(counts: Sequence[int]) -> str:
    """For the number of values that have each label, from 0."""
    parts = [f"{counts[kind]:,} {place}" for kind, place in _PLACES.items() if counts[kind]]
    if not (total := sum(counts[1:])):
        return "Found no defects."
    return f"Found {total:,} bad value{'s' * int(total != 1)}: {listed(parts)}."
