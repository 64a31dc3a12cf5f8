"""The MDP's state space: the states that some policy can reach, with a check that every action is valid in each."""

import itertools
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from optq.errors import InputError, shown, user_code
from optq.markov.process.base import Process, with_one_start
from optq.markov.protocols import MTTF
from optq.markov.states.explore import BadRate, Lookalikes, explore
from optq.markov.states.rewards import Rewards
from optq.measures import Measures
from optq.policy.actions import Actions
from optq.table import settings

MAX_OPTIONS = 1_000_000  # states times settings
MAX_CORNERS = 64
FIRST_CAP = 16
USUAL, ANOTHER = 0.618034, 0.267949  # places in a real range at which nothing special is likely to happen
BEYOND = object()  # stands for all states above the cap of an unbounded queue
FEWER = (
    "A policy tries every value in every state, so use smaller counts, or for an infinite queue define level(state)."
)


class Truncated(Process):
    """An unbounded queue in which every transition to above level `cap` leads to BEYOND, where nothing happens."""

    def __init__(self, wrapped: Process, cap: int) -> None:
        super().__init__(wrapped)
        self.cap = cap

    def start(self) -> Any:
        return self.wrapped.start()

    def transitions(self, state: Any) -> list[Any]:
        if state is BEYOND:
            return []
        pairs = self.wrapped.transitions(state)
        return [(BEYOND if total_level(self.wrapped, target) > self.cap else target, rate) for target, rate in pairs]


def total_level(process: Any, state: Any) -> int:
    level = process.level(state)
    return sum(level) if isinstance(level, tuple) else level


def first_cap(actions: Actions) -> int | None:
    """A small cap to begin with, or None for a finite model."""
    process = actions.read(actions.any_action)
    if not process.unbounded:
        return None
    with user_code("level()"):
        return FIRST_CAP + 2 * max(total_level(process, state) for state, _ in process.starts)


class Processes(NamedTuple):
    """The process under each action, with one start, and truncated at level `cap` if it is unbounded."""

    actions: Actions
    cap: int | None
    has_lookalikes: bool = False

    def under(self, values: Mapping[str, Any], model: Any = None) -> Process:
        process = with_one_start(self.actions.read(values, model, self.has_lookalikes))
        return process if self.cap is None else Truncated(process, self.cap)


@dataclass(frozen=True)
class StateSpace:
    processes: Processes
    states: list[Any]  # the start comes first
    own: list[set[Any]]  # for each setting, the states that it reaches when it is held throughout
    rewards: list[str]
    families: set[str]
    derived: list[str]  # the measures from derived() that a policy has too
    action_dependent: list[str]  # and those that it lacks, since their formulas use a variable that goes by state


def state_space_of(actions: Actions, cap: int | None, max_options: int = MAX_OPTIONS) -> StateSpace:
    max_states = max_options // len(actions.settings)
    try:
        return _state_space(Processes(actions, cap), max_states)
    except Lookalikes:
        return _state_space(Processes(actions, cap, has_lookalikes=True), max_states)


def _rates(actions: Actions, process: Process, state: Any) -> list[Any]:
    pairs = process.transitions(state)
    if process.reading.has_clocks:
        raise actions.refusal(
            "the model waits for a clock, so the best value would depend on the clock's age as well as on the state. "
            "Write the time's phases into the state, with a rate for each."
        )
    return pairs


def _state_space(source: Processes, max_states: int) -> StateSpace:
    actions = source.actions
    dimension, count = len(actions.reals), len(actions.settings)
    values = [actions.values(setting, [USUAL] * dimension) for setting in range(count)]
    processes = list(map(source.under, values))
    another = source.under(actions.values(0, [ANOTHER] * dimension))
    _require_one_start(actions, [*processes, another])

    start, reached = processes[0].start(), []
    for value, process in zip(values, processes):
        with actions.blaming(value):
            reached.append(_reached(partial(_rates, actions, process), start, max_states))
    own = [set(states) for states in reached]
    states = reached[0]
    if any(each != own[0] for each in own):
        states = _reached(partial(_transitions_of_all, actions, processes), start, max_states)

    if dimension:
        _require_valid_corners(source, states)

    names: dict[str, None] = {}
    families: set[str] = set()
    if any(len(each) < len(states) for each in own):
        _require_sensible_rewards(actions, processes, states, own)
    for process in processes:
        rewards = Rewards(process, states)
        names |= dict.fromkeys(rewards.names)
        families |= rewards.families
    if another.reading.model.defines("is_up"):
        names["availability"] = None
    derived = _derived([each.reading.model for each in (*processes, another)], list(names), families)
    return StateSpace(source, states, own, list(names), families, *derived)


def _require_one_start(actions: Actions, processes: list[Process]) -> None:
    *by_setting, with_other_reals = (process.starts for process in processes)
    for setting, starts in enumerate(by_setting):
        if starts != by_setting[0]:
            raise _changes_meaning(actions, setting, "the model starts in another state")
    if with_other_reals != by_setting[0]:
        raise actions.refusal("start() uses it, and there is no state yet to choose it by.", list(actions.reals))


def _require_valid_corners(source: Processes, states: list[Any]) -> None:
    """The checks of a model's inputs are put off on symbols, so they are made here, at the ends of the ranges."""
    actions = source.actions
    corners = itertools.islice(itertools.product((0.0, 1.0), repeat=len(actions.reals)), MAX_CORNERS)
    for corner, setting in itertools.product(corners, range(len(actions.settings))):
        values = actions.values(setting, corner)
        process = source.under(values)
        if process.in_steps:  # the chances of a step may add up to more than 1
            with actions.blaming(values), user_code("transitions()"):
                for state in states:
                    process.transitions(state)


def _reached(transitions: Any, start: Any, max_states: int) -> list[Any]:
    return [state for state in explore(transitions, [start], max_states, FEWER).states if state is not BEYOND]


def _transitions_of_all(actions: Actions, processes: list[Process], state: Any) -> Iterator[Any]:
    """Each setting has passed in its own states, so what goes wrong here does so in a state of another's."""
    for setting, process in enumerate(processes):
        try:
            pairs = _rates(actions, process, state)
        except InputError as error:
            raise _changes_meaning(actions, setting, _fault(state, error)) from error
        yield from pairs


def _fault(state: Any, error: InputError) -> str:
    if isinstance(error, BadRate):
        return f"state {shown(state)} has a rate of {shown(error.rate)}"
    return f"transitions({shown(state)}) raises {type(error.__cause__ or error).__name__}"


def _require_sensible_rewards(
    actions: Actions, processes: list[Process], states: list[Any], own: list[set[Any]]
) -> None:
    """A count such as `machines - failed` turns negative in the states that only a larger shop has.

    A reward that is negative under some constant design, such as a net income, is no count. Nor does one say
    anything under a value that never leaves the start, such as to replace at once.
    """
    negative = []
    for (setting, process), state in itertools.product(enumerate(processes), states):
        try:
            rewards = dict(process.rewards(state))
        except Exception as error:
            if state in own[setting]:
                return  # a plain mistake, which is explained when the rewards are read
            fault = f"rewards({shown(state)}) raises {type(error).__name__}"
            raise _changes_meaning(actions, setting, fault) from error
        negative += [(setting, state, key, x) for key, x in rewards.items() if isinstance(x, numbers.Real) and x < 0]
    signed = {key for setting, state, key, _ in negative if state in own[setting]}
    for setting, state, key, value in negative:
        if key not in signed and len(own[setting]) > 1:
            raise _changes_meaning(actions, setting, f"state {shown(state)} has {key} = {shown(value)}")


def _changes_meaning(actions: Actions, setting: int, fault: str) -> InputError:
    values = actions.settings[setting]
    return actions.refusal(
        f"it changes what the states mean. With {settings(values)}, {fault}. Choose it once for all states, by "
        "removing by_state.",
        list(values),
    )


def _derived(models: list[Any], rewards: list[str], families: set[str]) -> tuple[list[str], list[str]]:
    """The derived measures that are the same function of the others under every action, and those that are not."""
    rng = np.random.default_rng(0)
    made_up = Measures([*rewards, MTTF], lambda _: rng.uniform(0.1, 0.9), families)
    found = []
    for model in models:
        with np.errstate(all="ignore"), user_code("derived()"):
            found.append(dict(Measures.of(model.derived(made_up))))
    names = list(dict.fromkeys(name for each in found for name in each))
    steady = [name for name in names if len({repr(each.get(name)) for each in found}) == 1]
    return steady, [name for name in names if name not in steady]
