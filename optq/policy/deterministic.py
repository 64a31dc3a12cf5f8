"""The best deterministic policy of a constrained MDP, by branch and bound.

The best randomized policy under some restrictions bounds every deterministic rule under them. Where its rules differ in
a state, the actions of that state are split in two, so that neither half holds both. The problem is NP-hard (Feinberg,
2000, Constrained discounted Markov decision processes and Hamiltonian cycles), so the search has a budget.
"""

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from optq.policy.column_generation import Criterion, Optimum, column_generation
from optq.policy.mdp import MDP
from optq.policy.mixing import Mixture, as_policy, differing, simplified
from optq.policy.policy_iteration import Allowed, EvaluatedRule

GAP = 1e-9  # as a share of the charges
MIN_BRANCHINGS, MAX_BRANCHINGS = 10, 200
WORK = 200_000  # branchings times options


class Deterministic(NamedTuple):
    policy: Mixture | None  # None if none was found that meets the constraints
    is_best: bool  # whether the search ran to its end


def best_deterministic(mdp: MDP, criterion: Criterion, root: Optimum) -> Deterministic:
    best: Mixture | None = None
    cutoff = np.inf
    order = itertools.count()
    waiting: list[tuple[float, int, Allowed, Optimum]] = []

    def visit(allowed: Allowed, optimum: Optimum) -> None:
        nonlocal best, cutoff
        candidates = [Mixture.deterministic(each) for each in optimum.tried]
        if optimum.is_feasible:
            optimum = simplified(mdp, criterion, optimum)
            candidates += map(Mixture.deterministic, optimum.rules)
            if _has_one_setting(optimum.rules) and (policy := as_policy(mdp, criterion, optimum, allowed)):
                candidates.append(policy)
            if len(differing(optimum.rules)):
                heapq.heappush(waiting, (criterion.cost(optimum.means), next(order), allowed, optimum))
        for candidate in candidates:
            if (
                not len(candidate.mixed)
                and criterion.is_met(candidate.means)
                and criterion.cost(candidate.means) < cutoff
            ):
                best = candidate
                cutoff = criterion.cost(best.means) - GAP * criterion.scale(best.means)

    def is_done() -> bool:
        return all(bound >= cutoff for bound, *_ in waiting[:1])

    visit(Allowed.all(mdp), root)
    for _ in range(np.clip(WORK // (mdp.size * mdp.settings), MIN_BRANCHINGS, MAX_BRANCHINGS)):
        if is_done():
            break
        _, _, allowed, optimum = heapq.heappop(waiting)
        for half in _halves(allowed, optimum):
            known = [each for each in [*optimum.tried[-6:], *optimum.rules] if half.admits(each.rule).all()]
            visit(half, column_generation(mdp, criterion, optimum.rules[0].rule, half, known, cutoff))
    return Deterministic(best, is_done())


def _has_one_setting(rules: list[EvaluatedRule]) -> bool:
    return all((each.rule.setting == rules[0].rule.setting).all() for each in rules)


def _halves(allowed: Allowed, optimum: Optimum) -> list[Allowed]:
    state = differing(optimum.rules)[0]
    settings = np.array([each.rule.setting[state] for each in optimum.rules])
    if len(set(settings)) > 1:
        is_lower = np.arange(len(allowed.settings)) <= (settings.min() + settings.max()) // 2
        lower, upper = allowed.settings.copy(), allowed.settings.copy()
        lower[:, state] &= is_lower
        upper[:, state] &= ~is_lower
        return [allowed._replace(settings=lower), allowed._replace(settings=upper)]
    points = np.array([each.rule.point[state] for each in optimum.rules])
    axis = np.ptp(points, axis=0).argmax()
    low, high = allowed.low.copy(), allowed.high.copy()
    low[state, axis] = high[state, axis] = (points[:, axis].min() + points[:, axis].max()) / 2
    return [allowed._replace(high=high), allowed._replace(low=low)]
