"""Solves a constrained MDP by column generation, with a Lagrange multiplier for each constraint on a long-run mean.

The means that policies can reach form a convex set whose corners are deterministic rules (Altman, 1999, Constrained
Markov Decision Processes). So the optimum is a convex combination of rules, and column generation finds it (Dantzig and
Wolfe, 1960). The master LP over the rules so far gives multipliers λ, and policy iteration on cost + λ · excess gives
the next rule. That rule's cost + λ · excess is also a lower bound, and the search ends when the master LP reaches it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optq.errors import AccuracyError
from optq.policy.master_lp import MasterLP
from optq.policy.mdp import MDP, Rule
from optq.policy.policy_iteration import Allowed, EvaluatedRule, Means, policy_iteration
from optq.problem.assessment import EQUAL_WITHIN, STRICT_MARGIN, TIE

GAP = 1e-11  # between the master LP's value and the lower bound, as a share of the charges
MAX_RULES = 600
# A violation has a penalty, at first a mild one. If one remains when penalties dwarf every cost, nothing is feasible.
FIRST_PENALTY = 100.0
PENALTY_FACTOR = 10_000
PENALTY_RAISES = 8


@dataclass(frozen=True, eq=False)
class Criterion:
    """The objective and the constraints on the rows' means: minimize `prices` · means, with `limits` · means ≤ 0."""

    prices: np.ndarray  # (rows,)
    limits: np.ndarray  # (inequalities, rows); an equality makes two
    is_equality: np.ndarray
    is_strict: np.ndarray
    ties: np.ndarray  # the tolerance of each inequality whose limit is a plain number, and 0 for the others
    margin: float = 1e-11  # how far inside an inequality to aim, so that rounding cannot leave the answer outside

    def cost(self, means: Means) -> float:
        return float(self.prices @ means.rows)

    def scale(self, means: Means) -> float:
        return float(self.prices @ means.sizes)

    def sizes(self, means: Means) -> np.ndarray:
        return np.abs(self.limits) @ means.sizes

    def tolerances(self, means: Means) -> np.ndarray:
        sizes = self.sizes(means)
        of_inequalities = np.where(self.ties > 0, self.ties, TIE * sizes)
        return np.where(self.is_equality, EQUAL_WITHIN * sizes, of_inequalities)

    def excess(self, means: Means) -> np.ndarray:
        """By how much each constraint is violated, with a margin for rounding; negative where it holds."""
        margins = np.where(self.is_equality, 0.0, self.margin * self.sizes(means))
        return self.limits @ means.rows + margins + np.where(self.is_strict, 2 * self.tolerances(means), 0.0)

    def misses(self, means: Means) -> np.ndarray:
        """At most 0 for each constraint that holds. As for a constant design, a tie misses only a strict one."""
        differences, tolerances = self.limits @ means.rows, self.tolerances(means)
        at_tie = np.where(self.is_strict, np.maximum(differences, STRICT_MARGIN), np.minimum(differences, 0.0))
        return np.where(np.abs(differences) <= tolerances, at_tie, differences)

    def is_met(self, means: Means) -> bool:
        return bool((self.misses(means) <= 0).all())


class Optimum(NamedTuple):
    """A convex combination of rules. If it is not feasible, it is the one that violates the constraints least."""

    rules: list[EvaluatedRule]
    weights: np.ndarray
    is_feasible: bool
    multipliers: np.ndarray
    tolerance: float  # to which its cost is known
    tried: list[EvaluatedRule]  # the last is the best rule at these multipliers

    @property
    def means(self) -> Means:
        parts = zip(*(each.means for each in self.rules))
        return Means(*(self.weights @ np.array(part) for part in parts))


def column_generation(
    mdp: MDP,
    criterion: Criterion,
    start: Rule,
    allowed: Allowed,
    known: Sequence[EvaluatedRule] = (),
    cutoff: float = np.inf,
) -> Optimum:
    """`known` rules may shorten the search. It stops, as if infeasible, once the cost is sure to reach `cutoff`."""
    tried = list(known)
    if not tried or not len(criterion.limits):
        tried = [policy_iteration(mdp, criterion.prices, start, allowed)]
        if criterion.is_met(tried[0].means):
            free = np.zeros(len(criterion.limits))
            return Optimum(tried, np.ones(1), True, free, GAP * criterion.scale(tried[0].means), tried)
    master = master_lp_of(criterion, tried)
    raises = 0
    while len(tried) < MAX_RULES + len(known):
        multipliers = master.multipliers
        found = policy_iteration(mdp, criterion.prices + multipliers @ criterion.limits, tried[-1].rule, allowed)
        bound = criterion.cost(found.means) + multipliers @ criterion.excess(found.means)
        tolerance = GAP * (criterion.scale(found.means) + multipliers @ criterion.sizes(found.means))
        has_converged = master.value - bound <= tolerance
        tried.append(found)
        master.add(criterion.cost(found.means), criterion.excess(found.means))
        if has_converged and master.misses and raises < PENALTY_RAISES and bound < cutoff:
            master.raise_penalties(PENALTY_FACTOR)
            raises += 1
        elif has_converged or bound >= cutoff:
            rules, weights = taking_part(master, tried)
            optimum = Optimum(rules, weights, True, multipliers, tolerance, tried)
            return optimum._replace(is_feasible=bool(bound < cutoff) and criterion.is_met(optimum.means))
    raise AccuracyError(
        f"The multipliers of the constraints did not settle in {MAX_RULES} rounds. Drop a constraint that others imply."
    )


def master_lp_of(
    criterion: Criterion, rules: Sequence[EvaluatedRule], multipliers: np.ndarray | float = 0.0
) -> MasterLP:
    """The master LP over these rules. Its penalties lie well above any `multipliers` that are known."""
    means = rules[0].means
    sizes = criterion.sizes(means)
    penalties = (criterion.scale(means) or 1.0) / np.where(sizes > 0, sizes, 1.0)
    master = MasterLP(FIRST_PENALTY * np.maximum(penalties, multipliers))
    for each in rules:
        master.add(criterion.cost(each.means), criterion.excess(each.means))
    return master


def taking_part(master: MasterLP, rules: Sequence[EvaluatedRule]) -> tuple[list[EvaluatedRule], np.ndarray]:
    """The rules that the master LP's solution uses, the heaviest first, and their weights."""
    weights = master.weights
    order = sorted(weights, key=lambda number: -weights[number])
    return [rules[number] for number in order], np.array([weights[number] for number in order])
