"""How much each input matters to the cost at the optimum, and how far each variable may stray."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from optq.analysis.ranges import span_of
from optq.analysis.simulated_slopes import SimulatedSlopes, levels
from optq.errors import OptqError, UnstableError
from optq.optimizers.minimize import Result, minimize
from optq.parameters import Kind
from optq.policy.actions import by_state
from optq.problem.assessment import assess
from optq.problem.definition import Definition
from optq.problem.parts import with_part
from optq.problem.problem import Problem, as_problem
from optq.problem.scope import Scope
from optq.results.design import of_term
from optq.results.sensitivity import Sensitivity
from optq.times.time import Time

STEPS = (1e-5, 1e-7, 1e-9)  # shares of an input; the finer ones are for a design that is all but unstable
BENT = 1e-2  # the two one-sided slopes should agree to this share
JUMP = 30  # a slope that grows by this factor over `STEPS` is a jump divided by the step
NOISE = 1e-6  # an elasticity below this may be rounding
MARGIN = 0.01  # "1% more" of an input, and "within 1%" of the best cost
DECIMALS = 9  # of an elasticity; beyond them is rounding

OutcomeAt = Callable[[dict[str, Any]], np.ndarray]  # as `_outcome`, from the variables and any input that moved


class _Slope(NamedTuple):
    """The change of the cost and then of each constraint, for a relative change of an input."""

    rates: np.ndarray
    beside_a_jump: bool = False
    half_width: float = 0.0  # of the cost's, if that is simulated


def sensitivity(problem: Problem, best: Result | None = None) -> Sensitivity:
    """Sensitivity analysis: how much each input matters to the cost, and how far each variable may stray.

    Args:
        problem: An `optq.Problem`.
        best: The result of `minimize` at which to take the derivatives. By default `minimize` is run.

    Returns:
        `elasticities`, the change of the cost in per cent for 1% more of each input, with the design held;
        `reoptimized`, the same with the design chosen again, if a constraint binds; and `ranges`, the values of each
        variable that keep the cost within 1% of the best. For a simulated cost, `intervals` has those of the
        elasticities.

    Example:
        >>> def mm1(service_rate, arrival_rate=4):
        ...     return {"mean_system": arrival_rate / (service_rate - arrival_rate)}
        >>> problem = optq.Problem(mm1, {"service_rate": (5, 20)}, "9 * mean_system + service_rate")
        >>> round(optq.sensitivity(problem).elasticities["arrival_rate"], 3)
        0.625
    """
    problem = as_problem(problem)
    best = best or minimize(problem)
    goal, size = problem.definition.goal, abs(best.cost) or math.nan
    multipliers = best.evidence.multipliers if best.evidence else []
    outcome_at: OutcomeAt
    if by_state(problem):
        from optq.policy.held import HeldPolicy

        policy = HeldPolicy(problem, best.variables)
        outcome_at, inputs_held, multipliers = policy.outcome, policy.inputs(), policy.multipliers(multipliers)
    else:
        outcome_at, inputs_held = (
            partial(_outcome, problem.definition),
            Scope(problem.definition, best.variables).values,
        )
    simulated = SimulatedSlopes(problem, best) if best.selection else None
    centre = levels(simulated.centre) if simulated else outcome_at(best.variables)
    slope_of = partial(_simulated_slope, simulated) if simulated else partial(_slope, outcome_at, centre)
    inputs, slopes = _slopes(problem, best, inputs_held, slope_of, len(centre))
    prices = np.array(multipliers)
    held, adapted = {}, {}
    for key, slope in slopes.items():
        of_cost, of_constraints = slope.rates[0], slope.rates[1:]
        held[key] = round(float(goal.signed(of_cost) / size), DECIMALS) + 0.0  # adding 0 turns −0 into 0
        if prices.any():
            adapted[key] = float(goal.signed(of_cost + prices @ of_constraints) / size)
    order = sorted(slopes, key=lambda key: -np.nan_to_num(abs(adapted.get(key, held[key])), nan=-1))
    unpriced = prices == 0 if len(prices) else True
    breaking = [key for key in order if ((centre[1:] + MARGIN * abs(slopes[key].rates[1:]) > 0) & unpriced).any()]
    # A scan of each crew of a roster would take far longer than the search did.
    scanned = [name for name in problem.cube.names if not by_state(problem) and name not in problem.definition.roster]
    spans = {name: span_of(problem, best, name, MARGIN, simulated) for name in scanned}
    widths = {key: slopes[key].half_width / size for key in order}
    ranges = {name: span.values for name, span in spans.items()}
    return Sensitivity(
        inputs=inputs,
        elasticities={key: held[key] for key in order},
        reoptimized=adapted,
        best=best.variables,
        ranges=_by_name(problem.definition, ranges),
        choices=[name for name in ranges if name in best.variables and problem.variables[name].choices],
        breaking=breaking,
        jumping=[key for key in order if slopes[key].beside_a_jump],
        with_gaps=[name for name, span in spans.items() if span.has_gaps],
        partly_tried=[name for name, span in spans.items() if span.is_partial],
        goal=goal,
        intervals={key: (held[key] - width, held[key] + width) for key, width in widths.items() if width > 0},
    )


def _by_name(definition: Definition, ranges: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """A vector's range is the list of its items' lowest values, and that of their highest."""
    found = {name: ends for name, ends in ranges.items() if name in definition.sections["variables"]}
    for name, items in definition.vectors.items():
        if ranges.keys() & set(items):
            ends = [ranges.get(item, definition.variables[item].bounds) for item in items]
            found[name] = [list(map(min, ends)), list(map(max, ends))]
    return found


def _slopes(
    problem: Problem, best: Result, given: dict[str, Any], slope_of: Callable[..., _Slope], rows: int
) -> tuple[dict[str, float], dict[str, _Slope]]:
    """Each real input's value and slope."""
    definition, inputs, slopes = problem.definition, {}, {}
    for name, whole in given.items():
        if name in best.variables:
            continue
        field = definition.fields.get(name)
        for path, value in _reals(whole, field.kind if field else Kind(float), []):
            key, inputs_at = ".".join([name, *path]), partial(_moved, best.variables, name, whole, path, value)
            inputs[key], slopes[key] = value, slope_of(inputs_at)
    if len(best.terms) > 1:
        for name, term in best.terms.items():  # for the prices that are written into a term
            key, rates = f"{definition.goal}.{name}", np.zeros(rows)
            rates[0] = definition.goal.signed(term)
            low, high = best.intervals.get(of_term(name), (term, term))
            inputs[key], slopes[key] = term, _Slope(rates, half_width=(high - low) / 2)
    return inputs, slopes


def _reals(value: Any, kind: Kind, path: list[str]) -> Iterator[tuple[list[str], float]]:
    if (kind.base is Time and value is not None) or isinstance(value, Time):
        parts, fields = value if isinstance(value, Mapping) else value.as_dict(), Time.read(value).fields()
        for key, part in parts.items():
            yield from _reals(part, fields[key].kind if key in fields else Kind(float), [*path, key])
    elif isinstance(value, tuple | list) and not hasattr(value, "_fields"):
        for i, item in enumerate(value):
            yield from _reals(item, kind.item(i) if kind.base in (tuple, list) else kind, [*path, str(i + 1)])
    elif (isinstance(value, float) and kind.base is not int) or (type(value) is int and kind.base is float):
        yield path, float(value)


def _outcome(definition: Definition, values: dict[str, Any]) -> np.ndarray:
    """The cost, then for each constraint its excess, or for an equality the difference of its sides."""
    with np.errstate(all="ignore"):
        found = assess(Scope(definition, values))
    equal = [constraint.equal for constraint in definition.constraints]
    return np.array([found.cost, *np.where(equal, found.difference, found.excess)], float)


def _moved(design: dict[str, Any], name: str, whole: Any, path: list[str], value: float, step: float) -> dict[str, Any]:
    return {**design, name: with_part(whole, path, value * (1 + step))}


def _slope(outcome_at: OutcomeAt, centre: np.ndarray, inputs_at: Callable[[float], dict[str, Any]]) -> _Slope:
    """A central difference. It is one-sided where the input is at the end of its range, or beside a jump."""
    tried: list[dict[int, np.ndarray]] = []  # for each step, the slope on each side that has one
    for step in STEPS:
        sides, unstable = {}, False
        for side in (-1, 1):
            try:
                sides[side] = (outcome_at(inputs_at(side * step)) - centre) / (side * step)
            except OptqError as error:
                unstable |= isinstance(error, UnstableError)
        tried.append(sides)
        if not unstable and _is_straight(sides, centre):
            break
    coarse, finest = tried[0], tried[-1]
    jumps = [side for side in finest if side in coarse and _jumps(coarse[side], finest[side], centre)]
    # Finer steps are noisier, so they count only where the coarse one was too long.
    is_lone_and_steady = len(coarse) == 1 and finest.keys() == coarse.keys() and not unstable
    chosen = coarse if jumps or is_lone_and_steady else finest
    usable = [slope for side, slope in chosen.items() if side not in jumps]
    return _Slope(np.mean(usable, axis=0) if usable else centre * math.nan, bool(jumps))


def _simulated_slope(simulated: SimulatedSlopes, inputs_at: Callable[[float], dict[str, Any]]) -> _Slope:
    rates, half_width = simulated.slope(inputs_at)
    return _Slope(rates, half_width=half_width)


def _is_straight(sides: dict[int, np.ndarray], centre: np.ndarray) -> bool:
    """Whether the two one-sided slopes agree, so that the step was short enough. One side alone cannot tell."""
    if len(sides) < 2:
        return not sides
    gentler = np.minimum(abs(sides[-1]), abs(sides[1]))
    return not (abs(sides[-1] - sides[1]) > BENT * (gentler + BENT * abs(centre)) + _noise(centre)).any()


def _jumps(coarse: np.ndarray, fine: np.ndarray, centre: np.ndarray) -> bool:
    return bool(((abs(fine) > JUMP * abs(coarse)) & (abs(coarse) > _noise(centre))).any())


def _noise(centre: np.ndarray) -> np.ndarray:
    """Slopes below these may be rounding. A constraint that binds is at 0, which says nothing of its terms' size."""
    sizes = np.maximum(abs(centre), 1)
    sizes[0] = abs(centre[0])
    return NOISE * sizes
