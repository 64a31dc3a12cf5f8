"""What a workbook shows and does not store as a plain value. The files are written here as XML."""

import contextlib
import io
import zipfile

import pytest

import optq
from optq.records.file import RecordsFile
from optq.records.query import Query
from optq.records.sample import read_sample

KIND = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def zipped(parts):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return data.getvalue()


def xlsx(rows, after="", hidden=(), date1904=0):
    """From the cell B1. A cell is text, a number, or (attributes, XML). The styles 1 and 2 are clocks."""

    def cell(place, value):
        if isinstance(value, str):
            return f'<c r="{place}" t="inlineStr"><is><t>{value}</t></is></c>' if value else ""
        attributes, inside = value if isinstance(value, tuple) else ("", f"<v>{value}</v>")
        return f'<c r="{place}" {attributes}>{inside}</c>'

    body = "".join(
        f'<row r="{line}" hidden="{int(line in hidden)}">'
        + "".join(cell(f"{letter}{line}", value) for letter, value in zip("BCD", row))
        + "</row>"
        for line, row in enumerate(rows, 1)
    )
    link = '<Relationships><Relationship Id="r" Type="{}/{}" Target="{}"/></Relationships>'
    sheets = f'<workbookPr date1904="{date1904}"/><sheets><sheet name="S" sheetId="1" r:id="r"/></sheets>'
    styles = '<cellXfs><xf numFmtId="0"/><xf numFmtId="20"/><xf numFmtId="164"/></cellXfs>'
    formats = '<numFmts><numFmt numFmtId="164" formatCode="hh:mm:ss.00;@"/></numFmts>'
    return zipped(
        {
            "_rels/.rels": link.format(KIND, "officeDocument", "xl/workbook.xml"),
            "xl/workbook.xml": f'<workbook xmlns:r="{KIND}">{sheets}</workbook>',
            "xl/_rels/workbook.xml.rels": link.format(KIND, "worksheet", "worksheets/1.xml"),
            "xl/styles.xml": f"<styleSheet>{formats}{styles}</styleSheet>",
            "xl/worksheets/1.xml": f"<worksheet><sheetData>{body}</sheetData>{after}</worksheet>",
        }
    )


def ods(*rows):
    """Each row is its attributes, and then the attributes and the text of each cell."""
    cell = "<table:table-cell {}><text:p>{}</text:p></table:table-cell>"
    body = ""
    for row, *cells in rows:
        inside = "".join(cell.format(*each) if each else "<table:covered-table-cell/>" for each in cells)
        body += f"<table:table-row {row}>{inside}</table:table-row>"
    content = (
        '<office:document-content xmlns:office="o" xmlns:table="t" xmlns:text="x"><office:body><office:spreadsheet>'
        f'<table:table table:name="S">{body}</table:table></office:spreadsheet></office:body></office:document-content>'
    )
    manifest = '<manifest:manifest xmlns:manifest="m"/>'
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": manifest, "content.xml": content})


def read(data, **keys):
    return read_sample(RecordsFile.of("log", data), Query.build(keys))


def clock(days, style=1):
    return f's="{style}"', f"<v>{days}</v>"


def text(words, more=""):
    return f'office:value-type="string" {more}', words


def number(value, more=""):
    return f'office:value-type="float" office:value="{value}" {more}', value


@pytest.mark.parametrize(
    ("cell", "said"),
    [
        (('t="e"', "<f>1/0</f><v>#DIV/0!</v>"), "#DIV/0!"),
        (("", "<f>A1</f>"), "#NO STORED VALUE"),
        (("", "<f>A1</f><v/>"), "#NO STORED VALUE"),
    ],
)
def test_an_error_is_not_an_empty_cell(cell, said):
    rows = [["t", "why"], [1, "leak"], [2, ('t="str"', "<f>A1</f><v></v>")], [3, cell]]
    with pytest.raises(optq.InputError, match=f"row 4: 'why' is '{said}'"):
        read(xlsx(rows), time="t", status="why", running="")
    assert read(xlsx(rows[:3]), time="t", status="why", running="").failed.tolist() == [True, False]


@pytest.mark.parametrize("date1904", [0, 1])
@pytest.mark.parametrize("style", [1, 2])
def test_durations_shown_as_a_clock(date1904, style):
    days = [0.25, 1.5, 59.5, 60.5, 61.25, 400]
    book = xlsx([["t"], *([clock(each, style)] for each in days)], date1904=date1904)
    assert read(book, unit="days").time.tolist() == days
    with pytest.raises(optq.InputError, match="row 2"):
        read(xlsx([["t"], [clock(-0.25, style)], [clock(0.5, style)]], date1904=date1904))


def test_dates_that_show_only_their_time_of_day():
    book = xlsx([["t"], [clock(45300.25)], [clock(45301.5)]])
    assert read(book, events="t", until="2024-01-11").time.tolist() == [30, 12]


def test_merged_cells_and_hidden_rows():
    rows = [["pump", "t"], ["A", 1], ["", 2], ["B", 3], ["", 4]]
    merges = '<mergeCells><mergeCell ref="B2:B3"/><mergeCell ref="B4:B5"/></mergeCells>'
    span = 'table:number-rows-spanned="2"'
    same_in_ods = ods(
        ("", ("", ""), text("pump"), text("t")),
        ("", ("", ""), text("A", span), number(1)),
        ('table:visibility="filter"', ("", ""), None, number(2)),
        ("", ("", ""), text("B", span), number(3)),
        ("", ("", ""), None, number(4)),
    )
    for book in (xlsx(rows, merges, hidden=[3]), same_in_ods):
        sample = read(book, time="t", where={"pump": "A"})
        assert sample.time.tolist() == [1, 2]
        assert "merged" in sample.notes[0] and "filters out are counted: row 3" in sample.doubts[0]


def test_errors_and_long_durations_in_ods():
    durations = [("", (f'office:value-type="time" office:time-value="PT{h}H30M00S"', "")) for h in ("01", "36")]
    assert read(ods(("", text("t")), *durations)).time.tolist() == [1.5, 36.5]
    with pytest.raises(optq.InputError, match="#N/A"):
        read(ods(("", text("t")), ("", number(1)), ("", text("#N/A", 'office:string-value=""'))))


def test_a_stray_cell_far_from_the_table_is_refused_before_it_is_read():
    far = 'table:number-rows-repeated="90000"', number(1, 'table:number-columns-repeated="1000"')
    stray = [["t"], [1], [("", '<v>1</v></c></row><row r="900000"><c r="XFD900000"><v>1</v>')]]
    for book in (ods(("", text("t")), far), xlsx(stray)):
        with pytest.raises(optq.InputError, match="limit of 30,000,000 cells"):
            read(book, time="t")


def test_damage_anywhere_is_bad_input_or_harmless():
    whole = xlsx([["t"], [1], [2]])
    for start in range(4, len(whole), 13):
        with contextlib.suppress(optq.InputError):
            assert read(whole[:start] + b"\xff" * 6 + whole[start + 6 :]).time.tolist() == [1, 2]


def test_a_total_without_a_stored_value_is_no_record():
    assert read(xlsx([["t"], [1], [2], [("", "<f>SUM(B2:B3)</f><v/>")]])).time.tolist() == [1, 2]


def test_a_row_of_units():
    assert read(xlsx([["what", "t"], ["Units", "mins"], ["a", 30]]), time="t").time.tolist() == [30]
