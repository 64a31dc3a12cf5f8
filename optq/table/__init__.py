"""A table of results that shows well in a terminal, a notebook, a spreadsheet and LaTeX. Text in it stays text."""

import csv
import io
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from optq.table import latex
from optq.table.latex import as_latex
from optq.table.text import (
    Simulated,
    Starred,
    aligned,
    as_html,
    cell,
    file_names,
    is_missing,
    printable,
    settings,
    within,
    written,
)

__all__ = [
    "Group",
    "Presented",
    "Simulated",
    "Table",
    "aligned",
    "cell",
    "file_names",
    "printable",
    "settings",
    "within",
    "written",
]

_STARTS_A_FORMULA = ("=", "+", "-", "@")  # in a spreadsheet


class Group(NamedTuple):
    """A heading above several neighbouring columns."""

    heading: str
    width: int


@dataclass(frozen=True, repr=False)
class Table:
    """`table["cost"]` is a column, and iterating gives each row as a dict, so `pandas.DataFrame(table)` works."""

    title: str
    columns: list[str]
    rows: list[list[Any]]
    digits: int = 6
    formats: Mapping[Any, Any] = field(default_factory=dict)  # by heading or position, where `digits` does not suit
    name: str = ""  # for its files, if the title holds a result
    groups: tuple[Group, ...] = ()  # together as wide as the table

    def __getitem__(self, column: str) -> list[Any]:
        if column not in self.columns:
            raise KeyError(f"{column!r} is not a column. They are: {', '.join(self.columns)}.")
        return [row[self.columns.index(column)] for row in self.rows]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return (dict(zip(self.columns, row)) for row in self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def numeric(self) -> list[bool]:
        return [not any(isinstance(row[i], str | bool) for row in self.rows) for i in range(len(self.columns))]

    @property
    def column_formats(self) -> list[int | str]:
        return [self.formats.get(i, self.formats.get(name, self.digits)) for i, name in enumerate(self.columns)]

    def cells(self) -> list[list[str]]:
        digits = self.column_formats
        return [list(map(cell, row, digits)) for row in self.rows]

    def __repr__(self) -> str:
        lines = [[cell(name) for name in self.columns], *self.cells()]
        for position in range(len(self.columns)):
            if any(isinstance(row[position], Starred) for row in self.rows):  # an asterisk hangs past the digits
                for line in lines:
                    line[position] += "" if line[position].endswith("*") else " "
        widths = [max(map(len, column)) for column in zip(*lines)]
        above, first = "", 0
        for heading, count in self.groups:
            room = sum(widths[first : first + count]) + 2 * (count - 1)
            widths[first] += max(0, len(heading) - room)
            above += cell(heading).center(room) + "  "
            first += count
        pads = [str.rjust if numeric else str.ljust for numeric in self.numeric]
        body = ["  ".join(pad(text, width) for pad, text, width in zip(pads, line, widths)) for line in lines]
        if self.groups:
            body.insert(0, above)
        return "\n".join([printable(self.title), *(line.rstrip() for line in body)])

    def _repr_html_(self) -> str:
        numeric = self.numeric
        styles = [f' style="text-align:{"right" if is_number else "left"}"' for is_number in numeric]
        head = "".join(f"<th{style}>{as_html(name)}</th>" for name, style in zip(self.columns, styles))
        head = f"<tr>{head}</tr>"
        if self.groups:
            spans = "".join(f'<th colspan="{width}">{as_html(heading)}</th>' for heading, width in self.groups)
            head = f"<tr>{spans}</tr>{head}"
        body = ""
        for row, gaps in zip(self.cells(), self._gaps()):
            texts = [_html_number(text, gap) if n else as_html(text) for text, gap, n in zip(row, gaps, numeric)]
            body += "<tr>" + "".join(f"<td{style}>{text}</td>" for text, style in zip(texts, styles)) + "</tr>"
        return f"<table><caption>{as_html(self.title)}</caption><thead>{head}</thead><tbody>{body}</tbody></table>"

    def to_csv(self) -> str:
        """With every digit. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(_csv_cell, row) for row in [self.columns, *self.rows])
        return text.getvalue()

    def csv_file(self) -> bytes:
        """A byte-order mark makes a spreadsheet read accents and Greek letters rightly."""
        text = self.to_csv()
        return text.encode("utf-8" if text.isascii() else "utf-8-sig")

    def to_latex(self) -> str:
        """A `tabular` for the booktabs package."""
        numeric = self.numeric
        alignment = "".join("r" if is_number else "l" for is_number in numeric)
        lines = [f"% {as_latex(self.title)}", rf"\begin{{tabular}}{{{alignment}}}", r"\toprule"]
        if self.groups:
            lines += _latex_groups(self.groups)
        lines += [" & ".join(map(as_latex, self.columns)) + r" \\", r"\midrule"]
        for row, gaps in zip(self.cells(), self._gaps()):
            texts = [
                latex.number(text) + _unseen_latex(gap) if is_number else as_latex(text)
                for text, gap, is_number in zip(row, gaps, numeric)
            ]
            lines.append(" & ".join(texts) + r" \\")
        return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])

    def _gaps(self) -> list[tuple[str, ...]]:
        """For each cell, the unseen text after it that brings its decimal point into line with its column's."""
        columns = []
        for texts, numeric in zip(zip(*self.cells()), self.numeric):
            ends = [re.fullmatch(r"-?[\d,]+(\.\d+|)(\*?)", text) if numeric else None for text in texts]
            longest = max((len(end[1]) for end in ends if end), default=0)
            full = ".".ljust(longest, "0") if longest else ""
            columns.append([full[len(end[1]) :] if end else "" for end in ends])
        return list(zip(*columns))


def _html_number(text: str, gap: str) -> str:
    unseen = gap.replace(".", "\u2008").replace("0", "\u2007")  # spaces as wide as a point and as a digit
    return as_html(text).replace("*", '<span style="display:inline-block;width:0">*</span>') + unseen


def _unseen_latex(gap: str) -> str:
    return rf"\phantom{{{gap}}}" if gap else ""


def _latex_groups(groups: tuple[Group, ...]) -> list[str]:
    headings, rules, first = [], "", 1
    for heading, width in groups:
        headings.append(rf"\multicolumn{{{width}}}{{c}}{{{as_latex(heading)}}}")
        if heading:
            rules += rf"\cmidrule(lr){{{first}-{first + width - 1}}}"
        first += width
    return [" & ".join(headings) + r" \\", rules]


def _csv_cell(value: Any) -> Any:
    if not isinstance(value, str):
        return None if is_missing(value) else value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(_STARTS_A_FORMULA) else text


class Presented:
    """A result that shows itself as an opening sentence, tables and notes, in a terminal or a notebook."""

    def headline(self) -> str:
        return ""

    def tables(self) -> list[Table]:
        raise NotImplementedError

    def displayed(self) -> list[Table]:
        """The tables as a reader sees them, where another layout suits the eye better than `tables` does."""
        return self.tables()

    def notes(self) -> list[str]:
        return []

    def body(self) -> list[Table | str]:
        """What follows the headline."""
        return [*self.displayed(), "\n".join(self.notes())]

    def blocks(self) -> list[Table | str]:
        """All that is shown, in order. A text may have several lines."""
        return [block for block in (self.headline(), *self.body()) if block]

    def __repr__(self) -> str:
        return printable("\n\n".join(map(str, self.blocks())))

    def _repr_html_(self) -> str:
        html = ""
        for block in self.blocks():
            if isinstance(block, Table):
                html += block._repr_html_()
            else:
                html += "".join(f"<p>{as_html(line)}</p>" for line in block.split("\n"))
        return html
