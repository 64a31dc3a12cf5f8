"""The best policy of a problem, for given values of the variables that are chosen once.

An unbounded queue is truncated at a level, its *cap*. A policy could exploit that by resting at the cap, where
arrivals vanish. So overflow has a penalty. The truncation's *edge* is the upper half of its states, and the states are
doubled until the edge has a negligible share of the time, the cost and each constraint, under the policy found.
"""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from optq.errors import InputError, OptqError, UnstableError, shown
from optq.model import load_of
from optq.policy.actions import Actions
from optq.policy.build import BuiltMDP, build
from optq.policy.column_generation import Criterion, Optimum, column_generation
from optq.policy.mdp import MDP, Rule, Scorer
from optq.policy.mixing import Mixture, as_policy
from optq.policy.policy_iteration import Allowed, improve_policy
from optq.policy.state_space import first_cap, total_level
from optq.progress import waiting

TAIL = 1e-10  # the share of the time, of the cost or of a constraint that may lie on the edge
HEAVY_LOAD = 0.99  # above it a constant design has a long queue anyway, which says nothing of the model
OVERFLOW_PENALTY = 10  # times the greatest cost rate, for a state that overflows at the greatest rate
# While it is this cheap, a negligible tail is no reason to stop, since the model may change further up.
LEAST_CAP, FEW_STATES = 128, 2_000
# A queue that piles up this far is given up, and so is one that needs this many states.
HOPELESS_CAP, HOPELESS_STATES, MAX_STATES = 4_096, 15_000, 150_000


@dataclass(frozen=True, eq=False)
class Solution:
    actions: Actions
    built: BuiltMDP
    cap: int | None
    criterion: Criterion
    optimum: Optimum

    @cached_property
    def policy(self) -> Mixture | None:
        """None if the optimum is a lottery between policies, which no single one matches."""
        if not self.optimum.is_feasible:
            return Mixture.deterministic(self.optimum.rules[0])
        return as_policy(self.built.mdp, self.criterion, self.optimum, Allowed.all(self.built.mdp))

    @property
    def cost(self) -> float:
        return float(self.optimum.means.rows[: len(self.built.terms)].sum())

    @cached_property
    def last_level(self) -> int | None:
        """The top of the lower half of the states, whose actions the cap does not bend. None if nothing overflows."""
        mdp = self.built.mdp
        if self.cap is None or not mdp.charges[-mdp.size :].nnz:
            return None
        return int(np.clip(np.median(self._levels), self.cap // 2, self.cap - 1))

    @cached_property
    def is_lower(self) -> np.ndarray:
        if self.last_level is None:
            return np.ones(len(self.built.states), bool)
        return self._levels <= self.last_level

    @cached_property
    def edge_probability(self) -> float:
        return float(self.optimum.means.probabilities[~self.is_lower].sum())

    @cached_property
    def edge_share(self) -> float:
        """The edge's share of the time, of the cost with the overflow's penalty, or of a constraint: the greatest."""
        means, prices = self.optimum.means, self.criterion.prices
        charges = np.abs(self.built.mdp.effects(self.optimum.rules[0].rule).charges)
        on_edge = charges @ np.where(self.is_lower, 0.0, means.probabilities)
        of_cost = (prices @ on_edge + prices[-1] * means.rows[-1]) / (self.criterion.scale(means) or 1.0)
        constraints = range(len(self.built.terms), len(on_edge) - 1)
        of_constraints = [on_edge[row] / means.sizes[row] for row in constraints if means.sizes[row]]
        return float(max(self.edge_probability, of_cost, *of_constraints))

    def sufficient_cap(self) -> int:
        """A cap at which a problem much like this one is likely to have a negligible tail."""
        assert self.cap and self.last_level
        above = np.bincount(self._levels, self.optimum.means.probabilities)[::-1].cumsum()
        return math.ceil(np.count_nonzero(above > TAIL / 1000) * self.cap / self.last_level)

    @cached_property
    def _levels(self) -> np.ndarray:
        process = self.built.space.processes.under(self.actions.any_action)
        return np.array([total_level(process, state) for state in self.built.states])


def solve(actions: Actions, guess: Mapping[str, Any], earlier: Solution | None = None) -> Solution:
    """The search starts from an `earlier` solution of a similar problem, and in other states from the `guess`.

    With an earlier solution, which has looked further up, an unbounded queue is cut as low as its tail allows.
    """
    cap = first_cap(actions)
    with waiting("finding the policy") as wait:
        if cap is None:
            return _solve_at(actions, None, guess, earlier)
        least_cap = LEAST_CAP
        if earlier and earlier.last_level:
            cap = least_cap = max(cap, earlier.sufficient_cap())
        else:
            cap = max(cap, _last_mode(actions, guess))
        share = 1.0
        while True:
            wait.detail = f"up to level {cap:,}"
            earlier = _solve_at(actions, cap, guess, earlier)
            size, last_level = len(earlier.built.states), earlier.last_level
            if last_level is None or (earlier.edge_share <= TAIL and (cap >= least_cap or size >= FEW_STATES)):
                return earlier
            before, share = share, earlier.edge_probability
            piles_up = share > 0.9 * before and (cap >= HOPELESS_CAP or size >= HOPELESS_STATES)
            if piles_up or size > MAX_STATES // 2 or cap > MAX_STATES:
                raise _unstable(cap, share)
            cap = math.ceil(cap * cap / last_level)


def _last_mode(actions: Actions, guess: Mapping[str, Any]) -> int:
    """The highest level at which the queue's distribution has a peak, under a constant design.

    The edge of a truncation may lie in the valley below that peak, where its small probability would prove nothing.
    """
    process = actions.read(actions.values_near(guess))
    model = process.reading.model
    try:
        if load_of(model).load > HEAVY_LOAD:
            return 0
        chances = model.distribution()
    except OptqError:
        return 0
    by_level = np.bincount([total_level(process, state) for state in chances], list(chances.values()))
    levels = np.flatnonzero(by_level > TAIL / 1000)
    rising = levels[1:][np.diff(by_level[levels]) > 0]
    return min(int(max(rising, default=levels[0])), HOPELESS_CAP)


def _unstable(cap: int, share: float) -> UnstableError:
    return UnstableError(
        f"No best policy was found that keeps the queue stable. With room up to level {cap:,}, the best spends "
        f"{share:.2g} of its time in the upper half. Either no values within the bounds and constraints keep up with "
        "the demand, or a long queue costs too little. Widen the bounds, or add a cost that grows with the queue.",
        share,
    )


def _solve_at(actions: Actions, cap: int | None, guess: Mapping[str, Any], earlier: Solution | None) -> Solution:
    built = build(actions, cap)
    mdp = built.mdp
    rule = _usable(actions, built, _first_rule(actions, built, guess, earlier))
    criterion = _criterion(actions, built)
    if cap is not None:
        penalty = (
            OVERFLOW_PENALTY * (np.abs(criterion.prices @ mdp.effects(rule).charges).max() or 1.0) / _overflow(mdp)
        )
        criterion = dataclasses.replace(criterion, prices=np.append(criterion.prices[:-1], penalty))
    return Solution(actions, built, cap, criterion, column_generation(mdp, criterion, rule, Allowed.all(mdp)))


def _criterion(actions: Actions, built: BuiltMDP) -> Criterion:
    terms, constraints = len(built.terms), actions.constraints
    rows = np.eye(terms + len(constraints) + 1)
    is_equality = np.array([constraint.equal for constraint in constraints], bool)
    excesses = rows[terms:-1]
    limits = np.vstack((excesses, -excesses[is_equality]))
    is_strict = np.array([constraint.strict for constraint in constraints], bool)
    return Criterion(
        prices=rows[:terms].sum(axis=0),
        limits=limits,
        is_equality=np.append(is_equality, is_equality[is_equality]),
        is_strict=np.append(is_strict, is_strict[is_equality]),
        ties=np.append(built.tolerances, np.zeros(is_equality.sum())),
    )


def _overflow(mdp: MDP) -> float:
    """A typical rate of leaving by the top."""
    amounts = mdp.amounts(np.full((mdp.settings * mdp.size, 1, mdp.dimension), 0.5))[:, 0]
    rates = mdp.charges[-mdp.size :] @ np.nan_to_num(amounts, posinf=0.0)
    return float(rates.max() / mdp.settings) or 1.0


def _first_rule(actions: Actions, built: BuiltMDP, guess: Mapping[str, Any], earlier: Solution | None) -> Rule:
    setting, point = actions.nearest(guess)
    size = len(built.states)
    rule = Rule(np.full(size, setting), np.tile(point, (size, 1)))
    if earlier is None:
        return rule
    number = {state: k for k, state in enumerate(earlier.built.states) if earlier.is_lower[k]}
    before = np.array([number.get(state, -1) for state in built.states])
    known = earlier.optimum.rules[0].rule
    return rule.where(before >= 0, Rule(known.setting[before], known.point[before]))


def _usable(actions: Actions, built: BuiltMDP, rule: Rule) -> Rule:
    """The rule, with another action wherever its own has a rate or charge that is no finite number."""
    mdp = built.mdp
    scorer = Scorer(mdp, np.zeros(len(mdp.links.source)), np.zeros(mdp.charges.shape[0] // mdp.size))

    def broken(rule: Rule) -> np.ndarray:
        scores, _ = scorer.whole(np.tile(rule.point, (mdp.settings, 1)))
        return np.flatnonzero(np.isinf(scores[rule.setting, np.arange(mdp.size)]))

    if len(broken(rule)):
        rule, _ = improve_policy(mdp, scorer, 0.0, rule, Allowed.all(mdp))
    for state in broken(rule)[:1]:
        raise InputError(
            f"In state {shown(built.states[state])}, a rate, cost or constraint is NaN or infinite whatever "
            f"{' and '.join(actions.names)} may be. Look for a division by 0, or a log or root of a negative number."
        )
    return rule
