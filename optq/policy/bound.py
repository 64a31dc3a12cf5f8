"""A lower bound on the long-run cost of every policy, from the bias h of the best one that was found.

Under any policy, the mean of Q·h is 0. So its cost is the mean of the score c(s, a) + Σ q(s, t, a) (h(t) − h(s)), and
is at least the least score of any action in any state (Odoni, 1969, On finding the maximal gain for Markov decision
processes). Under constraints, c is the cost plus each excess times its multiplier, whose mean is no more than the cost
of a policy that meets them. The scores of real actions are enclosed over a grid of cells that covers their range.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from optq.errors import OptqError
from optq.policy.actions import Actions, by_state
from optq.policy.bias import Steps
from optq.policy.column_generation import PENALTY_FACTOR, PENALTY_RAISES
from optq.policy.expressions import Expressions
from optq.policy.mdp import MDP, Rule, Scorer
from optq.policy.policy_iteration import GAIN, Allowed, policy_iteration
from optq.policy.solve import Solution, solve
from optq.problem.assessment import compared
from optq.problem.problem import Problem
from optq.problem.scope import Scope
from optq.proof.enclosure import Enclosure
from optq.proof.formulas import Unprovable
from optq.proof.odoni import stacked
from optq.table import settings
from optq.tracing.graph import in_order

ROUNDING = 1e-14  # of the parts of a score
SOLVER_ERROR = 1e-11  # the share by which the bound is lowered, for the floats that it is compared with
MAX_DESIGNS = 400  # of the variables that are chosen once
CELLS = (2**10, 2**14, 2**18)  # each is tried if the last was too coarse
MAX_SCORES = 3e8  # options times cells
CHUNK_NUMBERS = 2_000_000


def policy_bound(problem: Problem, guess: Mapping[str, Any], target: float) -> float:
    """No feasible policy costs less. It tries no harder once it reaches the `target`."""
    least = math.inf
    for once in _designs(problem):
        actions = Actions(problem, once)
        if _is_ruled_out(actions):
            continue
        try:
            solution = solve(actions, guess)
        except OptqError:
            raise Unprovable(f"there is no best policy for {settings(once) or 'this problem'}") from None
        if solution.last_level is not None:
            raise Unprovable("the queue is unbounded, and a policy is known only up to a level. Give it a finite room")
        least = min(least, _lagrangian_bound(solution, target))
    return least - SOLVER_ERROR * abs(least) if math.isfinite(least) else least


def _designs(problem: Problem) -> Iterator[dict[str, Any]]:
    once = {name: variable for name, variable in problem.variables.items() if name not in by_state(problem)}
    for name, variable in once.items():
        if variable.count == math.inf:
            raise Unprovable(f"{name} is a real that is chosen once, and each value has its own policy. Give choices")
    count = math.prod(variable.count for variable in once.values())
    if count > MAX_DESIGNS:
        raise Unprovable(f"each of {count:,.0f} designs has its own policy, and at most {MAX_DESIGNS} are covered")
    values = [map(variable.value, variable.spread(MAX_DESIGNS).tolist()) for variable in once.values()]
    for combination in itertools.product(*values):
        yield dict(zip(once, combination))


def _is_ruled_out(actions: Actions) -> bool:
    """By a constraint that no policy affects."""
    others = [each for each in actions.definition.constraints if each not in actions.constraints]
    scope = Scope(actions.definition, {**actions.once, **actions.any_action})
    return any(compared(scope, constraint).excess > 0 for constraint in others)


def _lagrangian_bound(solution: Solution, target: float) -> float:
    """Any multipliers give a bound. Where a limit can only just be met they are huge, and smaller ones do better."""
    mdp, criterion, optimum = solution.built.mdp, solution.criterion, solution.optimum
    tolerances = criterion.tolerances(optimum.means)
    best, multipliers, rule = -math.inf, optimum.multipliers, optimum.tried[-1].rule
    for _ in range(PENALTY_RAISES + 1):
        prices, allowance = criterion.prices + multipliers @ criterion.limits, float(multipliers @ tolerances)
        rule = policy_iteration(mdp, prices, rule, Allowed.all(mdp)).rule
        best = max(best, _odoni(mdp, prices, rule, target + allowance) - allowance)
        if best >= target or not multipliers.any():
            break
        multipliers = multipliers / PENALTY_FACTOR
    return best


@np.errstate(all="ignore")
def _odoni(mdp: MDP, prices: np.ndarray, rule: Rule, target: float) -> float:
    effects = mdp.effects(rule)
    long_run, costs = mdp.links.solve(effects.rates), prices @ effects.charges
    steps = long_run.steps(costs)
    scorer = Scorer(mdp, steps.bias, prices)
    if not mdp.dimension:
        return _of_listed_actions(mdp, scorer, rule, steps, float(long_run.time_shares() @ costs))
    bound = -math.inf
    for cells in CELLS:
        if bound < target and (cells == CELLS[0] or cells * mdp.settings * mdp.size <= MAX_SCORES):
            bound = max(bound, _of_real_actions(mdp, scorer, cells))
    return bound


def _of_listed_actions(mdp: MDP, scorer: Scorer, rule: Rule, steps: Steps, gain: float) -> float:
    points = np.zeros((mdp.settings * mdp.size, 0))
    scores, sizes = scorer.whole(points)
    scores -= ROUNDING * sizes
    scores[rule.setting, np.arange(mdp.size)] = steps.gains  # which is what the bias was solved for
    if steps.gain is None:
        return float(scores.min())
    # With several closed classes, add to h a large multiple of the gain. That rules out each action toward a dearer
    # class. If none leads toward a cheaper one, no policy ends with a lower mean gain than the start has.
    drifts, sizes = Scorer(mdp, steps.gain, np.zeros(mdp.charges.shape[0] // mdp.size)).whole(points)
    if (drifts < -GAIN * sizes).any():
        return float(scores.min())
    return gain + float(np.where(drifts > GAIN * sizes, np.inf, scores - steps.gains).min())


def _of_real_actions(mdp: MDP, scorer: Scorer, cells: int) -> float:
    if not isinstance(mdp.amounts, Expressions):
        raise Unprovable("the model does not work on symbols, which stand for whole ranges of a real action")
    nodes = list(mdp.amounts.positions)
    if any(node.operation == "output" for node in in_order(nodes)):
        raise Unprovable("a rate or a cost applies a library function to a real action, and has no bounds here")
    node_of = np.empty(len(mdp.option), int)
    for number, positions in enumerate(mdp.amounts.positions.values()):
        node_of[positions] = number
    shape = mdp.settings * mdp.size, len(nodes)
    weights, sizes = (sparse.csr_array((each, (mdp.option, node_of)), shape) for each in (scorer.weights, scorer.sizes))
    # An option with an infinite amount is forbidden.
    is_infinite = np.array([node.is_number(math.inf) for node in nodes])
    is_allowed = ~np.isin(np.arange(shape[0]), mdp.option[is_infinite[node_of]])
    weights, sizes = weights[is_allowed], sizes[is_allowed]
    boxes, chunk = _grid(mdp.dimension, cells), max(1, CHUNK_NUMBERS // max(shape))
    parts = (boxes[:, :, first : first + chunk] for first in range(0, boxes.shape[2], chunk))
    return min(_least_score(nodes, weights, sizes, part) for part in parts)


def _grid(dimension: int, cells: int) -> np.ndarray:
    """About so many boxes (2, sides, boxes), which cover the unit cube."""
    along = max(2, int(cells ** (1 / dimension)))
    corners = np.indices((along,) * dimension).reshape(dimension, -1)
    return np.array([corners, corners + 1]) / along


def _least_score(nodes: list[Any], weights: sparse.csr_array, sizes: sparse.csr_array, boxes: np.ndarray) -> float:
    """Over the options and the boxes. A score is a weighted sum of the nodes, bounded by planes and by ranges."""
    _, dimension, count = boxes.shape
    enclosure = Enclosure(boxes, {side: side for side in range(dimension)}, dimension, {}, {}, 1.0)
    enclosure.add(in_order(nodes))
    forms = [enclosure.found[node] for node in nodes]
    centre, slopes, error, low, high = (stacked(forms, x, count) for x in ("centre", "slopes", "error", "low", "high"))
    tilt = sum(np.abs(weights @ slopes[:, side]) for side in range(dimension))
    by_planes = weights @ centre - tilt - abs(weights) @ error
    by_ranges = weights.maximum(0) @ low + weights.minimum(0) @ high
    magnitude = np.nan_to_num(np.maximum(np.abs(low), np.abs(high)), posinf=0.0)
    scores = np.fmax(by_planes, by_ranges) - ROUNDING * (sizes @ magnitude)
    return float(np.where(np.isnan(scores), -np.inf, scores).min())
