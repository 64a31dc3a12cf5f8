"""Answers a question about a network, on cuts that grow until `accuracy` accepts one.

Which cuts a design meets depends on that design alone, so its cost does not depend on its batch. In a search the ladder
of caps is coarse, and a cut that has been traced serves every design that comes to it.
"""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from optq.errors import AccuracyError
from optq.markov.reductions.unbounded import sizing
from optq.markov.reductions.unbounded.edge import Attempt, Beyond, Question, all_of
from optq.markov.reductions.unbounded.network_drift import NetworkDrift
from optq.markov.reductions.unbounded.reader import Counts, Reader
from optq.markov.reductions.unbounded.region import Cut
from optq.markov.reductions.unbounded.sizing import Tails
from optq.markov.states.explore import TooManyStates
from optq.model import require_stable
from optq.progress import waiting
from optq.tracing.program import Program
from optq.tracing.symbol import GAVE_UP, Batch, Graph, Number, deferred


class Cuttable(Beyond, Protocol):
    """What is needed of a network."""

    reader: Reader
    names: list[str]
    drift: NetworkDrift
    first_caps: Counts

    def cut(self, caps: Counts) -> Cut: ...


class Finding(NamedTuple):
    """What one cut showed, for one design and measure."""

    value: float
    is_enough: bool
    drains: np.ndarray  # whether each count falls at every height above its cap
    tails: Tails

    @classmethod
    def of(cls, numbers: Iterable[Any], dimension: int) -> "Finding":
        """From the flat list that `Growth._numbers` makes, which is how a program gives them."""
        value, is_enough, *rest = numbers
        drains, tails = np.split(np.array(rest, float), [dimension])
        return cls(value, is_enough == 1, drains == 1, Tails.of(tails))


class Growth:
    def __init__(self, network: Cuttable, question: Question) -> None:
        self._network, self._question = network, question
        self._attempt = cache(lambda caps: Attempt(network.cut(caps), question, network))
        self._tails = cache(lambda caps, mean: Tails.measured(network.cut(caps), mean))

    def on_floats(self, key: Any) -> Number:
        caps = self._network.first_caps
        loads = np.zeros(len(caps))
        if self._question.needs_stability(key):
            require_stable(self._network)  # type: ignore[arg-type]
            loads = np.array(self._network.drift.steady_loads(len(caps)))
        with waiting("solving a network") as wait:
            while True:
                wait.detail = f"{len(self._network.cut(caps).edge):,} states"
                finding = Finding.of(self._numbers(caps, key), len(caps))
                if finding.is_enough:
                    self._network.reader.batches.warn_if_rare(key, finding.value)
                    return finding.value
                wanted = self._wanted(caps, finding, loads)
                larger = self._next_caps(caps, wanted, loads, sizing.ALONE)
                if larger is None:
                    raise self._too_large(key, finding, caps, wanted, loads)
                caps = larger

    def on_symbols(self, graph: Graph) -> Callable[[Any], Number]:
        drift, dimension = self._network.drift, len(self._network.names)

        @cache
        def outputs(needs_stability: bool) -> Callable[[Any], Number]:
            verdict = (
                [drift.is_unstable(), *drift.steady_loads(dimension)] if needs_stability else [0.0] * (1 + dimension)
            )
            return deferred([*graph.inputs, *verdict], lambda keys: self._on_batches(graph, keys))

        return lambda key: outputs(self._question.needs_stability(key))(key)

    def _on_batches(self, graph: Graph, keys: list[Any]) -> Batch:
        """The inputs are the graph's, whether the design is unstable, and its loads. An unstable design gets NaN."""

        @cache
        def program(caps: Counts) -> Program:
            return Program(graph, [number for key in keys for number in self._numbers(caps, key)])

        def run(rows: np.ndarray) -> np.ndarray:
            inputs, (is_unstable,), loads = np.split(rows, [len(graph.inputs), len(graph.inputs) + 1])
            results = np.tile(np.where(is_unstable, np.nan, GAVE_UP), (len(keys), 1))
            stable = np.flatnonzero(is_unstable == 0).tolist()
            designs_at = {self._network.first_caps: stable} if stable else {}
            while designs_at:  # designs that have come to the same cut are solved together
                caps = min(designs_at)  # caps only grow, so no design comes back to these
                designs = designs_at.pop(caps)
                with graph.extending():
                    solver = program(caps)
                for design, (*numbers, witness) in zip(designs, solver.run(inputs[:, designs]).T.tolist()):
                    findings = [Finding.of(row, len(caps)) for row in np.reshape(numbers, (len(keys), -1))]
                    wants = [self._wanted(caps, found, loads[:, design]) for found in findings if not found.is_enough]
                    if np.isnan(witness) or witness == GAVE_UP:  # a step inside had no answer
                        results[:, design] = witness
                    elif not wants:
                        results[:, design] = [finding.value for finding in findings]
                    else:
                        with graph.extending():
                            larger = self._next_caps(caps, np.max(wants, axis=0), loads[:, design], sizing.IN_SEARCH)
                        if larger:
                            designs_at.setdefault(larger, []).append(design)
            return results

        return run

    def _numbers(self, caps: Counts, key: Any) -> list[Number]:
        """A `Finding`, as floats or symbols."""
        attempt = self._attempt(caps)
        value = attempt.value(key)
        is_enough = True if attempt.cut.is_whole else attempt.is_enough(key, value)
        drains = self._network.drift.drains_beyond(caps) if self._question.needs_stability(key) else [1.0] * len(caps)
        return [value, all_of(is_enough, *drains), *drains, *self._tails(caps, attempt.time_spent(key))]

    def _wanted(self, caps: Counts, finding: Finding, loads: np.ndarray) -> np.ndarray:
        if not finding.drains.all():
            return np.where(finding.drains, caps, np.multiply(2, caps))
        return sizing.wanted_caps(caps, finding.tails, loads, self._question.tolerance)

    def _next_caps(self, caps: Counts, wanted: np.ndarray, loads: np.ndarray, ladder: sizing.Ladder) -> Counts | None:
        """The caps of a larger cut, which has been explored. None if it would be too large."""
        larger = sizing.next_caps(caps, len(self._network.cut(caps).edge), wanted, ladder, not loads.all())
        try:
            return larger and self._network.cut(larger).caps
        except TooManyStates:
            return None

    def _too_large(
        self, key: Any, finding: Finding, caps: Counts, wanted: np.ndarray, loads: np.ndarray
    ) -> AccuracyError:
        names, tails = self._network.names, finding.tails
        size = f"The network needs more than {sizing.ALONE.max_states:,} states"
        longest = names[tails.longest]
        if finding.drains.all() and not tails.edge >= self._question.tolerance:
            return AccuracyError(
                f"{size} for '{key or 'its distribution'}', which rests on very rare states or grows very fast. "
                "Leave that measure out, or bound the queues in transitions()."
            )
        if self._question.time is not None:
            return AccuracyError(
                f"{size} by that time, with {longest} spread the furthest. Ask for an earlier time, or bound a queue "
                "in transitions()."
            )
        if tails.edge > sizing.TELLING_TAIL and not loads[tails.longest]:
            return AccuracyError(
                f"{size}: the tail of {longest} has not begun to fall at {caps[tails.longest]:,}. It may be that long, "
                "or it may grow without bound. Serve it faster, or bound it in transitions()."
            )
        reach = ", ".join(f"{name} to {cap:,.0f}" for name, cap in zip(names, wanted))
        return AccuracyError(
            f"{size}, since its tails must be followed at least this far: {reach}. Bound a queue in transitions(), "
            "lower the loads, or model fewer queues."
        )
