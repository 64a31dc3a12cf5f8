"""The keys that say which times of a file to fit, and how. `optq fit`, `optq.fit` and a study all take them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple

from optq.errors import InputError, at_key, shown
from optq.parameters import Checked, Range, read_word
from optq.records.column import TypedNumber
from optq.records.numbers import UNITS

Level = Annotated[float, Range(0.5, 0.999, "a level, such as 0.9 for 90%,")]
Values = tuple[str, ...]
DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


class Condition(NamedTuple):
    """Keeps the rows whose `column` has one of `values`, if any; none of `excluded`; and lies from `low` to `high`."""

    column: str
    values: Values = ()
    excluded: Values = ()
    low: str | None = None
    high: str | None = None


@dataclass(frozen=True)
class Query(Checked):
    """Once made, a query can be hashed.

    `start`, `end` and `events` are then tuples of up to two names, `running` is a tuple of texts, `where` is one of
    conditions, and `since` and `until` are texts.
    """

    time: str | None = None
    start: Any = None
    end: Any = None
    events: Any = None
    status: str | None = None
    running: Any = None
    entry: str | None = None
    where: Any = None
    unit: str | None = None
    dist: Literal["exponential", "weibull", "lognormal", "gamma", "hyperexponential"] | None = None
    level: Level = 0.9
    sheet: str | None = None
    dates: Literal["day-first", "month-first", "year-first"] | None = None
    decimal: str | None = None
    count: str | None = None
    after: str | None = None
    before: str | None = None
    asset: str | None = None
    since: Any = None
    until: Any = None
    missing: Literal["skip", "refuse"] = "refuse"

    def __post_init__(self) -> None:
        for key in ("start", "end", "events"):
            self._read(key, _date_and_clock, ())
        self._read("since", _one_value)
        self._read("until", _one_value)
        self._read("running", _values)
        self._read("where", _conditions, ())
        self._read("unit", lambda word: read_word(word, UNITS))
        self._read("decimal", lambda word: read_word(word, DECIMAL_MARKS))
        self._check_times()
        self._check_companions()

    @property
    def time_columns(self) -> list[str]:
        return [name for name in (self.time, *self.start, *self.end, *self.events, self.after, self.before) if name]

    @property
    def other_columns(self) -> list[str]:
        return [name for name in (self.status, self.entry, self.count, self.asset) if name]

    def _read(self, key: str, read: Callable[[Any], Any], default: Any = None) -> None:
        given = getattr(self, key)
        with at_key(key):
            object.__setattr__(self, key, default if given is None else read(given))

    def _check_times(self) -> None:
        if bool(self.after) != bool(self.before):
            raise InputError("Give `after` and `before` together: the columns between which each unit failed.")
        if bool(self.start) != bool(self.end) and not self.after:
            raise InputError("Give `start` and `end` together. For the gaps between one column's dates, use `events`.")
        if sum(map(bool, (self.time, self.end, self.events, self.after))) > 1:
            raise InputError("Give only one of `time`, `start` with `end`, `events`, and `after` with `before`.")

    def _check_companions(self) -> None:
        if self.events and self.entry:
            raise InputError("cannot go with `events`, since each gap starts from an event. Remove it.", "entry")
        if self.events and self.count:
            raise InputError("cannot go with `events`, which needs a row for each event. Remove it.", "count")
        if self.asset and not self.events:
            raise InputError(
                "goes with `events`, whose gaps it takes within each asset. If the times are running ages, name them "
                "as `events`, with since = 0. If each row is a whole life, remove `asset`.",
                "asset",
            )
        if self.since is not None and not (self.events or (self.after and not self.start)):
            raise InputError("goes with `events`, or with `after` and `before` in place of `start`.", "since")
        if self.until is not None and not (self.events or self.end):
            raise InputError("goes with `events`, or with `start` and `end`. Otherwise use `status`.", "until")
        if self.running is not None and not self.status:
            raise InputError("is a value of the status column. Name that column with `status`.", "running")


def _date_and_clock(given: Any) -> Values:
    names = list(given) if isinstance(given, list | tuple) else [given]
    if len(names) > 2 or not all(isinstance(name, str) for name in names):
        raise InputError(f"is {shown(given)}, but must name a column, or two: the dates and their times of day.")
    return tuple(filter(None, names))


def _one_value(given: Any) -> str:
    if isinstance(given, Mapping | list | tuple | set | bool) or not str(given).strip():
        raise InputError(f'is {shown(given)}, but must be one date or number, such as "2024-01-31".')
    return TypedNumber(given) if isinstance(given, int | float) else str(given)


def _values(given: Any) -> Values:
    items = given if isinstance(given, list | tuple | set) else [given]
    if not items or any(item is None or isinstance(item, Mapping | list | tuple) for item in items):
        raise InputError(f"is {shown(given)}, but must be a value of the column, or a list of them.")
    return tuple(str(item) for item in items)


def _conditions(given: Any) -> tuple[Condition, ...]:
    if not isinstance(given, Mapping):
        raise InputError(f"is {shown(given)}, but must give a value for each column, as in {{ System = 20 }}.")
    conditions = []
    for name, wanted in given.items():
        with at_key(str(name)):
            conditions.append(_condition(str(name), wanted))
    return tuple(conditions)


def _condition(column: str, wanted: Any) -> Condition:
    if not isinstance(wanted, Mapping):
        return Condition(column, _values(wanted))
    if not wanted or wanted.keys() - {"not", "min", "max"}:
        raise InputError(f"is {shown(wanted)}, but a condition has the keys `not`, `min` and `max`.")
    excluded = _values(wanted["not"]) if "not" in wanted else ()
    low, high = (_one_value(wanted[key]) if key in wanted else None for key in ("min", "max"))
    return Condition(column, (), excluded, low, high)
