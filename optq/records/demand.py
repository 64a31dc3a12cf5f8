"""A demand profile: the rate of arrivals in each slot of the day or of the week, from a log of them.

A slot's rate is its arrivals over the time for which it was watched, which is the maximum-likelihood estimate for a
Poisson process whose rate is constant in each slot. So an hour in which nobody ever arrives has the rate 0.
"""

import re
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np

from optq import limits
from optq.errors import InputError, Mistakes, notice, suggest
from optq.parameters import Checked, Range
from optq.records.column import Column
from optq.records.dates import SECONDS_IN_A_DAY, has_clock, holds_dates
from optq.records.file import RecordsFile
from optq.records.numbers import SECONDS
from optq.records.query import Query
from optq.records.reader import DEFAULT_UNIT, Reader, are_times_of_day

READING_KEYS = ("events", "where", "unit", "sheet", "dates", "since", "until", "missing")
DAYS = {"day": 1, "week": 7}
FIRST_MONDAY = 4 * SECONDS_IN_A_DAY  # after 1 January 1970
TELLING = 12.0  # arrivals; where so many were due and none came, the log was not being kept
FEW = 10  # arrivals in a typical slot, with which its rate is known to about a third
_ZONE = re.compile(
    r"(?<=\d:\d\d)((?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)?) ?(?:utc|gmt)?[-+]\d\d?:?(?:\d\d)?$", re.IGNORECASE
)


@dataclass(frozen=True)
class Cycle(Checked):
    period: Literal["day", "week"] = "day"
    slots: Annotated[int, Range(1, limits.LIST_LENGTH, "the number of slots")] | None = None  # by default, hours


def profile(name: str, file: RecordsFile, keys: dict[str, Any]) -> tuple[dict[str, Any], str]:
    """The schedule, and its unit of time."""
    cycle, query = _read_keys(keys)
    days, unit = DAYS[cycle.period], query.unit or DEFAULT_UNIT
    period, slots = days * SECONDS_IN_A_DAY, cycle.slots or 24 * days
    reader = Reader(file, query)
    moments, since, until = _moments(reader)

    # A cell is a slot of one cycle, or its part in one day.
    first, last = moments.min() if since is None else since, moments.max() if until is None else until
    cycles = np.arange(first // period, last // period + 1)
    edges = np.union1d(
        (cycles[:, None] * period + np.arange(slots) * period / slots).ravel(),
        np.arange(cycles[0] * days, (cycles[-1] + 1) * days + 1) * SECONDS_IN_A_DAY,
    )
    middles = (edges[:-1] + edges[1:]) / 2
    slot, day = (middles % period * slots // period).astype(int), (middles // SECONDS_IN_A_DAY).astype(int)
    arrivals = np.bincount(edges.searchsorted(moments, "right") - 1, minlength=len(middles))

    def watched(begin: float, end: float) -> np.ndarray:
        return np.diff(edges.clip(begin, end))

    def rates(seconds: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return np.bincount(slot, arrivals, slots) / np.bincount(slot, seconds, slots)

    begin = first // SECONDS_IN_A_DAY * SECONDS_IN_A_DAY if since is None else since
    end = (last // SECONDS_IN_A_DAY + 1) * SECONDS_IN_A_DAY if until is None else until
    usual = np.nan_to_num(rates(watched(begin, end)))[slot]
    notes: list[str] = []
    clock, open_days = moments % SECONDS_IN_A_DAY, len(np.unique(moments // SECONDS_IN_A_DAY))
    if since is None and (clock < first - begin).sum() / open_days > TELLING:
        begin, notes = first, [*notes, "The log starts within its first day, which counts only from then."]
    if until is None and (clock > last % SECONDS_IN_A_DAY).sum() / open_days > TELLING:
        end, notes = last, [*notes, "The log stops within its last day, which counts only until then."]
    seconds, day = watched(begin, end), day - day[0]
    is_closed = (np.bincount(day, arrivals) == 0) & (np.bincount(day, usual * seconds) > TELLING)
    if is_closed.any():
        notes.append(f"Days without any arrival are left out as closed: {is_closed.sum():,} of them.")
    seconds[is_closed[day]] = 0.0

    found = rates(seconds) * SECONDS[unit]
    if not np.isfinite(found).all():
        raise InputError(f"{file} covers less than one {cycle.period}, so some slots have no rate. Use a longer log.")
    counts = np.bincount(slot, arrivals, slots)
    if (typical := np.median(counts[counts > 0])) < FEW:
        notes.append(f"A typical slot has only {typical:g} arrivals, so the rates are rough. Use fewer slots.")
    notice(
        f"{name}, from {file}: {len(moments):,} arrivals in {seconds.sum() / period:.3g} {cycle.period}s give {slots} "
        f"slots from {'Monday ' * (days > 1)}00:00, with rates from {found.min():.4g} to {found.max():.4g} per "
        f"{unit.removesuffix('s')}."
    )
    for note in [*reader.notes, *reader.doubts, *notes]:
        notice(f"{name}: {note}")
    return {"schedule": found.tolist(), "period": period / SECONDS[unit]}, unit


def _read_keys(keys: dict[str, Any]) -> tuple[Cycle, Query]:
    known, mistakes = [*Cycle.fields(), *READING_KEYS], Mistakes()
    for key in keys:
        if key not in known:
            mistakes.add(key, f"is no key of a demand profile. {suggest(key, known)}")
    if "events" not in keys:
        mistakes.add("events", "is missing. Name the column with the date and time of each arrival.")
    mistakes.raise_any()
    of_cycle = {key: value for key, value in keys.items() if key not in READING_KEYS}
    return Cycle.build(of_cycle), Query.build({key: keys[key] for key in READING_KEYS if key in keys})


def _moments(reader: Reader) -> tuple[np.ndarray, float | None, float | None]:
    """The arrivals, `since` and `until`, in seconds from a Monday's midnight."""
    column = _by_local_clock(reader.dated(reader.query.events))
    limits_given = {key: setting for key in ("since", "until") for setting in reader.setting(key)}
    read, *others = reader.moments(column, *limits_given.values())
    if not (holds_dates(column) or are_times_of_day(column, read.values)):
        raise InputError(f"'{column.name}' holds plain numbers, and a profile needs dates with their times of day.")
    if holds_dates(column) and not any(map(has_clock, column.cells)):
        raise InputError(
            f"'{column.name}' has no times of day. If they are in another column, name both, as in "
            'events = ["Date", "Time"].'
        )
    if not holds_dates(column):
        reader.doubts.append(f"'{column.name}' has no dates, so all its rows are taken to be of one day.")
    moments = read.values - FIRST_MONDAY
    ends = {key: float(other.values[0]) - FIRST_MONDAY for key, other in zip(limits_given, others)}
    since, until = ends.get("since"), ends.get("until")
    is_inside = (moments >= ends.get("since", -np.inf)) & (moments <= ends.get("until", np.inf))
    column.require(is_inside, "which is not between `since` and `until`. Widen them, or use `where`.")
    return moments, since, until


def _by_local_clock(column: Column) -> Column:
    """Demand follows the clock on the wall, so an offset from UTC is dropped."""
    return replace(column, cells=[_ZONE.sub(r"\1", cell.strip()).strip() for cell in column.cells])
