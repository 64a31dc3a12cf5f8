"""The chains of all the slots on one list of states, and their numbers for a batch of designs.

Designs with different counts have different transitions. They can still share the lanes of a kernel: each gets a
number for every link that any of them has, which is 0 where it lacks the link.
"""

import threading
from collections.abc import Callable, Iterable
from functools import cache, cached_property
from typing import Any

import numpy as np

from optq.markov.reductions.schedules.cycle import Cycle, Variant
from optq.markov.reductions.schedules.slots import FAILED, SlotProcess
from optq.markov.solvers.cycle.spell import Links, Spell
from optq.markov.states.explore import DRAW, explore
from optq.markov.states.rewards import OnEdge, Rewards

FIRST_STATES = (DRAW, FAILED)
MAX_STATES = 400_000
REMEDY = "That is too many to follow through a schedule. Use smaller counts, or a simulation."
STATE_BITS = 24  # of a link's code, for each of its two states
JUMP = 1 << 2 * STATE_BITS  # in the code of a link from a state that is left at once


class SlotChain:
    """One variant of a slot, from the states that are known so far."""

    def __init__(self, variant: Variant, process: SlotProcess, known: list[Any]) -> None:
        self.variant, self.process = variant, process
        with variant.tracing():
            self.states, self._chain, terms = explore(process.transitions, known, MAX_STATES, REMEDY)
            self.is_left_at_once = np.fromiter(map(process.is_left_at_once, self.states), bool)
        source, target = self._chain.source.astype(np.int64), self._chain.target
        self.codes = JUMP * self.is_left_at_once[source] + (source << STATE_BITS) + target
        self._terms = variant.computing(terms.values)
        self._reward = cache(self._read_reward)

    @cached_property
    def rewards(self) -> Rewards:
        with self.variant.tracing():
            return Rewards(self.process, self.states)

    def numbers(self, inputs: np.ndarray) -> np.ndarray:
        """The rate or chance of each transition, by designs; with one column if all have the same."""
        return self._chain.coefficient[:, None] * self._terms(inputs)[self._chain.term]

    def earned(self, key: Any, inputs: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The sum of a reward under weights, which are states × designs."""
        terms, vectors = self._reward(key)
        return (terms(inputs) * (vectors @ weights)).sum(axis=0)

    def _read_reward(self, key: Any) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
        with self.variant.tracing():
            if key == OnEdge():  # a wait needs no other reward, and reading them all takes time
                reward = [(1.0, np.fromiter(map(self.process.is_on_edge, self.states), float))]
            else:
                reward = self.rewards[key]
        terms, vectors = zip(*reward)
        return self.variant.computing(terms), np.array(vectors)


class Numbered:
    """A batch of designs. `groups` has for each slot its chains, each with the designs that have it."""

    def __init__(
        self, cycle: Cycle, inputs: np.ndarray, groups: list[list[tuple[SlotChain, np.ndarray]]], codes: np.ndarray,
        links: Links,
    ) -> None:  # fmt: skip
        self.cycle, self.inputs, self.groups, self.links = cycle, inputs, groups, links
        self.count = inputs.shape[1]
        self.numbers = np.zeros((len(groups), len(codes), self.count))
        self.group_of = np.empty((len(groups), self.count), int)
        for numbers, group_of, chains in zip(self.numbers, self.group_of, groups):
            for group, (chain, designs) in enumerate(chains):
                group_of[designs] = group
                found = chain.numbers(cycle.graph_inputs(inputs, designs))
                own = np.zeros((len(codes), found.shape[1]))
                np.add.at(own, codes.searchsorted(chain.codes), found)
                numbers[:, designs] = own
        self.is_valid = ((self.numbers >= 0) & (self.numbers < np.inf)).all(axis=(0, 1))
        self.numbers[:, :, ~self.is_valid] = 0.0
        self.spells = [Spell(links, self.numbers[slot], length) for slot, length in cycle.stretches]

    def earned(self, key: Any, slot: int, weights: np.ndarray) -> np.ndarray:
        """The sum of a slot's reward under weights, which are states × designs."""
        total = np.empty(self.count)
        for chain, designs in self.groups[slot]:
            total[designs] = chain.earned(key, self.cycle.graph_inputs(self.inputs, designs), weights[:, designs])
        return np.where(self.is_valid, total, np.nan)


class CycleChains:
    """`states` grows until no slot of any design so far leads out of it."""

    def __init__(self, cycle: Cycle, process_of: Callable[[Variant], SlotProcess]) -> None:
        self.cycle = cycle
        self.states: list[Any] = list(FIRST_STATES)
        self._process = cache(process_of)
        self._chains: dict[Variant, SlotChain] = {}
        self._codes = np.empty(0, np.int64)
        self._links: Links | None = None
        self.lock = cycle.graph.lock if cycle.graph else threading.RLock()

    def numbered(self, inputs: np.ndarray) -> Numbered:
        with self.lock:
            groups = self.cycle.groups(inputs)
            links = self.cover(variant for slot in groups for variant, _ in slot)
            chains = [[(self._chains[variant], designs) for variant, designs in slot] for slot in groups]
            codes = self._codes
        return Numbered(self.cycle, inputs, chains, codes, links)

    def cover(self, variants: Iterable[Variant]) -> Links:
        """Explores these variants until all have the same states."""
        wanted, codes = dict.fromkeys(variants), [self._codes]
        with self.lock:
            while stale := [variant for variant in wanted if not self._is_current(variant)]:
                for variant in stale:
                    with variant.tracing():
                        process = self._process(variant)
                    self._chains[variant] = SlotChain(variant, process, self.states)
                    self.states = self._chains[variant].states
                    codes.append(self._chains[variant].codes)
            if len(codes) > 1 or self._links is None:
                self._codes = np.unique(np.concatenate(codes))
                source, target = np.divmod(self._codes % JUMP, 1 << STATE_BITS)
                self._links = Links(len(self.states), source, target, int((self._codes >= JUMP).sum()))
            return self._links

    def _is_current(self, variant: Variant) -> bool:
        return variant in self._chains and len(self._chains[variant].states) == len(self.states)
