"""Splits a file into rows: text with any encoding and separator, or the sheets of a workbook."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

from optq.encoding import STRAY_BYTES, detect_encoding
from optq.errors import InputError
from optq.records.file import RecordsFile
from optq.records.sheet_marks import Marks
from optq.records.workbook import Rows, Workbook

NO_SEPARATOR = "\x1f"  # for a single column, whose commas are decimal
SEPARATORS = (NO_SEPARATOR, "\t", ";", ",", "|", " ")
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Layout:
    """One way to split a file into rows. A workbook has one for each `sheet`, and text one for each `separator`.

    Given the positions that are `wanted`, `rows` need not spell out the other numbers. It keeps to any `lines`.
    """

    rows: Callable[..., Rows]
    place: str
    separator: str = ""
    sheet: str = ""
    marks: Marks = field(default_factory=Marks)


def layouts(file: RecordsFile, words: Sequence[str]) -> list[Layout]:
    """`words` are names and values that the file should hold. They tell one code page from another."""
    if file.data.startswith(WORKBOOK_MARKS):
        book = Workbook(file)
        return [
            Layout(partial(book.rows, name), f"{file}, sheet '{name}', row", sheet=name, marks=marks)
            for name, marks in book.marks.items()
        ]
    encoding = detect_encoding(file.data, words)
    opening = file.data[:4096].decode(encoding, "ignore")
    if opening.startswith("%PDF") or len(re.findall("[\x01-\x08]", opening)) > 4:
        raise InputError(f"{file} is neither text nor a workbook. Save the records as CSV or .xlsx.")
    declared = re.match(r'"?sep=(.)"?\s', opening, re.IGNORECASE)
    separators = [declared[1]] if declared else SEPARATORS
    return [Layout(partial(_text_rows, file, encoding, sign), f"{file}, line", sign) for sign in separators]


def _text_rows(
    file: RecordsFile,
    encoding: str,
    separator: str,
    wanted: Collection[int] | None = None,
    lines: Collection[int] | None = None,
) -> Rows:
    text = io.TextIOWrapper(io.BytesIO(file.data), encoding, STRAY_BYTES, newline="")
    # Unless it is strict, the reader lets a quote that is never closed swallow the rows below it.
    reader = csv.reader(_trimmed(text, separator), delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and _has_swallowed_rows(row, separator):
                raise InputError(
                    f"{file}, line {line}: a quote here and one on line {reader.line_num} make one cell of the rows "
                    "between them. If they are ditto marks, write out what they stand for."
                )
            if lines is None or line in lines:
                yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{file}, line {line}: a quote opens a cell and does not close it. Remove the quote, or put the whole "
            'cell in quotes and write "" for each one inside.'
        ) from None


def _trimmed(lines: Iterable[str], separator: str) -> Iterable[str]:
    """Without spaces after a closing quote, which a strict reader refuses."""
    if separator == " ":
        return map(str.strip, lines)
    padding = re.compile(rf'" +(?={re.escape(separator)}|[\r\n]|$)')
    return (padding.sub('"', line) if '" ' in line else line for line in lines)


def _has_swallowed_rows(row: list[str], separator: str) -> bool:
    """Whether a row of several lines would be as many whole rows without its quotes, unlike a note with line breaks."""
    lines = re.split(r"\r\n?|\n", separator.join(row))
    if len(row) < 2 or any(line.count(separator) != len(row) - 1 for line in lines if line):
        return False
    has_lone_quote = any(cell[:1] in (separator, "\r", "\n") and len(cell.splitlines()) > 1 for cell in row)
    return has_lone_quote or len(lines) > 2
