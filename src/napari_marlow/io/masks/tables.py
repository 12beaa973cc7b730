"""Split lines of text into the cells of a table, whichever program saved them."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

#: The separators that are tried in turn on a header. None stands for any run of spaces.
SEPARATORS = ("\t", ";", ",", "|", None)
#: A line with none of these is split without the rules for quotations, comments and brackets.
_SPECIAL = re.compile(r"""["'()\[\]=#]""")
#: A comment starts with #, but a spreadsheet's error value, such as #N/A, is not a comment.
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A)")


@dataclass(frozen=True)
class Table:
    """The cells under a header, row after row in one list, and the number of each row's line."""

    cells: list[str]
    width: int
    lines: list[int]

    def column(self, index: int) -> list[str]:
        """Return the cells of one column, counting columns from 0."""
        return self.cells[index :: self.width]


def cells_of(line: str, separator: str | None) -> list[str]:
    """Split one line, and strip each cell of its spaces, quotes and brackets."""
    if separator is None:
        return [cell.strip("\"'") for cell in line.split()]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        raise ValueError(
            "one of its cells is too long for a list of pixels. Check that it is the right file."
        ) from None
    return [cell.strip().strip("'()[]=\"") for cell in cells]


def read_table(lines: list[str], start: int, separator: str | None) -> Table:
    """Read the rows below the header ``lines[start]``. A separator of None means spaces."""
    header = cells_of(lines[start].lstrip("#% "), separator)
    table, is_short = Table([], len(header), []), True
    for number, cells in _rows(lines, start, separator):
        if len(cells) != table.width:
            if any(cells[table.width :]):
                raise ValueError(
                    f"line {number} has more cells than the header, so its columns are ambiguous. "
                    "Give each a name, and write numbers with no commas."
                )
            is_short &= len(cells) < table.width
            cells = [*cells, *[""] * table.width][: table.width]
        else:
            is_short = False
        table.cells.extend(cells)
        table.lines.append(number)
    if table.lines and is_short and not header[0]:
        raise ValueError(
            "its header starts with an empty cell, and every row has fewer cells, so its columns "
            "are ambiguous. Remove that cell, or put the row numbers back."
        )
    return table


def _rows(lines: list[str], start: int, separator: str | None) -> Iterator[tuple[int, list[str]]]:
    """Yield each row with the number of its line. A quoted cell may span several lines."""
    numbered = enumerate(lines[start + 1 :], start + 2)
    for number, line in numbered:
        if line == lines[start]:
            continue
        if not _SPECIAL.search(line):
            cells = line.split(separator)
            if " " in line or "\t" in line:
                cells = [cell.strip() for cell in cells]
        elif _COMMENT.match(line):
            continue
        else:
            cells = cells_of(_with_rest_of_quotation(line, number, numbered), separator)
        if any(cells):
            yield number, cells


def _with_rest_of_quotation(line: str, number: int, more: Iterator[tuple[int, str]]) -> str:
    parts, opening = [line], line.rfind('"')
    is_open = line.count('"') % 2 and (opening == 0 or line[opening - 1] in " \t;,|")
    while is_open:
        if (following := next(more, None)) is None:
            raise ValueError(
                f"line {number} opens a quotation that never ends. Close or remove it."
            )
        parts.append(following[1])
        is_open = not following[1].count('"') % 2
    return " ".join(parts)
