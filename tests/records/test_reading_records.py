"""Records are read as people save them, and a fault is named with its line. All the records here are made up."""

import datetime
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import optq
from optq.records import sheet
from optq.records.file import RecordsFile
from optq.records.query import Query
from optq.records.sample import read_sample

PLAIN = "unit,hours,status\nA,1200.5,1\nB,30.25,0\nC,450,1\n"
HOURS, FAILED = [1200.5, 30.25, 450], [True, False, True]


def read(content, **keys):
    data = content if isinstance(content, bytes) else content.encode()
    return read_sample(RecordsFile.of("log.csv", data), Query.build(keys))


def refusal(content, **keys):
    with pytest.raises(optq.InputError) as error:
        read(content, **keys)
    return str(error.value)


def workbook(**sheets):
    """An .xlsx file. A cell is text, a number, or (number, style): 1 for a date, 2 for [h]:mm:ss, 3 for h:mm:ss."""

    def cell(place, value):
        if isinstance(value, str):
            return f'<c r="{place}" t="inlineStr"><is><t>{value}</t></is></c>'
        number, style = value if isinstance(value, tuple) else (value, 0)
        return f'<c r="{place}" s="{style}"><v>{number}</v></c>'

    with zipfile.ZipFile("book.xlsx", "w") as archive:
        for number, rows in enumerate(sheets.values(), 1):
            body = "".join(
                f'<row r="{line}">{"".join(cell(f"{letter}{line}", x) for letter, x in zip("BCDE", row))}</row>'
                for line, row in enumerate(rows, 1)
            )
            archive.writestr(f"xl/worksheets/{number}.xml", f"<worksheet><sheetData>{body}</sheetData></worksheet>")
        numbered = list(enumerate(sheets, 1))
        names = "".join(f'<sheet name="{name}" sheetId="{n}" r:id="r{n}"/>' for n, name in numbered)
        kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
        links = "".join(
            f'<Relationship Id="r{n}" Type="{kind}/worksheet" Target="worksheets/{n}.xml"/>' for n, _ in numbered
        )
        root = f'<Relationship Id="r" Type="{kind}/officeDocument" Target="xl/workbook.xml"/>'
        styles = "".join(f'<xf numFmtId="{code}"/>' for code in (0, 22, 46, 21))
        archive.writestr("_rels/.rels", f"<Relationships>{root}</Relationships>")
        archive.writestr("xl/workbook.xml", f'<workbook xmlns:r="{kind}"><sheets>{names}</sheets></workbook>')
        archive.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
        archive.writestr("xl/styles.xml", f"<styleSheet><cellXfs>{styles}</cellXfs></styleSheet>")
    return Path("book.xlsx").read_bytes()


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        PLAIN.replace("A", "Pompe à eau").encode("cp1252"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        PLAIN.replace(",", "|").replace("1200", "1\u00a0200"),
        PLAIN.replace("1200.5", '"1,200.5"'),
        PLAIN.replace("1200.5", '"1200,5"').replace("30.25", '"30,25"'),
        PLAIN.replace(",", "   "),
        PLAIN.upper().replace(",", " , "),
        "sep=;\n" + PLAIN.replace(",", ";"),
        "Pumps, north plant\nHours\n\n" + PLAIN,
        PLAIN.replace("\nB", "\n,,\n  \nB") + "Total,1680.75,2\nAverage,560.25,\n",
        PLAIN.replace("\nC", "\nSubtotal,1230.75,1\nunit,hours,status\nC"),
        PLAIN.replace("\nA", "\n,(h),\nA"),
        PLAIN.replace("B,", '"B, the ""old""\none",'),
        PLAIN.replace(",1\n", ",Failed\n").replace(",0\n", ",in service\n"),
        PLAIN.replace(",1\n", ",TRUE\n").replace(",0\n", ",0.0\n"),
        PLAIN.replace("1200.5", "1200:30:00").replace("30.25", "1 day 6:15:00").replace("450", "450:00:00"),
        PLAIN.replace(".5", ".5 h").replace(".25", ".25 hours").replace("450", "４５０h"),
    ],
)
def test_each_way_of_saving_gives_the_same_times(content):
    sample = read(content, time="Hours", status="status")
    assert sample.time.tolist() == HOURS and sample.failed.tolist() == FAILED


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Durée", "cp1252"), ("Часы", "cp1251"), ("時間", "cp932"), ("זמן", "cp1255"), ("เวลา", "cp874")],
)
def test_a_code_page_is_found_from_the_names_asked_for(name, encoding):
    assert read(PLAIN.replace("hours", name).encode(encoding), time=name).time.tolist() == HOURS


@pytest.mark.parametrize("content", ["hours\n1,5\n2\n3,25\n", "1.5\n2\n3.25\n", "Repairs\n\nhours\n1.5\n2\n3.25"])
def test_a_single_column_needs_no_name(content):
    assert read(content).time.tolist() == [1.5, 2, 3.25]


def test_several_columns_need_one():
    assert "Say which times" in refusal(PLAIN.replace(",", ";"))
    assert "no row of column names" in refusal("1,5\n2,6\n")


def test_what_is_left_out_is_said():
    assert read(PLAIN + "Total,1680.75,2\n", time="hours").notes == ("Left out as a total or a summary: line 5.",)
    unlabelled = read("hours\n1\n2\n3\n4\n5.5\n15.5\n")
    assert unlabelled.time.tolist() == [1, 2, 3, 4, 5.5] and "line 7" in unlabelled.notes[0]
    chosen = read("plant,hours\n1,5\n,6\n2,7\n1.0,8\n", time="hours", where={"Plant": 1})
    assert chosen.time.tolist() == [5, 8] and "line 3" in chosen.notes[0] and "2 of the 4" in chosen.notes[1]


def test_a_total_failure_is_no_totals_row():
    assert len(read("kind,hours\nLeak,5\nTotal loss,6\nLeak,7\nLeak,9\nTotal (4 rows),27\n", time="hours").time) == 4
    assert len(read("kind,hours\nTotal,5\nPartial,6\nTotal,7\nPartial,9\nTotal,8\n", time="hours").time) == 5


@pytest.mark.parametrize("bad", ["", "n/a", "NaN", "inf", "#DIV/0!", "about 30", "-3", "30,2.5", "0:30", "3_0", "1e99"])
def test_a_bad_cell_is_named_with_its_line(bad):
    assert "log.csv, line 4: 'hours' is " in refusal("Pumps\n" + PLAIN.replace("30.25", f'"{bad}"'), time="hours")


@pytest.mark.parametrize(
    ("content", "keys", "said"),
    [
        (PLAIN, {"time": "hour"}, "Did you mean 'hours'? Its columns are: unit, hours, status."),
        ("Pumps\n\n" + PLAIN.replace(",", ";"), {"time": "km"}, "Its columns are: unit, hours, status."),
        (PLAIN.replace("unit", "Hours"), {"time": "hours"}, "2 columns are named"),
        (PLAIN.replace("30.25", "30,25"), {"time": "hours"}, "line 3: the row has more cells"),
        ("id,hours,note\nA,1,\nB,2,5,\nC,3,\n", {"time": "hours"}, "line 3: the row has more cells"),
        (PLAIN.replace("B", '"B'), {"time": "hours"}, "line 3: a quote"),
        (PLAIN.replace("30.25", "30 min").replace("450", "4 h").replace(".5", " h"), {"time": "hours"}, "line 3"),
        (PLAIN, {"time": "hours", "where": {"unit": "D"}}, "no row has 'D'"),
        (PLAIN, {"time": "status", "entry": "hours"}, "later than the unit was last seen"),
        (PLAIN, {"start": "hours"}, "together"),
        (PLAIN, {"time": "hours", "unit": "fortnights"}, "unit: "),
        (PLAIN, {"time": "hours", "staus": "status"}, "Did you mean 'status'?"),
        ("unit,hours\n", {"time": "hours"}, "no rows"),
        ("", {"time": "hours"}, "is empty"),
        (b"PK\x03\x04 cut short", {"time": "hours"}, "cannot be opened"),
        (bytes(range(256)), {"time": "hours"}, "neither text nor a workbook"),
        ("a\n2024-01-31\n2024-02-01\n", {"time": "a"}, "holds dates"),
        ("a\n45300.5\n45310\n", {"events": "a"}, "serial dates"),
        ("a,b\n2024-01-31,2024-01-30\n", {"start": "a", "end": "b"}, "line 2: 'b' is '2024-01-30', which is before"),
        ("a,b\n2024-01-31,\n", {"start": "a", "end": "b"}, "line 2: 'b' is empty"),
        ("a\n13/01/2024\n14/01/2024\n01/15/2024\n", {"events": "a"}, "line 4"),
        ("a\n2024-01-31\n2024-02-30\n2024-03-01\n", {"events": "a"}, "line 3"),
        ("a\n2024-01-31 10:00Z\n2024-02-01 10:00\n", {"events": "a"}, "no time zone"),
    ],
)
def test_a_refusal_names_the_cause(content, keys, said):
    assert said in refusal(content, **keys)


def test_the_row_limit(monkeypatch):
    monkeypatch.setattr(sheet, "MAX_ROWS", 2)
    assert "limit of 2" in refusal(PLAIN, time="hours")


def test_three_digits_after_a_mark():
    assert read("a,km\nx,6.700\ny,1.250\n", time="km").time.tolist() == [6.7, 1.25]
    assert read("a;km\n0,5;6.700\n1;1.250\n", time="km").time.tolist() == [6700, 1250]
    assert "could be 6.700 or 6700" in refusal("a;km\nx;6.700\ny;1.250\n", time="km")
    assert read("a;km\nx;6.700\ny;1.250\n", time="km", decimal="comma").time.tolist() == [6700, 1250]
    assert "6,700 is read as 6700" in read('a,km\nx,"6,700"\ny,950\n', time="km").notes[0]


SPELLINGS = [
    *("%Y-%m-%dT%H:%M:%S", "%Y/%m/%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%y %H:%M"),
    *("%d-%b-%y %H:%M", "%B %d, %Y, %I:%M:%S %p", "%a %d %b %Y %H:%M", "%Y%m%d %H:%M", "%Y-%m-%d %H:%M:%S.%f+05:30"),
]


@given(st.lists(st.integers(0, 10**7), min_size=1, max_size=8), st.sampled_from(SPELLINGS))
def test_dates_in_any_one_spelling(minutes, spelling):
    first = datetime.datetime(1999, 12, 31)  # which shows the order
    dates = [(first + datetime.timedelta(minutes=offset)).strftime(spelling) for offset in [*minutes, 0]]
    sample = read("\n".join(f'"{cell}",x' for cell in ["when", *dates]), events="when", unit="minutes")
    assert sample.time.tolist() == np.diff(sorted([0, *minutes])).tolist()


def test_the_order_of_day_and_month_is_asked_for_if_no_row_shows_it():
    content = "from,to\n01/02/2024,01/03/2024\n"
    assert 'dates = "day-first" or "month-first"' in refusal(content, start="from", end="to")
    assert read(content, start="from", end="to", unit="days", dates="day-first").time.tolist() == [29]
    assert read(content, start="from", end="to", unit="days", dates="month first").time.tolist() == [1]
    assert read(content + "01/05/2024,01/13/2024\n", start="from", end="to", unit="days").time.tolist() == [1, 8]


def test_time_zones_count():
    sample = read("a,b\n2024-03-10T01:00-05:00,2024-03-10T04:00-0400\n", start="a", end="b")
    assert sample.time.tolist() == [2] and sample.unit == "hours"


def test_a_date_of_entry_becomes_an_age():
    content = "in,out,seen\n2020-01-01,2020-01-31,2020-01-11\n2020-02-01,2020-02-03,2020-01-11\n"
    sample = read(content, start="in", end="out", entry="seen", unit="days")
    assert sample.time.tolist() == [30, 2] and sample.entry.tolist() == [10, 0]


@pytest.mark.parametrize("name", ["censored", "Is_Censored", "suspended", "still running", "not failed"])
def test_one_in_a_column_named_censored_is_never_guessed(name):
    content = PLAIN.replace("status", name)
    assert "could mean either" in refusal(content, time="hours", status=name)
    assert read(content, time="hours", status=name, running=1).failed.tolist() == [False, True, False]
    assert read(content, time="hours", status=name, running=0).failed.tolist() == FAILED


def test_a_status_in_words_of_ones_own():
    content = "hours,end\n1,seal\n2,Removed\n3,bearing\n"
    assert "'bearing', 'removed', 'seal'" in refusal(content, time="hours", status="end")
    sample = read(content, time="hours", status="end", running="removed")
    assert sample.failed.tolist() == FAILED and "'bearing', 'seal'" in sample.notes[0]
    assert "line 5" in refusal(content + "4,remved\n", time="hours", status="end", running="removed")
    assert "line 5" in refusal(content + "4,\n", time="hours", status="end", running="removed")
    assert "no row has 'open'" in refusal(content, time="hours", status="end", running="open")


def test_a_status_column_that_is_not_named_is_pointed_out():
    assert "name it as `status`" in read(PLAIN, time="hours").doubts[0]


def test_a_workbook():
    rows = [
        ["Repairs"],
        [],
        ["From", "To", "Took", "Cost"],
        [(45300.25, 1), (45301.75, 1), (1.5, 2), 1.125],
        [(45302, 1), (45302.125, 1), (0.125, 3), 2.375],
        [(45303, 1), (45304.25, 1), (1.25, 3), 3.625],
    ]
    book = workbook(Notes=[["Read me"]], Log=rows)
    assert read(book, start="from", end="to").time.tolist() == [36, 3, 30]
    assert read(book, time="took").time.tolist() == [36, 3, 30]
    assert read(book, time="cost", decimal="comma").time.tolist() == [1.125, 2.375, 3.625]
    assert "sheet 'Log', row 7" in refusal(workbook(Log=[*rows, ["", "", "", "?"]]), time="cost")
    assert "row 4" in refusal(workbook(Log=[[], [], ["Cost"], ["?"], [2]]), time="cost")
    twice = workbook(North=rows, South=rows[:4])
    assert "North, South" in refusal(twice, time="cost")
    assert read(twice, time="cost", sheet="south").time.tolist() == [1.125]


def test_in_a_workbook_only_a_row_with_the_same_ticket_is_a_copy():
    rows = [["ticket", "hours"], [101, 5], [102, 5], [103, 8], [104, 5], [105, 9], [103, 8]]
    (doubt,) = read(workbook(log=rows), time="hours").doubts
    assert "counted again: row 7." in doubt
