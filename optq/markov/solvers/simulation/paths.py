"""Runs independent sample paths of a process, in stages that each double their length."""

import math
import os
from typing import NamedTuple

import numpy as np

from optq.markov.process.base import Process
from optq.markov.solvers.simulation import kernel, streams
from optq.markov.solvers.simulation.customers import LOGGED_EVENTS, Customers
from optq.markov.solvers.simulation.kernel import Paths, advance
from optq.markov.solvers.simulation.tables import StateTables
from optq.progress import waiting
from optq.tracing.threads import pool, threads

PATHS = 20
SPREAD = 0.25  # the longest path is this much longer than the shortest, so that they end at all points of any cycle
NEW_STATE = 300  # what tabulating a state counts for, in events; it takes two or three times as long
THREAD_EVENTS = 20_000  # with fewer events between two new states, waking a thread costs more than it saves
MOST_AT_ONCE = 200_000  # events of a path in one call of the kernel, which cannot be interrupted


class Snapshot(NamedTuple):
    """The totals of each path since it began, which is the first axis of each array."""

    events: np.ndarray
    time: np.ndarray
    before_failure: np.ndarray  # the part of it before each replication's first failure
    earned: np.ndarray
    at_end: np.ndarray
    rings: np.ndarray
    exposure: np.ndarray
    ended: np.ndarray  # replications
    survived: np.ndarray  # those of them in which no state was down
    started_at: np.ndarray  # the event at which the present replication began
    stages: int = 0  # of `Customers`, if they are followed


class SamplePaths:
    """A replication ends at the `horizon`, in an absorbing state, or if so asked at the first failure."""

    def __init__(
        self,
        process: Process,
        seed: int,
        horizon: float = math.inf,
        ends_at_failure: bool = False,
        follows_customers: bool = False,
    ) -> None:
        self.tables = StateTables(
            process, counts_steps=process.in_steps and horizon < math.inf, has_line=follows_customers
        )
        self._horizon, self._ends_at_failure = float(horizon), ends_at_failure
        self._changes = -1
        self._is_quick = False  # whether the last call of the kernel made enough events to be worth sharing
        self._streams = streams.packed([])
        self._paths = _new_paths(np.array([streams.key_of((seed, path)) for path in range(PATHS)], np.uint64), 0, 0, 1)
        self.customers = Customers(self._paths.key) if follows_customers else None

    @property
    def events(self) -> int:
        return int(self._paths.counts[:, kernel.EVENTS].sum())

    @property
    def work(self) -> int:
        """In events. It is counted and not timed, so that a simulation repeats on any machine."""
        return self.events + NEW_STATE * self.tables.tabulated

    def run_to(self, events: float, most_work: float = math.inf) -> bool:
        """Until the paths have made about so many events each. False if the work ran out first."""
        targets = np.ceil(events * (1 + SPREAD * (np.arange(PATHS) / (PATHS - 1) - 0.5))).astype(np.int64)
        stage_events = events - self.events / PATHS
        with waiting("simulating") as wait:
            while len(chosen := self._unfinished(targets)):
                before = self.events
                if before + NEW_STATE * self.tables.tabulated > most_work:
                    return False
                counts = self._paths.counts
                self.tables.forget_if_full(counts[:, kernel.STATE])
                self.tables.tabulate(counts[chosen, kernel.STATE].tolist())
                self._advance(chosen, targets, threads() if self._is_quick else 1)
                if self.customers:
                    self.customers.follow(self.tables.line_after_outcomes(), self.tables.most_present, stage_events)
                self._is_quick = self.events - before > THREAD_EVENTS
                wait.detail = f"{before:,} events"
        return True

    def snapshot(self) -> Snapshot:
        paths = self._paths
        counts = paths.counts.T.copy()
        totals = (array.copy() for array in (paths.earned, paths.at_end, paths.rings, paths.exposure))
        ends = counts[[kernel.ENDED, kernel.SURVIVED, kernel.STARTED_AT]]
        times = paths.times.T[[kernel.TOTAL_TIME, kernel.BEFORE_FAILURE]]
        snapshot = Snapshot(counts[kernel.EVENTS], *times, *totals, *ends)
        return snapshot._replace(stages=self.customers.end_stage()) if self.customers else snapshot

    def _unfinished(self, targets: np.ndarray) -> np.ndarray:
        counts = self._paths.counts
        is_short = counts[:, kernel.EVENTS] < targets
        if self._horizon < math.inf:
            is_short |= counts[:, kernel.STATE] != kernel.DRAW
        return np.flatnonzero(is_short)

    def _advance(self, chosen: np.ndarray, targets: np.ndarray, workers: int) -> None:
        if self._changes != self.tables.changes:
            self._make_room()
        arguments = [self.tables.arrays(), self._streams, self._paths]
        log, most = (self.customers.log, LOGGED_EVENTS) if self.customers else (None, MOST_AT_ONCE)

        def run(share: np.ndarray) -> None:
            advance(*arguments, share, targets, most, self._horizon, self._ends_at_failure, log)

        if workers == 1:
            run(chosen)
            return
        first, *others = np.array_split(chosen, workers)
        helpers = [pool(os.getpid(), workers - 1).submit(run, share) for share in others]
        try:
            run(first)
        finally:
            for helper in helpers:
                helper.result()
            arguments.clear()  # the tables cannot grow while a thread's task still holds a view of them

    def _make_room(self) -> None:
        """For further streams, rewards or copies."""
        tables, old = self.tables, self._paths
        self._changes, self._streams = tables.changes, streams.packed(tables.described)
        if len(tables.columns) > old.earned.shape[1] or old.remaining.shape[1:] != (
            len(tables.described),
            tables.most_copies,
        ):
            self._paths = _new_paths(old.key, len(tables.described), 2 * len(tables.columns), tables.most_copies)
            for before, now in zip(old, self._paths):
                now[tuple(map(slice, before.shape))] = before
            if self.customers:
                self.customers.make_room(len(tables.described), tables.most_copies)


def _new_paths(keys: np.ndarray, count: int, columns: int, copies: int) -> Paths:
    """With room for `count` streams."""
    by_stream = (len(keys), count)
    return Paths(
        key=keys.copy(),
        counts=np.zeros((len(keys), 6), np.int64),
        times=np.zeros((len(keys), 3)),
        earned=np.zeros((len(keys), columns)),
        at_end=np.zeros((len(keys), columns)),
        rings=np.zeros(by_stream, np.int64),
        exposure=np.zeros(by_stream),
        last_seen=np.full(by_stream, -2, np.int64),
        running=np.zeros(by_stream, np.int64),
        remaining=np.zeros((*by_stream, copies)),
        phase=np.zeros(by_stream, np.int64),
        time_bits=np.zeros(by_stream, np.uint64),
        choice_bits=np.zeros(by_stream, np.uint64),
    )
