"""Confidence intervals from independent sample paths, and the tests that say whether to trust them.

Every estimate is a ratio of two sums over the paths, and its interval comes from the jackknife. In the steady state a
path's first eighth is a warm-up. That is long enough only if what follows shows no trend, so the next three eighths are
set against the second half, by a paired t-test over the paths.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from optq.markov.process.clock import frequency_of
from optq.markov.protocols import MTTF, RELIABILITY, UNRELIABILITY, Question
from optq.markov.solvers.simulation.paths import SamplePaths, Snapshot
from optq.markov.solvers.simulation.tables import IS_UP, LEVEL
from optq.markov.solvers.simulation.waits import counted, times_by_path
from optq.sampling import half_width
from optq.tracing.cancellation import Combination
from optq.waits import Wait

WARM_UP = 1 / 8
TREND = 4.0  # a t-statistic above this is a trend
CLEAR_TREND = 6.0
# From the early part to the late one, the mean level rises 2.4-fold under an overload, and 1.55-fold at a load of 1.
GROWTH = 2.0
SETTLED_LEVEL = 0.1  # the relative half-width of the mean level; at a load of 1 it never falls below 0.2
FEW_RINGS = 10
OFTEN = 0.1  # a stream that runs for this share of the time should be seen to ring
EPISODE = 10  # an event that was never seen is taken to last at most so many of the longest mean times
UNFINISHED = 0.75  # with exponential lives and as many failures as paths, this share of the events is 0.63
RULE_OF_THREE = 3  # what did not happen in n trials has a chance below 3/n, with 95% confidence


class Ratio(NamedTuple):
    """What each path gives."""

    top: np.ndarray
    bottom: np.ndarray

    @property
    def value(self) -> float:
        return float(self.top.sum() / self.bottom.sum())

    @property
    def jackknife(self) -> np.ndarray:
        """The value with each path left out in turn."""
        return (self.top.sum() - self.top) / (self.bottom.sum() - self.bottom)


class Trend(NamedTuple):
    early: float
    late: float
    t: float


class Estimates:
    """From the snapshots of some paths at growing lengths."""

    def __init__(
        self, paths: SamplePaths, snapshots: list[Snapshot], question: Question, is_about_failure: Any
    ) -> None:
        self._tables, self._question, self._is_about_failure = paths.tables, question, is_about_failure
        self._is_average = question.average and question.time > 0
        self._customers = paths.customers
        self.last = last = snapshots[-1]
        self.events = int(last.events.sum())

        def latest_before(share: float) -> Snapshot:
            earlier = [one for one in snapshots if one.events.sum() <= 1.01 * share * self.events]
            return earlier[-1] if earlier else snapshots[0]

        self._warm, self._middle = latest_before(WARM_UP), latest_before(0.5)
        self._clocks = {frequency_of(name): paths.tables.streams[name] for name in paths.tables.clocks}

    def ratio(self, key: Any) -> Ratio:
        last = self.last
        if isinstance(key, Wait):
            return Ratio(*counted(self.times(key, self._warm, last), key))
        if isinstance(key, Combination):
            bottom = self.ratio(LEVEL).bottom
            return Ratio(key.earned(lambda named: self.ratio(named).top / np.maximum(bottom, 1)) * bottom, bottom)
        if self._is_about_failure(key):
            survived = last.before_failure / self._question.time if self._is_average else last.survived
            tops = {MTTF: last.time, RELIABILITY: survived, UNRELIABILITY: last.ended - survived}
            return Ratio(tops[key], last.ended)
        if self._question.is_steady:
            # A replication that is absorbed is one draw of where the process ends, and so is one that goes on.
            goes_on = last.started_at <= self._warm.events
            mean = np.where(goes_on, self._mean(key, self._warm, last), 0.0)
            return Ratio(self._column(last.at_end, key) + mean, last.ended + goes_on)
        if self._is_average:
            return Ratio(self._total(key, last) / self._question.time, last.ended)
        return Ratio(self._column(last.at_end, key), last.ended)

    def times(self, wait: Wait, start: Snapshot | None = None, end: Snapshot | None = None) -> list[np.ndarray]:
        """Of those who left each path, by default after the warm-up."""
        assert self._customers
        return times_by_path(self._customers.stages[(start or self._warm).stages : (end or self.last).stages], wait)

    def trend(self, key: Any) -> Trend:
        """In the steady state, after the warm-up."""
        if not self._question.needs_stability(key) or self.last.ended.any():
            return Trend(0.0, 0.0, 0.0)
        early, late = self._mean(key, self._warm, self._middle), self._mean(key, self._middle, self.last)
        rise = late - early
        t = rise.mean() / (rise.std(ddof=1) / math.sqrt(len(rise)) + 1e-12 * abs(late.mean()))
        return Trend(early.mean(), late.mean(), float(np.nan_to_num(t)))

    def is_growing(self, key: Any = LEVEL) -> bool:
        early, late, t = self.trend(key)
        return t > CLEAR_TREND and late > GROWTH * abs(early)

    @property
    def is_stuck_up(self) -> bool:
        """Whether the paths have spent most of their events in replications that have still not failed."""
        return (self.last.events - self.last.started_at).sum() > UNFINISHED * self.events

    @property
    def has_settled(self) -> bool:
        """Whether the level of an unbounded queue shows that it has a steady state."""
        level = self.ratio(LEVEL)
        is_known = half_width(level.jackknife) <= SETTLED_LEVEL * max(level.value, 1.0)
        return bool(is_known and abs(self.trend(LEVEL).t) <= TREND)

    @property
    def silent_streams(self) -> list[Any]:
        """Those that ran for much of the time and hardly ever rang. What follows their ring has not been seen."""
        last = self.last
        is_silent = (last.exposure.sum(axis=0) > OFTEN * last.time.sum()) & (last.rings.sum(axis=0) < FEW_RINGS)
        return [name for name, number in self._tables.streams.items() if number < len(is_silent) and is_silent[number]]

    @property
    def unseen_share(self) -> float:
        """A bound on the chance of what was never seen."""
        last = self.last
        if not self._question.is_steady or last.ended.any():
            return RULE_OF_THREE / max(int(last.ended.sum()), RULE_OF_THREE)
        rings = last.rings.sum(axis=0)
        gaps = last.exposure.sum(axis=0)[rings >= FEW_RINGS] / rings[rings >= FEW_RINGS]
        return min(RULE_OF_THREE * EPISODE * gaps.max(initial=0.0) / (last.time - self._warm.time).sum(), 1.0)

    def _mean(self, key: Any, start: Snapshot, end: Snapshot) -> np.ndarray:
        if isinstance(key, Wait) and key.is_quantile:
            return np.array(
                [np.quantile(one, key.argument) if len(one) else np.nan for one in self.times(key, start, end)]
            )
        if isinstance(key, Wait):
            return np.divide(*counted(self.times(key, start, end), key))
        if isinstance(key, Combination):
            return key.earned(lambda named: self._mean(named, start, end))
        return (self._total(key, end) - self._total(key, start)) / (end.time - start.time)

    def _total(self, key: Any, snapshot: Snapshot) -> np.ndarray:
        if key in self._clocks:
            return _column_of(snapshot.rings, self._clocks[key])
        return self._column(snapshot.earned, key)

    def _column(self, totals: np.ndarray, key: Any) -> np.ndarray:
        columns = self._tables.columns
        return _column_of(totals, columns.get(IS_UP if key == "availability" and key not in columns else key))


def _column_of(totals: np.ndarray, column: int | None) -> np.ndarray:
    """0 for what had not been met yet."""
    return np.zeros(len(totals)) if column is None or column >= totals.shape[1] else totals[:, column].astype(float)
