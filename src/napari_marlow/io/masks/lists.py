"""Masks that list their pixels, in CSV or text, as spreadsheets and editors save them."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ...job.array_types import Array
from ...job.axes import letter_of_label
from ...job.derived import shape_of
from ...job.layout import Box, Layout
from ...job.units import unit_name
from ..picture import Picture
from ..text import read_lines
from . import tables
from .drawing import axis_number, drawn

#: The columns that ImageJ counts from 1, and some that only its tables have.
_IMAGEJ_PLANES = ("Slice", "Frame", "Ch")
_IMAGEJ_MEASURES = {"area", "mean", "stddev", "min", "max", "intden", "rawintden", "xm", "ym"}
#: Indices are limited to this, so that an absurd number still fits in 64 bits.
MAX_INDEX = 2**53


@dataclass(frozen=True)
class Coordinates:
    """The pixels that a list names.

    Attributes
    ----------
    indices
        The index of every pixel along each axis. The keys are axis letters. napari's points use
        numbers for the axes before the plane, where "1" is the last of those axes.
    lines
        The line number of each pixel in the file.
    ambiguous_columns
        The title of each column that may count from 0 or from 1, by its axis letter.
    """

    indices: dict[str, np.ndarray]
    lines: np.ndarray
    ambiguous_columns: dict[str, str]

    def draw(self, image: Picture, layout: Layout) -> Array:
        """Return a boolean array that broadcasts to the image and is True at the listed pixels."""
        at = {}
        for letter, indices in self.indices.items():
            axis = self._axis(letter, image, layout)
            if axis is None or (layout.shape[axis] == 1 and letter not in "yx"):
                continue
            if letter in self.ambiguous_columns:
                raise ValueError(
                    f"its column {self.ambiguous_columns[letter]!r} may count from 1, as in "
                    f"ImageJ, or from 0. Count from 0 and name it {letter!r}, or save the table "
                    "from ImageJ with its row numbers."
                )
            outside = np.flatnonzero((indices < 0) | (indices >= layout.shape[axis]))
            if len(outside):
                name = image.names[axis] or f"axis {axis}" if letter.isdecimal() else letter
                raise ValueError(
                    f"line {self.lines[outside[0]]} has {name} = {indices[outside[0]]}, and the "
                    f"image's {name} runs from 0 to {layout.shape[axis] - 1}. Count pixels from 0, "
                    "with x along the columns."
                )
            if axis in at:
                raise ValueError(f"two of its columns stand for the image's axis {axis}. Keep one.")
            at[axis] = indices
        return drawn(layout, at, partial(_marks_in, at))

    def _axis(self, letter: str, image: Picture, layout: Layout) -> int | None:
        if not letter.isdecimal():
            return axis_number(letter, image, layout, self.indices)
        # napari shows the axes of length 1 or not, depending on the reader.
        leading = [n for n, name in enumerate(image.names) if name not in ("y", "x", "s")]
        count = sum(map(str.isdecimal, self.indices))
        if count != len(leading):
            leading = [axis for axis in leading if layout.shape[axis] > 1]
        if count < len(leading):  # The channels were split into layers, or this is one plane.
            return (
                axis_number("z", image, layout, "yxz")
                if count == 1
                else _refuse_ambiguous_axes(image)
            )
        return leading[-int(letter)] if int(letter) <= len(leading) else None


def _refuse_ambiguous_axes(image: Picture) -> int:
    raise ValueError(
        f"its points have fewer axes than the image, of shape {image.data.shape}. Name the columns "
        "t, z, c, y and x."
    )


def _marks_in(at: dict[int, np.ndarray], box: Box) -> np.ndarray:
    inside = np.logical_and.reduce(
        [(indices >= box[axis].start) & (indices < box[axis].stop) for axis, indices in at.items()]
    )
    marks = np.zeros(shape_of(box), bool)
    index = (at[a][inside] - part.start if a in at else 0 for a, part in enumerate(box))
    marks[tuple(index)] = True
    return marks


def read(path: Path) -> Coordinates:
    """Read a list of pixels from a text file whose header names the columns."""
    lines = read_lines(path)
    start, separator, header, letters = _header(lines)
    table = tables.read_table(lines, start, separator)
    columns = {letter: column for column, letter in enumerate(letters) if letter}
    numbers = {
        letter: _numbers(table.column(column), table.lines, separator, header[column], letter)
        for letter, column in columns.items()
    }
    # ImageJ puts the middle of pixel 3 at 3.5, and other programs put it at 3.
    indices = {letter: np.ceil(each - 0.5).astype(np.int64) for letter, each in numbers.items()}
    ambiguous_columns, signs = {}, _signs_of_imagej(header, table, numbers)
    for letter, column in columns.items():
        if header[column].title() in _IMAGEJ_PLANES and indices[letter].min(initial=1) > 0:
            if signs > 1:
                indices[letter] -= 1
            elif signs == 1:
                ambiguous_columns[letter] = header[column]
    return Coordinates(indices, np.array(table.lines), ambiguous_columns)


def _signs_of_imagej(header: list[str], table: tables.Table, numbers: dict[str, np.ndarray]) -> int:
    """Count the independent signs that ImageJ wrote a table, and so counted its planes from 1."""
    is_spelled_so = {"X", "Y"} <= set(header) and not set(_IMAGEJ_PLANES).isdisjoint(header)
    # pandas too starts with a column that has no name, but counts its rows from 0.
    has_row_numbers = not header[0] and (is_spelled_so or table.column(0)[:1] == ["1"])
    has_measures = len(_IMAGEJ_MEASURES & {cell.lower() for cell in header}) > 1 or "Area" in header
    has_centres = all((numbers[letter] % 1 == 0.5).all() for letter in "xy")
    return sum(map(bool, [is_spelled_so, has_row_numbers, has_measures, has_centres]))


def _header(lines: list[str]) -> tuple[int, str | None, list[str], list[str]]:
    """Return the header's line, its separator, its cells, and the axis of each cell or ""."""
    for number, line in enumerate(lines[:100]):
        for separator in tables.SEPARATORS:
            cells = tables.cells_of(line.lstrip("#% "), separator)
            letters = _letters(cells)
            if "x" not in letters or "y" not in letters or (separator is None and len(cells) > 8):
                continue
            for letter in set(letters) - {""}:
                if letters.count(letter) > 1:
                    raise ValueError(f"line {number + 1} has two columns for {letter}. Keep one.")
            for cell, letter in zip(cells, letters, strict=True):
                words = re.split(r"[\W_]+", cell)[1:4] if letter in ("x", "y") else []
                if units := list(filter(None, map(unit_name, words))):
                    raise ValueError(f"its column {cell!r} is in {units[0]}s. Give pixels.")
            return number, separator, cells, letters
    raise ValueError(
        "it doesn't say which column is x and which is y. Add a first line that names them: "
        "'x,y' if the image's column comes first, or 'y,x' if its row does."
    )


def _letters(cells: list[str]) -> list[str]:
    """Return the axis that each cell of a header names, or ""."""
    points = [re.fullmatch(r"axis[-_ ]?(\d)", cell, re.IGNORECASE) for cell in cells]
    if numbers := [int(found[1]) for found in points if found]:  # napari's own points
        last = max(numbers)
        names = {last: "x", last - 1: "y"}
        return [names.get(int(p[1]), str(last - 1 - int(p[1]))) if p else "" for p in points]
    words = [re.split(r"[\W_]+", cell.lower())[0] for cell in cells]
    letters, own = map(letter_of_label, cells), set(words)
    # A table may number its own rows too, in a column named "row".
    return [
        "" if letter in own and word != letter else letter
        for letter, word in zip(letters, words, strict=True)
    ]


def _numbers(
    cells: list[str], lines: list[int], separator: str | None, title: str, letter: str
) -> np.ndarray:
    """Return a column as floats. Plain numbers are converted all at once."""
    marks = "[.,]" if separator == ";" else ","
    thousands, text = re.compile(rf"^[1-9]\d{{0,2}}{marks}\d{{3}}$", re.MULTILINE), "\n".join(cells)
    if not thousands.search(text) and "_" not in text:
        with suppress(ValueError):
            values = np.array([cell.replace(",", ".") for cell in cells], float)
            if (np.abs(values) < MAX_INDEX).all():
                return values
    name = title if letter.isdecimal() else letter
    return np.array(
        [
            _number(cell, thousands, f"line {line} has {name}")
            for cell, line in zip(cells, lines, strict=True)
        ]
    )


def _number(text: str, thousands: re.Pattern[str], where: str) -> float:
    if thousands.search(text):
        raise ValueError(
            f"{where} = {text!r}, which may be thousands or a fraction. Write whole pixels with "
            "no separator."
        )
    with suppress(ValueError):
        number = float(re.sub("[ ']", "", text).replace(",", "."))
        if "_" not in text and math.isfinite(number):
            return max(-MAX_INDEX, min(number, MAX_INDEX))
    raise ValueError(
        f"{where} = {text[:40]!r}, which is not a number. Correct or remove that line."
    )
