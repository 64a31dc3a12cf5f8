"""Measures and cost over one or two inputs, or over time."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np

from optq import limits
from optq.analysis.policies import cheapest_design, evaluator_of, require_no_policy
from optq.analysis.searches import Search, shared_searches
from optq.errors import InputError, Mistakes, at_key, shown
from optq.model import Model
from optq.optimizers.minimize import design_of
from optq.optimizers.simulated.search import may_be_simulated
from optq.parameters import Checked, Kind, Range, read_arguments
from optq.policy.actions import by_state
from optq.problem.checks import check_value, checked_formulas, warn_of_inputs
from optq.problem.parts import flattened
from optq.problem.posed import freed, is_count, pinned, with_sections
from optq.problem.problem import Problem, as_problem
from optq.problem.simulated import Estimates, estimate
from optq.problem.variables import Bound, Variable, read_choice
from optq.progress import waiting
from optq.results.items import declared_names
from optq.results.sweep import INFEASIBLE, NO_ANSWER, UNSTABLE, Sweep
from optq.sampling import Seed
from optq.sharing import sharing
from optq.table import cell
from optq.workers import Workers


@dataclasses.dataclass(frozen=True)
class Span(Checked):
    min: Bound
    max: Bound
    points: Annotated[int, Range(2, limits.GRID_POINTS)] = 21
    scale: Literal["linear", "log"] = "linear"
    integer: bool = False


class SweepPlan:
    """A sweep, checked and ready to run. Each input that it varies has become a variable of `problem`."""

    def __init__(self, problem: Problem, vary: Any, show: Any, optimize: bool, fixed: Mapping[str, Any] | None) -> None:
        self.optimize = optimize
        self.clock: str | None = None
        with at_key("set"):
            self.base = problem = problem.updated(fixed or {})
        vary = flattened(vary, _is_span) if isinstance(vary, Mapping) else {}
        if len(vary) not in (1, 2):
            raise InputError(
                "must name one or two inputs, as in { spares = [1, 2], time = { min = 0, max = 9 } }.", "vary"
            )
        self.axes: dict[str, list[Any]] = {}
        self.names: list[str] = []
        mistakes = Mistakes()
        for key, given in vary.items():
            with mistakes.at(f"vary.{key}"):
                problem = self._with_axis(problem, key, given)
                if key in (fixed or {}):
                    raise InputError("is also in `set`. Keep one.")
        limit = limits.OPTIMIZED_POINTS if optimize else limits.GRID_POINTS
        if (points := math.prod(map(len, self.axes.values()))) > limit:
            mistakes.add("vary", f"has {points:,} points, and the limit is {limit:,}. Use fewer.")
        if optimize and (
            self.clock or not problem.definition.has_cost or not set(problem.cube.names) - set(self.names)
        ):
            mistakes.add("optimize", "needs a cost and a variable to choose, and cannot go with `time`. Remove it.")
        if self.clock:
            with mistakes.at("vary.time"):
                require_no_policy(problem, "a policy is chosen for the long run")
        with mistakes.at("show"):
            problem = self._with_shown(problem, show)
        mistakes.raise_any()
        warn_of_inputs(problem)
        self.problem = problem

    def _with_shown(self, problem: Problem, show: Any) -> Problem:
        """Reads what to show. The cost and the constraints are dropped if nothing needs them."""
        definition = problem.definition
        self.total = str(definition.goal)  # in `show`, this name stands for the sum of the terms
        if not show:
            show = [self.total] if definition.has_cost else []
        self.show = list(Kind.of(tuple[str, ...]).read([show] if isinstance(show, str) else show))
        if not self.show:
            raise InputError('is missing. Name the measures to show, as in ["mean_failed"].')
        if "cost" not in definition.spellings:
            self.show = [self.total if text == "cost" else text for text in self.show]
        if self.total in self.show and not definition.has_cost:
            raise InputError(f"names the {self.total}, and there is none. Add a [{self.total}] section.")
        if not self.optimize and self.total not in self.show and not by_state(problem):
            problem = with_sections(problem, cost={}, constraints={})
        self.extras = checked_formulas(problem, [text for text in self.show if text != self.total], self.clock)
        return problem

    def _with_axis(self, problem: Problem, key: str, given: Any) -> Problem:
        if key == "time" and key not in problem.definition.spellings:
            self.axes[key] = values = _values(given, False)
            Kind.of(tuple[Annotated[float, Range(0, noun="a time")], ...]).read(values)
            self.clock = name = key
            problem = with_sections(problem, variables={**problem.variables, key: Variable(min(values), max(values))})
        else:
            self.axes[key] = values = _values(given, is_count(problem, key))
            if all(type(value) in (int, float) for value in values):
                whole = all(float(value).is_integer() and abs(value) < 1e15 for value in values)
                variable = Variable(min(values), max(values), integer=whole)
            else:
                variable = Variable(choices=tuple(values))
                if key in problem.definition.sections["constants"] or (
                    key in problem.variables and problem.variables[key].numeric
                ):
                    Kind.of(tuple[float, ...]).read(values)
            if is_count(problem, key) and len(values) > limits.COUNTS:
                raise InputError(
                    f"has {len(values):,} values, each a model of its own, and the limit is {limits.COUNTS:,}."
                )
            problem, name = freed(problem, key, variable)
            for value in variable.choices or (min(values), max(values)):
                check_value(problem, name, value)
        self.names.append(name)
        return problem

    @sharing()
    def run(self, title: str, variables: Mapping[str, Any] | None, seed: int, workers: Workers | None = None) -> Sweep:
        """`variables` is the design to hold, unless the sweep optimizes."""
        problem, definition = self.problem, self.problem.definition
        others = [name for name in problem.variables if name not in (*self.names, *by_state(problem))]
        free = [name for name in others if name in problem.cube.names]
        held = {name: variable.value(min(variable.bounds)) for name, variable in problem.variables.items()}
        if self.optimize:
            designs, chosen = self._cheapest_designs(seed, workers), free
        else:
            given = definition.by_item(variables or {})
            design = definition.by_item(design_of(self.base, given, seed)) if set(free) - set(given) else given
            held |= {name: design[name] for name in free}
            designs, chosen = self._designs_around(held), []
        outcomes, half_widths = self._estimates(designs, seed)
        if len(outcomes.errors) == len(designs):
            outcomes.raise_first_error()
        missed, unstable = (outcomes.excess > 0).any(axis=0), outcomes.overload >= 0
        totals = definition.goal.signed(np.where(np.isinf(outcomes.cost) & missed, np.nan, outcomes.cost))
        extras = iter(outcomes.extras)
        numbers = np.array([totals if text == self.total else next(extras) for text in self.show])
        status = np.select([unstable, missed, np.isnan(numbers).any(axis=0)], [UNSTABLE, INFEASIBLE, NO_ANSWER], "")
        blank = unstable | missed if self.optimize else unstable
        values = dict(zip(self.show, np.where(blank, np.nan, numbers).tolist()))
        extra_widths = iter(half_widths.extras)
        widths = np.array([half_widths.cost if text == self.total else next(extra_widths) for text in self.show])
        widths[:, blank] = np.nan
        intervals = {
            text: ((value - width).tolist(), (value + width).tolist())
            for text, value, width in zip(self.show, numbers, widths)
            if np.isfinite(width).any()
        }
        for name in declared_names(chosen):
            nothing = [math.nan] * len(definition.vectors[name]) if name in definition.vectors else math.nan
            values[name] = [nothing if gone else definition.values_of(x)[name] for x, gone in zip(designs, blank)]
        return Sweep(
            title or f"{', '.join(self.show)} by {' and '.join(self.axes)}",
            {key: [_as_label(value) for value in axis] for key, axis in self.axes.items()},
            values,
            status.tolist(),
            definition.by_name({name: held[name] for name in others if name not in chosen}),
            self.optimize,
            by_state=by_state(problem),
            intervals=intervals,
            failure=str(outcomes.errors[min(outcomes.errors)]) if outcomes.errors else "",
        )

    def _estimates(self, designs: np.ndarray, seed: int) -> Estimates:
        evaluator = evaluator_of(self.problem, self.extras, self.clock)
        if may_be_simulated(self.problem):
            return estimate(evaluator, designs, seed)
        return Estimates.exact(evaluator.evaluate(designs))

    def _cheapest_designs(self, seed: int, workers: Workers | None) -> np.ndarray:
        points = [dict(zip(self.names, point)) for point in itertools.product(*self.axes.values())]
        searches = [Search(_cheapest_at, self.problem, (point, seed), _variables_of) for point in points]
        designs = []
        with waiting("optimizing at each point") as wait:
            for point, result in zip(points, shared_searches(workers, searches)):
                try:
                    designs.append(result())
                except InputError:  # the model fails whatever the design, which the sweep will report
                    cube = pinned(self.problem, point).cube
                    designs.append(cube.designs(np.full((1, len(cube.names)), 0.5))[0])
                wait.detail = f"{len(designs):,} of {len(points):,}"
        return np.array(designs)

    def _designs_around(self, held: Mapping[str, Any]) -> np.ndarray:
        variables = self.problem.variables
        numbers = [list(map(variables[name].number, axis)) for name, axis in zip(self.names, self.axes.values())]
        points = list(itertools.product(*numbers))
        designs = np.tile(self.problem.definition.design_of(held), (len(points), 1))
        designs[:, [list(variables).index(name) for name in self.names]] = points
        return designs


def _cheapest_at(problem: Problem, point: Mapping[str, Any], seed: int) -> np.ndarray:
    return cheapest_design(pinned(problem, point), seed)


def _variables_of(problem: Problem, design: np.ndarray) -> dict[str, Any]:
    return problem.definition.values_of(design)


def _as_label(value: Any) -> int | float | str:
    return value if isinstance(value, int | float | str) else cell(value)


def _is_span(given: Mapping[str, Any]) -> bool:
    return any(not isinstance(part, Mapping | list | tuple) for part in given.values())


def _values(given: Any, whole: bool) -> list[Any]:
    if isinstance(given, Mapping):
        span = Span.build(given, "key for a range")
        variable = Variable(span.min, span.max, span.integer or whole, span.scale)
        return [variable.value(float(f"{number:.15g}")) for number in variable.spread(span.points)]
    if not isinstance(given, list | tuple | range | np.ndarray) or not 0 < len(given) <= limits.GRID_POINTS:
        raise InputError(f"is {shown(given)}. Give a list of values, or {{ min = 1, max = 2, points = 11 }}.")
    return list(Kind.of(tuple[int, ...]).read(given) if whole else map(read_choice, given))


def sweep(
    problem: Problem | Model,
    vary: Mapping[str, Any],
    show: Sequence[str] | str | None = None,
    *,
    variables: Mapping[str, Any] | None = None,
    optimize: bool = False,
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
) -> Sweep:
    """A parameter sweep: tabulates the cost or any measures over one or two inputs, or over time.

    Args:
        problem: An `optq.Problem`, or a model with its parameters.
        vary: Maps one or two inputs, or "time", to a list of values, or to a dict of `min` and `max` with optional
            `points` (21), `scale` ("linear" or "log") and `integer`.
        show: A formula, or a list of them. By default the cost.
        variables: Values at which to hold variables. The others are held at the optimum.
        optimize: Whether to choose those others again at each point.
        seed: Of the random numbers in those searches, and in any simulation.
        workers: The number of processes that share those searches.
        scheduler: The address of a Dask scheduler, whose workers share them instead.

    Returns:
        A sweep, with `axes` and `status`. `result[name]` is an array with an axis for each input.
        `intervals` has the lows and the highs of whatever is simulated.

    Example:
        >>> def mm1(service_rate, arrival_rate=4):
        ...     return {"mean_system": arrival_rate / (service_rate - arrival_rate)}
        >>> problem = optq.Problem(mm1, {"service_rate": (5, 20)}, "9 * mean_system + service_rate")
        >>> optq.sweep(problem, {"service_rate": [5, 6, 8]}, "mean_system")["mean_system"]
        array([4., 2., 1.])
        >>> optq.sweep(problem, {"arrival_rate": [2.25, 4]}, optimize=True)["service_rate"].round(2)
        array([ 6.75, 10.  ])
    """
    optimize, seed = read_arguments(optimize=(optimize, bool), seed=(seed, Seed))
    fixed = {name: value for name, value in (variables or {}).items() if name not in vary}
    plan = SweepPlan(as_problem(problem), vary, show, optimize, fixed)
    with Workers(workers, scheduler) as pool, sharing(pool):
        return plan.run("", None, seed, pool)
