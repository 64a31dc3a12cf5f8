"""Reads columns of dates. Whether the day or the month comes first is decided from a whole column, never by row."""

import datetime
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache

import numpy as np

from optq.errors import InputError
from optq.records.column import Column, cleaned, is_missing

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "day-first", "month-first", "year-first"
ORDERS = (DAY_FIRST, MONTH_FIRST, YEAR_FIRST)
SECONDS_IN_A_DAY = 86400
EPOCH = datetime.date(1970, 1, 1)
CENTURY_PIVOT = 50  # records are of the past, so the year 49 is 2049, and 50 is 1950
# What databases and spreadsheets write where a date is unknown; and from the last on, where something has not ended.
PLACEHOLDERS = ("0001-01-01", "1753-01-01", "1899-12-30", "1899-12-31", "1900-01-01", "2099-12-31")
# How the months' names begin in English, German, French, Spanish, Italian, Portuguese and Dutch.
MONTHS = (
    "jan|jän|ene|gen",
    "feb|f[eé]v",
    "mar|mär|mrz|maa|mrt",
    "apr|avr|abr",
    "ma[yig]|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|ao[uû]|ago",
    "sep|set",
    "o[ck]t|ott|out",
    "nov",
    "d[eé][cz]|dic",
)
_CLOCK_START = re.compile(r"[ T]\d\d?:\d\d")
_DOTTED_CLOCK = re.compile(r"(.*\d) (\d\d?)\.(\d\d)\.(\d\d(?:\.\d+)?(?: ?[ap]m)?)", re.IGNORECASE)
_COMPACT_CLOCK = re.compile(r"((?:19|20)\d{6})[ T_]?([0-2]\d)([0-5]\d)([0-5]\d)?(Z?)")
_CLOCK = re.compile(
    r"(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.? ?m\.?)? ?"
    r"(?P<zone>(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?)",
    re.IGNORECASE,
)
_FILLERS = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\b(of|de|at)\b|[年月日]")
# As databases and workbooks give dates. NumPy reads these ten times faster.
_ISO_COLUMN = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?\n)*+", re.ASCII)
_COMPACT = re.compile(r"((?:19|20)\d\d)(0\d|1[0-2])([0-3]\d)")
_COMPACT_YEAR_LAST = re.compile(r"([0-3]?\d)([0-3]\d)((?:19|20)\d\d)")


def holds_dates(column: Column) -> bool:
    """Whether most of the first cells are dates, and not numbers or times of day."""
    opening = [cell for cell in column.cells[:50] if _split(cell)[0].strip() and not is_missing(cell)]
    return sum(map(is_date, opening)) > len(opening) / 2


def is_date(cell: str) -> bool:
    day, _ = _split(cell)
    return any(map(math.isfinite, _readings(day).values()))


def is_endless(cell: str) -> bool:
    """Whether it is a date such as 9999-12-31, by which a database says that something has not ended."""
    return re.search(r"[29]\d99", cell) is not None and any(
        day >= _day(*PLACEHOLDERS[-1].split("-")) for day in _readings(_split(cell)[0]).values()
    )


def has_clock(cell: str) -> bool:
    """Whether a date comes with a time of day."""
    return bool(_split(cell)[1])


def with_clock(days: Column, clocks: Column) -> Column:
    """A column of dates, joined to one of their times of day."""
    if days.cells and not holds_dates(days):
        raise InputError(f"'{days.name}' holds no dates. Name the column of dates first, and then the times of day.")
    dates = {cell: _split(cell) for cell in set(days.cells)}
    times = {cell: _as_clock(cell) for cell in set(clocks.cells)}
    clocks.require(
        clocks.each(lambda cell: math.isfinite(time_of_day(times[cell])), bool),
        "but must be a time of day, such as 14:30. Correct it, or remove the row.",
    )
    days.require(
        days.each(lambda cell: _clock(dates[cell][1])[0] == 0, bool),
        f"which has a time of day already. Name this column without '{clocks.name}'.",
    )
    cells = [f"{dates[day][0].strip()} {times[clock]}" for day, clock in zip(days.cells, clocks.cells)]
    return Column(f"{days.name} + {clocks.name}", cells, days.lines, days.place)


def _as_clock(cell: str) -> str:
    """14:30 from itself, from 1430 or 14.30.00, and from a database's 1899-12-30 14:30."""
    text = cleaned(cell)
    if match := re.fullmatch(r"(\d\d?)(\d\d)|(\d\d)(\d\d)(\d\d)|(\d\d?)\.(\d\d)\.(\d\d)", text):
        return ":".join(filter(None, match.groups()))
    return _split(text)[1] or text


def read_dates(
    columns: Sequence[Column], order: str | None, whole: Sequence[Column] = (), allow_placeholders: bool = False
) -> list[np.ndarray]:
    """Each column in seconds since 1970.

    A column that does not show its order takes that of one which does, or of the `whole` ones that they are rows of.
    """
    filled = iter(_moments([column for column in columns if column.cells], order, whole))
    moments = [next(filled) if column.cells else np.empty(0) for column in columns]
    *unknown, endless = np.array(PLACEHOLDERS, "datetime64[s]").astype(float)
    for column, seconds in zip(columns, moments):
        if allow_placeholders or not column.cells:
            continue
        if np.ptp(seconds) >= SECONDS_IN_A_DAY or seconds[0] >= endless:  # a database gives times of day such a date
            column.require(
                ~np.isin(seconds, unknown) & (seconds < endless),
                "which stands in for a date that is not known. Write the true one, or remove the row. For a time that "
                "has not ended, give `until`.",
            )
    return moments


def time_of_day(text: str) -> float:
    """The seconds after midnight of a text such as 1:30 PM, or NaN."""
    return _clock(text)[0] if text else math.nan


def _moments(columns: Sequence[Column], order: str | None, whole: Sequence[Column]) -> list[np.ndarray]:
    if all(_ISO_COLUMN.fullmatch("\n".join(column.cells) + "\n") for column in columns):
        with suppress(ValueError):  # from a day that does not exist, which the general way will name
            return [np.array(column.cells, "datetime64[us]").astype(np.int64) / 1e6 for column in columns]
    parsed = [_Dates(column, order) for column in columns]
    if any(dates.is_zoned for dates in parsed):
        for column in (dates.column for dates in parsed if not dates.is_zoned):
            raise InputError(f"'{column.name}' has no time zone, though the other dates do. Give it to all or to none.")
    shown = {dates.orders[0] for dates in parsed if len(dates.orders) == 1} - {YEAR_FIRST}
    if order is None and not shown and any(dates.orders == [DAY_FIRST, MONTH_FIRST] for dates in parsed):
        shown = _orders_shown(whole)
    if order is None and len(shown) == 1:
        fallback = shown.pop()
        return [dates.seconds(fallback if fallback in dates.orders else None) for dates in parsed]
    return [dates.seconds(order) for dates in parsed]


def _orders_shown(columns: Sequence[Column]) -> set[str]:
    """The orders that some cell needs. Cells that are no dates do not count, since their rows may be left out."""
    days = {_split(cell)[0] for column in columns for cell in column.cells}
    possible = ([order for order, day in _readings(text).items() if math.isfinite(day)] for text in days)
    usual = ([order for order in orders if order != YEAR_FIRST] for orders in possible)
    return {orders[0] for orders in usual if len(orders) == 1}


class _Dates:
    """A column split into days and clock times. Each distinct text is read once, which makes long columns quick."""

    def __init__(self, column: Column, asked: str | None) -> None:
        self.column = column
        day_codes: dict[str, int] = {}
        clock_codes: dict[str, int] = {}
        day_of_row, clock_of_row = [], []
        for cell in column.cells:
            day, clock = _split(cell)
            day_of_row.append(day_codes.setdefault(day, len(day_codes)))
            clock_of_row.append(clock_codes.setdefault(clock, len(clock_codes)))
        readings = [_readings(text) for text in day_codes]
        rows = np.array(day_of_row)
        self.days = {order: np.array([each.get(order, math.nan) for each in readings])[rows] for order in ORDERS}
        self.clock, zoned = np.array([_clock(text) for text in clock_codes])[clock_of_row].T
        valid = {order: np.isfinite(days) for order, days in self.days.items()}
        column.require(
            np.any(list(valid.values()), axis=0) & np.isfinite(self.clock),
            "but must be a date, such as 2024-01-31 14:30. Correct it, or remove the row.",
        )
        self.is_zoned = bool(zoned.any())
        if self.is_zoned:
            column.require(zoned == 1, "with no time zone, though other rows have one. Give it to all or to none.")
        self.orders = [order for order in ORDERS if valid[order].all()]
        is_usual = "-" in next(iter(day_codes)) and len(self.orders) > 1  # 24-01-15 is always asked about
        if YEAR_FIRST in self.orders and asked != YEAR_FIRST and not is_usual and self._has_likelier_order(valid):
            self.orders.remove(YEAR_FIRST)
            del valid[YEAR_FIRST]
        if not self.orders:
            usual = max(valid, key=lambda order: valid[order].sum())
            column.refuse(~valid[usual], f"but the other dates are {usual}. Spell the whole column in one way.")

    def _has_likelier_order(self, valid: dict[str, np.ndarray]) -> bool:
        """24/01/15 seldom starts with its year. If it does, any other reading scatters the rows over far more years.

        An order that fits only most rows counts too, or one slip such as 31/02/24 would turn a whole column around.
        """
        for order in (DAY_FIRST, MONTH_FIRST):
            days, year_first = self.days[order][valid[order]], self.days[YEAR_FIRST][valid[order]]
            if valid[order].mean() > 0.5 and (days != year_first).any() and np.ptp(days) <= 2 * np.ptp(year_first):
                return True
        return False

    def seconds(self, order: str | None) -> np.ndarray:
        if order is None or self.orders == [YEAR_FIRST]:
            order = self._only_order()
        days = self.days[order]
        self.column.require(np.isfinite(days), f"which cannot be {order}. Correct it, or change `dates`.")
        return days * SECONDS_IN_A_DAY + self.clock

    def _only_order(self) -> str:
        first, *others = self.orders
        for other in others:
            differs = self.days[first] != self.days[other]
            if differs.any():
                choices = " or ".join(f'"{order}"' for order in self.orders)
                self.column.refuse(
                    np.arange(len(differs)) == differs.argmax(),
                    f"and no row shows whether that is {first} or {other}. Say which, with dates = {choices}.",
                )
        return first


def _split(cell: str) -> tuple[str, str]:
    """The day, and the time of day."""
    if not cell.isascii():
        cell = cleaned(cell)
    match = _CLOCK_START.search(cell)
    if match:
        return cell[: match.start()], cell[match.start() + 1 :]
    if match := _DOTTED_CLOCK.fullmatch(cell.strip()):
        return match[1], "{1}:{2}:{3}".format(*match.groups())
    if match := _COMPACT_CLOCK.fullmatch(cell.strip()):
        return match[1], "{1}:{2}:{3}{4}".format(*match.groups("00"))
    return cell, ""


def _readings(text: str) -> dict[str, float]:
    """The days since 1970 that a text means, under each order that its spelling allows; NaN if there is no such day."""
    text = _FILLERS.sub(" ", cleaned(text).lower())
    compact = _COMPACT.fullmatch(text) or _COMPACT_YEAR_LAST.fullmatch(text)
    parts = list(compact.groups()) if compact else re.findall(r"[^\W_]+", text)
    numbers = [part for part in parts if part.isdecimal()]
    if len(parts) != 3 or len(numbers) < 2 or ":" in text:
        return {}
    if len(numbers) == 2:  # the month has a name, so no order needs to be chosen
        month = _month(next(part for part in parts if not part.isdecimal()))
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        return dict.fromkeys(ORDERS, _day(year, month, day))
    first, second, third = numbers
    if len(first) == 4:
        return {YEAR_FIRST: _day(first, second, third)}
    readings = {DAY_FIRST: _day(third, second, first), MONTH_FIRST: _day(third, first, second)}
    if len(third) == 2:
        readings[YEAR_FIRST] = _day(first, second, third)
    return readings


@cache
def _month(name: str) -> str:
    return next((str(number) for number, start in enumerate(MONTHS, 1) if re.match(start, name)), "0")


def _day(year: str, month: str, day: str) -> float:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return math.nan
    century = 0
    if len(year) == 2:
        century = 2000 if int(year) < CENTURY_PIVOT else 1900
    try:
        return (datetime.date(century + int(year), int(month), int(day)) - EPOCH).days
    except ValueError:
        return math.nan


def _clock(text: str) -> tuple[float, bool]:
    """The seconds after midnight, at Greenwich if a zone is given; and whether one is."""
    if not text:
        return 0.0, False
    match = _CLOCK.fullmatch(cleaned(text))
    if not match:
        return math.nan, False
    hour = int(match["hour"])
    if hour > (12 if match["half"] else 24):
        return math.nan, False
    if match["half"]:
        hour = hour % 12 + (12 if match["half"].lower() == "p" else 0)
    offset = 3600 * int(match["zone_hour"] or 0) + 60 * int(match["zone_minute"] or 0)
    if match["sign"] == "-":
        offset = -offset
    second = float((match["second"] or "0").replace(",", "."))
    return 3600 * hour + 60 * int(match["minute"]) + second - offset, bool(match["zone"])
