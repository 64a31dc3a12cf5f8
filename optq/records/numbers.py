"""Reads a column of numbers or durations. The decimal mark is decided from the whole column."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optq.errors import InputError
from optq.records.column import Column, Setting, TypedNumber, cleaned
from optq.records.dates import time_of_day
from optq.records.sheet import Sheet

SECONDS = {
    "nanoseconds": 1e-9,
    "microseconds": 1e-6,
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 86400.0,
    "weeks": 7 * 86400.0,
    "months": 365.25 / 12 * 86400.0,
    "years": 365.25 * 86400.0,
}
UNITS = {
    **{unit: unit for unit in SECONDS},
    **{unit.removesuffix("s"): unit for unit in SECONDS},
    **{"s": "seconds", "sec": "seconds", "min": "minutes", "mins": "minutes", "h": "hours", "hr": "hours"},
    **{"hrs": "hours", "d": "days", "y": "years", "yr": "years", "yrs": "years", "wk": "weeks", "wks": "weeks"},
    **{"secs": "seconds", "ms": "milliseconds"},
}


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_UNIT = re.compile(r"(.*\d) ?([^\W\d_]+)\.?")
_DURATION = re.compile(
    r"(?:(?P<days>\d+)(?: ?d(?:ays?)?,? ?|[. ]))?"
    r"(?P<hours>\d+):(?P<minutes>[0-5]?\d)(?::(?P<seconds>[0-5]?\d(?:[.,]\d+)?))?"
)
_MINUTES_AND_SECONDS = re.compile(r"(?P<minutes>\d+):(?P<seconds>[0-5]\d(?:[.,]\d+)?)")
_NAMES_MINUTES = re.compile(r"(?<![:a-z])(mm?|min):(ss?|sec)", re.IGNORECASE)
_IN_PARTS = re.compile(  # such as 1h 30m
    r"(?:(?P<days>\d+) ?d(?:ays?)?,? ?)?(?:(?P<hours>\d+) ?h(?:ours?|rs?)?,? ?)?"
    r"(?:(?P<minutes>\d+) ?m(?:inutes?|ins?)?,? ?)?(?:(?P<seconds>\d+(?:\.\d+)?) ?s(?:econds?|ecs?)?)?",
    re.IGNORECASE,
)
_HALF_OF_DAY = re.compile(r"[ap]\.? ?m\.?\s*$", re.IGNORECASE)
OPENING_CELLS = 200  # that show how a column is spelled


class Amounts(NamedTuple):
    """`unit` is the unit of time that the cells themselves state, if any. `other_unit` is one such as km."""

    values: np.ndarray
    unit: str | None
    other_unit: str | None = None


@dataclass(frozen=True)
class NumberReader:
    """`decimal` is the mark that the user has named, if any. What had to be assumed is added to `notes`."""

    sheet: Sheet
    decimal: str | None
    notes: list[str]

    def amounts(self, column: Column) -> Amounts:
        """Plain numbers, numbers with one unit beside them, or durations such as 1:30:00."""
        if has_colons(column):
            return Amounts(self._durations(column), "seconds")
        if any(map(_has_several_parts, column.cells[:OPENING_CELLS])):
            return Amounts(_in_seconds(column, _IN_PARTS, "a duration, such as 1h 30m. Correct it."), "seconds")
        texts = [cell if type(cell) is TypedNumber else cleaned(cell) for cell in column.cells]
        texts, unit = _without_unit(column, texts)
        mark = self._mark(column, ["" if type(text) is TypedNumber else text for text in texts])
        values = np.array([_number(text, mark) for text in texts])
        word = "point" if mark == "." else "comma"
        column.require(
            np.isfinite(values), f"but must be a number, with a decimal {word} if any. Correct it, or remove the row."
        )
        return Amounts(values, unit) if unit in SECONDS else Amounts(values, None, unit or None)

    def readings(self, column: Column) -> Amounts:
        """Of a clock or a meter, on which 1:30 is always an hour and a half."""
        if not has_colons(column):
            return self.amounts(column)
        if not any(map(_HALF_OF_DAY.search, column.cells[:OPENING_CELLS])):
            return Amounts(
                _in_seconds(column, _DURATION, "a time of day, or a date such as 2024-01-31 14:30."), "seconds"
            )
        seconds = column.each(lambda text: time_of_day(text) if _HALF_OF_DAY.search(text) else math.nan)
        column.require(np.isfinite(seconds), "but must be a time of day with AM or PM, as the other rows are.")
        return Amounts(seconds, "seconds")

    def beside(self, first: Amounts, column: Column) -> Amounts:
        """Readings that are in the unit of the `first`. A setting need not repeat one such as km."""
        if not column.cells:
            return first._replace(values=np.empty(0))
        found = self.readings(column)
        is_plain_setting = isinstance(column, Setting) and found[1:] == (None, None)
        if found[1:] != first[1:] and not (is_plain_setting and (first.unit != "seconds" or not found.values.any())):
            raise InputError(f"'{column.name}' and the other times are in different units. Write them alike.")
        return first._replace(values=found.values)

    def _durations(self, column: Column) -> np.ndarray:
        form = "a duration, such as 1:30:00. Correct it; or for dates use `start` and `end`, or `events`."
        is_short = np.array([cell.count(":") == 1 for cell in column.cells])
        if not is_short.any():
            return _in_seconds(column, _DURATION, form)
        short = column.rows(is_short)
        has_fractions = all(re.search(r":\d\d[.,]\d", cell) for cell in short.cells)
        if has_fractions or _NAMES_MINUTES.search(column.name):
            seconds = np.empty(len(is_short))
            seconds[is_short] = _in_seconds(short, _MINUTES_AND_SECONDS, form)
            seconds[~is_short] = _in_seconds(column.rows(~is_short), _DURATION, form)
            return seconds
        seconds = _in_seconds(column, _DURATION, form)
        # People leave out seconds that are 0, and telephones leave out hours that are 0.
        full = seconds[~is_short]
        if len(full) and full.min() >= SECONDS["hours"] and np.median(seconds[is_short]) > np.median(full):
            column.refuse(
                np.arange(len(is_short)) == is_short.argmax(),
                "which may be minutes and seconds, since other rows have three parts. Write all as h:mm:ss, or put "
                "mm:ss in the column's name.",
            )
        self.notes.append(
            f"In '{column.name}', 1:30 is read as 1 hour 30 minutes. For 90 seconds write 0:01:30, or put mm:ss in the "
            "column's name."
        )
        return seconds

    def _mark(self, column: Column, texts: list[str]) -> str:
        if self.decimal:
            return self.decimal
        if shown := _mark_shown(texts):
            return shown
        doubtful = next((position for position, text in enumerate(texts) if _EITHER_WAY.fullmatch(text)), None)
        if doubtful is None:
            return "."
        if shown := _mark_shown(self.sheet.opening):
            return shown
        # Every mark has three digits after it. Where the separator suggests a convention, follow it and say so.
        text, separator = texts[doubtful], self.sheet.separator
        if "." in text and separator != ";":
            mark = "."
        elif "," in text and separator in (",", ";"):
            mark = "." if separator == "," else ","
        else:
            column.refuse(
                np.arange(len(texts)) == doubtful,
                f"which could be {text.replace(',', '.')} or {re.sub('[.,]', '', text)}. Name the file's decimal mark "
                'with decimal = "point" or "comma".',
            )
        if "," in text or separator != ",":
            self.notes.append(
                f"In '{column.name}', {text} is read as {_number(text, mark):g}. If it is not, set `decimal`."
            )
        return mark


def _mark_shown(texts: list[str]) -> str | None:
    """The decimal mark of most of the first numbers that can be read in only one way."""
    enough, votes = 50, []
    for text in texts:
        if "." in text or "," in text:
            marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]
            if len(marks) == 1:
                votes += marks
            if len(votes) == enough:
                break
    return max(_NUMBER, key=votes.count) if votes else None


def _without_unit(column: Column, texts: list[str]) -> tuple[list[str], str]:
    """Takes off a unit that is typed beside most of the numbers. It must be the same beside all."""
    if sum(text[-1:].isdigit() for text in texts) >= len(texts) / 2:
        return texts, ""
    matches = [_WITH_UNIT.fullmatch(text) for text in texts]
    units = [UNITS.get(match[2].lower(), match[2].lower()) if match else "" for match in matches]
    ((usual, _),) = Counter(units).most_common(1)
    if not usual or usual in ("k", "e"):  # 12k is a multiple, and no unit
        return texts, ""
    column.require(np.array(units) == usual, f"but the other rows are in {usual}. Use one unit in the whole column.")
    return [match[1] for match in matches if match], usual


def _number(text: str, mark: str) -> float:
    if type(text) is TypedNumber or text.replace(mark, "", 1).isdecimal():  # most cells, which need no pattern
        return float(text.replace(",", "."))
    if not _NUMBER[mark].fullmatch(text):
        return math.nan
    thousands = "," if mark == "." else "."
    return float(re.sub(f"[{thousands} '’]", "", text).replace(",", "."))


def has_colons(column: Column) -> bool:
    return sum(":" in cell for cell in column.cells) > len(column.cells) / 2


def _has_several_parts(text: str) -> bool:
    match = _IN_PARTS.fullmatch(cleaned(text))
    return match is not None and sum(part is not None for part in match.groups()) > 1


def _in_seconds(column: Column, pattern: re.Pattern[str], form: str) -> np.ndarray:
    seconds = column.each(lambda text: _seconds(text, pattern))
    column.require(np.isfinite(seconds), f"but must be {form}")
    return seconds


def _seconds(text: str, pattern: re.Pattern[str]) -> float:
    match = pattern.fullmatch(cleaned(text))
    if not match or not match[0]:
        return math.nan
    return sum(float(amount.replace(",", ".")) * SECONDS[unit] for unit, amount in match.groupdict("0").items())
