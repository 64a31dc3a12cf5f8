"""Judges a column by its name and its contents, and warns of one that would change the fit and is not used."""

import math
import re
from collections import Counter

import numpy as np
from scipy import special

from optq.records.column import Column, cleaned, folded, is_missing
from optq.records.dates import has_clock, holds_dates, time_of_day
from optq.records.numbers import SECONDS
from optq.records.reader import Reader
from optq.records.status import FAILED, NO, RUNNING, YES

SURVEYED_ROWS = 2000  # from the top of a long file, and as many again from all through it
NARROW_TABLE = 4  # columns. In a table so narrow, each is likely to be there for the analysis
BY_CHANCE = 1e-3  # a pattern that is less likely than this is taken for real
MANY_ASSETS = 5
MOST_STATUSES = 20
CLOCK_MATTERS_BELOW = 50 * SECONDS["days"]  # in longer times, a day more or less is under 2%
OPEN = {"open", "in progress", "ongoing"}
PLANNED = {"planned", "scheduled", "preventive", "preventative", "pm"}
UNFAILED = RUNNING | OPEN | PLANNED | {"end", "end of observation", "retired", "removed", "right"}
_NAMES_STATUS = re.compile(r"status|state|event|fail(ed|ure)?|(is )?(cens|suspen)\w*( \w+)?|running|delta|dead|died")
_NAMES_COUNT = re.compile(
    r"(\w+ )?(counts?|qty|quantity)|freq(uency)?|anzahl|number in (state|group)|(number|num|no|n|#)\.? (of )?\w+s"
)
_MAY_NAME_COUNT = re.compile(r"n|no|nr|num|number|#|units|items|weights?|wt?|cases|failures|amount|multiplicity|nombre")
_NAMES_ASSET = re.compile(
    r"asset|machin|maschine|equip|anlage|engine\b|pump|motor|turbine|compressor|vehicle|truck|aircraft|device|serial|"
    r"system|node|server|host|resource|station|crane|robot|m[aá]quina|macchina|\b(unit|tag|line|bus|car|id|loc|location)\b"
)
_NAMES_SOMETHING_ELSE = re.compile(
    r"agent|operator|tech|engineer|user|customer|caller|crew|priority|severity|code|shift|cost|price|type|mode\b|"
    r"week|month|year|quarter|order|ticket"
)
_NAMES_DURATION = re.compile(r"down ?time|dur|took|talk|wait|length|hours|elapsed|spent|handl|repair time")
_NAMES_ENTRY = re.compile(r"^entry$|entry age|age at entry|truncat")
_TAG = re.compile(r"[^\W\d]+[-_ /.]?\d+[-\w/.]*")


def words_of(column: Column) -> Counter[str]:
    """How often each value stands in a column."""
    return Counter(folded(cell) for cell in column.cells if not is_missing(cell))


def running_words(column: Column) -> list[str]:
    """The values that look like those of a unit which had not failed."""
    words = words_of(column)
    is_coded = words.keys() <= FAILED | RUNNING
    known = {word for word in words.keys() & UNFAILED if len(word) > 1 or is_coded}
    return sorted(known | {word for word in words if PLANNED.intersection(word.split()[:1])})


def is_status(column: Column, width: int) -> bool:
    """`width` is the number of columns in the table."""
    words, is_named = words_of(column), _NAMES_STATUS.fullmatch(folded(column.name)) is not None
    if len(words) > MOST_STATUSES or words.keys() <= FAILED:
        return False
    if len(set(map(folded, column.cells))) == 1:
        return is_named and bool(running_words(column))
    is_yes_or_no = bool(words.keys() & YES and words.keys() & NO) and words.keys() <= YES | NO
    may_be_flag = width <= NARROW_TABLE or re.search("fail|cens|surviv|observed", folded(column.name)) is not None
    return is_named or bool(running_words(column)) or (is_yes_or_no and may_be_flag)


def is_count(column: Column, width: int) -> bool:
    words, name = words_of(column), folded(column.name)
    if not words or not all(re.fullmatch(r"\d{1,3}([,. ]\d{3})+|\d+", word) for word in words):
        return False
    numbers = sorted(int(re.sub(r"\D", "", word)) for word in words)
    if numbers[-1] <= 1 or re.search("cycle|hour|day|mile|km", name):
        return False
    if _NAMES_COUNT.fullmatch(name):
        return True
    is_serial = len(numbers) == words.total() and numbers[-1] - numbers[0] < 2 * len(numbers)
    if _MAY_NAME_COUNT.fullmatch(name):
        return not is_serial
    # Grouped lives have many single failures, beside a few large groups of survivors.
    is_skewed = words["1"] >= max(words.total() / 5, 2) and numbers[-1] >= 2 * len(numbers) + 5
    return is_skewed and width <= NARROW_TABLE and not (_NAMES_ASSET.search(name) or _NAMES_SOMETHING_ELSE.search(name))


def is_asset(column: Column) -> bool:
    """Whether it has the names of several machines, some of which come again."""
    words, name = words_of(column), folded(column.name)
    if not 1 < len(words) < 0.9 * words.total() or _NAMES_SOMETHING_ELSE.search(name) or holds_dates(column):
        return False
    return bool(_NAMES_ASSET.search(name)) or all(map(_TAG.fullmatch, words))


def is_entry(column: Column) -> bool:
    return _NAMES_ENTRY.search(folded(column.name)) is not None


def is_clock(column: Column) -> bool:
    """Whether it has times of day, such as 14:30, or 1430 under a name such as time."""
    cells, name = [cleaned(cell) for cell in column.cells if not is_missing(cell)], folded(column.name)
    if not cells or _NAMES_DURATION.search(name):
        return False
    if re.search(r"time|zeit|heure|hora", name) and all(re.fullmatch(r"[0-2]?\d[0-5]\d", cell) for cell in cells):
        return True
    return all(math.isfinite(time_of_day(cell)) for cell in cells)


def is_bare_date(column: Column) -> bool:
    """Whether it has dates with no time of day, or only midnight."""
    opening = column.cells[:SURVEYED_ROWS]
    return holds_dates(column) and not any(
        has_clock(cell) and re.search(r"[1-9]\d?:|:0?[1-9]", cell) for cell in opening
    )


def are_running_ages(column: Column, time: np.ndarray, failed: np.ndarray) -> bool:
    """Whether the times look like readings of each asset's meter, in a way that separate lives hardly would.

    Either they are in order within each asset, or no asset has a failure above a running row.
    """
    _, asset, sizes = np.unique(column.each(folded, object).astype(str), return_inverse=True, return_counts=True)
    if len(sizes) < 2 or not (is_asset(column) or len(sizes) >= MANY_ASSETS):
        return False
    order = np.argsort(asset, kind="stable")
    steps = np.diff(time[order])[np.diff(asset[order]) == 0]
    if not _is_sorted(np.diff(time)) and _is_sorted(steps) and (steps != 0).mean() > 0.5:
        return bool(special.gammaln(sizes + 1).sum() > -math.log(BY_CHANCE))
    oldest = np.zeros(len(sizes))
    np.maximum.at(oldest, asset, time)
    closed = asset[~failed]
    ends_each = len(set(closed.tolist())) == len(closed) and (time[~failed] == oldest[closed]).all()
    return bool(ends_each and np.log(sizes[closed]).sum() > -math.log(BY_CHANCE))


def _is_sorted(steps: np.ndarray) -> bool:
    return len(steps) > 0 and bool((steps >= 0).all() or (steps <= 0).all())


def overlooked(reader: Reader, time: np.ndarray, failed: np.ndarray) -> tuple[list[str], list[str]]:
    """The names of the columns that no key uses, and a warning for each role that one of them may have."""
    query, width, size = reader.query, len(reader.sheet.names), len(reader.lines)
    used = {column.name for column in reader.columns.values()}
    unused = [name for name in reader.sheet.names if name not in used]
    # A column that only selects rows may still have a role.
    keyed = {reader.columns[name].name for name in (*query.time_columns, *query.other_columns)}
    if not query.time_columns or len(keyed) == width:
        return unused, []
    rows = np.union1d(np.arange(min(size, SURVEYED_ROWS)), np.linspace(0, size - 1, SURVEYED_ROWS).astype(int))
    columns = [column for column in reader.sheet.survey(reader.lines[rows]) if column.name not in keyed]
    doubts = []

    def warn(found: list[Column], text: str) -> None:
        if found:
            doubts.append(text.format(" or ".join(f"'{column.name}'" for column in found[:3])))

    if not query.status and (failed.all() or not (query.after or query.end)):
        statuses = [column for column in columns if is_status(column, width)]
        if query.events:  # the outcome of a call does not change the gaps between calls
            statuses = [column for column in statuses if running_words(column)]
        warn(statuses, "Every row counts as a failure. If {} says which units had not failed, name it as `status`.")
    if query.events and not query.asset:
        warn(
            [column for column in columns if is_asset(column)],
            "The events of all rows are pooled, so the gaps are those of the whole fleet. For the life of one machine, "
            "name {} as `asset`.",
        )
    if not query.events and not query.count:
        warn(
            [column for column in columns if is_count(column, width)],
            "Every row counts as one unit. If {} says how many a row stands for, name it as `count`.",
        )
    if not query.events and not query.entry:
        warn(
            [column for column in columns if is_entry(column)],
            "Every unit counts as watched from new. If {} is its age at entry, name it as `entry`.",
        )
    if query.time:
        warn(
            [column for column in columns if are_running_ages(column, time[rows], failed[rows])],
            "Each row counts as a whole life, but the times look like the running age of each {}. If they are, name "
            "them as `events` and that column as `asset`, with since = 0.",
        )
        if re.search(r"\b(lower|upper|left|right)\b", folded(query.time)):
            warn(
                [column for column in columns if re.search(r"\b(lower|upper|left|right)\b", folded(column.name))],
                "Each time counts as exact. If {} is its other bound, name the two as `after` and `before`.",
            )
    elif reader.unit and time.mean() * SECONDS[reader.unit] < CLOCK_MATTERS_BELOW:
        doubts += _unjoined(reader, columns)
    return unused, doubts


def _unjoined(reader: Reader, others: list[Column]) -> list[str]:
    """A warning if the dates and their times of day are in two columns, of which only one is used."""
    query = reader.query
    single = [reader.columns[names[0]] for names in (query.start, query.end, query.events) if len(names) == 1]
    keys = "`events`" if query.events else "`start` and `end` each"
    clocks = [column.name for column in others if is_clock(column)]
    if clocks and (days := [column.name for column in single if is_bare_date(column)]):
        return [
            f"'{days[0]}' has no time of day, so each row counts from midnight. If '{clocks[0]}' has it, give {keys} "
            f'as two columns, as in ["{days[0]}", "{clocks[0]}"].'
        ]
    days = [column.name for column in others if holds_dates(column) and (query.end or len(words_of(column)) > 1)]
    if len(days) >= len(single) > 0 and not any(map(holds_dates, single)) and is_clock(single[0]):
        return [
            f"The times of day have no dates, so no time passes midnight. If some do, give {keys} as two columns, as "
            f'in ["{days[0]}", "{single[0].name}"].'
        ]
    return []
