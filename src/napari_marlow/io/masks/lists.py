"""Masks that list their pixels, in CSV or text, as spreadsheets and editors save them."""

import csv
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...job.axes import letter_of_label
from ...job.layout import Layout
from ...job.units import unit_name
from ..picture import Picture
from ..text import read_lines
from .places import blank, number_of

#: Tried in turn on the header. None stands for any run of spaces.
SEPARATORS = ("\t", ";", ",", "|", None)
#: The columns of an ImageJ table that count from 1.
_IMAGEJ = {"Slice", "Frame", "Ch"}


@dataclass(frozen=True)
class Coordinates:
    """For each axis's letter, an index for each pixel; and the line on which each pixel stands."""

    indices: dict[str, list[int]]
    lines: list[int]

    def draw(self, image: Picture, layout: Layout) -> np.ndarray:
        at = {}
        for letter, indices in self.indices.items():
            axis = number_of(letter, image, layout, self.indices)
            length = 1 if axis is None else layout.shape[axis]
            if length == 1 and letter not in "yx":
                continue
            for index, line in zip(indices, self.lines, strict=True):
                if not 0 <= index < length:
                    raise ValueError(
                        f"line {line} has {letter} = {index}, and the image's {letter} runs from 0 "
                        f"to {length - 1}. Count pixels from 0, with x along the columns."
                    )
            at[axis] = indices
        marks = blank(layout, at)
        marks[tuple(np.array(at.get(axis, 0), int) for axis in range(marks.ndim))] = True
        return marks


def read(path: Path) -> Coordinates:
    lines = read_lines(path)
    start, separator, columns = _header(lines)
    found = Coordinates({letter: [] for letter in columns}, [])
    width = len(_cells(lines[start], separator))
    for number, cells in _rows(lines, start, separator):
        if any(cells[width:]):
            raise ValueError(
                f"line {number} has more cells than the header, so its columns are ambiguous. "
                "Give each a name, and write numbers with no commas."
            )
        for letter, (place, first) in columns.items():
            text = cells[place] if place < len(cells) else ""
            index = _index(text, separator, f"line {number} has {letter}")
            found.indices[letter].append(index - first)
        found.lines.append(number)
    return found


def _rows(lines: list[str], start: int, separator: str | None) -> Iterator[tuple[int, list[str]]]:
    """The cells under a header, with their lines' numbers. A quoted cell may span several."""
    numbered = enumerate(lines[start + 1 :], start + 2)
    for number, line in numbered:
        while re.search(r'(^|[\s;,|])"[^"]*$', line) and line.count('"') % 2:
            if (more := next(numbered, None)) is None:
                raise ValueError(f"line {number} opens a quotation that never ends.")
            line += f" {more[1]}"
        # A spreadsheet's error, such as #N/A, is no comment.
        comment = re.match(r"\s*#(?![A-Z/0]+[!?]|N/A)", line)
        if not comment and line != lines[start] and any(cells := _cells(line, separator)):
            yield number, cells


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip("\"'") for cell in line.split()]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip().strip("'()[]=\"") for cell in cells]


def _header(lines: list[str]) -> tuple[int, str | None, dict[str, tuple[int, int]]]:
    """Its line, its separator, and for each axis the column and the number that counts as 0."""
    for number, line in enumerate(lines[:100]):
        for separator in SEPARATORS:
            cells = _cells(line.lstrip("#% "), separator)
            letters = [_letter(cell, cells) for cell in cells]
            if "x" not in letters or "y" not in letters or (separator is None and len(cells) > 8):
                continue
            for letter in set("yxztc") & set(letters):
                if letters.count(letter) > 1:
                    raise ValueError(f"line {number + 1} has two columns for {letter}. Keep one.")
            for cell, letter in zip(cells, letters, strict=True):
                units = list(filter(None, map(unit_name, re.split(r"[\W_]+", cell)[1:])))
                if letter in ("x", "y") and units:
                    raise ValueError(f"its column {cell!r} is in {units[0]}s. Give pixels.")
            imagej = not cells[0]  # Its tables start with a column that has no name.
            return (
                number,
                separator,
                {
                    letter: (place, int(imagej and cell in _IMAGEJ))
                    for place, (cell, letter) in enumerate(zip(cells, letters, strict=True))
                    if letter
                },
            )
    raise ValueError(
        "it doesn't say which column is x and which is y. Add a first line that names them: "
        "'x,y' if the image's column comes first, or 'y,x' if its row does."
    )


def _letter(cell: str, cells: list[str]) -> str:
    axes = [each for each in cells if re.fullmatch(r"axis-\d", each)]
    if cell in axes:  # napari's own points
        return dict(zip(axes[::-1], "xyz", strict=False)).get(cell, "")
    letter = letter_of_label(cell)
    # A table may number its own rows, too.
    has_own = any(re.split(r"[\W_]+", other.lower())[0] == letter for other in cells)
    return "" if has_own and re.split(r"[\W_]+", cell.lower())[0] != letter else letter


def _index(text: str, separator: str | None, where: str) -> int:
    """The pixel that a number lies in. ImageJ puts the middle of pixel 3 at 3.5, others at 3."""
    marks = r"[.,]" if separator == ";" else ","
    if re.fullmatch(rf"[1-9]\d{{0,2}}{marks}\d{{3}}", text):
        raise ValueError(
            f"{where} = {text!r}, which may be thousands or a fraction. Write whole pixels with "
            "no separator."
        )
    try:
        return math.ceil(float(re.sub("[ ']", "", text).replace(",", ".")) - 0.5)
    except (ValueError, OverflowError):
        raise ValueError(f"{where} = {text[:40]!r}, which is not a number.") from None
