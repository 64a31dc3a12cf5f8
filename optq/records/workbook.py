"""Reads the sheets of a workbook as rows of text.

Calamine reads an error cell or a formula without a stored value as empty, and a duration that is shown as h:mm as a
time of day. So it is given a copy of the workbook in which the first two are text, and the last is shown as [h]:mm.
"""

import datetime
import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

from optq.errors import InputError
from optq.records.column import TypedNumber
from optq.records.file import RecordsFile
from optq.records.sheet_marks import Marks, Merge, ods_marks, xlsx_marks

Rows = Iterator[tuple[int, list[str]]]  # each with its line

MAX_UNPACKED_BYTES = 1_000_000_000
MAX_CELLS = 30_000_000  # a sheet is held whole, at 32 bytes a cell
SPREADSHEET_ZERO = datetime.datetime(1899, 12, 31)
ZEROS_OF_DATES = {1900: datetime.datetime(1899, 12, 30), 1904: datetime.datetime(1904, 1, 1)}
LONGEST_DURATION = datetime.timedelta(20_000)  # anything longer is a date that shows only its time of day
CLOCK_FORMATS = (b"18", b"19", b"20", b"21", b"45", b"47")  # the built-in ones, such as h:mm
DURATION_FORMAT = b"46"  # [h]:mm:ss
TOO_LARGE = "Copy the records to a new workbook, or save them as CSV."
# How a damaged archive or its XML shows itself.
DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, ElementTree.ParseError, expat.ExpatError),
    *(EOFError, KeyError, OSError, OverflowError, RuntimeError, ValueError),
)
_FORMULA_ALONE = re.compile(rb"<c\b([^>]*)>(<f\b[^>]*(?:/>|>[^<]*</f>))(<v\s*/>|<v></v>)?</c>")
_SUMS_ITS_COLUMN = re.compile(rb">(?:SUM\(|AVERAGE\(|SUBTOTAL\(\d+,)\$?([A-Z]+)\$?\d+:\$?\1\$?\d+\)<")
_ISO_DURATION = re.compile(r"(-?)PT(\d+)H(\d+)M([\d.]+)S")


class Workbook:
    """`marks` has an entry for each worksheet, by its name."""

    def __init__(self, file: RecordsFile) -> None:
        from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

        self._file = file
        self._opened: dict[str, Any] = {}
        self._zero: datetime.datetime | None = None  # of dates, if clock formats were changed
        self.marks: dict[str, Marks] = {}
        try:
            data = self._prepared() if file.data.startswith(b"PK") else file.data
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        except InputError:
            raise
        except (CalamineError, *DAMAGE) as error:
            raise InputError(
                f"{file} cannot be opened as a workbook ({error}). Save it as .xlsx without a password, or as CSV."
            ) from None
        names = [sheet.name for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        self.marks = {name: self.marks.get(name) or Marks(hides_errors=True) for name in names}

    def rows(self, name: str, wanted: Collection[int] | None = None, lines: Collection[int] | None = None) -> Rows:
        sheet, marks = self._sheet(name), self.marks[name]
        if sheet.start is None:
            return
        starting: dict[int, list[Merge]] = {}
        for merge in marks.merges:
            starting.setdefault(merge.first, []).append(merge)
        held: dict[int, tuple[int, Any]] = {}  # a merged cell's last line and value, by its position
        for line, row in enumerate(sheet.iter_rows(), 1):
            for merge in starting.get(line, ()):
                if 0 <= (position := merge.column - marks.first_column) < len(row):
                    held[position] = merge.last, row[position]
            for position, (last, value) in held.items():
                if line <= last:
                    row[position] = value
            if lines is not None and line not in lines:
                continue
            for position, cell in enumerate(row):
                if type(cell) is not str:
                    row[position] = self._as_text(cell) if wanted is None or position in wanted else "0"
                elif cell.startswith(("PT", "-PT")) and (match := _ISO_DURATION.fullmatch(cell)):
                    row[position] = "{}{}:{}:{}".format(*match.groups())
            yield line, row

    def _sheet(self, name: str) -> Any:
        from python_calamine import CalamineError

        if name not in self._opened:
            self._require_small(name)
            try:
                sheet = self._opened[name] = self._book.get_sheet_by_name(name)
            except CalamineError as error:
                raise InputError(f"{self._file}: the sheet '{name}' cannot be read ({error}). Save it again.") from None
            marks = self.marks[name]
            marks.first_column = sheet.start[1] if sheet.start else 0
            for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
                if bottom > top:
                    marks.merges.append(Merge(left, top + 1, bottom + 1))
        return self._opened[name]

    def _require_small(self, name: str) -> None:
        """A small workbook can need more than memory holds, as when one stray cell lies far from the table."""
        marks = self.marks[name]
        if marks.height * marks.width > MAX_CELLS:
            raise InputError(
                f"{self._file}: the sheet '{name}' reaches to row {marks.height:,} and column {marks.width:,}, past "
                f"the limit of {MAX_CELLS:,} cells. {TOO_LARGE}"
            )

    def _prepared(self) -> bytes:
        """Finds the marks, and gives the copy for Calamine to read."""
        with zipfile.ZipFile(io.BytesIO(self._file.data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                limit = f"{MAX_UNPACKED_BYTES // 10**6:,} MB"
                raise InputError(f"{self._file} unpacks to more than the limit of {limit}. {TOO_LARGE}")
            names = archive.namelist()
            changed: dict[str, bytes] = {}
            if "content.xml" in names:
                changed = self._changes_to_ods(archive)
            elif "xl/workbook.xml" in names:
                changed = self._changes_to_xlsx(archive)
            if not changed:
                return self._file.data
            copy = io.BytesIO()
            with zipfile.ZipFile(copy, "w") as target:
                for name in dict.fromkeys(names):
                    target.writestr(name, changed.pop(name) if name in changed else archive.read(name))
        return copy.getvalue()

    def _changes_to_ods(self, archive: zipfile.ZipFile) -> dict[str, bytes]:
        xml = archive.read("content.xml")
        self.marks = ods_marks(xml)
        if sum(marks.height * marks.width for marks in self.marks.values()) > MAX_CELLS:  # all are read at once
            for name in self.marks:
                self._require_small(name)
            raise InputError(f"{self._file} has more than the limit of {MAX_CELLS:,} cells. {TOO_LARGE}")
        # An error has an empty value, and its text beside that.
        shown = xml.replace(b' office:string-value=""', b"")
        return {"content.xml": shown} if shown != xml else {}

    def _changes_to_xlsx(self, archive: zipfile.ZipFile) -> dict[str, bytes]:
        changed = {}
        book = archive.read("xl/workbook.xml")
        for name, part in _sheet_parts(archive, book).items():
            xml = archive.read(part)
            self.marks[name] = xlsx_marks(xml)
            if (shown := _with_errors_as_text(xml)) != xml:
                changed[part] = shown
        if "xl/styles.xml" in archive.namelist():
            styles = archive.read("xl/styles.xml")
            if (shown := _with_clocks_as_durations(styles)) != styles:
                changed["xl/styles.xml"] = shown
                self._zero = ZEROS_OF_DATES[1904 if re.search(rb"""date1904=["'](1|true)""", book) else 1900]
        return changed

    def _as_text(self, cell: Any) -> str:
        """A typed cell, spelled so that it can be read in only one way."""
        if isinstance(cell, float):
            return TypedNumber(repr(cell).removesuffix(".0"))
        if isinstance(cell, datetime.timedelta) and self._zero and LONGEST_DURATION < cell < 5 * LONGEST_DURATION:
            cell = self._zero + cell
        if isinstance(cell, datetime.date) and cell.year > 1900:
            return cell.isoformat()
        if isinstance(cell, datetime.date):  # a duration of a day or more, in a format with a day such as d h:mm
            cell = datetime.datetime.fromisoformat(cell.isoformat()) - SPREADSHEET_ZERO
            if cell.days >= 60:  # spreadsheets count a 29 February 1900, which never was
                cell += datetime.timedelta(1)
        if isinstance(cell, datetime.timedelta):
            minutes, seconds = divmod(abs(cell.total_seconds()), 60)
            sign = "-" if cell.days < 0 else ""
            return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
        return str(cell)


def _sheet_parts(archive: zipfile.ZipFile, book: bytes) -> dict[str, str]:
    """The name of each sheet's part in the archive, by the sheet's own name."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    names = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
    parts = {}
    for sheet in ElementTree.fromstring(book).iterfind(".//{*}sheet"):
        target = next((targets.get(value, "") for key, value in sheet.items() if key.endswith("}id")), "")
        paths = [posixpath.normpath(posixpath.join(folder, target)).lstrip("/").lower() for folder in ("xl", "")]
        for path in names.keys() & paths:
            parts[sheet.get("name", "")] = names[path]
    return parts


def _with_errors_as_text(xml: bytes) -> bytes:
    def marked(formula: re.Match[bytes]) -> bytes:
        attributes, text, empty_value = formula.groups()
        if empty_value and b't="str"' in attributes:  # its value is the empty text
            return formula[0]
        if _SUMS_ITS_COLUMN.search(text):  # a total, which is no record
            return formula[0]
        return b'<c%s t="str">%s<v>#NO STORED VALUE</v></c>' % (re.sub(rb'\st="\w+"', b"", attributes), text)

    xml = xml.replace(b' t="e"', b' t="str"')
    return _FORMULA_ALONE.sub(marked, xml) if b"<f" in xml else xml


def _with_clocks_as_durations(styles: bytes) -> bytes:
    clocks = set(CLOCK_FORMATS)
    for element in ElementTree.fromstring(styles).iterfind("{*}numFmts/{*}numFmt"):
        number = element.get("numFmtId", "").encode()
        code = re.sub(r'"[^"]*"|\[[^]]*\]|\\.|am/pm', "", element.get("formatCode", "").lower())
        if re.search("[hs]", code) and not re.search("[dy]", code):
            clocks.add(number)
        else:
            clocks.discard(number)
    return re.sub(
        rb'(<(?:\w+:)?xf\b[^>]*?\bnumFmtId=")(\d+)',
        lambda style: style[1] + (DURATION_FORMAT if style[2] in clocks else style[2]),
        styles,
    )
