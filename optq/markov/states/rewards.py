"""What each state earns, as vectors for the solvers."""

from array import array
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from optq.errors import InputError, in_user_code, shown
from optq.markov.states.chain import Terms
from optq.tracing.addends import Addends
from optq.tracing.cancellation import Combination
from optq.tracing.symbol import Number, Symbol, graph_of, holds, is_number

# A reward over the states, as a sum of terms times vectors.
Reward = list[tuple[Number, np.ndarray]]
MANY_TERMS = 8  # with more, a reward such as a·n + b is taken apart, so as not to have a term for each state
EVERYWHERE = ("every state",)  # the key of a reward of 1


@dataclass(frozen=True)
class OnEdge:
    """The key of a reward that is earned only on the edge of a truncation. By default, the edge's probability."""

    key: Hashable = EVERYWHERE


def keys_in(key: Any) -> list[Any]:
    """The rewards that a combination is made of, or else the one reward."""
    return key.named_keys() if isinstance(key, Combination) else [key]


class InfiniteReward(InputError):
    """It leaves a design without a mean. To a policy, it forbids an action."""


class Rewards:
    """What each of some states earns. A name that a state leaves out is 0 there."""

    def __init__(self, model: Any, states: Sequence[Any]) -> None:
        self._model, self._states = model, states
        # All the states' entries lie end to end, which takes a fraction of the memory of their dicts.
        self._numbers: dict[Any, int] = defaultdict(count().__next__)
        self._values: list[Any] = []
        key_numbers, sizes = array("i"), array("i")
        for state, row in zip(states, self._each("rewards")):
            if type(row) is not dict and not isinstance(row, Mapping):
                raise InputError(f"rewards({shown(state)}) gave {shown(row)}. Return a dict of numbers by name.")
            key_numbers.extend(map(self._numbers.__getitem__, row))
            self._values.extend(row.values())
            sizes.append(len(row))
        self._key_numbers = np.frombuffer(key_numbers, np.int32)
        self._owners = np.repeat(np.arange(len(states), dtype=np.int32), sizes)
        self.names = [key for key in self._numbers if isinstance(key, str)]
        self.families = {key[0] for key in self._numbers if isinstance(key, tuple) and len(key) == 2}
        for key in self._numbers:
            if not isinstance(key, str | tuple):
                raise InputError(f"rewards() has the key {shown(key)}. Name each reward with a string.")

    @cached_property
    def up(self) -> np.ndarray:
        flags = np.empty(len(self._states), bool)
        for number, flag in enumerate(self._each("is_up")):
            if flag is None or isinstance(flag, str):
                raise InputError(f"is_up({shown(self._states[number])}) gave {shown(flag)}. Return True or False.")
            flags[number] = bool(flag)
        return flags

    @cached_property
    def edge(self) -> np.ndarray:
        return np.fromiter(self._each("is_on_edge"), bool, len(self._states))

    def __getitem__(self, key: Any) -> Reward:
        if key is EVERYWHERE:
            return [(1.0, np.ones(len(self._states)))]
        if isinstance(key, OnEdge):
            return [(term, vector * self.edge) for term, vector in self[key.key]]
        if isinstance(key, Combination):
            return [(1.0, key.earned(self._plain))]
        if key == "availability" and key not in self._numbers:
            return [(1.0, self.up.astype(float))]
        states, values = self._entries(key)
        if set(map(type, values)) <= {int, float, bool}:
            vector = np.zeros(len(self._states))
            vector[states] = values
            if np.isfinite(vector).all():
                return [(1.0, vector)]
        return self._by_term(key, states, values)

    def ever(self, key: Any) -> bool:
        """Whether any state earns this reward."""
        if isinstance(key, Combination) or key == "availability":
            return any(vector.any() for _, vector in self[key])
        return any(type(value) is Symbol or value != 0 for value in self._entries(key)[1])

    def keeps_its_sign(self, combination: Combination) -> bool:
        """Whether no state's share of its mean can cancel another's."""
        earned = combination.earned(self._plain)
        return bool((earned >= 0).all() or (earned <= 0).all())

    def _plain(self, key: Any) -> np.ndarray:
        """A reward as one vector; NaN if it depends on the design."""
        reward = self[key]
        if any(type(term) is Symbol for term, _ in reward):
            return np.full(len(self._states), np.nan)
        return reward[0][1]

    def _entries(self, key: Any) -> tuple[np.ndarray, list[Any]]:
        """The states that name a reward, and what they earn."""
        places = np.flatnonzero(self._key_numbers == self._numbers.get(key, -1))
        return self._owners[places], list(map(self._values.__getitem__, places.tolist()))

    def _by_term(self, key: Any, states: np.ndarray, values: list[Any]) -> Reward:
        terms = Terms()
        vectors: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(len(self._states)))
        takes_apart = len({value.node for value in values if type(value) is Symbol}) > MANY_TERMS
        graph = graph_of(values)
        sums = Addends(graph) if graph and takes_apart else None
        for state, value in zip(states.tolist(), values):
            if type(value) is Symbol:
                addends = sums.of(value) if sums else [value]
            elif is_number(value) and np.isfinite(float(value)):
                addends = [value]
            else:
                kind = InfiniteReward if is_number(value) and np.isinf(float(value)) else InputError
                raise kind(
                    f"The reward '{key}' of state {shown(self._states[state])} is {shown(value)}. Give a finite number."
                )
            for addend in addends:
                coefficient, term = terms.split(addend)
                vectors[term][state] += coefficient
        for term in vectors:
            holds(abs(terms.values[term]) < np.inf)
        return [(terms.values[term], vector) for term, vector in vectors.items()]

    def _each(self, method: str) -> Iterator[Any]:
        function = getattr(self._model, method)
        for state in self._states:
            try:
                found = function(state)
            except Exception as error:
                raise in_user_code(error, f"{method}({shown(state)})") from error
            yield found
