"""Uncertainty analysis: how the optimum moves when inputs are estimated from records or known only roughly.

Each draw of the inputs is a problem of its own, with its own optimum. The spread of those optima says how well the
design is known. A design's regret is its mean excess over them. The robust design has the least mean cost among those
that are stable in every draw and meet each constraint in a share `level` of them: the sample average approximation of
a chance-constrained program (Shapiro, Dentcheva and Ruszczyński, 2009, Lectures on Stochastic Programming).
"""

import dataclasses
import math
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from optq.analysis.batch_search import BatchSearch
from optq.analysis.draws import Draws, drawable_times, read_inputs
from optq.errors import InfeasibleError, InputError, at_key, shown
from optq.optimizers.minimize import cheapest, minimize
from optq.optimizers.objective import VIOLATED, scores_of
from optq.parameters import Checked, Range, read_arguments
from optq.problem.outcomes import Outcomes
from optq.problem.posed import pinned, read_values
from optq.problem.problem import Problem, as_problem
from optq.problem.simulated import is_simulated_at
from optq.progress import waiting
from optq.results.design import Design
from optq.results.uncertainty import Prospect, Uncertainty
from optq.sampling import Seed
from optq.table import cell

DRAW_TOLERANCE = 1e-8  # of a draw's least cost, which puts its design within about 1e-4
ROBUST_TOLERANCE = 1e-11
NOTABLE_GAIN = 100 * DRAW_TOLERANCE
CHECKED_DRAWS = 4
MOST_FULL_SEARCHES = 24  # of draws without a feasible design
RANKS_OF_RETRIES = (0, 0.5, 1)  # among those draws, from the least miss to the greatest
BATCH = 200_000  # designs in one evaluation, to bound the memory
NOTABLE_SHARE = 0.01  # of the draws on a bound
NOT_FOR_SIMULATIONS = (
    "cannot go with a simulated cost, since it needs a search for each of hundreds of draws. Use [scenarios] or a "
    "sweep of the uncertain input, or times that a numerical method can solve."
)


@dataclasses.dataclass(frozen=True)
class UncertaintyPlan(Checked):
    """The [uncertainty] section of a study."""

    draws: Annotated[int, Range(20, 20_000, "the number of draws")] = 500
    level: Annotated[float, Range(0.5, 0.999, "a level, such as 0.9 for 90%,")] = 0.9
    inputs: Any = None

    def for_problem(self, problem: Problem) -> "UncertaintyAnalysis":
        """Raises if the problem has nothing to draw, or is of a kind that cannot be searched for many draws."""
        if not isinstance(self.inputs, Mapping | None):
            raise InputError(f"is {shown(self.inputs)}. Write {{ arrival_rate = {{ min = 3, max = 5 }} }}.", "inputs")
        with at_key("inputs"):
            inputs = read_inputs(problem, self.inputs or {})
        drawable, _ = drawable_times(problem)
        if not (inputs or drawable):
            raise InputError(
                "has nothing to draw. Fit a time in [parameters] to `records`, or give a range, as in "
                "inputs = { arrival_rate = { min = 3, max = 5 } }."
            )
        if not problem.definition.has_cost:
            raise InputError("needs a cost to minimize. Add a [cost] section.")
        for constraint in problem.definition.constraints:
            if constraint.equal:
                raise InputError(
                    f"cannot go with the equality '{constraint.name}'. Write it as an inequality, or give one of its "
                    "variables as a formula of the others."
                )
        for name, variable in problem.variables.items():
            if variable.by_state:
                raise InputError(f"cannot go with '{name}', which has a value for each state. Use [scenarios].")
        if problem.definition.is_simulated:
            raise InputError(NOT_FOR_SIMULATIONS)
        return UncertaintyAnalysis(problem, inputs, self.draws, self.level)


@dataclasses.dataclass(frozen=True)
class UncertaintyAnalysis:
    """An [uncertainty] section that has been checked against its problem, and is ready to run."""

    problem: Problem
    inputs: dict[str, Any]
    draws: int
    level: float

    def run(self, best: Design | Mapping[str, Any], seed: int) -> Uncertainty:
        values = read_values(self.problem, best.variables if isinstance(best, Design) else best)
        design, question = self.problem.definition.design_of(values), self.problem.evaluator.question
        if getattr(best, "selection", None) or is_simulated_at(question, design):
            raise InputError(NOT_FOR_SIMULATIONS)
        with waiting("drawing the uncertain inputs"):
            return _Analysis(self, best, seed).result()


def uncertainty(
    problem: Problem,
    best: Design | Mapping[str, Any] | None = None,
    *,
    inputs: Mapping[str, Any] | None = None,
    draws: int = 500,
    level: float = 0.9,
    seed: int = 0,
) -> Uncertainty:
    """Propagates the uncertainty of the inputs to the best design and its cost, and finds a robust design.

    It optimizes for each draw of a Latin hypercube sample. Times that were fitted to records are always drawn, from
    the uncertainty of their estimates.

    Args:
        problem: An `optq.Problem`.
        best: The nominal design, as a result or a dict of variables. By default the optimum.
        inputs: Maps other constants or parameters to a range `(min, max)`, or to a distribution written as a time.
        draws: The size of the sample, from 20 to 20,000.
        level: The share of the draws that each interval holds.
        seed: Of the random numbers.

    Returns:
        Intervals for the best `variables` and `cost`; the nominal design's `regret`; and the `nominal` and the
        `robust` design, which has the least mean cost over the draws.

    Example:
        >>> def mm1(service_rate, arrival_rate=4):
        ...     return {"mean_system": arrival_rate / (service_rate - arrival_rate)}
        >>> problem = optq.Problem(mm1, {"service_rate": (5, 20)}, "9 * mean_system + service_rate")
        >>> result = optq.uncertainty(problem, inputs={"arrival_rate": (3, 4.5)}, draws=40)
        >>> [round(end) for end in result.variables["service_rate"]]
        [8, 11]
    """
    analysis = UncertaintyPlan(draws, level, inputs).for_problem(as_problem(problem))
    (seed,) = read_arguments(seed=(seed, Seed))
    return analysis.run(minimize(problem, seed=seed) if best is None else best, seed)


class _Analysis:
    def __init__(self, plan: UncertaintyAnalysis, best: Design | Mapping[str, Any], seed: int) -> None:
        self.problem, self.cube, self.level, self.seed = plan.problem, plan.problem.cube, plan.level, seed
        self.rng = np.random.default_rng(seed)
        self.draws = Draws(plan.problem, plan.inputs, plan.draws, self.rng)
        self.all = np.arange(plan.draws)
        values = read_values(self.problem, best.variables if isinstance(best, Design) else best)
        self.nominal = self.problem.definition.design_of(values)
        self._require_valid_draws()
        self.own = BatchSearch(self._score_in_draws, plan.draws, self.cube, DRAW_TOLERANCE, self.rng)
        self.own.start_from(self.cube.points(self.nominal[None]))
        self._search_the_infeasible()
        self.checked, self.shortfall = self._check_extremes()
        if not self.feasible.any():
            raise InfeasibleError(
                "No feasible design was found for any draw of the uncertain inputs. Check their ranges."
            )

    @property
    def feasible(self) -> np.ndarray:
        """For each draw, whether a feasible design has been found."""
        return self.own.scores < VIOLATED

    def result(self) -> Uncertainty:
        robust = self._robust_design()
        if robust is not None:
            self._offer(self.cube.points(robust[None]))
        optima = self.cube.designs(self.own.points[self.feasible])
        costs = self.own.scores[self.feasible]
        numbers, choices, at_bounds = {}, {}, {}
        for column, name, variable in zip(self.cube.columns, self.cube.names, self.cube.variables):
            values = optima[:, column]
            if not variable.numeric:
                counts = Counter(cell(variable.value(value)) for value in values)
                choices[name] = {word: count / len(values) for word, count in counts.most_common()}
                continue
            numbers[name] = values
            on_bound = float(np.isin(values, [bound for bound in variable.bounds if bound != 0]).mean())
            if on_bound >= NOTABLE_SHARE and not variable.choices:
                at_bounds[name] = on_bound
        nominal = self._prospect(self.nominal)
        return Uncertainty(
            variables={name: self._interval(x, self.problem.variables[name].discrete) for name, x in numbers.items()},
            cost=self._interval(costs),
            regret=nominal.regret,
            nominal=nominal,
            robust=None if robust is None else self._prospect(robust),
            choices=choices,
            inputs={key: self._interval(values) for key, values in self.draws.shown.items()},
            held=self.draws.held,
            draws=self.draws.count,
            level=self.level,
            seed=self.seed,
            without_design=int((~self.feasible).sum()),
            at_bounds=at_bounds,
            checked=self.checked,
            shortfall=self.shortfall,
            optima={name: values.tolist() for name, values in numbers.items()},
            costs=costs.tolist(),
            goal=self.problem.definition.goal,
        )

    def _in_every_draw(self, designs: np.ndarray) -> Outcomes:
        return self.draws.evaluate(designs.repeat(len(self.all), axis=0), np.tile(self.all, len(designs)))

    def _require_valid_draws(self) -> None:
        errors = self._in_every_draw(self.nominal[None]).errors
        if errors:
            raise InputError(
                f"The model refuses {len(errors):,} of the draws. Narrow their range. {errors[min(errors)]}"
            )

    def _score_in_draws(self, points: np.ndarray, draws: np.ndarray) -> np.ndarray:
        parts = [slice(first, first + BATCH) for first in range(0, len(points), BATCH)]
        return np.concatenate([scores_of(self.draws.evaluate(self.cube.designs(points[p]), draws[p])) for p in parts])

    def _full_search(self, draw: int) -> tuple[np.ndarray, bool]:
        """The point that `auto` finds for one draw, as a batch of one, and whether it is feasible."""
        design, is_feasible = cheapest(pinned(self.draws.joint, self.draws.inputs_of(draw)), self.seed)
        return self.cube.points(design[None, : len(self.problem.variables)]), is_feasible

    def _offer(self, point: np.ndarray) -> None:
        """Searches all draws from a point, if it beats the best design of any."""
        scores = self._score_in_draws(point.repeat(len(self.all), axis=0), self.all)
        if (scores < self.own.scores - NOTABLE_GAIN * np.abs(scores)).any():
            self.own.start_from(point)

    def _search_the_infeasible(self) -> None:
        """Gives the full search to draws without a feasible design, since small steps may not lead to one.

        It takes the draw that misses by least, and after a failure the median and the worst of the others.
        """
        is_searched, failures = np.zeros(len(self.all), bool), 0
        for _ in range(MOST_FULL_SEARCHES):
            waiting_draws = self.all[~self.feasible & ~is_searched]
            if not (len(waiting_draws) and self.cube.names) or failures == len(RANKS_OF_RETRIES):
                return
            by_miss = waiting_draws[self.own.scores[waiting_draws].argsort(kind="stable")]
            draw = int(by_miss[int(RANKS_OF_RETRIES[failures] * (len(by_miss) - 1))])
            is_searched[draw] = True
            before = self.feasible.sum()
            self._offer(self._full_search(draw)[0])
            failures = 0 if self.feasible.sum() > before else failures + 1

    def _check_extremes(self) -> tuple[int, float]:
        """Gives the full search the draws that are furthest out, and offers what it finds to all the others.

        Returns how many it searched, and the largest share of the cost by which it did better.
        """
        if not self.cube.names:
            return 0, 0.0
        own, shortfall = self.own, 0.0
        moved = np.linalg.norm(own.points - np.median(own.points, axis=0), axis=1)
        candidates = [own.scores.argmax(), own.scores.argmin(), *moved.argsort()[::-1]]
        extremes = list(dict.fromkeys(map(int, candidates)))[:CHECKED_DRAWS]
        for draw in extremes:
            point, is_feasible = self._full_search(draw)
            full, quick = self._score_in_draws(point, np.array([draw]))[0], own.scores[draw]
            if is_feasible and full < quick - NOTABLE_GAIN * abs(full):
                shortfall = max(shortfall, min((quick - full) / (abs(full) or 1), 1.0))
                own.start_from(point)
        return len(extremes), float(shortfall)

    def _robust_score(self, points: np.ndarray, _: np.ndarray) -> np.ndarray:
        count, together = len(self.all), max(BATCH // len(self.all), 1)
        needed = math.ceil(self.level * count - 1e-9)
        scores = []
        for first in range(0, len(points), together):
            designs = self.cube.designs(points[first : first + together])
            found = self._in_every_draw(designs)
            cost, overload = (row.reshape(-1, count) for row in (found.cost, found.overload))
            excess = np.sort(found.excess.reshape(-1, len(designs), count), axis=2)[:, :, needed - 1]  # NaN sorts last
            with np.errstate(invalid="ignore"):
                summary = found._replace(cost=cost.mean(axis=1), overload=overload.max(axis=1), excess=excess)
            scores.append(scores_of(summary))
        return np.concatenate(scores)

    def _robust_design(self) -> np.ndarray | None:
        search = BatchSearch(self._robust_score, 1, self.cube, ROBUST_TOLERANCE, self.rng)
        # The optima of ever harder draws are the likely candidates.
        by_cost = self.own.points[self.feasible][self.own.scores[self.feasible].argsort()]
        ladder = by_cost[np.linspace(0, len(by_cost) - 1, 21).astype(int)]
        candidates = np.vstack([self.cube.points(self.nominal[None]), ladder])
        search.start_from(candidates[[self._robust_score(candidates, self.all).argmin()]])
        if search.scores[0] >= VIOLATED:  # the draws that cost most need not be the hardest to serve
            candidates = np.unique(self.own.points, axis=0)
            search.start_from(candidates[[self._robust_score(candidates, self.all).argmin()]])
        return self.cube.designs(search.points)[0] if search.scores[0] < VIOLATED else None

    def _prospect(self, design: np.ndarray) -> Prospect:
        found = self._in_every_draw(design[None])
        cost = np.where(np.isnan(found.cost), np.inf, found.cost)
        regrets = (cost - self.own.scores)[self.feasible]
        missed: dict[str, Any] = {}
        for constraint, excess in zip(self.problem.definition.constraints, found.excess):
            missed[constraint.name] = missed.get(constraint.name, False) | ~(excess <= 0)
        return Prospect(
            variables=self.problem.definition.values_of(design),
            cost=float(cost.mean()),
            regret=float(regrets.mean()),
            worst_regret=float(np.quantile(regrets, self.level, method="inverted_cdf")),
            unstable=float(np.isinf(cost).mean()),
            misses={name: float(where.mean()) for name, where in missed.items()},
        )

    def _interval(self, values: np.ndarray, is_discrete: bool = False) -> list[float]:
        tail = (1 - self.level) / 2
        return np.quantile(values, [tail, 1 - tail], method="inverted_cdf" if is_discrete else "hazen").tolist()


Assessor = UncertaintyAnalysis  # its earlier name
