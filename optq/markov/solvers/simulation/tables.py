"""Tabulates the states that a simulation reaches, so that the model's code runs only once for each."""

import dataclasses
import enum
import math
import operator
from array import array
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, cast

import numpy as np

from optq.errors import in_user_code, shown
from optq.markov.process.base import Process
from optq.markov.process.timetable import Timetable
from optq.markov.solvers.simulation.customers import STARTS
from optq.markov.solvers.simulation.kernel import NO_STREAM, RATE, UNKNOWN, Tables
from optq.markov.solvers.simulation.streams import Stream, stream_of
from optq.markov.states.explore import DRAW
from optq.markov.states.rewards import Rewards
from optq.markov.waits.line import abandon_shares
from optq.times.time import Time

MAX_STATES = 500_000  # that are remembered; with more, the tables begin afresh
MAX_KINDS = 200  # of transitions with random numbers of their own; any further ones share theirs
FAR = 2  # longer jumps of a state that is one number are of one kind
AT_ONCE = 1e300  # the speed of the draw of the first state
LEVEL, IS_UP = ("the level",), ("is up",)  # columns beside those of the rewards
STEP = ("a step",)  # the stream of a discrete-time model
ONE_STEP = Time.of("deterministic", mean=1)
UNKNOWN_STATE = array("q", [UNKNOWN] * 5)
CODES = "qiidqiidid"  # the type of each column of `Tables`, as `array` writes it

Outcome = tuple[Any, float, int]  # a target, its weight, and the stream that it restarts


class StateTables:
    """`streams` numbers the clocks by name and the kinds of transition, and `columns` the rewards.

    A discrete-time model's chances can be read as rates, unless the question is about a number of steps.
    """

    def __init__(self, process: Process, counts_steps: bool, has_line: bool = False) -> None:
        """With `has_line`, it also tabulates what each outcome does to the waiting line."""
        self._has_line, self.most_present = has_line, 0
        self._process, self._counts_steps = process, counts_steps
        self._timetable = Timetable(process)
        self.streams: dict[Hashable, int] = {}
        self.described: list[Stream] = []
        self.columns: dict[Hashable, int] = {LEVEL: 0, IS_UP: 1}
        self.most_copies = 1
        self.tabulated = 0  # how many times the model was asked about a state
        self.changes = 0  # of the streams, the columns or the most copies
        self._begin()

    @property
    def clocks(self) -> Mapping[str, Time]:
        return self._timetable.times

    def arrays(self) -> Tables:
        """Views, which must be let go before any more is tabulated."""
        states, *others = (np.frombuffer(column, column.typecode) for column in self._columns)
        return Tables(states.reshape(-1, len(UNKNOWN_STATE)), *others)

    def line_after_outcomes(self) -> np.ndarray:
        """A view, with a row for each: the numbers waiting and in service, and the chance that it is an `Abandon`."""
        return np.frombuffer(self._line).reshape(-1, 3)

    def tabulate(self, numbers: Iterable[int]) -> None:
        rows = self._columns.states
        for number in numbers:
            place = number * len(UNKNOWN_STATE)
            if rows[place] == UNKNOWN:
                first_way = len(self._columns.way_stream)
                rows[place : place + len(UNKNOWN_STATE)] = array("q", self._row(self._states[number]))
                if self._has_line:
                    self._add_line(self._states[number], first_way)

    def forget_if_full(self, current: np.ndarray) -> None:
        """Keeps only the states in `current`, and renumbers them in place."""
        if len(self._states) > MAX_STATES:
            kept = [self._states[number] for number in current]
            self._begin()
            current[:] = list(map(self._number, kept))

    def _begin(self) -> None:
        self._states: list[Any] = []
        self._numbers: dict[Any, int] = {}
        columns: list[Any] = [array(code) for code in CODES]
        self._columns: Any = cast(Any, Tables(*columns))
        self._columns.way_outcomes.append(0)
        self._line = array("d")
        self._number(DRAW)

    def _number(self, state: Any) -> int:
        number = self._numbers.setdefault(state, len(self._states))
        if number == len(self._states):
            self._states.append(state)
            self._columns.states.extend(UNKNOWN_STATE)
        return number

    def _row(self, state: Any) -> list[int]:
        self.tabulated += 1
        ways, rewards = self._columns.way_stream, self._columns.reward_column
        first_way, first_reward = len(ways), len(rewards)
        if state is DRAW:
            outcomes = [(start, chance, NO_STREAM) for start, chance in self._process.starts]
            self._add_way(self._stream(DRAW, None), AT_ONCE, 1, outcomes)
            return [first_way, len(ways), first_reward, first_reward, True]
        self._add_ways(state)
        is_up = self._add_rewards(state)
        return [first_way, len(ways), first_reward, len(rewards), is_up]

    def _add_ways(self, state: Any) -> None:
        pairs = self._process.transitions(state)
        if self._counts_steps:
            outcomes = [(target, chance, NO_STREAM) for target, chance in pairs]
            outcomes.append((state, max(1 - sum(chance for _, chance in pairs), 0.0), NO_STREAM))
            self._add_way(self._stream(STEP, ONE_STEP), 1.0, 1, outcomes)
            return
        by_kind: dict[int, list[Outcome]] = {}
        if self._process.reading.has_clocks:
            timing = self._timetable.timing_of(state, pairs)
            for name, setting in timing.clocks.items():  # by name, which settles who goes first at the same moment
                outcomes = [(target, chance, NO_STREAM) for target, chance in setting.rings]
                self._add_way(self._clock(name), setting.speed, setting.copies, outcomes)
            pairs = [(move.target, move.rate) for move in timing.moves if not move.restarts]
            for target, rate, clock in timing.moves:
                if clock:
                    by_kind.setdefault(self._kind(("restarts", clock)), []).append((target, rate, self._clock(clock)))
        for target, rate in pairs:
            if target != state:
                by_kind.setdefault(self._kind(_change(state, target)), []).append((target, rate, NO_STREAM))
        for stream, outcomes in by_kind.items():
            self._add_way(stream, None, 1, outcomes)

    def _add_way(self, stream: int, speed: float | None, copies: int, outcomes: list[Outcome]) -> None:
        """Without a speed, the outcomes' weights are rates, and their sum is the speed."""
        columns, total = self._columns, 0.0
        for target, weight, restarts in outcomes:
            total += weight
            columns.outcome_target.append(self._number(target))
            columns.outcome_restarts.append(restarts)
            columns.outcome_bound.append(total)
        columns.way_stream.append(stream)
        columns.way_copies.append(copies)
        columns.way_speed.append(total if speed is None else speed)
        columns.way_outcomes.append(len(columns.outcome_target))
        if copies > self.most_copies:
            self.most_copies, self.changes = 2 * copies, self.changes + 1

    def _add_line(self, state: Any, first_way: int) -> None:
        columns = self._columns
        shares = {} if state is DRAW else abandon_shares(self._process, state)
        for way in range(first_way, len(columns.way_stream)):
            is_rate = self.described[columns.way_stream[way]].sampler == RATE
            for outcome in range(columns.way_outcomes[way], columns.way_outcomes[way + 1]):
                target = self._states[columns.outcome_target[outcome]]
                is_plain = is_rate and columns.outcome_restarts[outcome] == NO_STREAM
                after = self._process.waiting_line(target)
                self._line.extend([*after, STARTS if state is DRAW else is_plain * shares.get(target, 0.0)])
                self.most_present = max(self.most_present, after.present)

    def _add_rewards(self, state: Any) -> bool:
        """Gives whether the state is up."""
        process, columns = self._process, self._columns
        try:
            is_up, row = process.is_up(state), process.rewards(state)
            level = process.level(state) if process.unbounded else 0
            entries = [*row.items(), (LEVEL, level if type(level) is int else np.sum(level)), (IS_UP, bool(is_up))]
            for key, value in entries:
                column = self.columns.get(key)
                if column is None:
                    column = self.columns[key] = len(self.columns)
                    self.changes += 1
                if value != 0:
                    columns.reward_value.append(value if math.isfinite(value) else None)
                    columns.reward_column.append(column)
        except Exception as error:
            rewards = Rewards(process, [state])  # it words the usual mistakes
            for key in ("availability", *process.rewards(state)):
                rewards[key]
            raise in_user_code(error, f"level({shown(state)})") from error
        return bool(is_up)

    def _clock(self, name: str) -> int:
        """A Restart may name a clock before any state has shown its time."""
        number = self._stream(name, None)
        time = self.clocks.get(name)
        if time is not None and self.described[number].sampler == RATE:
            self.described[number] = stream_of(name, time)
            self.changes += 1
        return number

    def _kind(self, change: Hashable) -> int:
        number = self.streams.get(change)
        if number is None:
            number = self._stream(change if len(self.streams) < MAX_KINDS else None, None)
        return number

    def _stream(self, name: Hashable, time: Time | None) -> int:
        if name not in self.streams:
            self.streams[name] = len(self.described)
            self.described.append(stream_of(name, time))
            self.changes += 1
        return self.streams[name]


def _change(state: Any, target: Any) -> Hashable:
    """The kind of a transition: which parts of the state it changes, and whether the first of them rises."""
    if type(state) is int and type(target) is int:
        return max(min(target - state, FAR), -FAR)
    if isinstance(target, str | enum.Enum):
        return state, target
    if dataclasses.is_dataclass(state) and type(target) is type(state):
        state, target = dataclasses.astuple(state), dataclasses.astuple(target)  # type: ignore[arg-type]
    changed = tuple(map(operator.ne, state, target)) if isinstance(state, tuple) and isinstance(target, tuple) else ()
    try:
        return changed, bool(target > state)
    except TypeError:
        return changed, None
