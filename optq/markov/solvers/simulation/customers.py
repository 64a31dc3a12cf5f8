"""Follows each customer through the events that a simulation has logged, and keeps their waits and sojourns.

The rules are those of `waits/tagged.py`. Its random numbers are its own, so it leaves the paths as they are.
"""

from typing import NamedTuple

import numpy as np

from optq.markov.solvers.simulation.kernel import GOLDEN, NO_COPY, Log, _mixed, _uniform
from optq.tracing.lanes import kernel

LOGGED_EVENTS = 20_000  # of each path, in one call of the simulation's kernel
FULL_STAGE = 200_000  # events of a path; of a longer stage only a random share of the customers is kept
STARTS = -1.0  # in place of a chance of giving up, for the draw of the first state
NOT_BEGUN = -1.0
# The columns of the table of outcomes, of a customer, and of a line's counts.
WAITING, IN_SERVICE, GIVES_UP = range(3)
ARRIVAL, WAIT, COPY_SINCE = range(3)
HEAD, SERVED, PRESENT, SERVICE_STREAM, GUESSES = range(5)


class Times(NamedTuple):
    """Of the customers who left one path in some time. Single precision rounds away the noise in a fixed time."""

    wait: np.ndarray
    sojourn: np.ndarray
    is_served: np.ndarray
    arrival: np.ndarray  # the moment, in full precision


class Customers:
    """`stages` has, for each stage of the simulation, the `Times` of each path."""

    def __init__(self, keys: np.ndarray) -> None:
        self.log = Log.empty(len(keys), LOGGED_EVENTS)
        self.stages: list[list[Times]] = []
        self._bits = ~keys
        self._lines = np.zeros((len(keys), 1, 3))  # each is a ring, whose length is a power of 2
        self._counts = np.zeros((len(keys), 5), np.int64)
        self._counts[:, SERVICE_STREAM] = NO_COPY
        self._left: list[list[np.ndarray]] = [[] for _ in keys]

    @property
    def has_guessed(self) -> bool:
        """Whether a clock ended the service of one among several, and it was not known whose."""
        return bool(self._counts[:, GUESSES].any())

    def make_room(self, streams: int, copies: int) -> None:
        earlier = self.log.started
        self.log = self.log._replace(started=np.zeros((len(earlier), streams, copies)))
        self.log.started[tuple(map(slice, earlier.shape))] = earlier

    def follow(self, outcomes: np.ndarray, most_present: int, stage_events: float) -> None:
        """Through the events in the log, which is then empty."""
        while self._lines.shape[1] < most_present:
            self._lines = np.tile(self._lines, (1, 2, 1))  # which keeps each customer at their place in the ring
        log, kept_share = self.log, FULL_STAGE / max(stage_events, FULL_STAGE)
        for path in np.flatnonzero(log.length):
            events = log.events[path, : log.length[path]]
            line, counts, bits = self._lines[path], self._counts[path], self._bits[path : path + 1]
            self._left[path].append(_follow(events, outcomes, line, counts, bits, kept_share))
        log.length[:] = 0

    def end_stage(self) -> int:
        """Gives the number of stages so far."""
        left = [np.concatenate([np.empty((0, 4)), *parts]).T for parts in self._left]
        self.stages.append(
            [
                Times(wait.astype(np.float32), sojourn.astype(np.float32), is_served > 0, arrival.copy())
                for wait, sojourn, is_served, arrival in left
            ]
        )
        self._left = [[] for _ in left]
        return len(self.stages)


@kernel
def _follow(
    events: np.ndarray, outcomes: np.ndarray, line: np.ndarray, counts: np.ndarray, bits: np.ndarray, kept_share: float
) -> np.ndarray:
    """Those in service stand at the head of the line, in no order. Gives the `Times` of each who left."""
    head, served, present, mask = counts[HEAD], counts[SERVED], counts[PRESENT], len(line) - 1
    left, leavers = np.empty((len(events), 4)), 0
    for event in events:
        now, number, outcome, stream, copies, started, oldest = event
        served_after, gives_up = int(outcomes[int(outcome), IN_SERVICE]), outcomes[int(outcome), GIVES_UP]
        present_after = int(outcomes[int(outcome), WAITING]) + served_after
        if gives_up == STARTS:
            served = present = 0
        is_abandon = gives_up > 0 and _random(bits) < gives_up
        falls = present - present_after
        if falls > 0 and started != NO_COPY:
            counts[SERVICE_STREAM] = stream

        owner = -1
        if stream == counts[SERVICE_STREAM] and copies == served and 0 <= falls <= 1:
            owner = _owner(line, head, served, started, oldest, bits)
        if owner >= 0:
            line[(head + owner) & mask, COPY_SINCE] = number + 1  # if they stay, the work begins again
        elif started != NO_COPY and 0 < falls < served:
            counts[GUESSES] += 1

        if leavers + falls > len(left):
            left = np.concatenate((left, np.empty((leavers + falls, 4))))
        for _ in range(falls):
            if is_abandon:  # they move to the head, and those who wait keep their order
                for place in range(served + int(_random(bits) * (present - served)), 0, -1):
                    _swap(line, (head + place) & mask, (head + place - 1) & mask)
            else:
                place = owner if owner >= 0 else int(_random(bits) * served)
                _swap(line, head & mask, (head + place) & mask)
                served -= 1
            if kept_share == 1 or _random(bits) < kept_share:
                wait, sojourn = line[head & mask, WAIT], now - line[head & mask, ARRIVAL]
                left[leavers, 0], left[leavers, 1] = sojourn if wait == NOT_BEGUN else wait, sojourn
                left[leavers, 2], left[leavers, 3] = wait != NOT_BEGUN, line[head & mask, ARRIVAL]
                leavers += 1
            head, present = head + 1, present - 1

        for place in range(present, present_after):
            line[(head + place) & mask, ARRIVAL], line[(head + place) & mask, WAIT] = now, NOT_BEGUN
        for place in range(served - 1, served_after - 1, -1):  # back to the front of those who wait
            _swap(line, (head + place) & mask, (head + int(_random(bits) * (place + 1))) & mask)
        for place in range(served, served_after):
            customer = (head + place) & mask
            line[customer, COPY_SINCE] = number + 1
            if line[customer, WAIT] == NOT_BEGUN:
                line[customer, WAIT] = now - line[customer, ARRIVAL]
        served, present = served_after, present_after
    counts[HEAD], counts[SERVED], counts[PRESENT] = head, served, present
    return left[:leavers].copy()


@kernel
def _owner(line: np.ndarray, head: int, served: int, started: float, oldest: float, bits: np.ndarray) -> int:
    """The place of the customer whose copy of a clock was `started` at that event, or −1. Ties go by chance.

    Whoever was in service before the `oldest` copy began got a new one then.
    """
    owner, ties = -1, 0
    for place in range(served):
        if max(line[(head + place) & (len(line) - 1), COPY_SINCE], oldest) == started:
            ties += 1
            if ties == 1 or _random(bits) * ties < 1:
                owner = place
    return owner


@kernel
def _swap(line: np.ndarray, one: int, other: int) -> None:
    for column in range(3):
        line[one, column], line[other, column] = line[other, column], line[one, column]


@kernel
def _random(bits: np.ndarray) -> float:
    bits[0] += GOLDEN
    return _uniform(_mixed(bits[0]))
