"""Builds the MDP of a problem, by asking the model about every state under every setting.

The real variables are traced as symbols, so that the model is asked only once. One that cannot be traced is asked anew
for each value that is tried.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from optq.errors import InputError, OptqError, in_user_code, notice, place_of, shown
from optq.markov.process.base import Process
from optq.markov.states.explore import TooManyStates
from optq.policy.actions import Actions
from optq.policy.bias import Links
from optq.policy.continuous_actions import lattice
from optq.policy.cost_rates import NO_SUM, REMEDY, ActionCosts, action_costs
from optq.policy.expressions import Expressions
from optq.policy.mdp import MDP
from optq.policy.state_space import BEYOND, MAX_OPTIONS, USUAL, StateSpace, first_cap, state_space_of
from optq.problem.problem import Problem
from optq.problem.question import Question
from optq.table import settings
from optq.tracing.introspection.stand_ins import standing_in
from optq.tracing.linearity import CONSTANT
from optq.tracing.symbol import Graph, Number, Symbol, Untraceable

KEPT_ACTIONS = 4_096
EARLY_OPTIONS = 5_000  # a larger model is not read twice


class BuiltMDP(NamedTuple):
    """The rows of charges are the cost terms, the constraints' excesses, and last the rate of overflowing the cap."""

    mdp: MDP
    states: list[Any]
    terms: list[str]
    space: StateSpace
    tolerances: list[float]  # as in ActionCosts


def build(actions: Actions, cap: int | None) -> BuiltMDP:
    """`cap` is the highest level of an unbounded queue that is kept."""
    space = state_space_of(actions, cap)
    try:
        built = _traced(actions, space)
    except Untraceable as reason:
        built = _on_floats(actions, space, f"{place_of(reason) or 'the model'} {reason}")
    except InputError:
        if not actions.reals:
            raise
        built = _on_floats(actions, space, "the model does not work on symbols")  # a real mistake comes up again
    _require_valid_rates(actions, built)
    return built


def refuse_early(problem: Problem) -> None:
    """Raises before the search begins, if a small model or a formula rules out a policy."""
    actions = Actions(problem, {name: each.value(min(each.bounds)) for name, each in problem.variables.items()})
    if set(problem.cube.names) <= set(actions.names):  # or else an error may be due to these values alone
        with suppress(Untraceable, TooManyStates):
            space = state_space_of(actions, first_cap(actions), EARLY_OPTIONS)
            action_costs(actions, space, actions.values(0, [USUAL] * len(actions.reals)), Graph(0))


def earnings(process: Process, state: Any) -> dict[Any, Number]:
    """A state's rewards, with those that every state has."""
    return {CONSTANT: 1.0, "availability": bool(process.is_up(state)), **process.rewards(state)}


class _Ledger:
    """Lists each rate and charge of each option. A rate's *slot* is its target's number, and a charge's is ~row."""

    def __init__(self, actions: Actions, space: StateSpace) -> None:
        self.actions = actions
        self.states = list(space.states)
        self._numbers = {state: number for number, state in enumerate(self.states)}

    def entries(self, action: ActionCosts, number: int) -> Iterator[tuple[int, Number]]:
        """(slot, amount) for one action in one state. New states are added to the list."""
        state = self.states[number]
        try:
            for target, rate in action.process.transitions(state):
                if type(rate) is Symbol or rate:
                    slot = ~len(action.rows) if target is BEYOND else self._number_of(target)
                    if slot != number:
                        yield slot, rate
            earned = earnings(action.process, state)
            for row, form in enumerate(action.rows):
                for key, coefficient in form.items():
                    reward = earned.get(key, 0)
                    if type(reward) is Symbol or float(reward):
                        amount = coefficient * reward
                        if row < len(action.terms) and type(amount) is not Symbol and amount == -math.inf:
                            raise _infinite_gain(state, action.terms[row])
                        yield ~row, amount
        except OptqError:
            raise
        except Exception as error:
            raise in_user_code(error, f"Reading state {shown(state)}") from error

    def _number_of(self, state: Any) -> int:
        number = self._numbers.setdefault(state, len(self.states))
        if number == len(self.states):
            if number * len(self.actions.settings) > MAX_OPTIONS:
                raise self.actions.refusal(f"some of its values lead to ever more states, such as {shown(state)}.")
            self.states.append(state)
        return number


def _infinite_gain(state: Any, term: str) -> InputError:
    return InputError(
        f"In state {shown(state)}, an action makes the term '{term}' infinitely good, so no policy is best. To forbid "
        "an action, give it an infinite loss."
    )


class _Entries(NamedTuple):
    """In each `state`, a `slot` gets `factor` times the amount with the number in `amount`."""

    state: np.ndarray
    slot: np.ndarray
    amount: np.ndarray
    factor: np.ndarray

    def mdp(
        self, ledger: _Ledger, rows: int, amounts: Callable[..., np.ndarray], option: np.ndarray, varies: np.ndarray
    ) -> MDP:
        size, is_rate = len(ledger.states), self.slot >= 0
        pairs, link = np.unique(self.state[is_rate] * size + self.slot[is_rate], return_inverse=True)
        charged = ~self.slot[~is_rate] * size + self.state[~is_rate]
        return MDP(
            links=Links(size, *np.divmod(pairs, size)),
            settings=len(ledger.actions.settings),
            dimension=len(ledger.actions.reals),
            amounts=amounts,
            option=option,
            varies=varies,
            rates=sparse.csr_array((self.factor[is_rate], (link, self.amount[is_rate])), (len(pairs), len(option))),
            charges=sparse.csr_array(
                (self.factor[~is_rate], (charged, self.amount[~is_rate])), ((rows + 1) * size, len(option))
            ),
        )


def _traced(actions: Actions, space: StateSpace) -> BuiltMDP:
    ledger, graph = _Ledger(actions, space), Graph(len(actions.reals))
    if actions.reals:
        graph.surroundings = partial(standing_in, Question(actions.definition).surroundings().namespaces)
    one, unusable = graph.of(1.0).index, graph.of(math.inf).index
    listed, factors = [], []
    with np.errstate(all="ignore"), graph.extending():
        costs = [
            action_costs(actions, space, actions.values(k, graph.inputs), graph) for k in range(len(actions.settings))
        ]
        for number, _ in enumerate(ledger.states):
            for setting, action in enumerate(costs):
                for slot, amount in ledger.entries(action, number):
                    node, factor = (amount.node.index, amount.factor) if type(amount) is Symbol else (one, amount)
                    # An infinite factor would spoil the sums even while another option is in force.
                    listed.append((setting, number, slot, node if math.isfinite(factor) else unusable))
                    factors.append(factor if math.isfinite(factor) else 1.0)
    settings, states, slots, nodes = np.array(listed, int).reshape(-1, 4).T
    pairs, amounts = np.unique((settings * len(ledger.states) + states) * len(graph.nodes) + nodes, return_inverse=True)
    options, nodes = np.divmod(pairs, len(graph.nodes))
    entries = _Entries(states, slots, amounts, np.array(factors, float))
    mdp = entries.mdp(ledger, len(costs[0].rows), Expressions(graph, options, nodes), options, nodes != one)
    return BuiltMDP(mdp, ledger.states, costs[0].terms, space, costs[0].tolerances)


def _on_floats(actions: Actions, space: StateSpace, why: str) -> BuiltMDP:
    ledger, dimension = _Ledger(actions, space), len(actions.reals)

    @lru_cache(KEPT_ACTIONS)
    def costs_at(setting: int, point: tuple[float, ...]) -> ActionCosts:
        try:
            return action_costs(actions, space, actions.values(setting, point), Graph(0))
        except Untraceable as reason:
            place, goal = place_of(reason) or "a formula", actions.definition.goal
            raise InputError(
                f"{NO_SUM}: {place} does more to a measure than add and scale it. {REMEDY}", goal
            ) from None

    usual = costs_at(0, (USUAL,) * dimension)
    samples = [(USUAL,) * dimension, *map(tuple, lattice(dimension).tolist())]
    position: dict[tuple[int, int, int], int] = {}
    for number, _ in enumerate(ledger.states):
        for setting in range(len(actions.settings)):
            slots = [slot for point in samples for slot, _ in ledger.entries(costs_at(setting, point), number)]
            for slot in [*slots, *(~row for row in range(len(usual.rows) + 1))]:
                position.setdefault((setting, number, slot), len(position))

    def amounts(points: np.ndarray) -> np.ndarray:
        found = np.zeros((len(position), points.shape[1]))
        for option, trials in enumerate(points.tolist()):
            setting, number = divmod(option, len(ledger.states))
            for trial, point in enumerate(trials):
                for slot, amount in ledger.entries(costs_at(setting, tuple(point)), number):
                    if (setting, number, slot) not in position:
                        raise actions.refusal(
                            f"state {shown(ledger.states[number])} has a transition that exists only near "
                            f"{settings(actions.values(setting, point))}. List the values to try in `choices`."
                        )
                    found[position[setting, number, slot], trial] += amount
        return found

    notice(f"Trying one value at a time in each state, which is slower but gives the same policy: {why}.")
    chosen, states, slots_of = np.array(list(position)).T
    entries = _Entries(states, slots_of, np.arange(len(states)), np.ones(len(states)))
    options = chosen * len(ledger.states) + states
    mdp = entries.mdp(ledger, len(usual.rows), amounts, options, np.ones(len(options), bool))
    return BuiltMDP(mdp, ledger.states, usual.terms, space, usual.tolerances)


def _require_valid_rates(actions: Actions, built: BuiltMDP) -> None:
    mdp, entries = built.mdp, built.mdp.rates.tocoo()
    for point in lattice(mdp.dimension):
        amounts = mdp.amounts(np.tile(point, (mdp.settings * mdp.size, 1, 1)))[:, 0]
        rates = entries.data * amounts[entries.col]
        for entry in np.flatnonzero(rates < 0)[:1]:
            link, setting = entries.row[entry], mdp.option[entries.col[entry]] // mdp.size
            source, target = built.states[mdp.links.source[link]], built.states[mdp.links.target[link]]
            with actions.blaming(actions.values(setting, point.tolist())):
                raise InputError(
                    f"The rate from state {shown(source)} to {shown(target)} is {shown(rates[entry])}. A rate must be "
                    "0 or more under every value that a policy may choose."
                )
