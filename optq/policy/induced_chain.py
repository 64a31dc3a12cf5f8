"""The Markov chain that a policy induces. It is an ordinary MarkovModel, so it can be solved, simulated and drawn.

It reads the user's model on plain floats, and shares no arithmetic with policy iteration.
"""

from collections import ChainMap, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from optq.markov.model import MarkovModel
from optq.markov.process.base import Process
from optq.markov.protocols import MTTF
from optq.markov.states.explore import DRAW
from optq.markov.states.parts import type_names
from optq.measures import Measures
from optq.policy.mixing import Mixture
from optq.policy.solve import Solution


class Choice(NamedTuple):
    """One of the actions that a policy takes in a state."""

    share: float  # of the time in that state
    setting: int
    values: dict[str, Any]


class Decisions:
    """A policy in the user's terms. Its states are those of the MDP, less any draw of the first one."""

    def __init__(self, solution: Solution, policy: Mixture) -> None:
        self.solution, self.policy = solution, policy
        actions, built = solution.actions, solution.built
        self.any_model = actions.model(actions.any_action)
        process = built.space.processes.under(actions.any_action)
        self.numbers = [number for number, state in enumerate(built.states) if state is not DRAW]
        self.states = [process.users_state(built.states[number]) for number in self.numbers]
        self.choices = list(map(self._choices_in, self.numbers))
        self._by_state = dict(zip(map(self.key, self.states), self.choices))
        self._processes: dict[tuple[Any, ...], Process] = {}

    def __contains__(self, state: Any) -> bool:
        return self.key(state) in self._by_state

    def key(self, state: Any) -> Any:
        """What tells a state from every other, even from one that Python takes for equal."""
        return (type_names(state), state) if self.solution.built.space.processes.has_lookalikes else state

    def processes_in(self, state: Any) -> list[tuple[float, Process]]:
        """The process under each action of a state, with that action's share of the time."""
        return [(choice.share, self.process_under(choice)) for choice in self._by_state[self.key(state)]]

    def process_under(self, choice: Choice) -> Process:
        actions = self.solution.actions
        key = choice.setting, *(choice.values[name] for name in actions.reals)
        if key not in self._processes:
            self._processes[key] = actions.read(choice.values)
        return self._processes[key]

    def _choices_in(self, number: int) -> list[Choice]:
        """The one with the greatest share comes first."""
        choices = []
        for rule, share in zip(self.policy.rules, self.policy.shares[:, number].tolist()):
            if share:
                setting = int(rule.setting[number])
                choices.append(
                    Choice(share, setting, self.solution.actions.values(setting, rule.point[number].tolist()))
                )
        return sorted(choices, key=lambda choice: -choice.share)


class InducedChain(MarkovModel):
    """An unbounded queue ends at its cap, far above any level that the policy lets it reach."""

    def __init__(self, decisions: Decisions) -> None:
        self.decisions = decisions

    def start(self) -> Any:
        actions = self.decisions.solution.actions
        return dict(actions.read(actions.any_action).starts)

    def transitions(self, state: Any) -> Iterator[tuple[Any, float]]:
        for share, process in self.decisions.processes_in(state):
            for target, rate in process.transitions(state):
                if target in self.decisions:
                    yield target, share * rate

    def rewards(self, state: Any) -> Mapping[Any, float]:
        space = self.decisions.solution.built.space
        rewards: dict[Any, float] = defaultdict(float)
        for share, process in self.decisions.processes_in(state):
            earned = process.rewards(state)
            if "availability" in space.rewards:
                earned = {**earned, "availability": earned.get("availability", process.is_up(state))}
            for key, reward in earned.items():
                rewards[key] += share * reward
        if state == self.decisions.states[0]:  # so that a reward that this policy never earns is still a measure
            return dict.fromkeys([*space.rewards, *((family, None) for family in space.families)], 0.0) | rewards
        return rewards

    def derived(self, measures: Mapping[str, float]) -> Mapping[str, float]:
        lasting = self.decisions.solution.built.space.derived
        found = Measures.of(self.decisions.any_model.derived(ChainMap(measures, {MTTF: np.nan})))  # type: ignore[arg-type]
        return {name: found[name] for name in lasting}


class InducedChainWithFailures(InducedChain):
    """One that has a mean time to failure."""

    def is_up(self, state: Any) -> bool:
        return all(process.is_up(state) for _, process in self.decisions.processes_in(state))


def induced_chain_of(decisions: Decisions) -> InducedChain:
    """It has no mttf if a failure could lie beyond the cap, or if a state is up for only a part of its time."""
    if not decisions.any_model.defines("is_up") or decisions.solution.last_level is not None:
        return InducedChain(decisions)
    for state, choices in zip(decisions.states, decisions.choices):
        if len(choices) > 1 and len({bool(each.is_up(state)) for _, each in decisions.processes_in(state)}) > 1:
            return InducedChain(decisions)
    return InducedChainWithFailures(decisions)
