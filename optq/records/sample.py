"""Turns the columns that a query names into times: how long each unit was seen, and whether it then failed."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optq.errors import InputError
from optq.records.column import SKIP_HINT, Column, folded
from optq.records.dates import SECONDS_IN_A_DAY, holds_dates
from optq.records.events import read_gaps
from optq.records.file import RecordsFile
from optq.records.numbers import Amounts
from optq.records.query import Query
from optq.records.reader import Reader, are_times_of_day, require_by_until, require_times
from optq.records.roles import overlooked
from optq.records.sheet import ONLY_COLUMN
from optq.records.status import read_status
from optq.records.suggestion import require_keys

ROWS_TO_KNOW_A_SUM = 6  # with fewer, the last time can be the sum of the others by chance
SUMMARY_ROUNDING = 5e-3  # the share by which a sum or a mean that is shown with few digits may be off
STALE = 3  # times the longest finished job
MAX_COUNT = 1e12
ENDLESS = {"inf", "+inf", "infinity", "∞"}


@dataclass(frozen=True)
class Sample:
    """Each row stands for `count` units, which were watched from the age `entry` to the age `time`.

    A failure came between `time` and `time + width`. With `in_order`, the failures of each `asset` follow the calendar.
    `notes` say how the file was read, `doubts` what may have been overlooked in it, and `unused` has its other columns.
    """

    time: np.ndarray
    failed: np.ndarray
    entry: np.ndarray
    unit: str | None = None
    in_order: bool = False
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    count: Any = 1.0
    width: Any = 0.0
    asset: Any = 0
    unused: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in ("count", "width", "asset"):  # one number holds for all rows
            object.__setattr__(self, name, np.broadcast_to(getattr(self, name), self.time.shape))

    @property
    def is_complete(self) -> bool:
        """Whether every unit was seen from new until the moment at which it failed."""
        return bool(self.failed.all() and not self.entry.any() and not self.width.any())

    def units(self, rows: Any = slice(None)) -> int:
        """How many units these rows stand for."""
        return int(self.count[rows].sum())

    def rows(self, rows: np.ndarray) -> "Sample":
        names = ("time", "failed", "entry", "count", "width", "asset")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})


def read_sample(file: RecordsFile, query: Query) -> Sample:
    if not query.time_columns:
        require_keys(file, query.sheet)
    reader = Reader(file, query)
    if query.events:
        time, failed, asset = read_gaps(reader)
        sample = Sample(time, failed, np.zeros(len(time)), in_order=True, asset=asset)
        unused, doubts = overlooked(reader, time, failed)
    else:
        sample, order = _lives(reader)
        unused, doubts = overlooked(reader, sample.time, sample.failed)
        sample = sample.rows(order[sample.count[order] > 0])
    if query.unit and not reader.unit:
        reader.notes.append(
            "The numbers are taken as they stand: `unit` converts only dates and times such as 1:30:00."
        )
    doubts = [*reader.doubts, *_doubtful_rows(reader), *doubts]
    notes = tuple(dict.fromkeys(reader.notes))
    return replace(sample, unit=reader.unit, notes=notes, doubts=tuple(doubts), unused=tuple(unused))


def _lives(reader: Reader) -> tuple[Sample, np.ndarray]:
    """A life for each row, and the order of the rows in the calendar."""
    query, start = reader.query, None
    width: Any = 0.0
    if query.after and query.before:
        time, width, ended = _between_inspections(reader, reader.columns[query.after], reader.columns[query.before])
    elif query.start:
        start, time, ended = _spans(reader)
    else:
        time = _durations(reader, reader.columns[query.time or ONLY_COLUMN])
        ended = np.ones(len(time), bool)
    failed = _failures(reader, ended)
    entry = np.zeros(len(time))
    if query.entry:
        entry = _entries(reader, reader.columns[query.entry])
        if query.after:  # a unit that was found failed at its first inspection was still sound at its entry
            skipped = np.where(failed & (time == 0) & (entry < width), entry, 0)
            time, width = time + skipped, width - skipped
        reader.columns[query.entry].require(
            entry <= time, "which is later than the unit was last seen. Both must be ages, counted from new."
        )
    count = _counts(reader, reader.columns[query.count]) if query.count else 1.0
    in_order = start is not None and not query.count
    sample = Sample(time, failed, entry, in_order=in_order, count=count, width=width * failed)
    return sample, np.arange(len(time)) if start is None else np.argsort(start, kind="stable")


def _failures(reader: Reader, ended: np.ndarray) -> np.ndarray:
    """A row without an end is still running, whatever its status says."""
    query, failed = reader.query, ended.copy()
    if not (query.status and ended.any()):
        return failed
    column = reader.columns[query.status]
    running = set(map(folded, query.running or ()))
    of_ended, of_open = (set(map(folded, set(column.rows(rows).cells))) for rows in (ended, ~ended))
    odd = ~ended & ~column.missing() & column.each(lambda cell: folded(cell) not in running, bool)
    if running & of_open and odd.any():
        reader.doubts.append(
            f"Rows without an end count as running, though '{column.name}' says otherwise: {reader.listed(odd)}. Fill "
            "in their ends, or leave them out with `where`."
        )
    if running and running <= of_open and not running & of_ended:  # the status only repeats which rows are open
        return failed
    failed[ended] = read_status(column.rows(ended), query.running, reader.notes)
    return failed


def _durations(reader: Reader, column: Column) -> np.ndarray:
    if holds_dates(column) and not column.cells[0].strip().isdecimal():
        raise InputError(f"'{column.name}' holds dates, not durations. Name it as `events`, or as `start` with `end`.")
    time = reader.in_unit(reader.numbers.amounts(column))
    require_times(column, time)
    is_sum = _sums(time, np.isin(column.lines, reader.sheet.may_be_sums))
    if is_sum.any():
        reader.notes.append(f"Left out as the sum or the mean of rows above it: {reader.listed(is_sum)}.")
        reader.keep(~is_sum)
    return time[~is_sum]


def _spans(reader: Reader) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """When each began, how long it lasted, and whether it has ended."""
    query = reader.query
    ended = ~reader.is_open() if query.until is not None else np.ones(len(reader.lines), bool)
    starts = reader.dated(query.start)
    ends = reader.dated(query.end, ended)
    start, end, *until = reader.moments(starts, ends, *reader.setting("until"))
    finish, began = end.values, start.values[ended]
    if len(query.end) == 2 and query.end[0] == query.start[0] and (overnight := finish < began).any():
        finish = finish + SECONDS_IN_A_DAY * overnight
        reader.notes.append(f"An end before its start is taken to be on the next day: {ends.listed(overnight)}.")
    remedy = "Correct it, or remove the row."
    if are_times_of_day(ends, finish):
        remedy = "If it is on a later day, give `start` and `end` as two columns each: the date and the time of day."
    ends.require(finish >= began, f"which is before '{starts.name}'. {remedy}")
    last_seen = np.empty(len(ended))
    last_seen[ended] = finish
    if until:
        require_by_until(starts, start.values, until[0].values)
        ends.require(  # leaving out such rows would drop the longest jobs
            finish <= until[0].values,
            "which is after `until`. Give a later one, with its time of day; or empty the cell, as the job was open.",
        )
        last_seen[~ended] = until[0].values
    time = reader.in_unit(start._replace(values=last_seen - start.values))
    if not ended.all():
        _point_out_open_jobs(reader, time, ended)
    return start.values, time, ended


def _point_out_open_jobs(reader: Reader, time: np.ndarray, ended: np.ndarray) -> None:
    reader.notes.append(f"Still open at {reader.query.until}, and so counted as running: {reader.listed(~ended)}.")
    stale = time > STALE * time[ended].max(initial=0)
    if stale.any() and stale.sum() < ended.sum() / 2:
        reader.doubts.append(
            f"Some rows have been open over {STALE} times as long as any that ended: {reader.listed(stale)}. If they "
            "were cancelled or never closed, they make the fit far too long, so leave them out with `where`."
        )


def _between_inspections(reader: Reader, after: Column, before: Column) -> tuple[np.ndarray, Any, np.ndarray]:
    """The age at which each was last seen sound, the time from then until it was found failed, and whether it was."""
    query = reader.query
    was_seen = ~after.missing()
    ended = ~before.missing() & before.each(lambda cell: cell.strip().lower() not in ENDLESS, bool)
    after.require(was_seen | ended, f"and so is '{before.name}'. Fill in one of them, or remove the row.")
    bounds = after.rows(was_seen), before.rows(ended)
    origins = [reader.dated(query.start)] if query.start else reader.setting("since")
    if origins:
        low, high, new = reader.moments(*bounds, *origins)
        origin = np.broadcast_to(new.values, ended.shape)
        low, high = (
            low._replace(values=low.values - origin[was_seen]),
            high._replace(values=high.values - origin[ended]),
        )
    elif any(map(holds_dates, bounds)):
        raise InputError(
            f"'{after.name}' and '{before.name}' hold dates. Say when the units were new, with a column as `start` or "
            "one date as `since`."
        )
    else:
        low, high = (reader.numbers.amounts(bound) for bound in bounds)
        if low.values.any() and len(high.values) and low[1:] != high[1:]:
            raise InputError(f"'{after.name}' and '{before.name}' are in different units. Write them alike.")
    time, width = np.zeros(len(ended)), np.zeros(len(ended))
    time[was_seen] = reader.in_unit(low)
    require_times(after, time)
    width[ended] = reader.in_unit(high) - time[ended]
    before.require(width >= 0, f"which is less than '{after.name}'. For a unit that had not failed, leave it empty.")
    require_times(before, width)
    return time, width, ended


def _entries(reader: Reader, column: Column) -> np.ndarray:
    column.require(~column.missing(), f"but must be an age. Write 0 for a unit watched from new. {SKIP_HINT}")
    if reader.query.start and holds_dates(column):
        start, entered = reader.moments(reader.dated(reader.query.start), column)
        entry = reader.in_unit(Amounts(np.maximum(entered.values - start.values, 0), start.unit))
    else:
        ages = reader.numbers.amounts(column)
        _require_same_unit(reader, column, ages)
        entry = reader.in_unit(ages)
    require_times(column, entry)
    return entry


def _require_same_unit(reader: Reader, column: Column, ages: Amounts) -> None:
    """Plain numbers stand as they are, so beside times that are converted they need `unit` to mean anything."""
    if not ages.values.any():
        return
    of_times, of_ages = reader.unit or reader.other_unit, ages.unit or ages.other_unit
    if of_times and of_ages and reader.other_unit != ages.other_unit:
        raise InputError(f"'{column.name}' and the times are in different units. Write them alike.")
    if bool(reader.unit) != bool(ages.unit) and not reader.query.unit:
        plain = f"'{column.name}' has" if reader.unit else "The times are"
        raise InputError(f'{plain} plain numbers, whose unit is not known. Name it, as in unit = "years".')


def _counts(reader: Reader, column: Column) -> np.ndarray:
    column.require(~column.missing(), f"but must be a number of units. Fill it in. {SKIP_HINT}")
    count, unit, _ = reader.numbers.amounts(column)
    is_count = (count % 1 == 0) & (count >= 0) & (count < MAX_COUNT) & (unit is None)
    column.require(is_count, "but must be a whole number of units, 0 or more. Correct it, or check `decimal`.")
    return count


def _doubtful_rows(reader: Reader) -> list[str]:
    sheet, doubts = reader.sheet, []
    if (copies := np.isin(reader.lines, sheet.repeated)).any():
        doubts.append(
            f"Copies of an earlier row are counted again: {reader.listed(copies)}. Remove any that are not real."
        )
    if (hidden := np.isin(reader.lines, sheet.hidden)).any():
        doubts.append(
            f"Rows that the sheet hides or filters out are counted: {reader.listed(hidden)}. To leave them out, use "
            "`where`."
        )
    return doubts


def _sums(time: np.ndarray, is_labelled: np.ndarray) -> np.ndarray:
    """Which rows sum up others. A labelled one may be the sum or the mean of its group, or of all the rows above."""
    is_sum = np.zeros(len(time), bool)
    running, first = np.concatenate([[0], time.cumsum()]), 0
    group = whole = (0.0, 0)  # a sum, and how many times are in it
    for row in np.flatnonzero(is_labelled).tolist():
        since = running[row] - running[first], row - first
        groups = since if since[1] else group, (whole[0] + since[0], whole[1] + since[1])
        if any(_sums_up(time[row], total, count) for total, count in groups if count):
            is_sum[row], first, (group, whole) = True, row + 1, groups
    if is_sum.sum() < is_labelled.sum() / 2:  # the word names a kind of record, and the numbers agree by chance
        is_sum[:] = False
    others, last = time[:-1][~is_sum[:-1]], time[-1]
    if len(others) + 1 >= ROWS_TO_KNOW_A_SUM and last > others.max():
        is_sum[-1] |= math.isclose(last, others.sum(), rel_tol=1e-7)
    return is_sum


def _sums_up(value: float, total: float, count: int) -> bool:
    return any(math.isclose(value, summary, rel_tol=SUMMARY_ROUNDING) for summary in (total, total / count))
