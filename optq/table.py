"""A table of results that shows well in a terminal, a notebook, a spreadsheet and LaTeX. Text in it stays text."""

import csv
import html
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import Any

_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": "$<$", ">": "$>$",
    "|": "$|$", "[": "{[}", "]": "{]}", "*": "{*}", "≥": r"$\geq$", "≤": r"$\leq$", "×": r"$\times$", "·": r"$\cdot$",
    "−": "$-$", "∞": r"$\infty$", "–": "--", "—": "---", "…": r"\ldots{}", "’": "'", "µ": r"$\mu$",
    "€": r"\texteuro{}", "£": r"\pounds{}", **{sign: "\\" + sign for sign in "&%$#_{}"},
}  # fmt: skip
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi - pi rho varsigma sigma tau upsilon phi "
    "chi psi omega"
)
_LATEX |= {chr(0x3B1 + i): f"$\\{name}$" for i, name in enumerate(_GREEK.split()) if name != "-"}
_LATEX |= {letter: "$\\" + _LATEX[letter.lower()][2:].capitalize() for letter in "ΓΔΘΛΞΠΣΦΨΩ"}


def printable(text: str) -> str:
    """Without the control characters that could steer a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", " ", text)


def cell(value: Any, digits: int | str = 6) -> str:
    """A float gets so many significant digits, or a format such as ".1f"."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        text = format(value, digits if isinstance(digits, str) else f".{digits}g")
        whole = isinstance(digits, int) and "e+" in text and abs(value) < 1e12  # 14591 reads better than 1.459e+04
        return f"{value:.0f}" if whole else text.replace("inf", "∞")
    return printable(str(value))


@dataclass(frozen=True, repr=False)
class Table:
    """`table["cost"]` is a column, and iterating gives each row as a dict, so `pandas.DataFrame(table)` works."""

    title: str
    columns: list[str]
    rows: list[list[Any]]
    digits: int = 6
    formats: dict[str, str] = field(default_factory=dict)  # for the columns that `digits` does not suit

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

    def cells(self) -> list[list[str]]:
        digits = [self.formats.get(column, self.digits) for column in self.columns]
        return [list(map(cell, row, digits)) for row in self.rows]

    def __repr__(self) -> str:
        lines, numeric = [[cell(name) for name in self.columns], *self.cells()], self.numeric
        widths = [max(map(len, column)) for column in zip(*lines)]
        padded = ([(str.rjust if n else str.ljust)(c, w) for c, w, n in zip(line, widths, numeric)] for line in lines)
        return "\n".join([printable(self.title), *("  ".join(line).rstrip() for line in padded)])

    def _repr_html_(self) -> str:
        styles = [f' style="text-align:{"right" if numeric else "left"}"' for numeric in self.numeric]

        def line(tag: str, cells: list[str]) -> str:
            return "<tr>" + "".join(f"<{tag}{s}>{html.escape(c)}</{tag}>" for c, s in zip(cells, styles)) + "</tr>"

        body = "".join(line("td", row) for row in self.cells())
        head = f"<caption>{html.escape(self.title)}</caption><thead>{line('th', self.columns)}</thead>"
        return f"<table>{head}<tbody>{body}</tbody></table>"

    def to_csv(self) -> str:
        """With every digit. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

        def safe(value: Any) -> Any:
            if isinstance(value, str):
                return "'" * printable(value).lstrip().startswith(("=", "+", "-", "@")) + printable(value)
            return None if isinstance(value, float) and math.isnan(value) else value

        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(safe, row) for row in [self.columns, *self.rows])
        return text.getvalue()

    def to_latex(self) -> str:
        """A `tabular` for the booktabs package."""

        def line(cells: list[str], numeric: list[bool]) -> str:
            return " & ".join(_latex_number(c) if n else _latex(c) for c, n in zip(cells, numeric)) + r" \\"

        numeric = self.numeric
        return "\n".join([
            f"% {_latex(self.title)}",
            rf"\begin{{tabular}}{{{''.join('lr'[n] for n in numeric)}}}",
            r"\toprule", line(self.columns, [False] * len(numeric)), r"\midrule",
            *(line(row, numeric) for row in self.cells()),
            r"\bottomrule", r"\end{tabular}", "",
        ])  # fmt: skip


def _latex(text: str) -> str:
    def one(letter: str) -> str:
        if letter in _LATEX or letter.isascii() or ("À" <= letter <= "ÿ" and letter not in "ÐÞðþ"):
            return _LATEX.get(letter, letter)
        plain = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
        return _latex(plain) or f"{{[U+{ord(letter):04X}]}}"  # pdfLaTeX stops at a letter that it has no font for

    return "".join(map(one, unicodedata.normalize("NFC", printable(text).replace("\n", " "))))


def _latex_number(text: str) -> str:
    if not text[-1].isdigit():
        return _latex(text)
    return "$" + re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", text) + "$"


class Presented:
    """A result that shows itself as an opening sentence, tables and notes, in a terminal or a notebook."""

    def headline(self) -> str:
        return ""

    def tables(self) -> list[Table]:
        raise NotImplementedError

    def notes(self) -> list[str]:
        return []

    def __repr__(self) -> str:
        parts = [self.headline(), *map(repr, self.tables()), "\n".join(self.notes())]
        return printable("\n\n".join(filter(None, parts)))

    def _repr_html_(self) -> str:
        first, *notes = (f"<p>{html.escape(text)}</p>" * bool(text) for text in [self.headline(), *self.notes()])
        return "".join([first, *(table._repr_html_() for table in self.tables()), *notes])


def aligned(largest: float, digits: int = 9) -> str:
    """The format that gives `largest` so many digits, and lines up the decimal points of smaller numbers."""
    plain = 1e-3 < abs(largest) < 10.0**digits
    return f".{max(0, digits - 1 - math.floor(math.log10(abs(largest))))}f" if plain else f".{digits}g"


def settings(values: dict[str, Any]) -> str:
    """Such as "spares = 3, service_rate = 1.5"."""
    return ", ".join(f"{name} = {cell(value)}" for name, value in values.items())


def file_names(texts: Iterable[str]) -> list[str]:
    """A distinct name for each text that is safe on any file system."""
    names: list[str] = []
    for text in texts:
        letters = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
        stem = re.sub("[^a-z0-9]+", "_", letters.lower())[:60].strip("_") or "unnamed"
        stem += "_" * bool(re.fullmatch(r"con|prn|aux|nul|com\d|lpt\d", stem))  # reserved on Windows
        names.append(next(name for k in count(1) if (name := stem + f"_{k}" * (k > 1)) not in names))
    return names
