"""Finds the table in a file, among titles, empty rows and totals, and takes the columns that are asked for."""

import itertools
import math
import re
from array import array
from collections import Counter, deque
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass

import numpy as np

from optq.errors import InputError, Mistake, suggest
from optq.records.column import MAX_NAMED, Column, cleaned, folded, listed
from optq.records.file import MAX_ROWS, RecordsFile
from optq.records.formats import NO_SEPARATOR, Layout, layouts

OPENING_ROWS = 200  # in which the header is looked for
ONLY_COLUMN = ""  # asks for the column of a file that has just one
_TOTAL = re.compile(r"\W*((\S+ )*(sub-?)?totals?( for .+)?|sum|summe|gesamt|totale|totaal|итого|合计|合計)\W*", re.I)
_STATISTIC = re.compile(
    r"\W*(totals?\b.*|average|avg|mean|median|count|min(imum)?|max(imum)?|st\w*\.? ?dev\w*)\W*", re.I
)
# A row that has one of these anywhere may be a record or a sum, which only its number can tell.
_HINT_OF_TOTAL = re.compile("total|totaal|summe|gesamt|ergebnis|итог|合计|合計|小计|小計")
_HINT_OF_SUMMARY = re.compile(r"\b(sum|mean|average|avg|mt[bt][fr]|mittelwert|durchschnitt|moyenne|promedio)\b")
FOOT_ROWS = 10  # in which other summaries than totals are looked for
ROWS_TO_KNOW_A_KEY = 5  # fewer can differ in any column by chance
_UNIT = re.compile(
    r"[(\[].*[)\]]|-*|[dhms]|(hr|min|sec|yr|wk)s?|km|mi|(second|minute|hour|day|week|month|year|mile|cycle)s?|"
    r"[dhmsy:/. -]+"
)
# A label on more than this share of the rows is a category, such as a total and not a partial failure.
MAX_SHARE_OF_TOTALS = 0.25


@dataclass(frozen=True)
class Sheet:
    """`columns` are those asked for, by the name asked for. `opening` has all cells of the first rows.

    `may_be_sums` are the lines of rows that were kept, though they have a word such as total. `repeated` are those of
    rows that copy an earlier one, in a table whose rows have something like a serial number.
    """

    names: list[str]
    columns: dict[str, Column]
    separator: str
    opening: list[str]
    notes: list[str]
    may_be_sums: list[int]
    repeated: np.ndarray
    lines: np.ndarray
    header: "_Header"

    @property
    def place(self) -> str:
        return self.header.layout.place

    @property
    def hidden(self) -> Sequence[int]:
        """The lines of the rows that a workbook does not show."""
        return self.header.layout.marks.hidden

    def survey(self, lines: np.ndarray) -> list[Column]:
        """Every column that has a name, at these lines."""
        names = self.header.names
        found = itertools.islice(self.header.layout.rows(lines=set(lines.tolist())), len(lines))
        rows = [row + [""] * (len(names) - len(row)) for _, row in found]
        return [Column(name, [row[at] for row in rows], lines, self.place) for at, name in enumerate(names) if name]


@dataclass(frozen=True)
class _Header:
    """The row of a layout that is most like a header. It has `found` of the wanted names."""

    layout: Layout
    line: int
    names: list[str]
    found: int
    below: list[list[str]]

    @property
    def titles(self) -> list[str]:
        return [name for name in self.names if name]

    def merit(self) -> tuple[int, bool, int]:
        """Ranks candidate headers. Spaces count as the separator only if that finds more of the wanted names."""
        return self.found, self.layout.separator != " ", len(self.titles)


def read_sheet(file: RecordsFile, wanted: Sequence[str], words: Sequence[str], sheet: str | None) -> Sheet:
    """The `wanted` columns. `words` are values that the caller will look for in them."""
    header = _find_header(file, wanted, words, sheet)
    positions = {name: _position(file, header, name) for name in wanted}
    body = _Body(header, list(positions.values()))
    if len(body.lines) == len(body.sums):
        raise InputError(f"{file} has no rows below its header.")
    columns = {name: body.column(position) for name, position in positions.items()}
    opening = [cleaned(cell) for row in header.below for cell in row]
    notes = body.notes() + header.layout.marks.notes(columns, positions)
    separator, lines = header.layout.separator, np.delete(np.array(body.lines), list(body.sums))
    return Sheet(header.titles, columns, separator, opening, notes, body.hinted, body.repeated(), lines, header)


def _find_header(file: RecordsFile, wanted: Sequence[str], words: Sequence[str], sheet: str | None) -> _Header:
    ways = layouts(file, [*wanted, *words])
    if sheet is not None:
        names = [way.sheet for way in ways if way.sheet]
        ways = [way for way in ways if way.sheet and folded(way.sheet) == folded(sheet)]
        if not ways:
            raise InputError(f"{file} has no sheet '{sheet}'. {suggest(sheet, names)}", "sheet")
    keys = {folded(name) for name in wanted if name != ONLY_COLUMN}
    headers = [header for way in ways if (header := _header_of(way, keys))]
    if not headers:
        for way in ways:
            list(itertools.islice(way.rows(), OPENING_ROWS))  # raises what kept it from being read
        raise InputError(f"{file} is empty, or has no row of column names. Put one above the records.")
    best = max(headers, key=_Header.merit)
    rivals = [header.layout.sheet for header in headers if header.layout.sheet and header.found == len(keys)]
    if len(rivals) > 1 and (keys or len(best.titles) == 1):
        raise InputError(f"{file} has such records on several sheets: {', '.join(rivals)}. Name one with `sheet`.")
    return best


def _header_of(layout: Layout, keys: set[str]) -> _Header | None:
    rows = []
    # A wrong separator can make quotes look unbalanced; a right one fails again later.
    with nullcontext() if layout.sheet else suppress(InputError):
        for line, row in itertools.islice(layout.rows(), OPENING_ROWS):
            if any(map(cleaned, row)):
                rows.append((line, [cleaned(cell) for cell in row]))
    if not rows:
        return None
    usual_length = _usual_length([row for _, row in rows])

    def found(row: list[str]) -> int:
        return len(keys.intersection(map(folded, row)))

    def merit(position: int) -> tuple[int, bool, int]:
        _, row = rows[position]
        names = [cell for cell in row if cell and not _is_value(cell)]
        above_values = position + 1 < len(rows) and any(map(_is_value, rows[position + 1][1]))
        return found(row), above_values and bool(names) and not any(map(_is_value, row)), min(len(names), usual_length)

    position = max(range(len(rows)), key=merit)
    line, names = rows[position]
    below = [row for _, row in rows[position + 1 :]]
    if layout.separator == NO_SEPARATOR and not keys and _is_value(rows[0][1][0]):
        cells = [row for _, row in rows]
        could_be_columns = all(re.search("[,; ]", cell) for cell, *_ in cells)
        return None if could_be_columns else _Header(layout, 0, ["time"], 0, cells)  # a bare list of times
    if not found(names) and all(_is_value(name) for name in names if name):
        return None
    return _Header(layout, line, names, found(names), below)


def _usual_length(rows: list[list[str]]) -> int:
    lengths = Counter(map(len, rows))
    return max(lengths, key=lengths.__getitem__, default=0)


def _is_value(cell: str) -> bool:
    return re.match(r"[-+.]?\d", cell) is not None


def _position(file: RecordsFile, header: _Header, name: str) -> int:
    columns = f"Its columns are: {', '.join(header.titles[:60])}."
    if name == ONLY_COLUMN:
        name = header.titles[0]
    positions = [position for position, title in enumerate(header.names) if title and folded(title) == folded(name)]
    if not positions:
        guess = suggest(name, header.titles)
        if guess.startswith("Did you mean"):
            columns = f"{guess} {columns}"
        raise InputError(f"{file} has no column '{name}'. {columns}")
    if len(positions) > 1:
        raise InputError(
            f"{header.layout.place} {header.line}: {len(positions)} columns are named '{name}'. Rename one."
        )
    return positions[0]


class _Body:
    """The rows below a header: their `lines`, and their `cells` at the wanted positions."""

    def __init__(self, header: _Header, positions: list[int]) -> None:
        self.header, self.place = header, header.layout.place
        self.lines: list[int] = []
        self.cells: dict[int, list[str]] = {position: [] for position in positions}
        self.labels: dict[int, str] = {}  # of the rows that may be sums, by their number among the rows
        self.asides: list[int] = []
        self.too_long: list[int] = []
        self.short: list[int] = []
        self.hinted: list[int] = []
        self.names: set[str] = set()  # first cells of rows that were records
        self.key = _key_position(header, positions)
        self.fingerprints = array("q")  # a hash of each row
        # Among commas even an empty cell too many is a fault, since a decimal comma may have pushed it there.
        has_commas = header.layout.separator == ","
        self.longest = max(len(header.names), _usual_length(header.below)) if has_commas else math.inf
        self._read()
        self._require_no_long_rows()
        self.sums = _sums(self.labels, len(self.lines))

    def column(self, position: int) -> Column:
        whole = Column(self.header.names[position], self.cells[position], np.array(self.lines, int), self.place)
        return whole.rows(~np.isin(np.arange(len(self.lines)), list(self.sums))) if self.sums else whole

    def notes(self) -> list[str]:
        left_out = {
            "a heading or a comment": self.asides,
            "a total or a summary": [self.lines[number] for number in sorted(self.sums)],
        }
        notes = [f"Left out as {what}: {listed(lines, self.place)}." for what, lines in left_out.items() if lines]
        short = sorted(set(self.short).difference(*left_out.values()))
        if 0 < len(short) < len(self.lines) / 2:
            notes.append(
                f"Most rows have more cells than {listed(short, self.place)}. The last ones are taken to be missing, "
                "so check that the others have not moved."
            )
        return notes

    def repeated(self) -> np.ndarray:
        """Without a key, equal rows are just units that lasted equally long."""
        if self.key is None:
            return np.empty(0, int)
        _, firsts = np.unique(self.fingerprints, return_index=True)
        return np.delete(self.lines, firsts)

    def _read(self) -> None:
        width, lines, columns = len(self.header.names), self.lines, self.cells.items()
        foot: deque[tuple[int, str]] = deque(maxlen=FOOT_ROWS)
        needed = {*self.cells} if self.key is None else {*self.cells, self.key}
        heading = self.header.titles[0]
        for line, row in self.header.layout.rows(needed):
            first = (row and row[0].strip()) or next(filter(None, map(str.strip, row)), "")
            if line <= self.header.line or not first:
                continue
            text = " ".join(row).lower()
            is_hinted = _HINT_OF_TOTAL.search(text)
            # Most rows start with a number, a tag such as P-101 or a name seen before, and need no closer look.
            is_tag = first[-1].isdigit() and first[0].isalpha() and first != heading and lines
            is_plain = (first[0].isdigit() or is_tag or first in self.names) and len(row) == width and not is_hinted
            if not (is_plain or self._admits(line, row, first)):
                continue
            lines.append(line)
            self.fingerprints.append(hash(text))
            foot.append((line, text))
            if is_hinted:
                self.hinted.append(line)
            for position, cells in columns:
                cells.append(row[position])
            if len(lines) > MAX_ROWS:
                raise InputError(
                    f"{self.place} {line}: there are more rows than the limit of {MAX_ROWS:,}. Fit a part."
                )
        self.hinted += [line for line, text in foot if _HINT_OF_SUMMARY.search(text)]

    def _admits(self, line: int, row: list[str], first: str) -> bool:
        """Whether a row may hold a record. A short one is filled up."""
        width = len(self.header.names)
        if not any(map(cleaned, row)):
            return False
        if _is_aside(row, self.header) or (not self.lines and _has_units(row, self.header, list(self.cells))):
            self.asides.append(line)
            return False
        if len(row) > self.longest or any(map(cleaned, row[width:])):
            self.too_long.append(line)
        if _TOTAL.fullmatch(first) or _STATISTIC.fullmatch(first):
            self.labels[len(self.lines)] = first
        elif cleaned(first) not in ("", self.header.titles[0]):
            self.names.add(first)
        if len(row) < width:
            self.short.append(line)
        row += [""] * (width - len(row))
        return True

    def _require_no_long_rows(self) -> None:
        text = (
            f"the row has more cells than the {len(self.header.names)} of the header. Put quotes around a cell that "
            f"holds '{self.header.layout.separator}', such as a number with a decimal comma."
        )
        if self.too_long:
            raise InputError(Mistake("", f"{self.place} {line}: {text}") for line in self.too_long[:MAX_NAMED])


def _key_position(header: _Header, wanted: Sequence[int]) -> int | None:
    """A column beside the wanted ones that tells the first rows apart, as a ticket's number does."""
    rows = {tuple(row) for row in header.below if len(row) >= len(header.names) and any(map(_is_value, row))}
    if len(rows) < ROWS_TO_KNOW_A_KEY:
        return None
    others = [position for position in range(len(header.names)) if position not in wanted]
    return next((position for position in others if len({row[position] for row in rows}) == len(rows)), None)


def _is_aside(row: list[str], header: _Header) -> bool:
    """Whether a row is a comment, or the header again."""
    first = cleaned(row[0])
    if first.startswith("```") or (first.startswith("# ") and len(row) < max(len(header.names), 2)):
        return True
    return first == header.names[0] and [cleaned(cell) for cell in row] == header.names


def _has_units(row: list[str], header: _Header, wanted: Sequence[int]) -> bool:
    """Whether a row gives the columns' units. A name that is merged over two rows stands in it again."""
    cells = ["" if cleaned(cell) == name else cleaned(cell).lower() for cell, name in zip(row, header.names)]
    if all(map(_UNIT.fullmatch, cells)):
        return True
    of_times = [cells[position] for position in wanted[:1] if position < len(cells) and cells[position].strip("-")]
    says_so = cells[0].rstrip(":") in ("unit", "units") or any(map(_UNIT.fullmatch, of_times))
    return says_so and not any(map(_is_value, cells))


def _sums(labels: dict[int, str], count: int) -> set[int]:
    """Which labelled rows sum up others: any at the foot of the table, and totals within it."""
    foot = count
    while foot - 1 in labels:
        foot -= 1
    totals = {position for position, label in labels.items() if position < foot and _TOTAL.fullmatch(label)}
    if len(totals) > MAX_SHARE_OF_TOTALS * count:
        totals = set()
    categories = {label for position, label in labels.items() if position < foot and position not in totals}
    return totals | {position for position in range(foot, count) if labels[position] not in categories}
