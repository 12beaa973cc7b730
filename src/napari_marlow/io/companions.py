"""Find and name companion (sidecar) files, such as world files, which describe an image file."""

import re
from collections.abc import Iterator
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple


class Kind(Enum):
    """The content of a companion file, which decides whether it is copied beside a result."""

    #: The position on the map. Its ending follows the image's format.
    WORLD = auto()
    #: The map projection.
    PROJECTION = auto()
    #: GDAL's further metadata, whose statistics would be false after a fill.
    GDAL = auto()
    #: GDAL's mask of valid pixels.
    MASK = auto()
    #: Overviews and statistics, which would be false after a fill.
    DERIVED = auto()
    #: Acquisition data that only the readers of the image's own format look for.
    NOTES = auto()


class Pattern(NamedTuple):
    """The rule for a companion's name.

    The ending is added to the image's whole name if ``after_name`` is true, and otherwise to its
    stem.
    """

    ending: str
    kind: Kind
    formats: tuple[str, ...]
    after_name: bool = False

    def beside(self, image: Path) -> Path:
        """Return the path that this companion has beside an image file."""
        return image.with_name((image.name if self.after_name else image.stem) + self.ending)


#: The kinds that also apply to uncertainty maps and masks, which share the image's grid.
GRID_KINDS = (Kind.WORLD, Kind.PROJECTION)
_MAPS = ("tiff", "png", "photo")
#: The usual world file of each format that is written.
WORLD_ENDINGS = {"tiff": ".tfw", "png": ".pgw"}
PATTERNS = (
    *(Pattern(end, Kind.WORLD, ("tiff",)) for end in (".tfw", ".tifw", ".tiffw")),
    *(Pattern(end, Kind.WORLD, ("png",)) for end in (".pgw", ".pngw")),
    *(Pattern(end, Kind.WORLD, ("photo",)) for end in (".jgw", ".jpgw", ".bpw")),
    Pattern(".wld", Kind.WORLD, _MAPS),
    Pattern(".prj", Kind.PROJECTION, _MAPS),
    Pattern(".aux.xml", Kind.GDAL, _MAPS, after_name=True),
    Pattern(".msk", Kind.MASK, _MAPS, after_name=True),
    *(Pattern(end, Kind.DERIVED, _MAPS, after_name=True) for end in (".ovr", ".msk.ovr")),
    Pattern(".sta", Kind.DERIVED, ("envi",)),
    *(Pattern(end, Kind.NOTES, ("tiff",)) for end in (".rpb", "_rpc.txt", ".imd")),
    Pattern(".mdoc", Kind.NOTES, ("mrc", "tiff"), after_name=True),
    *(Pattern(end, Kind.NOTES, ("mrc",)) for end in (".tlt", ".rawtlt")),
)


def existing(image: Path, format: str) -> Iterator[tuple[Path, Pattern]]:
    """Yield each companion that lies beside an image file of some format."""
    for pattern in PATTERNS:
        if format in pattern.formats:
            cases = (pattern, pattern._replace(ending=pattern.ending.upper()))
            if found := next((p for case in cases if (p := case.beside(image)).is_file()), None):
                yield found, pattern


def find(image: Path, format: str) -> tuple[Path, ...]:
    """Return the companions of an image file."""
    return tuple(path for path, _ in existing(image, format))


def pattern_of(companion: Path) -> Pattern:
    """Return the pattern by which a companion was found."""
    matches = [each for each in PATTERNS if companion.name.lower().endswith(each.ending)]
    return max(matches, key=lambda pattern: len(pattern.ending))


def name_beside(companion: Path, result: Path, format: str, same_format: bool) -> Path | None:
    """Return the path of a companion's copy beside a result, or None if it is not copied.

    ``format`` is the result's format, and ``same_format`` says whether the input has it too.
    """
    pattern = pattern_of(companion)
    if pattern.kind is Kind.DERIVED:
        return None
    if same_format:
        return pattern.beside(result)
    if format not in WORLD_ENDINGS or pattern.kind in (Kind.MASK, Kind.NOTES):
        return None
    if pattern.kind is Kind.WORLD:
        return result.with_suffix(WORLD_ENDINGS[format])
    return pattern.beside(result)


def without_statistics(gdal_xml: bytes) -> bytes:
    """Remove the statistics and the histograms from the content of a .aux.xml file."""
    stale = rb'\s*(<MDI key="STATISTICS_[^>]*>[^<]*</MDI>|<Histograms>.*?</Histograms>)'
    return re.sub(stale, b"", gdal_xml, flags=re.DOTALL)


def record_beside(result: Path) -> Path:
    """Return the hidden file in which a batch keeps the provenance that a result can't hold."""
    return result.with_name(f".{result.name}.marlow.json")
