"""The exact Pareto front of cost against one or two measures: the cheapest design for each level of them.

Each point is one search, with the level as a constraint (the ε-constraint method), so a front need not be convex.
Levels that the user does not give are placed in the longest stretch of the front so far.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from optq.analysis.policies import policy_point
from optq.analysis.searches import Search, shared_searches
from optq.errors import InfeasibleError, InputError
from optq.optimizers.fronts import undominated
from optq.optimizers.minimize import cheapest
from optq.optimizers.simulated.search import may_be_simulated
from optq.policy.actions import by_state
from optq.problem.evaluator import Evaluator
from optq.problem.formula import Formula
from optq.problem.posed import pinned, with_sections
from optq.problem.problem import Problem
from optq.problem.simulated import Estimates, estimate
from optq.problem.variables import Variable
from optq.workers import Workers

REACH = 0.999  # of the way to the best that the measure can be; the last step is often as dear as all the others
LEVEL, SLICE = "_level", "_slice"
ANY_LEVEL = -1e90  # asks only that the design has the measure, and so is stable
DEFAULT_POINTS = 12
FINE_POINTS = 49  # of a front that has three objectives, or that optimizers are judged against
SEARCHES_FOR_A_POINT = 8  # at most, on average; a search may only find a design that is known already
SIMULATED_POINTS, SIMULATED_SEARCHES = 6, 2  # the same two, where each search takes many seconds
ONLY_EXACT = (
    "The problem is simulated, and a front of many designs would keep the lucky ones. "
    "Name one measure, and no optimizers."
)
ORDERS = 100  # a measure whose ends differ by this factor, as mttf's may, is halved in its logarithm
NUDGE = 1e-4  # a design is at the edge of stability if a rate's change by this share crosses it
CLEAR_OF_EDGE = (0.003, 0.03)  # the front then starts where the cost has risen by a share in this range
EDGE_SEARCHES = 30
SAME = 1e-9  # values closer than this share of the front are one
NO_GAP = 1e-6  # a stretch shorter than this share of it is not halved
STEEPEST = 100  # a jump in the cost counts for at most this many times its width, or it would take every point


class Measure(NamedTuple):
    formula: Formula
    sign: int  # 1 if more of it is better, and −1 if less is


class Point(NamedTuple):
    cost: float
    values: list[float]  # of the measures, signed so that more is better
    design: dict[str, Any]

    @property
    def scores(self) -> list[float]:
        """The objectives, signed so that less is better."""
        return [self.cost, *(-value for value in self.values)]


class Traced(NamedTuple):
    points: list[Point]  # cheapest first
    unreached: list[float]
    edge_cost: float | None
    intervals: dict[str, tuple[list[float], list[float]]]  # as in `Tradeoff`


class _Point(NamedTuple):
    level: float  # what was asked for; this and `value` are signed so that more is better
    value: float
    cost: float
    design: dict[str, Any]
    value_within: float = math.nan  # the half-width of each of the two that is simulated
    cost_within: float = math.nan


def exact_front(
    problem: Problem,
    measures: Sequence[Measure],
    seed: int,
    count: int | None,
    levels: Sequence[float],
    workers: Workers | None = None,
) -> Traced:
    """About `count` points, or else one for each of the `levels` of a single measure."""
    first, *others = measures
    front = _Front(problem, first.formula, first.sign, seed, workers)
    if others:
        return Traced(_in_slices(front, problem, measures, count or FINE_POINTS), [], None, {})
    if levels:
        found = [result() for result in front.at_each([first.sign * level for level in levels])]
    else:
        found = list(front.whole(count))
    kept = _undominated([one for one in found if one])
    numbers = {
        first.formula.text: [(first.sign * one.value, one.value_within) for one in kept],
        "cost": [(one.cost, one.cost_within) for one in kept],
    }
    intervals = {
        name: ([value - width for value, width in pairs], [value + width for value, width in pairs])
        for name, pairs in numbers.items()
        if any(width >= 0 for _, width in pairs)
    }
    unreached = [level for level, one in zip(levels, found) if not one]
    return Traced([Point(one.cost, [one.value], one.design) for one in kept], unreached, front.edge_cost, intervals)


def _in_slices(front: "_Front", problem: Problem, measures: Sequence[Measure], count: int) -> list[Point]:
    """Three objectives: for each of some levels of the second measure, the front of the cost and the first.

    The levels start at the worst that the second measure is on the front of the other two, since no design that is
    worse than that can be undominated (Ehrgott and Tenfelde-Podehl, 2003).
    """
    first, second = measures
    side, seed = max(2, round(math.sqrt(count))), front.seed
    evaluator = Evaluator(problem.definition, [second.formula])

    def with_second(found: list[_Point]) -> list[Point]:
        outcomes = evaluator.evaluate(np.array([problem.definition.design_of(one.design) for one in found]))
        outcomes.raise_first_error()
        values = (second.sign * outcomes.extras[0]).tolist()
        return [Point(one.cost, [one.value, value], one.design) for one, value in zip(found, values)]

    unsliced = front.whole(side)
    if front.is_simulated:
        raise InputError(ONLY_EXACT)
    points = with_second(unsliced)
    worst = min(point.values[1] for point in points)
    best = _Front(problem, second.formula, second.sign, seed).extreme()
    if best and SAME * abs(worst) < best.value - worst < math.inf:
        scale = _Scale(worst, best.value)
        spaced = np.geomspace if scale.is_geometric else np.linspace
        slices = []
        for level in spaced(worst, scale.near_the_end(), side)[1:].tolist():
            demand = {SLICE: f"{second.sign} * ({second.formula.text}) >= {level!r}"}
            sliced = with_sections(problem, constraints=problem.definition.sections["constraints"] | demand)
            slices.append(Search(_whole_front, sliced, (first, seed, side), _first_design))
        for result in shared_searches(front.workers, slices):
            if found := result():
                points += with_second(found)
    points = [point for point in points if np.isfinite(point.scores).all()]
    # Two slices may find one design, which then differs only by the searches' rounding.
    scores = np.array([point.scores for point in points])
    kept = undominated(np.round(scores / np.maximum(np.ptp(scores, axis=0), 1e-300) / NO_GAP))
    return sorted(itertools.compress(points, kept), key=lambda point: point.scores)


def _whole_front(problem: Problem, measure: Measure, seed: int, count: int) -> list[_Point]:
    try:
        return _Front(problem, measure.formula, measure.sign, seed).whole(count)
    except InfeasibleError:
        return []


def _first_design(_: Problem, points: list[_Point]) -> dict[str, Any] | None:
    return points[0].design if points else None


def _point_at(problem: Problem, measure: Measure, seed: int, level: float) -> _Point | None:
    return _Front(problem, measure.formula, measure.sign, seed).at(level)


def _design_at(_: Problem, point: _Point | None) -> dict[str, Any] | None:
    return point.design if point else None


def without_demands_on(problem: Problem, measures: Sequence[Measure]) -> tuple[Problem, list[str]]:
    """The problem less its constraints on the measures themselves, and their names."""
    dropped = [name for measure in measures for name in _constraints_on(problem, measure.formula, measure.sign)]
    kept = {name: text for name, text in problem.definition.sections["constraints"].items() if name not in dropped}
    return with_sections(problem, constraints=kept), dropped


class _Front:
    """The searches along one front. With `sign`, more of the measure is always better."""

    def __init__(
        self, problem: Problem, measure: Formula, sign: int, seed: int, workers: Workers | None = None
    ) -> None:
        self.measure, self.sign, self.seed, self.workers = measure, sign, seed, workers
        self.edge_cost: float | None = None
        self.is_simulated = False  # whether any point so far is
        self._free, kept = problem, problem.definition.sections["constraints"]
        self._signed = f"{sign} * ({measure.text})"
        self._levelled = with_sections(
            self._free,
            variables={**self._free.variables, LEVEL: Variable(0, 1)},
            constraints={**kept, LEVEL: f"{self._signed} >= {LEVEL}"},
        )
        self._evaluator = Evaluator(self._free.definition, [measure])

    def at(self, level: float) -> _Point | None:
        return self._best_of(pinned(self._levelled, {LEVEL: level}), level)

    def at_each(self, levels: Sequence[float]) -> Iterator[Callable[[], _Point | None]]:
        measure = Measure(self.measure, self.sign)
        searches = [Search(_point_at, self._free, (measure, self.seed, level), _design_at) for level in levels]
        return shared_searches(self.workers, searches)

    def extreme(self) -> _Point | None:
        """The best that the measure can be, whatever the cost."""
        for_the_measure = self._free.definition.goal.either(f"-({self._signed})", self._signed)
        return self._best_of(with_sections(self._free, cost={"measure": for_the_measure}))

    def whole(self, count: int | None) -> list[_Point]:
        first = self.at(ANY_LEVEL)
        if not first:
            raise InfeasibleError("No feasible design was found, so there is no trade-off. Relax a constraint.")
        extreme = self.extreme() or first
        if not SAME * abs(first.value) < extreme.value - first.value < math.inf:
            return [first, extreme]
        if not by_state(self._free) and not self.is_simulated and self._is_at_the_edge(first):
            self.edge_cost, first = first.cost, self._clear_of_the_edge(first, extreme)
        return self._filled(first, extreme, count or (SIMULATED_POINTS if self.is_simulated else DEFAULT_POINTS))

    def _best_of(self, aim: Problem, level: float = -math.inf) -> _Point | None:
        if by_state(aim):
            best = policy_point(aim, self._free, self.measure, self.seed)
            return _Point(level, self.sign * best.value, best.cost, best.variables) if best else None
        design, feasible = cheapest(aim, self.seed)
        if not feasible:
            return None
        design = design[: len(self._free.variables)]
        if may_be_simulated(aim):
            found, half_widths = estimate(self._evaluator, design[None], self.seed)
        else:
            found, half_widths = Estimates.exact(self._evaluator.evaluate(design[None]))
        widths = half_widths.extras.item(), half_widths.cost.item()
        self.is_simulated |= not np.isnan(widths).all()
        value, cost = self.sign * found.extras.item(), found.cost.item()
        if self.is_simulated and not math.isfinite(cost):  # a longer simulation shows it to be unstable
            return None
        return _Point(level, value, cost, self._free.definition.values_of(design), *widths)

    def _is_at_the_edge(self, point: _Point) -> bool:
        design = self._free.definition.design_of(point.design)
        reals = [not variable.discrete and variable.count > 1 for variable in self._free.variables.values()]
        nudges = NUDGE * np.diag(design)[reals]
        return bool((self._evaluator.evaluate(design + np.vstack((nudges, -nudges))).overload >= 0).any())

    def _clear_of_the_edge(self, edge: _Point, extreme: _Point) -> _Point:
        """Moves the front's start away from instability, where the cheapest design lies if waiting is free."""
        scale, found = _Scale(edge.value, extreme.value), edge
        unit = min(abs(edge.cost) or math.inf, extreme.cost - edge.cost)
        least_rise, most_rise = (share * unit for share in CLEAR_OF_EDGE)
        low, high = edge.value, extreme.value
        for _ in range(EDGE_SEARCHES):
            level = scale.between(low, high)
            point = self.at(level)
            if not point or point.cost - edge.cost > most_rise:
                high = level
                continue
            found, low = point, point.value
            if point.cost - edge.cost >= least_rise:
                break
        return found

    def _filled(self, first: _Point, extreme: _Point, count: int) -> list[_Point]:
        """Halves the longest stretch of the front, until there are `count` points or no gaps.

        Spare workers halve the next longest meanwhile. Their points wait their turn, so the front is the same.
        """
        at_once = self.workers.count if self.workers and not self.is_simulated else 1
        ahead: dict[float, Callable[[], _Point | None]] = {}  # by level
        scale = _Scale(first.value, extreme.value)
        last = self.at(scale.near_the_end()) or extreme._replace(level=extreme.value)
        points, rise = [first, last], max(last.cost - first.cost, 1e-300)

        def length(start: _Point, end: _Point) -> float:
            gap, climb = scale.share(start.value, end.level), (end.cost - start.cost) / rise
            return math.hypot(gap, climb * min(1, STEEPEST * gap)) if gap > NO_GAP else 0.0

        for _ in range((SIMULATED_SEARCHES if self.is_simulated else SEARCHES_FOR_A_POINT) * count):
            lengths = [length(start, end) for start, end in itertools.pairwise(points)]
            if len(points) >= count or not max(lengths):
                break
            longest = [k for k in np.argsort(np.negative(lengths), kind="stable").tolist() if lengths[k]]
            middles = [scale.between(points[k].value, points[k + 1].level) for k in longest[: count - len(points)]]
            after, level = longest[0] + 1, middles[0]
            if level not in ahead:
                wanted = [middle for middle in middles if middle not in ahead][:at_once]
                ahead.update(zip(wanted, self.at_each(wanted)))
            point = ahead.pop(level)()
            if point and scale.share(point.value, points[after].value) > SAME:
                points.insert(after, point)
            else:  # the next design is already the cheapest from here on
                points[after] = points[after]._replace(level=level)
        return points


class _Scale(NamedTuple):
    """How to measure along a front from `start` to `end`: linearly, or over orders of magnitude by ratios."""

    start: float
    end: float

    @property
    def is_geometric(self) -> bool:
        return self.start * self.end > 0 and not 1 / ORDERS <= self.end / self.start <= ORDERS

    def share(self, low: float, high: float) -> float:
        if self.is_geometric:
            return math.log(high / low) / math.log(self.end / self.start)
        return (high - low) / (self.end - self.start)

    def between(self, low: float, high: float) -> float:
        return low * math.sqrt(high / low) if self.is_geometric else (low + high) / 2

    def near_the_end(self) -> float:
        linear = self.start + REACH * (self.end - self.start)
        return max(linear, self.start * (self.end / self.start) ** REACH) if self.is_geometric else linear


def _constraints_on(problem: Problem, measure: Formula, sign: int) -> list[str]:
    """Those that demand a level of the measure itself, and so would hide the cheap end of the front."""
    names = []
    for constraint in problem.definition.constraints:
        sides = [constraint.larger if sign > 0 else constraint.smaller]
        if constraint.equal:
            sides = [constraint.smaller, constraint.larger]
        if any(side.root == measure.root for side in sides) and constraint.name not in names:
            names.append(constraint.name)
    return names


def _undominated(points: list[_Point]) -> list[_Point]:
    front: list[_Point] = []
    for point in sorted(points, key=lambda point: (point.cost, -point.value)):
        if not front or point.value > front[-1].value + 1e-12 * abs(front[-1].value):
            front.append(point)
    return front
