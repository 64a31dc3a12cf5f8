"""The cuts of a network. Each shows how fast every count's tail falls, and `sizing` chooses the next from that.

In a search the ladder of caps is coarse, so that a cut which has been traced serves every design that comes to it.
Where only coarse numbers are asked for, all designs share one short row of cuts.
"""

from collections import defaultdict
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from optq.errors import AccuracyError
from optq.markov.protocols import Question, is_about_failure
from optq.markov.reductions.unbounded import sizing
from optq.markov.reductions.unbounded.edge import allowed_tail, time_covered
from optq.markov.reductions.unbounded.network import Network
from optq.markov.reductions.unbounded.reader import Counts
from optq.markov.reductions.unbounded.sizing import Tails
from optq.markov.reductions.unbounded.truncation import Cuts
from optq.refinement import Coarse, Designs, Trial, Verdict, coarse_request
from optq.tracing.symbol import Number


class Clues(NamedTuple):
    """What one cut showed about the next, for one design and measure."""

    drains: np.ndarray  # whether each count falls at every height above its cap
    tails: Tails

    @classmethod
    def of(cls, trial: Trial, output: int, design: int) -> "Clues":
        _, drains, tails = np.split(trial.numbers[:, output, design], [3, 3 + len(trial.size)])
        return cls(drains == 1, Tails.of(tails))


class NetworkCuts(Cuts):
    """After the first hint comes the load of each count."""

    def __init__(self, network: Network, question: Question, needs_stability: bool) -> None:
        super().__init__(network, question, needs_stability)
        self._network = network
        dimension = len(network.names)
        self.hints = [*self.hints, *(network.drift.steady_loads(dimension) if needs_stability else [0.0] * dimension)]
        self._tails = cache(self._measured_tails)

    def trial(self, size: Counts, key: Any) -> list[Number]:
        drains = self._network.drains_beyond(size) if self.needs_stability else [1.0] * len(size)
        before_failure = is_about_failure(key, self._network.rewards)
        return [*super().trial(size, key), *drains, *self._tails(size, before_failure)]

    def judge(self, trials: list[Trial], keys: list[Any], hints: np.ndarray) -> Verdict:
        if coarse := self._coarse():
            coarse.was_used = True
            if len(trials) > coarse.depth:
                value, error = trials[-1].numbers[:2]
                return Verdict(value, np.fmin(error, np.inf), np.ones(value.shape, bool))
        return super().judge(trials, keys, hints)

    def following(self, trial: Trial, is_open: np.ndarray, hints: np.ndarray) -> Mapping[Counts, Designs]:
        if self._coarse():
            larger = sizing.next_coarse_caps(trial.size)
            return {larger: np.flatnonzero(is_open.any(axis=0))} if self.can_explore(larger) else {}
        ladder = sizing.IN_SEARCH if self.graph else sizing.ALONE
        states = len(self._network.cut(trial.size).edge)
        moving = defaultdict(list)
        for design in np.flatnonzero(is_open.any(axis=0)).tolist():
            loads = hints[1:, design]
            clues = [Clues.of(trial, output, design) for output in np.flatnonzero(is_open[:, design]).tolist()]
            wanted = np.max([self._wanted(trial.size, found, loads) for found in clues], axis=0)
            moving[sizing.next_caps(trial.size, states, wanted, ladder, not loads.all())].append(design)
        return {caps: np.array(designs) for caps, designs in moving.items() if caps and self.can_explore(caps)}

    def refusal(self, key: Any, last: Trial) -> AccuracyError:
        clues, loads = Clues.of(last, 0, 0), np.array(self.hints[1:])
        names, tails = self._network.names, clues.tails
        size = f"The network needs more than {sizing.ALONE.max_states:,} states"
        longest = names[tails.longest]
        if clues.drains.all() and not tails.edge >= allowed_tail(self.question):
            return AccuracyError(
                f"{size} for '{key or 'its distribution'}', which rests on very rare states or grows very fast. "
                "Leave that measure out, or bound the queues in transitions()."
            )
        if not self.question.is_steady:
            return AccuracyError(
                f"{size} by that time, with {longest} spread the furthest. Ask for an earlier time, or bound a queue "
                "in transitions()."
            )
        if tails.edge > sizing.TELLING_TAIL and not loads[tails.longest]:
            return AccuracyError(
                f"{size}: the tail of {longest} has not begun to fall at {last.size[tails.longest]:,}. It may be that "
                "long, or it may grow without bound. Serve it faster, or bound it in transitions()."
            )
        reach = ", ".join(f"{name} to {cap:,.0f}" for name, cap in zip(names, self._wanted(last.size, clues, loads)))
        return AccuracyError(
            f"{size}, since its tails must be followed at least this far: {reach}. Bound a queue in transitions(), "
            "lower the loads, or model fewer queues."
        )

    def _coarse(self) -> Coarse | None:
        """Only the steady state has the long tails that make coarse cuts pay."""
        model = self._network.reader.model.reading.model
        return coarse_request(model, on_floats=self.graph is None) if self.needs_stability else None

    def _measured_tails(self, caps: Counts, before_failure: bool) -> list[Number]:
        cut = self._network.cut(caps)
        return Tails.measured(cut, cut.space.means(time_covered(self.question), before_failure))

    def _wanted(self, caps: Counts, clues: Clues, loads: np.ndarray) -> np.ndarray:
        if not clues.drains.all():
            return np.where(clues.drains, caps, np.multiply(2, caps))
        return sizing.wanted_caps(caps, clues.tails, loads, allowed_tail(self.question))
