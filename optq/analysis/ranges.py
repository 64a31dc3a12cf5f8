"""The values of one variable that keep the cost within a margin of the best, with the other variables held.

They need not form one interval. So the variable's range is scanned, and the ends are sought outward from the lowest and
the highest value that was found to be within.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from optq.analysis.simulated_slopes import SimulatedSlopes
from optq.optimizers.huge_ranges import rescaled
from optq.problem.outcomes import Outcomes
from optq.problem.problem import Problem
from optq.results.optimum import Result

SCANNED_REALS, SCANNED_INTEGERS = 257, 4_096
# Where each integer is traced anew, the scan ends after so many values, or chains with so many states in all.
SCANNED_SHAPES, SCANNED_STATES = 256, 2_000
VALLEYS = 8  # of a real's scan, whose floors may lie between two of its values
ZOOMS, ZOOM_POINTS = 9, 32  # to find the end of a real's range
ZOOMS_ON_A_VALLEY = 3
BISECTIONS = 8  # in place of the zooms, if the cost is simulated

Within = Callable[[np.ndarray], np.ndarray]


class Span(NamedTuple):
    values: list[Any]  # the lowest and the highest; for a choice, all
    has_gaps: bool = False  # some value between those is not within
    is_partial: bool = False  # some integers were not tried


def span_of(problem: Problem, best: Result, name: str, margin: float, simulated: SimulatedSlopes | None = None) -> Span:
    line = _Line(problem, best, name, margin, simulated)
    variable = line.variable
    if variable.choices:
        return Span([variable.value(number) for number in variable.listed[line.within(variable.listed)]])
    if simulated:  # a scan would take minutes
        near_edge = _whole_edge if variable.integer else _bisected_edge
        return Span([variable.value(near_edge(line.within, line.best, bound)) for bound in variable.bounds])
    numbers, costs = line.scan_integers() if variable.integer else line.scan_reals()
    is_within = costs <= line.most
    inside = np.append(numbers[is_within], line.best)
    edge = _whole_edge if variable.integer else _real_edge
    low, high = edge(line.within, inside.min(), variable.bounds[0]), edge(line.within, inside.max(), variable.bounds[1])
    return Span(
        [variable.value(low), variable.value(high)],
        has_gaps=bool((~is_within & (low < numbers) & (numbers < high)).any()),
        is_partial=variable.integer and len(numbers) < variable.count,
    )


class _Line:
    """The designs that differ from the best in one variable."""

    def __init__(
        self, problem: Problem, best: Result, name: str, margin: float, simulated: SimulatedSlopes | None
    ) -> None:
        self.evaluator, self.variable = problem.evaluator, problem.variables[name]
        self.column, self.design = list(problem.variables).index(name), problem.definition.design_of(best.variables)
        self._evaluate = simulated.outcomes if simulated else self.evaluator.evaluate
        least = simulated.centre.cost.value if simulated else best.cost
        self.best, self.most = self.design[self.column], least + margin * abs(least)

    def within(self, numbers: np.ndarray) -> np.ndarray:
        return _feasible_costs(self._outcomes(numbers)) <= self.most

    def scan_reals(self) -> tuple[np.ndarray, np.ndarray]:
        """The values that were tried, and their costs."""
        grid = rescaled(self.variable).spread(SCANNED_REALS)
        costs = _feasible_costs(self._outcomes(grid))
        padded = np.pad(costs, 1, constant_values=np.inf)
        valleys = np.flatnonzero((costs < padded[:-2]) & (costs <= padded[2:]) & (costs > self.most))
        floors = [self._floor(grid, valley) for valley in valleys[costs[valleys].argsort()][:VALLEYS]]
        return np.append(grid, [place for place, _ in floors]), np.append(costs, [cost for _, cost in floors])

    def scan_integers(self) -> tuple[np.ndarray, np.ndarray]:
        self._outcomes(np.array([self.best]))  # which shows whether the variable shapes the model
        if self.column not in self.evaluator.shape_columns:
            numbers = self.variable.spread(SCANNED_INTEGERS)
            return numbers, _feasible_costs(self._outcomes(numbers))
        numbers = self.variable.spread(SCANNED_SHAPES)
        numbers = numbers[np.abs(numbers - self.best).argsort(kind="stable")]
        costs, states = [], 0
        for number in numbers:
            outcomes = self._outcomes(np.array([number]))
            costs.append(_feasible_costs(outcomes)[0])
            states += outcomes.states[0]
            if states > SCANNED_STATES:
                break
        return numbers[: len(costs)], np.array(costs)

    def _floor(self, grid: np.ndarray, lowest: int) -> tuple[float, float]:
        """The place and the cost of a valley's lowest point."""
        for _ in range(ZOOMS_ON_A_VALLEY):
            grid = np.linspace(grid[max(lowest - 1, 0)], grid[min(lowest + 1, len(grid) - 1)], ZOOM_POINTS + 1)
            costs = _feasible_costs(self._outcomes(grid))
            lowest = int(costs.argmin())
        return grid[lowest], costs[lowest]

    def _outcomes(self, numbers: np.ndarray) -> Outcomes:
        designs = np.tile(self.design, (len(numbers), 1))
        designs[:, self.column] = numbers
        return self._evaluate(designs)


def _feasible_costs(outcomes: Outcomes) -> np.ndarray:
    """Infinite for a design that is not feasible."""
    return np.where((outcomes.excess <= 0).all(axis=0) & np.isfinite(outcomes.cost), outcomes.cost, np.inf)


def _real_edge(within: Within, inside: float, bound: float) -> float:
    """The last value on the way from `inside` to `bound` that is still within."""
    zooms = 0
    while zooms < ZOOMS:
        numbers = np.linspace(inside, bound, ZOOM_POINTS + 1)
        good = within(numbers[1:])
        if good.all():
            return bound
        inside, bound = numbers[good.argmin()], numbers[good.argmin() + 1]
        zooms += abs(bound - inside) < max(abs(inside), 1)  # a huge range first shrinks to the value's own size
    return inside


def _bisected_edge(within: Within, inside: float, bound: float) -> float:
    """As `_real_edge`, with few designs."""
    if within(np.array([bound]))[0]:
        return bound
    for _ in range(BISECTIONS):
        middle = (inside + bound) / 2
        inside, bound = (middle, bound) if within(np.array([middle]))[0] else (inside, middle)
    return inside


def _whole_edge(within: Within, inside: float, bound: float) -> float:
    """The last integer that is still within, by doubling and then bisection: each may build a new chain."""
    direction, stride = np.sign(bound - inside), 1.0
    outside = bound + direction
    while abs(outside - inside) > 1:
        trial = inside + direction * min(stride, abs(outside - inside) // 2)
        if within(np.array([trial]))[0]:
            inside, stride = trial, 2 * stride
        else:
            outside = trial
    return inside
