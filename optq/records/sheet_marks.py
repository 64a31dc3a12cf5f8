"""What the XML of a sheet says beside its values: how far it reaches, its merged cells, and its hidden rows."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.parsers import expat

import numpy as np

from optq.records.column import Column

MAX_ROWS_OF_A_SHEET = 2**20


class Merge(NamedTuple):
    """The cell at `column` of the line `first` reaches down to the line `last`. Columns count from 0."""

    column: int
    first: int
    last: int


@dataclass
class Marks:
    """`height` and `width` reach to the furthest cell with a value. With `hides_errors`, errors are read as empty."""

    height: int = 0
    width: int = 0
    merges: list[Merge] = field(default_factory=list)
    hidden: list[int] = field(default_factory=list)
    hides_errors: bool = False
    first_column: int = 0  # of the rows as they are read

    def notes(self, columns: Mapping[str, Column], positions: Mapping[str, int]) -> list[str]:
        notes = []
        for name, column in columns.items():
            lasts = [merge.last for merge in self.merges if merge.column - self.first_column == positions[name]]
            if (merged := np.isin(column.lines, lasts)).any():
                notes.append(
                    f"In '{column.name}', a merged cell counts for each of its rows, down to {column.listed(merged)}."
                )
            if self.hides_errors and "" in column.cells:
                notes.append(
                    f"'{column.name}' has empty cells, and in this format an error such as #N/A is read as one. To "
                    "tell them apart, save the workbook as .xlsx."
                )
        return notes


def xlsx_marks(xml: bytes) -> Marks:
    """The cells themselves give the size, since the `dimension` that a sheet declares may be absent or wrong."""
    marks = Marks()
    places = re.finditer(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Za-z]+)(\d+)["'][^>]*(?<!/)>(?!</)""", xml)
    columns = set()
    for place in places:
        columns.add(place[1])
        marks.height = max(marks.height, int(place[2]))
    marks.width = max(map(_column_number, columns), default=0)
    rows = re.findall(rb"""<(?:\w+:)?row\s([^>]*\bhidden=["'](?:1|true)["'][^>]*)>""", xml) if b"hidden=" in xml else []
    marks.hidden = [int(number[1]) for row in rows if (number := re.search(rb"""\br=["'](\d+)""", row))]
    return marks


def _column_number(letters: bytes) -> int:
    """1 for A, and 27 for AA."""
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters.upper())))


def ods_marks(xml: bytes) -> dict[str, Marks]:
    """By the sheets' names. Rows and cells come with a number of repeats, so a few bytes can stand for billions."""
    sheets: dict[str, Marks] = {}
    marks = Marks()
    first = last = column = 0  # the lines of the present row, and the cells before the present one

    def on_element(tag: str, attributes: dict[str, str]) -> None:
        nonlocal marks, first, last, column
        if tag == "table:table":
            marks = sheets.setdefault(attributes.get("table:name", ""), Marks())
            last = 0
        elif tag == "table:table-row":
            first, last, column = last + 1, last + int(attributes.get("table:number-rows-repeated", 1)), 0
            if attributes.get("table:visibility", "visible") != "visible":
                marks.hidden += range(first, min(last, MAX_ROWS_OF_A_SHEET) + 1)
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            if (span := int(attributes.get("table:number-rows-spanned", 1))) > 1:
                marks.merges.append(Merge(column, first, first + span - 1))
            column += int(attributes.get("table:number-columns-repeated", 1))
            if any(name.endswith(("value", "value-type", "formula")) for name in attributes):
                marks.height, marks.width = max(marks.height, last), max(marks.width, column)

    parser = expat.ParserCreate()
    parser.StartElementHandler = on_element
    parser.Parse(xml, True)
    return sheets
