"""The best policy of a problem, for given values of the variables that are chosen once.

An unbounded queue is truncated at a level, its *cap*. A policy could exploit that by resting at the cap, where
arrivals vanish. So overflow has a penalty, and the states are doubled until the best policy keeps out of their upper
half. The lower half alone would then give the same cost, and the policy is one for the whole queue.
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

TAIL = 1e-10  # the share of the time, and of the cost, that may lie in the upper half of the states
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
        process = self.built.mdp
        if self.cap is None or not process.charges[-process.size :].nnz:
            return None
        return int(np.clip(np.median(self._levels), self.cap // 2, self.cap - 1))

    @cached_property
    def is_lower(self) -> np.ndarray:
        if self.last_level is None:
            return np.ones(len(self.built.states), bool)
        return self._levels <= self.last_level

    @cached_property
    def tail(self) -> float:
        """The share of the time or of the cost, whichever is greater, that lies in the upper half or overflows."""
        means, process = self.optimum.means, self.built.mdp
        upper = np.where(self.is_lower, 0.0, means.probabilities)
        costs = self.criterion.prices @ np.abs(process.effects(self.optimum.rules[0].rule).charges)
        penalty = self.criterion.prices[-1] * means.rows[-1]
        return float(max(upper.sum(), (upper @ costs + penalty) / (self.criterion.scale(means) or 1.0)))

    def sufficient_cap(self) -> int:
        """A cap at which a problem much like this one is likely to have a negligible tail."""
        assert self.cap and self.last_level
        above = np.bincount(self._levels, self.optimum.means.probabilities)[::-1].cumsum()
        return math.ceil(np.count_nonzero(above > TAIL / 1000) * self.cap / self.last_level)

    @cached_property
    def _levels(self) -> np.ndarray:
        process = self.built.space.reading.of(self.actions.any_model())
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
            cap = max(cap, _usual_level(actions, guess))
        share = 1.0
        while True:
            wait.detail = f"up to level {cap:,}"
            earlier = _solve_at(actions, cap, guess, earlier)
            size, last_level = len(earlier.built.states), earlier.last_level
            if last_level is None or (earlier.tail <= TAIL and (cap >= least_cap or size >= FEW_STATES)):
                return earlier
            before, share = share, earlier.optimum.means.probabilities[~earlier.is_lower].sum()
            piles_up = share > 0.9 * before and (cap >= HOPELESS_CAP or size >= HOPELESS_STATES)
            if piles_up or size > MAX_STATES // 2 or cap > MAX_STATES:
                raise _no_end(cap, share)
            cap = math.ceil(cap * cap / last_level)


def _usual_level(actions: Actions, guess: Mapping[str, Any]) -> int:
    """The median level under a constant design. A queue may seem to settle low, and yet end up far above."""
    model = actions.model(actions.values_near(guess))
    try:
        if load_of(model).load > HEAVY_LOAD:
            return 0
        chances = model.distribution()
    except OptqError:
        return 0
    by_level = np.bincount([total_level(model, state) for state in chances], list(chances.values()))
    return min(int(by_level.cumsum().searchsorted(0.5)), HOPELESS_CAP)


def _no_end(cap: int, share: float) -> UnstableError:
    return UnstableError(
        f"No best policy was found that keeps the queue stable. With room up to level {cap:,}, the best spends "
        f"{share:.2g} of its time in the upper half. Either no values within the bounds and constraints keep up with "
        "the demand, or a long queue costs too little. Widen the bounds, or add a cost that grows with the queue.",
        share,
    )


def _solve_at(actions: Actions, cap: int | None, guess: Mapping[str, Any], earlier: Solution | None) -> Solution:
    built = build(actions, cap)
    process = built.mdp
    rule = _usable(actions, built, _first_rule(actions, built, guess, earlier))
    criterion = _criterion(actions, built)
    if cap is not None:
        penalty = (
            OVERFLOW_PENALTY
            * (np.abs(criterion.prices @ process.effects(rule).charges).max() or 1.0)
            / _overflow(process)
        )
        criterion = dataclasses.replace(criterion, prices=np.append(criterion.prices[:-1], penalty))
    return Solution(actions, built, cap, criterion, column_generation(process, criterion, rule, Allowed.all(process)))


def _criterion(actions: Actions, built: BuiltMDP) -> Criterion:
    terms, constraints = len(built.terms), actions.constraints
    rows = np.eye(terms + len(constraints) + 1)
    is_equality = np.array([constraint.equal for constraint in constraints], bool)
    excesses = rows[terms:-1]
    limits = np.vstack((excesses, -excesses[is_equality]))
    return Criterion(rows[:terms].sum(axis=0), limits, np.append(is_equality, is_equality[is_equality]))


def _overflow(process: MDP) -> float:
    """A typical rate of leaving by the top."""
    amounts = process.amounts(np.full((process.settings * process.size, 1, process.dimension), 0.5))[:, 0]
    rates = process.charges[-process.size :] @ np.nan_to_num(amounts, posinf=0.0)
    return float(rates.max() / process.settings) or 1.0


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
    process = built.mdp
    scorer = Scorer(process, np.zeros(len(process.links.source)), np.zeros(process.charges.shape[0] // process.size))

    def broken(rule: Rule) -> np.ndarray:
        scores, _ = scorer.whole(np.tile(rule.point, (process.settings, 1)))
        return np.flatnonzero(np.isinf(scores[rule.setting, np.arange(process.size)]))

    if len(broken(rule)):
        rule, _ = improve_policy(process, scorer, 0.0, rule, Allowed.all(process))
    for state in broken(rule)[:1]:
        raise InputError(
            f"In state {shown(built.states[state])}, a rate, cost or constraint is NaN or infinite whatever "
            f"{' and '.join(actions.names)} may be. Look for a division by 0, or a log or root of a negative number."
        )
    return rule
