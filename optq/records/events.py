"""The gaps between events: of one stream, or within each asset of a fleet.

Each row ends the life that began at the asset's row before it, or at `since`. After the last row a life runs on to
`until`, unless that row marks the end of the asset's records.
"""

import re
from typing import NamedTuple

import numpy as np
from scipy import special

from optq.errors import InputError
from optq.records.column import SKIP_HINT, Column, Setting, cleaned, folded
from optq.records.dates import SECONDS_IN_A_DAY, holds_dates
from optq.records.numbers import SECONDS, Amounts
from optq.records.reader import Reader, are_times_of_day, require_by_until
from optq.records.selection import selected
from optq.records.status import read_status
from optq.table import cell

MAX_DISORDER = 3600.0  # seconds by which a log of one day may step back, as when it is sorted by the calls' ends
NIGHT_HOURS = 6
QUIET_SHARE = 0.25  # of the events that a stretch would have at a steady rate
QUIET_SIGNIFICANCE = 1e-5
_NAMES_RENEWAL = re.compile(r"plan|prevent|schedul|replace|change|renew|overhaul|install|\bpm\b")
WEEKDAYS = ("Thursday", "Friday", "Saturday", "Sunday", "Monday", "Tuesday", "Wednesday")  # from 1 January 1970


class Gaps(NamedTuple):
    """`asset` numbers each gap's asset. An asset's failures are in the order of the calendar."""

    time: np.ndarray
    failed: np.ndarray
    asset: np.ndarray


def read_gaps(reader: Reader) -> Gaps:
    query = reader.query
    column = reader.dated(query.events)
    read, *limits = reader.moments(column, *reader.setting("since"), *reader.setting("until"))
    moments = read.values
    asset = _assets(reader)
    failed = np.ones(len(moments), bool)
    if query.status:
        failed = read_status(reader.columns[query.status], query.running, reader.notes)
    if are_times_of_day(column, moments):
        _require_one_day(column, moments, asset)
    order = np.lexsort((~failed, moments, asset))
    is_first = np.diff(asset[order], prepend=-1) != 0
    is_last = np.roll(is_first, -1)
    time = np.diff(moments[order], prepend=np.nan)
    time[is_first] = np.nan
    if query.since is not None:
        since = limits[0].values
        column.require(moments >= since, "which is before `since`. Give an earlier one, or use `where`.")
        time[is_first] = moments[order][is_first] - since
    gaps = Gaps(time, failed[order], asset[order])
    if query.until is not None:
        require_by_until(column, moments, limits[-1].values)
        rows = order[is_last & ~_ends_the_records(reader, order, gaps.failed, is_last)]
        still_running = Gaps(limits[-1].values - moments[rows], np.zeros(len(rows), bool), asset[rows])
        gaps = Gaps(*map(np.concatenate, zip(gaps, still_running)))
    is_life = (gaps.time > 0) | ((gaps.time == 0) & gaps.failed)
    if not is_life.any():
        within = " for each asset" if query.asset else ""
        raise InputError(f"'{column.name}' has one event{within}, and a gap needs two. Or give `since`.")
    _say_what_was_assumed(reader, failed[order], is_last)
    _point_out_cut_lives(reader)
    time = reader.in_unit(read._replace(values=gaps.time[is_life]))
    if holds_dates(column) and not query.asset:
        reader.doubts += _closed_hours(reader, moments[order])
    return Gaps(time, gaps.failed[is_life], gaps.asset[is_life])


def _assets(reader: Reader) -> np.ndarray:
    """A number for each row's asset."""
    if not reader.query.asset:
        return np.zeros(len(reader.lines), int)
    column = reader.columns[reader.query.asset]
    column.require(~column.missing(), f"but must name the asset. Fill it in. {SKIP_HINT}")
    numbers: dict[str, int] = {}
    by_cell = {text: numbers.setdefault(_tag(text), len(numbers)) for text in dict.fromkeys(column.cells)}
    spellings: dict[str, str] = {}
    for tag in numbers:
        other = spellings.setdefault(folded(tag.replace("-", "").replace(" ", "").replace("_", "")), tag)
        if other != tag:
            reader.doubts.append(
                f"In '{column.name}', '{other}' and '{tag}' count as two assets. If they are one, spell them alike."
            )
            break
    return np.array([by_cell[text] for text in column.cells])


def _tag(text: str) -> str:
    """Case does not count, but digits do: the tags 1.1 and 1.10 are different things."""
    return cleaned(text).upper()


def _ends_the_records(reader: Reader, order: np.ndarray, failed: np.ndarray, is_last: np.ndarray) -> np.ndarray:
    """A running status marks a retirement if no row ever follows it, and its name is not that of a renewal."""
    if failed.all():
        return ~failed
    column = reader.columns[reader.query.status or ""]
    words = column.each(folded, object)[order]
    final = {word for word in set(words[~failed]) - set(words[~is_last]) if not _NAMES_RENEWAL.search(word)}
    for word in sorted(final):
        reader.notes.append(f"No row follows one with '{word}' in '{column.name}', so no life runs on from it.")
    return np.array([word in final for word in words.tolist()])


def _say_what_was_assumed(reader: Reader, failed: np.ndarray, is_last: np.ndarray) -> None:
    query = reader.query
    if (renewals := (~failed & ~is_last).sum()) > 0:
        reader.notes.append(
            f"A running row with others after it, of which there are {renewals:,}, starts a new life, as a planned "
            "replacement does. Leave out work that renews nothing with `where`."
        )
    if not query.asset:
        return
    name, assets = reader.columns[query.asset].name, int(is_last.sum())
    said = f"The gaps are taken within each '{name}', of which there are {assets:,}."
    if query.since is None:
        said += " The time before the first row of each is left out; if all were new together, give `since`."
    reader.notes.append(said)
    if query.until is None and (unclosed := (failed & is_last).sum()) > 0:
        reader.doubts.append(
            f"For {unclosed:,} of the {assets:,} assets, the time since the last failure is left out, which makes the "
            "lives look shorter. Give `until`, the date or reading at which the records end."
        )
    if query.since is not None and query.where:
        _point_out_spared_assets(reader, assets)


def _point_out_cut_lives(reader: Reader) -> None:
    """A life that reaches past a range of `where` would run across the events that the range leaves out."""
    query = reader.query
    whole = reader.sheet.columns[query.events[0]]
    for condition in query.where:
        if reader.sheet.columns[condition.column].name != whole.name:
            continue
        for key, end, sign in (("since", condition.low, 1), ("until", condition.high, -1)):
            if end is None or not reader.setting(key):
                continue
            column = reader.columns[query.events[0]]
            _, edge, limit = reader.moments(column, Setting.of("where", end), *reader.setting(key))
            slack = SECONDS_IN_A_DAY if holds_dates(column) else 0
            if sign * (edge.values[0] - limit.values[0]) > slack:
                reader.doubts.append(
                    f"`where` cuts '{whole.name}' at {end}, but the lives reach to `{key}`, across any events that are "
                    f"left out. Remove `{key}`, or make the two agree."
                )


def _point_out_spared_assets(reader: Reader, kept: int) -> None:
    """An asset that has only other work has lasted all along. A condition that picks whole assets spares none."""
    tags = reader.sheet.columns[reader.query.asset or ""]
    everyone = set(tags.cells)
    of_whole_assets = [
        condition
        for condition in reader.query.where
        if len(set(zip(tags.cells, reader.sheet.columns[condition.column].cells))) == len(everyone)
    ]
    picked = tags.rows(selected(reader.sheet, of_whole_assets, reader.query, reader.numbers, []))
    spared = len(set(map(_tag, set(picked.cells))) - {""}) - kept
    if spared > 0:
        reader.doubts.append(
            f"`where` leaves no row for {spared:,} of the assets in '{tags.name}', so they do not count. If they ran "
            "without a failure, give each a `running` row at its end, or the lives look too short."
        )


def _require_one_day(column: Column, moments: np.ndarray, asset: np.ndarray) -> None:
    """Sorting would fold several days into one, and multiply the rate by their number."""
    order = np.argsort(asset, kind="stable")
    steps = np.zeros(len(moments))
    steps[order[1:]] = np.diff(moments[order]) * (np.diff(asset[order]) == 0)
    onward = steps if (steps > 0).sum() >= (steps < 0).sum() else -steps
    column.require(
        onward > -MAX_DISORDER,
        "which is out of order, so the rows may be from several days. Give `events` as two columns, the date and the "
        "time of day; or if all are from one day, sort them.",
    )


def _closed_hours(reader: Reader, moments: np.ndarray) -> list[str]:
    """A warning if frequent events all but stop at night or on a day of the week. `moments` are sorted seconds."""
    days, clock = np.divmod(moments, SECONDS_IN_A_DAY)
    gaps = np.diff(moments)
    if days[0] == days[-1] or not clock.any() or np.median(gaps) > NIGHT_HOURS * SECONDS["hours"]:
        return []
    by_hour = np.bincount((clock // SECONDS["hours"]).astype(int), minlength=24)
    by_night = sum(np.roll(by_hour, -hour) for hour in range(NIGHT_HOURS))
    by_weekday = np.bincount((days % 7).astype(int), minlength=7)
    spans_a_day, spans_a_week = (moments[-1] - moments[0] >= length * SECONDS_IN_A_DAY for length in (1, 7))
    if spans_a_day and _is_quiet(int(np.min(by_night)), len(moments), NIGHT_HOURS / 24):
        hour = int(np.argmin(by_night))
        when = f"from {hour}:00 to {(hour + NIGHT_HOURS) % 24}:00"
        days = (moments - hour * SECONDS["hours"]) // SECONDS_IN_A_DAY
    elif spans_a_week and _is_quiet(int(by_weekday.min()), len(moments), 1 / 7):
        when = f"on a {WEEKDAYS[by_weekday.argmin()]}"
    else:
        return []
    within = reader.in_unit(Amounts(gaps[np.diff(days) == 0], "seconds")).mean()
    return [
        f"Hardly any event comes {when}, yet closed nights and days count as gaps. Within a day the mean gap is "
        f"{cell(float(within), 4)} {reader.unit}. Use that for the opening hours, or keep one day with `where`."
    ]


def _is_quiet(count: int, total: int, share: float) -> bool:
    """Whether a stretch that is `share` of the time has far too few of the events, by the binomial test."""
    return count < QUIET_SHARE * share * total and special.bdtr(count, total, share) < QUIET_SIGNIFICANCE
