"""The rows that a query keeps, and their cells as moments and times in one unit."""

import re
from collections.abc import Sequence

import numpy as np

from optq.errors import InputError
from optq.records.column import SKIP_HINT, Column, Setting, folded, listed
from optq.records.dates import holds_dates, is_endless, read_dates, with_clock
from optq.records.file import RecordsFile
from optq.records.numbers import SECONDS, Amounts, NumberReader, has_colons
from optq.records.query import Query, Values
from optq.records.selection import selected
from optq.records.sheet import ONLY_COLUMN, read_sheet

DEFAULT_UNIT = "hours"
SERIAL_DATES = (20_000, 60_000)  # a spreadsheet's numbers for the days from 1954 to 2064
SERIAL_OF_1970 = 25_569
CLOCK_READINGS = 10  # so many different numbers that can all be read as hhmm are hardly those of a meter
TIME_RANGE = (1e-30, 1e30)  # so that a fourth moment stays within floating point


class Reader:
    """`columns` have the rows that are kept. `notes` say how they were read, and `doubts` what may be wrong."""

    def __init__(self, file: RecordsFile, query: Query) -> None:
        self.query = query
        names = [*(query.time_columns or [ONLY_COLUMN]), *query.other_columns, *(each.column for each in query.where)]
        words = [*(query.running or ()), *(word for each in query.where for word in each.values + each.excluded)]
        self.sheet = read_sheet(file, list(dict.fromkeys(names)), words, query.sheet)
        self.columns = self.sheet.columns
        self.notes = list(self.sheet.notes)
        self.doubts: list[str] = []
        self.numbers = NumberReader(self.sheet, query.decimal, self.notes)
        self.unit: str | None = None
        self.other_unit: str | None = None
        if query.where:
            self.keep(selected(self.sheet, query.where, query, self.numbers, self.notes))
        self._leave_out_missing()

    @property
    def lines(self) -> np.ndarray:
        return next(iter(self.columns.values())).lines

    def listed(self, rows: np.ndarray) -> str:
        """Such as "lines 3, 7", for the rows that are true."""
        return listed(self.lines[rows], self.sheet.place)

    def keep(self, rows: np.ndarray) -> None:
        self.columns = {name: column.rows(rows) for name, column in self.columns.items()}

    def dated(self, names: Values, rows: np.ndarray | None = None) -> Column:
        """One column; or one of dates, joined to one of their times of day."""
        columns = [self.columns[name] if rows is None else self.columns[name].rows(rows) for name in names]
        return columns[0] if len(columns) == 1 else with_clock(*columns)

    def setting(self, key: str) -> list[Column]:
        """`since` or `until` as a column of one cell, if it is given."""
        text = getattr(self.query, key)
        return [] if text is None else [Setting.of(key, text)]

    def is_open(self) -> np.ndarray:
        """Which rows have no end. A date that `start` shares says nothing of it."""
        own = [name for name in self.query.end if name not in self.query.start] or self.query.end
        is_empty = np.all([self.columns[name].missing() for name in own], axis=0)
        return is_empty | self.columns[own[0]].each(is_endless, bool)

    def in_unit(self, amounts: Amounts) -> np.ndarray:
        self.other_unit = self.other_unit or amounts.other_unit
        if amounts.unit is None:
            return amounts.values
        self.unit = self.unit or self.query.unit or DEFAULT_UNIT
        return amounts.values * SECONDS[amounts.unit] / SECONDS[self.unit]

    def moments(self, *columns: Column) -> list[Amounts]:
        """Dates, times of day, or the readings of a meter. Settings come after the file's columns."""
        own = [column for column in columns if not isinstance(column, Setting) and column.cells]
        if any(map(holds_dates, own)):
            names = self.query.time_columns if self.query.where else []
            whole = [self.sheet.columns[name] for name in names]
            return [Amounts(seconds, "seconds") for seconds in read_dates(columns, self.query.dates, whole)]
        first = self.numbers.readings(own[0])
        if first[1:] == (None, None) and _are_serial(first.values) and any(map(holds_dates, columns)):
            self.notes.append(f"The numbers in '{own[0].name}' are read as serial dates, in which 45292 is 2024-01-01.")
            return [self._serial_dates(column, first) for column in columns]
        moments = [first if column is own[0] else self.numbers.beside(first, column) for column in columns]
        if first.unit is None:
            self._check_plain_numbers(own, np.concatenate([amounts.values for amounts in moments]))
        return moments

    def _serial_dates(self, column: Column, first: Amounts) -> Amounts:
        """A spreadsheet's numbers for days, beside a setting that is a date."""
        if holds_dates(column):
            return Amounts(read_dates([column], self.query.dates)[0], "seconds")
        days = self.numbers.beside(first, column).values - SERIAL_OF_1970
        return Amounts(np.round(days * SECONDS["days"]), "seconds")

    def _check_plain_numbers(self, columns: Sequence[Column], values: np.ndarray) -> None:
        name = columns[0].name
        if _may_be_clock_times(columns, values):
            self.doubts.append(f"'{name}' is read as plain numbers. If 1430 in it is a time of day, write it as 14:30.")
        if _are_serial(values) and self.query.unit != "days":
            raise InputError(
                f"'{name}' holds numbers such as {values[0]:g}, which may be a spreadsheet's serial dates. "
                'Format them as dates, or give unit = "days" to take their differences as they stand.'
            )

    def _leave_out_missing(self) -> None:
        query = self.query
        lacking = self._lacking()
        if query.missing != "skip":
            for name in lacking:
                self.columns[name].require(~lacking[name], self._complaint(name))
            return
        rows = np.zeros(len(self.lines), bool)
        for name, missing in lacking.items():
            if (new := missing & ~rows).any():
                amount = "1 row" if new.sum() == 1 else f"{new.sum():,} rows"
                self.notes.append(
                    f"Left out {amount} with no value in '{self.columns[name].name}': {self.listed(new)}."
                )
                if name in query.end and query.until is None:
                    self.doubts.append(
                        f"The rows without '{self.columns[name].name}' are left out. If they are still open, the fit "
                        "is too short without them: give `until`, the date on which the records end."
                    )
            rows |= missing
        if rows.all():
            raise InputError("leaves no row, since each lacks a value. Check the columns.", "missing")
        self.keep(~rows)

    def _lacking(self) -> dict[str, np.ndarray]:
        """For each column, the rows that need a value in it and have none."""
        query = self.query
        names = query.time_columns or [ONLY_COLUMN]
        if query.missing == "skip":  # otherwise these are checked as they are read, once any totals are left out
            names += query.other_columns
        lacking = {name: self.columns[name].missing() for name in names}
        for name in filter(None, (query.after, query.before)):  # an empty bound has a meaning, and an error none
            lacking[name] = self.columns[name].errors()
        if query.end and query.until is not None:
            is_open = self.is_open()
            for name in lacking.keys() & ({*query.end, query.status or ""} - {*query.start}):
                lacking[name] = (lacking[name] & ~is_open) | self.columns[name].errors()
        if query.status and query.status in lacking and query.running:
            running = set(map(folded, query.running))
            lacking[query.status] &= self.columns[query.status].each(lambda cell: folded(cell) not in running, bool)
        return lacking

    def _complaint(self, name: str) -> str:
        if name in self.query.end and self.query.until is None:
            return (
                "so its length is unknown. If it has not ended, give `until`, the date on which the records end. "
                + SKIP_HINT
            )
        return f"but must have a value. Correct it. {SKIP_HINT}"


def are_times_of_day(column: Column, seconds: np.ndarray) -> bool:
    return bool(
        len(seconds)
        and seconds.min() >= 0
        and seconds.max() <= SECONDS["days"]
        and has_colons(column)
        and not holds_dates(column)
    )


def require_times(column: Column, values: np.ndarray) -> None:
    column.require(values >= 0, "but a time cannot be negative. Correct it, or remove the row.")
    low, high = TIME_RANGE
    column.require((values == 0) | ((low < values) & (values < high)), f"but must lie between {low} and {high}.")


def require_by_until(column: Column, moments: np.ndarray, until: np.ndarray) -> None:
    column.require(
        moments <= until,
        "which is after `until`. Give a later one, with its time of day; or leave the row out with `where`.",
    )


def _are_serial(values: np.ndarray) -> bool:
    low, high = SERIAL_DATES
    return bool(low < values.min() and values.max() < high)


def _may_be_clock_times(columns: Sequence[Column], values: np.ndarray) -> bool:
    """Whether the numbers look like 0830 and 1415."""
    if not ((values % 1 == 0) & (values % 100 < 60) & (values <= 2400)).all():
        return False
    if any(re.fullmatch(r"0\d{3}", cell.strip()) for column in columns for cell in column.cells):
        return True
    return len(set(values.tolist())) >= CLOCK_READINGS and np.ptp(values) > 100 and bool((values % 50).any())
