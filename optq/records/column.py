"""One column of a file, as text, which can say where a bad cell stands."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from optq.errors import InputError, Mistake, shown

MAX_NAMED = 8  # bad rows named in one message
SKIP_HINT = 'To leave out such rows, give missing = "skip".'
DITTO_MARKS = {'"', "''", "”", "“", "〃", "ditto"}
MISSING = {"", "-", "--", "?", "n/a", "n.a", "na", "nan", "nat", "<na>", "none", "null", "\\n", "unknown", *DITTO_MARKS}
_ERROR = re.compile(r"#(n/a|n/?v|no stored value|[^\W\d][\w/ ]*[!?])|err:\d+")  # as spreadsheets show them
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\0\x1a\u200b-\u200f\u2060\ufeff]")


class TypedNumber(str):
    """A cell that a workbook holds as a number, so that its point is a decimal point whatever the other cells use."""

    __slots__ = ()


def cleaned(text: str) -> str:
    """With plain digits, letters and spaces in place of their typographic forms."""
    if text.isascii() and text.isprintable():
        return text.strip()
    return " ".join(unicodedata.normalize("NFKC", _INVISIBLE.sub("", text)).replace("−", "-").split())


def folded(value: Any) -> str:
    """The form in which names and words are compared: case, spacing and a closing stop do not count, and 1.0 is 1."""
    text = " ".join(cleaned(str(value)).casefold().replace("_", " ").split())
    if re.fullmatch(r"[-+]?\d{1,15}([.,]0{1,2})?", text):
        return str(int(re.split("[.,]", text)[0]))
    if re.fullmatch(r"[-+]?\d+(\.\d+(e[-+]?\d+)?|e[-+]\d+)", text):
        return f"{float(text):.15g}"
    return text.rstrip(".:")


def is_error(text: str) -> bool:
    """Whether a cell is a formula's error, such as #DIV/0!."""
    return _ERROR.fullmatch(text.strip().casefold()) is not None


def is_missing(text: str) -> bool:
    if text[:1].isdigit() or (text[-1:].isdigit() and ":" not in text):  # most cells, which need no closer look
        return False
    return folded(text) in MISSING or is_error(text)


def listed(lines: Sequence[int] | np.ndarray, place: str = "line") -> str:
    """Such as "lines 3, 7 and 12 more". The last word of `place` says whether they are lines or rows."""
    *_, noun = place.split()
    first = ", ".join(str(line) for line in lines[:MAX_NAMED])
    if len(lines) == 1:
        return f"{noun} {first}"
    if len(lines) > MAX_NAMED:
        return f"{noun}s {first} and {len(lines) - MAX_NAMED:,} more"
    return f"{noun}s {first}"


@dataclass(frozen=True)
class Column:
    """`lines` has each cell's line in the file, and `place` is what stands before one, as in "log.csv, line"."""

    name: str
    cells: list[str]
    lines: np.ndarray
    place: str

    def rows(self, kept: np.ndarray) -> "Column":
        """Only the rows at which `kept` is true."""
        cells = list(itertools.compress(self.cells, kept.tolist()))
        return Column(self.name, cells, self.lines[kept], self.place)

    def each(self, read: Callable[[str], Any], dtype: type = float) -> np.ndarray:
        """`read` of every cell, called once for each distinct text."""
        values = {text: read(text) for text in set(self.cells)}
        return np.array([values[text] for text in self.cells], dtype)

    def missing(self) -> np.ndarray:
        """Which cells have no value: empty ones, words such as NA, and errors."""
        return self._marked(is_missing)

    def errors(self) -> np.ndarray:
        return self._marked(is_error)

    def _marked(self, test: Callable[[str], bool]) -> np.ndarray:
        marked = {text for text in self.cells if not text[:1].isdigit()}
        marked = set(filter(test, marked))
        return np.fromiter(map(marked.__contains__, self.cells), bool, len(self.cells))

    def listed(self, rows: np.ndarray) -> str:
        return listed(self.lines[rows], self.place)

    def require(self, good: np.ndarray, complaint: str) -> None:
        if not good.all():
            self.refuse(~good, complaint)

    def refuse(self, bad: np.ndarray, complaint: str) -> NoReturn:
        """Names the bad cells. `complaint` goes on from "'hours' is 'n/a', "."""
        positions = np.flatnonzero(bad)
        mistakes = []
        for position in positions[:MAX_NAMED]:
            text = self.cells[position].strip()
            value = shown(text) if text else "empty"
            mistakes.append(Mistake("", f"{self.place} {self.lines[position]}: '{self.name}' is {value}, {complaint}"))
        if len(positions) > MAX_NAMED:
            mistakes.append(Mistake("", f"{len(positions) - MAX_NAMED:,} more rows have the same fault."))
        raise InputError(mistakes)


class Setting(Column):
    """The value of a key such as `until`, as a column of one cell, so that it is read as the file's cells are."""

    @classmethod
    def of(cls, key: str, text: str) -> "Setting":
        return cls(key, [text], np.zeros(1, int), "")

    def refuse(self, bad: np.ndarray, complaint: str) -> NoReturn:
        raise InputError(f"is {shown(str(self.cells[0]))}, {complaint.replace(', or remove the row', '')}", self.name)
