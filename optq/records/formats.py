"""Splits a file into rows: text with any encoding and separator, or the sheets of a workbook."""

import csv
import datetime
import io
import re
import zipfile
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from optq.encoding import STRAY_BYTES, detect_encoding
from optq.errors import InputError
from optq.records.column import TypedNumber
from optq.records.file import RecordsFile

Rows = Iterator[tuple[int, list[str]]]  # each with its line

NO_SEPARATOR = "\x1f"  # for a single column, whose commas are decimal
SEPARATORS = (NO_SEPARATOR, "\t", ";", ",", "|", " ")
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_CELLS = 30_000_000  # a sheet is held whole, at 32 bytes a cell
SPREADSHEET_ZERO = datetime.datetime(1899, 12, 31)


@dataclass(frozen=True)
class Layout:
    """One way to split a file into rows. A workbook has one for each `sheet`, and text one for each `separator`."""

    rows: Callable[..., Rows]  # given the positions that are wanted, it need not spell out the other numbers
    place: str
    separator: str = ""
    sheet: str = ""


def layouts(file: RecordsFile, words: Sequence[str]) -> list[Layout]:
    """`words` are names and values that the file should hold. They tell one code page from another."""
    if file.data.startswith(WORKBOOK_MARKS):
        return _sheets(file)
    encoding = detect_encoding(file.data, words)
    opening = file.data[:4096].decode(encoding, "ignore")
    if opening.startswith("%PDF") or len(re.findall("[\x01-\x08]", opening)) > 4:
        raise InputError(f"{file} is neither text nor a workbook. Save the records as CSV or .xlsx.")
    declared = re.match(r'"?sep=(.)"?\s', opening, re.IGNORECASE)
    separators = [declared[1]] if declared else SEPARATORS
    return [Layout(partial(_text_rows, file, encoding, sign), f"{file}, line", sign) for sign in separators]


def _text_rows(file: RecordsFile, encoding: str, separator: str, wanted: Collection[int] | None = None) -> Rows:
    text = io.TextIOWrapper(io.BytesIO(file.data), encoding, STRAY_BYTES, newline="")
    lines = (line.strip() for line in text) if separator == " " else text
    # Unless it is strict, the reader lets a quote that is never closed swallow the rows below it.
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{file}, line {line}: a quote opens a cell and does not close it. Remove the quote, or put the whole "
            'cell in quotes and write "" for each one inside.'
        ) from None


def _sheets(file: RecordsFile) -> list[Layout]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    def rows(name: str, wanted: Collection[int] | None = None) -> Rows:
        try:
            sheet: Any = book.get_sheet_by_name(name) if name not in opened else opened[name]
        except CalamineError as error:
            raise InputError(f"{file}: the sheet '{name}' cannot be read ({error}). Save it again.") from None
        opened[name] = sheet
        if sheet.start is not None:
            for line, row in enumerate(sheet.iter_rows(), 1):
                for position, cell in enumerate(row):
                    if type(cell) is not str:
                        row[position] = _as_text(cell) if wanted is None or position in wanted else "0"
                yield line, row

    opened: dict[str, Any] = {}
    try:
        _require_small(file)
        book = CalamineWorkbook.from_filelike(io.BytesIO(file.data))
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{file} cannot be opened as a workbook ({error}). Save it as .xlsx without a password, or as CSV."
        ) from None
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    return [Layout(partial(rows, name), f"{file}, sheet '{name}', row", sheet=name) for name in names]


def _require_small(file: RecordsFile) -> None:
    """A small workbook can unpack to more than memory holds, as when one stray cell lies far from the table."""
    if not file.data.startswith(b"PK"):
        return
    remedy = "Copy the records to a new workbook, or save them as CSV."
    with zipfile.ZipFile(io.BytesIO(file.data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"{file} unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6:,} MB. {remedy}")
        for name in archive.namelist():
            with archive.open(name) as part:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', part.read(4096))
            if not corner:
                continue
            letters, height = corner[1].decode(), int(corner[2])
            width = sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))
            if width * height > MAX_CELLS:
                raise InputError(
                    f"{file} reaches to cell {letters}{height}, past the limit of {MAX_CELLS:,} cells. {remedy}"
                )


def _as_text(cell: Any) -> str:
    """A typed cell, spelled so that it can be read in only one way."""
    if isinstance(cell, datetime.date) and cell.year > 1900:
        return cell.isoformat()
    if isinstance(cell, float):
        return TypedNumber(repr(cell).removesuffix(".0"))
    if isinstance(cell, datetime.date):  # a duration of a day or more, formatted as a clock
        cell = datetime.datetime.fromisoformat(cell.isoformat()) - SPREADSHEET_ZERO
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(abs(cell.total_seconds()), 60)
        sign = "-" if cell.days < 0 else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(cell)
