"""The Pareto front of cost against a measure: the cheapest design for each level of it.

Each point is one search, with the level as a constraint (the ε-constraint method), so a front need not be convex.
Levels that the user does not give are placed in the longest stretch of the front so far.
"""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np

from optq import limits
from optq.analysis.policies import policy_point
from optq.errors import InfeasibleError, InputError, at_key
from optq.optimizers.minimize import cheapest
from optq.optimizers.simulated.search import may_be_simulated
from optq.parameters import Checked, Range, read_arguments
from optq.policy.actions import by_state
from optq.problem.checks import checked_formulas
from optq.problem.evaluator import Evaluator
from optq.problem.formula import Formula
from optq.problem.posed import pinned, with_sections
from optq.problem.problem import Problem, as_problem
from optq.problem.simulated import Estimates, estimate
from optq.problem.variables import Bound, Variable
from optq.progress import waiting
from optq.results.tradeoff import Tradeoff
from optq.sampling import Seed
from optq.sharing import sharing

REACH = 0.999  # of the way to the best that the measure can be; the last step is often as dear as all the others
LEVEL = "_level"
ANY_LEVEL = -1e90  # asks only that the design has the measure, and so is stable
DEFAULT_POINTS = 12
SEARCHES_FOR_A_POINT = 8  # at most, on average; a search may only find a design that is known already
SIMULATED_POINTS, SIMULATED_SEARCHES = 6, 2  # the same two, where each search takes many seconds
ORDERS = 100  # a measure whose ends differ by this factor, as mttf's may, is halved in its logarithm
NUDGE = 1e-4  # a design is at the edge of stability if a rate's change by this share crosses it
CLEAR_OF_EDGE = (0.003, 0.03)  # the front then starts where the cost has risen by a share in this range
EDGE_SEARCHES = 30
SAME = 1e-9  # values closer than this share of the front are one
NO_GAP = 1e-6  # a stretch shorter than this share of it is not halved
STEEPEST = 100  # a jump in the cost counts for at most this many times its width, or it would take every point


class _Point(NamedTuple):
    level: float  # what was asked for; this and `value` are signed so that more is better
    value: float
    cost: float
    design: dict[str, Any]
    value_within: float = math.nan  # the half-width of each of the two that is simulated
    cost_within: float = math.nan


@dataclasses.dataclass(frozen=True)
class TradeoffPlan(Checked):
    """The [tradeoff] section of a study."""

    maximize: str | None = None
    minimize: str | None = None
    levels: Annotated[tuple[Bound, ...], Range(1, limits.OPTIMIZED_POINTS, "the number of levels")] | None = None
    points: Annotated[int, Range(2, limits.OPTIMIZED_POINTS)] | None = None

    def __post_init__(self) -> None:
        if (self.maximize is None) == (self.minimize is None):
            raise InputError('needs one of `maximize` and `minimize`, as in maximize = "availability".')
        if self.levels and self.points:
            raise InputError("has both `levels` and `points`. Keep one.")

    def checked(self, problem: Problem) -> Formula:
        """The measure's formula."""
        if not problem.definition.has_cost or not problem.cube.names:
            raise InputError("needs a cost and a variable to choose. Add them, or remove this section.")
        with at_key("maximize" if self.minimize is None else "minimize"):
            return checked_formulas(problem, [self.maximize or self.minimize or ""])[0]

    @sharing()
    def run(self, problem: Problem, seed: int) -> Tradeoff:
        front = _Front(problem, self.checked(problem), 1 if self.minimize is None else -1, seed)
        with waiting("tracing the trade-off"):
            if self.levels:
                found = [front.at(front.sign * level) for level in self.levels]
            else:
                found = [*front.whole(self.points)]
        points = _undominated([point for point in found if point])
        numbers = {
            front.measure.text: [(front.sign * point.value, point.value_within) for point in points],
            "cost": [(point.cost, point.cost_within) for point in points],
        }
        intervals = {
            name: ([value - width for value, width in pairs], [value + width for value, width in pairs])
            for name, pairs in numbers.items()
            if any(width >= 0 for _, width in pairs)
        }
        return Tradeoff(
            measure=front.measure.text,
            values=[front.sign * point.value for point in points],
            costs=[point.cost for point in points],
            designs=[point.design for point in points],
            dropped=front.dropped,
            unreached=[level for level, point in zip(self.levels or (), found) if not point],
            by_state=by_state(problem),
            edge_cost=front.edge_cost,
            intervals=intervals,
            goal=problem.definition.goal,
        )


class _Front:
    """The searches along one front. With `sign`, more of the measure is always better."""

    def __init__(self, problem: Problem, measure: Formula, sign: int, seed: int) -> None:
        self.measure, self.sign, self.seed = measure, sign, seed
        self.edge_cost: float | None = None
        self.is_simulated = False  # whether any point so far is
        self.dropped = _constraints_on(problem, measure, sign)
        constraints = problem.definition.sections["constraints"]
        kept = {name: text for name, text in constraints.items() if name not in self.dropped}
        self._free = with_sections(problem, constraints=kept)
        self._signed = f"{sign} * ({measure.text})"
        self._levelled = with_sections(
            self._free,
            variables={**self._free.variables, LEVEL: Variable(0, 1)},
            constraints={**kept, LEVEL: f"{self._signed} >= {LEVEL}"},
        )
        self._evaluator = Evaluator(self._free.definition, [measure])

    def at(self, level: float) -> _Point | None:
        return self._best_of(pinned(self._levelled, {LEVEL: level}), level)

    def whole(self, count: int | None) -> list[_Point]:
        first = self.at(ANY_LEVEL)
        if not first:
            raise InfeasibleError("No feasible design was found, so there is no trade-off. Relax a constraint.")
        for_the_measure = self._free.definition.goal.either(f"-({self._signed})", self._signed)
        extreme = self._best_of(with_sections(self._free, cost={"measure": for_the_measure})) or first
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
        """Halves the longest stretch of the front, until there are `count` points or no gaps."""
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
            after = int(np.argmax(lengths)) + 1
            level = scale.between(points[after - 1].value, points[after].level)
            point = self.at(level)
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


def tradeoff(
    problem: Problem,
    *,
    maximize: str | None = None,
    minimize: str | None = None,
    levels: Sequence[float] | None = None,
    points: int | None = None,
    seed: int = 0,
) -> Tradeoff:
    """The Pareto front of the cost against one measure, by the ε-constraint method.

    Args:
        problem: An `optq.Problem`. Its own constraints on the measure are set aside.
        maximize: The measure or formula, if more of it is better.
        minimize: The same, if less is better. Give one of the two.
        levels: Values that the measure must reach. Each gets its cheapest design.
        points: In place of `levels`, the number of designs along the whole front; 12 by default, or 6 if simulated.
        seed: Of the random numbers in the searches.

    Returns:
        The front, cheapest first: the measure's `values`, the `costs` and the `designs`.

    Example:
        >>> def mm1(service_rate, arrival_rate=4):
        ...     return {"mean_system": arrival_rate / (service_rate - arrival_rate)}
        >>> problem = optq.Problem(mm1, {"service_rate": (5, 20)}, "9 * mean_system + service_rate")
        >>> front = optq.tradeoff(problem, minimize="mean_system", levels=[0.5, 0.4])
        >>> [round(cost, 2) for cost in front.costs]
        [16.5, 17.6]
    """
    plan = TradeoffPlan.build({"maximize": maximize, "minimize": minimize, "levels": levels, "points": points})
    return plan.run(as_problem(problem), *read_arguments(seed=(seed, Seed)))
