"""For a file that comes with no keys: what each column looks like, and the command that would fit it."""

import re
import shlex
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optq.errors import InputError
from optq.records import roles
from optq.records.column import Column, folded
from optq.records.dates import holds_dates, read_dates
from optq.records.file import RecordsFile
from optq.records.numbers import NumberReader, has_colons
from optq.records.sheet import Sheet, read_sheet
from optq.records.status import NO, YES

MEANINGS = {
    "time": "durations",
    "start": "when each time began",
    "end": "when each time ended",
    "events": "when each event came",
    "after": "the age when last seen sound",
    "before": "the age when found failed",
    "status": "whether a unit failed",
    "count": "the number of units in a row",
    "entry": "the age at entry",
    "asset": "the machine",
}
MOST_COLUMNS = 60
_NAMES_TIME = re.compile(
    r"time|hours?|hrs|days?|min(ute)?s?\b|sec(ond)?s?\b|weeks|months|years|\bage|life|dur|km|miles|cycles|tt[fr]|tbf"
)
_NAMES_NO_TIME = re.compile(r"cost|price|number|\b(id|no|nr)\b")
_NAMES_END = re.compile(r"end|finish|fixed|clos|complet|remov|restor|resol|stop|\b(to|up|out)\b")


class Flag(NamedTuple):
    key: str
    value: str


def require_keys(file: RecordsFile, sheet_name: str | None) -> None:
    """Refuses a file of several columns, with a guess at its keys. A guess is never fitted unseen."""
    sheet = read_sheet(file, [], [], sheet_name)
    if len(sheet.names) == 1:
        return
    columns = sheet.survey(sheet.lines[: roles.SURVEYED_ROWS])[:MOST_COLUMNS]
    guess = _Guess(sheet, columns)
    meanings = {flag.value: MEANINGS[flag.key] for flag in guess.of_lives + guess.flags if flag.key in MEANINGS}
    width = max(len(column.name) for column in columns)
    lines = [f"Say which times of {file} to fit. Its columns look like this:"]
    lines += [f"  {column.name:{width}}  {meanings.get(column.name, _unused(column))}" for column in columns]
    if {flag.key for flag in guess.flags} & {"time", "start", "events", "after"}:
        lines += ["If that is right, run", _command(file, sheet_name, guess.flags)]
    if guess.of_lives:
        lines += ["or for the times between each machine's failures,", _command(file, sheet_name, guess.of_lives)]
    if any("`where`" in line for line in lines):
        lines.append("If the rows are of several kinds, keep the right ones with --where COLUMN=VALUE.")
    lines.append("Durations are named with `time`, two columns of dates with `start` and `end`, and one with `events`.")
    raise InputError("\n".join(lines))


def _command(file: RecordsFile, sheet_name: str | None, flags: list[Flag]) -> str:
    words = [word for flag in flags for word in (f"--{flag.key}", flag.value)]
    return "  " + shlex.join(["optq", "fit", file.name, *words, *(["--sheet", sheet_name] if sheet_name else [])])


def _unused(column: Column) -> str:
    words = roles.words_of(column)
    if holds_dates(column):
        return "dates, not used"
    if has_colons(column):
        return "durations or times of day, not used"
    if 1 < len(words) <= 6 and len(words) < words.total() / 2:
        spellings = {folded(cell): cell.strip() for cell in column.cells}
        return f"not used; `where` can choose among {', '.join(spellings[word] for word, _ in words.most_common())}"
    return "not used"


class _Guess:
    """Gives each role to the first column that looks right for it, the surest roles first.

    `of_lives` is a second reading of a log of jobs: the gaps between their starts, within each asset.
    """

    def __init__(self, sheet: Sheet, columns: list[Column]) -> None:
        self.columns, self.free = columns, list(columns)
        self.numbers = NumberReader(sheet, None, [])
        self.flags: list[Flag] = []
        self.of_lives: list[Flag] = []
        width = len(columns)
        statuses = [column for column in columns if roles.is_status(column, width)]
        self.status = max(statuses, key=_sureness_of_status, default=None)
        self.free = [column for column in columns if column is not self.status]
        count = self._take(lambda column: roles.is_count(column, width) and not _NAMES_TIME.search(folded(column.name)))
        entry = self._take(roles.is_entry)
        if not (self._bounds() or self._dates()):
            self._durations()
        keys = {flag.key for flag in self.flags}
        repeats_the_end = self.status and {"end", "until"} <= keys and set(_running(self.status)) <= roles.OPEN
        if self.status and "after" not in keys and _sureness_of_status(self.status) and not repeats_the_end:
            self._add("status", self.status)
            self.flags += [Flag("running", word) for word in _running(self.status)]
        if "events" not in keys:
            self._add("count", count)
            self._add("entry", entry)

    def _take(self, suits: Callable[[Column], object]) -> Column | None:
        found = next(filter(suits, self.free), None)
        self.free = [column for column in self.free if column is not found]
        return found

    def _add(self, key: str, *columns: Column | None) -> None:
        self.flags += [Flag(key, column.name) for column in columns if column]

    def _amounts(self, column: Column) -> np.ndarray | None:
        """The numbers or durations of the rows that have one, if the column holds such."""
        filled = column.rows(~column.missing())
        try:
            return self.numbers.amounts(filled).values if filled.cells and not holds_dates(filled) else None
        except InputError:
            return None

    def _bounds(self) -> bool:
        lower = [column for column in self.free if re.search(r"\b(lower|left|after)\b", folded(column.name))]
        upper = [column for column in self.free if re.search(r"\b(upper|right|before)\b", folded(column.name))]
        if lower and upper:
            self._add("after", lower[0])
            self._add("before", upper[0])
        return bool(lower and upper)

    def _dates(self) -> bool:
        first = self._take(holds_dates)
        if not first:
            return False
        second = self._take(lambda column: holds_dates(column) and _NAMES_END.search(folded(column.name)))
        second = second or self._take(holds_dates)
        start = [first, self._clock_of(first)]
        until = Flag("until", _day_after([first, second or first]))
        of_lives = [Flag("events", column.name) for column in start if column]
        if asset := self._take(roles.is_asset):
            of_lives += [Flag("asset", asset.name), until]
        if second:
            self._add("start", *start)
            self._add("end", second, self._clock_of(second))
            self.flags += [until] if second.missing().any() else []
            self.of_lives = of_lives if asset else []
        else:
            self.flags += of_lives
        if first.missing().any():
            self.flags.append(Flag("missing", "skip"))
        return True

    def _clock_of(self, days: Column) -> Column | None:
        following = dict(zip(map(id, self.columns), self.columns[1:])).get(id(days))
        return self._take(lambda column: column is following and roles.is_bare_date(days) and roles.is_clock(column))

    def _durations(self) -> None:
        names = {column.name: folded(column.name) for column in self.free if self._amounts(column) is not None}
        times = [name for name, words in names.items() if not _NAMES_NO_TIME.search(words)]
        likely = [name for name in times if _NAMES_TIME.search(names[name])] or times[-1:]
        column = self._take(lambda column: column.name in likely)
        if not column:
            return
        if column.missing().any():
            self.flags += [Flag("time", column.name), Flag("missing", "skip")]
            return
        time = self.numbers.amounts(column).values
        running = _running(self.status) if self.status else []
        failed = (self.status or column).each(lambda cell: folded(cell) not in running, bool)
        if asset := self._take(lambda other: roles.are_running_ages(other, time, failed)):
            self.flags += [Flag("events", column.name), Flag("asset", asset.name), Flag("since", "0")]
        else:
            self._add("time", column)


def _running(status: Column) -> list[str]:
    """The values for `running`, if the status needs any."""
    words = roles.words_of(status).keys()
    if words <= YES | NO and re.search("cens|susp|surviv|running", folded(status.name)):
        return sorted(words & YES)
    return roles.running_words(status)


def _sureness_of_status(column: Column) -> int:
    """0 if its values do not show which units failed. Otherwise, the fewer values the surer."""
    words = roles.words_of(column).keys()
    if not (words <= YES | NO or roles.running_words(column)):
        return 0
    return roles.MOST_STATUSES + 1 - len(words)


def _day_after(columns: list[Column]) -> str:
    """The day after the last date, or a word to replace if the dates are unclear or not all in view."""
    if len(columns[0].cells) >= roles.SURVEYED_ROWS:
        return "DATE"
    try:
        moments = read_dates([column.rows(~column.missing()) for column in columns], None)
    except InputError:
        return "DATE"
    return str(np.datetime64(int(np.concatenate(moments).max()), "s").astype("datetime64[D]") + 1)
