"""The Pareto front of cost against one or two measures: exactly, or by population optimizers beside the exact one."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from optq import limits
from optq.analysis.compare_plan import ComparePlan, Runs
from optq.analysis.exact_front import FINE_POINTS, ONLY_EXACT, Measure, exact_front, without_demands_on
from optq.analysis.policies import require_no_policy
from optq.analysis.population_fronts import as_points, compare_fronts
from optq.errors import InfeasibleError, InputError, at_key, shown
from optq.optimizers.from_file import with_files_loaded
from optq.optimizers.registry import Evaluations
from optq.parameters import Checked, Range, read_arguments
from optq.policy.actions import by_state
from optq.problem.checks import checked_formulas
from optq.problem.problem import Problem, as_problem
from optq.problem.variables import Bound
from optq.progress import waiting
from optq.results.tradeoff import Tradeoff
from optq.sampling import Seed
from optq.sharing import sharing
from optq.workers import Workers

POPULATION_POINTS = 100  # that are kept of a population's front
MOST_MEASURES = 2
DEFAULT_RUNS, DEFAULT_EVALUATIONS = 10, 10_000
FOR_FRONTS = "Choose nsga2, mopso or mogwo, or a class of your own that has fronts = True."


@dataclasses.dataclass(frozen=True)
class TradeoffPlan(Checked):
    """The [tradeoff] section of a study. With `optimizer` the front is that one's, and with `optimizers` exact."""

    maximize: Any = None
    minimize: Any = None
    levels: Annotated[tuple[Bound, ...], Range(1, limits.OPTIMIZED_POINTS, "the number of levels")] | None = None
    points: Annotated[int, Range(2, limits.OPTIMIZED_POINTS)] | None = None
    optimizer: Any = None
    optimizers: Any = None
    runs: Runs | None = None
    evaluations: Evaluations | None = None

    @classmethod
    def read_section(cls, section: Mapping[str, Any], folder: Path) -> "TradeoffPlan":
        """`folder` is where the files of optimizers are looked for."""
        section = dict(section)
        if "optimizer" in section:
            (section["optimizer"],) = with_files_loaded([section["optimizer"]], folder)
        if "optimizers" in section:
            section["optimizers"] = with_files_loaded(_as_list(section["optimizers"]), folder)
        return cls.build(section, "key of [tradeoff]")

    def __post_init__(self) -> None:
        self._check_measures()
        if self.levels and self.points:
            raise InputError("has both `levels` and `points`. Keep one.")
        if self.optimizer is not None and self.optimizers is not None:
            raise InputError("has both `optimizer` and `optimizers`. Keep one.")
        searches = self.searches
        if self.levels and (searches or len(self.texts) > 1):
            raise InputError("go only with the exact front of one measure. Give `points` in their place.", "levels")
        if not searches:
            for key in ("runs", "evaluations"):
                if getattr(self, key):
                    raise InputError('is for population optimizers. Remove it, or add optimizers = ["nsga2"].', key)
            return
        entries, key = searches.entries(), "optimizers" if self.optimizer is None else "optimizer"
        for entry in entries:
            if not getattr(entry.optimizer, "fronts", False):
                raise InputError(f"'{entry.label}' has one objective, and finds no front. {FOR_FRONTS}", key)
        if self.optimizer is not None and len(entries) > 1:
            raise InputError(f"names {len(entries)} settings. To compare them, use `optimizers`.", key)

    def _check_measures(self) -> None:
        for key in ("maximize", "minimize"):
            if not all(isinstance(text, str) for text in _as_list(getattr(self, key))):
                raise InputError(f"is {shown(getattr(self, key))}, but must be a formula, or a list of them.", key)
        if not self.texts:
            raise InputError('needs one of `maximize` and `minimize`, as in maximize = "availability".')
        if len(self.texts) > MOST_MEASURES:
            raise InputError(f"names {len(self.texts)} measures. Keep two, which with the cost make three objectives.")
        if len(set(self.texts)) < len(self.texts):
            raise InputError(f"names '{self.texts[0]}' twice. Keep one.")

    @property
    def texts(self) -> list[str]:
        """The measures, with those to maximize first."""
        return [*_as_list(self.maximize), *_as_list(self.minimize)]

    @property
    def searches(self) -> ComparePlan | None:
        """The runs of population optimizers."""
        evaluations = self.evaluations or DEFAULT_EVALUATIONS
        if self.optimizer is not None:
            return ComparePlan([self.optimizer], self.runs or 1, evaluations)
        if self.optimizers is not None:
            return ComparePlan(self.optimizers, self.runs or DEFAULT_RUNS, evaluations)
        return None

    def checked(self, problem: Problem) -> list[Measure]:
        if not problem.definition.has_cost or not problem.cube.names:
            raise InputError("needs a cost and a variable to choose. Add them, or remove this section.")
        if self.searches:
            require_no_policy(problem, "population optimizers search for constant designs")
        if len(self.texts) > 1:
            require_no_policy(problem, "a front of three objectives is traced for constant designs")
        if problem.definition.is_simulated and (self.searches or len(self.texts) > 1):
            raise InputError(ONLY_EXACT)
        measures = []
        for key, sign in (("maximize", 1), ("minimize", -1)):
            if texts := _as_list(getattr(self, key)):
                with at_key(key):
                    measures += [Measure(formula, sign) for formula in checked_formulas(problem, texts)]
        return measures

    @sharing()
    def run(self, problem: Problem, seed: int, workers: Workers | None = None) -> Tradeoff:
        measures, searches = self.checked(problem), self.searches
        free, dropped = without_demands_on(problem, measures)
        usual = FINE_POINTS if searches else None
        if self.optimizer is None:
            exact_points, own_points = self.points or usual, POPULATION_POINTS
        else:
            exact_points, own_points = usual, self.points or POPULATION_POINTS
        with waiting("tracing the trade-off"):
            exact = exact_front(free, measures, seed, exact_points, self.levels or (), workers)
        points, comparison, label = exact.points, None, ""
        if searches and exact.intervals:
            raise InputError(ONLY_EXACT)
        if searches:
            entries, pool = searches.entries(), workers or Workers()
            comparison, fronts = compare_fronts(free, measures, points, entries, seed, own_points, pool)
            if self.optimizer is not None:
                ((label, points),) = fronts.items()
                if not points:
                    raise InfeasibleError(
                        f"{label} found no feasible design, although there is one. Raise `evaluations`."
                    )
        values = as_points(points, [measure.sign for measure in measures]).values
        return Tradeoff(
            measure=measures[0].formula.text,
            values=values[0],
            costs=[point.cost for point in points],
            designs=[point.design for point in points],
            dropped=dropped,
            unreached=exact.unreached,
            by_state=by_state(problem),
            edge_cost=None if label else exact.edge_cost,
            intervals=exact.intervals,
            goal=problem.definition.goal,
            second_measure=measures[1].formula.text if len(measures) > 1 else "",
            second_values=values[1] if len(measures) > 1 else [],
            optimizer=label,
            comparison=comparison,
        )


def _as_list(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]


def tradeoff(
    problem: Problem,
    *,
    maximize: str | Sequence[str] | None = None,
    minimize: str | Sequence[str] | None = None,
    levels: Sequence[float] | None = None,
    points: int | None = None,
    optimizer: Any = None,
    optimizers: Sequence[Any] | None = None,
    runs: int | None = None,
    evaluations: int | None = None,
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
) -> Tradeoff:
    """The Pareto front of the cost against one or two measures, by the ε-constraint method or by a population.

    Args:
        problem: An `optq.Problem`. Its own constraints on the measure are set aside.
        maximize: The measure or formula, if more of it is better.
        minimize: The same, if less is better. Between them they name one measure, or two in lists.
        levels: Values that the measure must reach. Each gets its cheapest design.
        points: In place of `levels`, the number of designs along the whole front; 12 by default, or 6 if simulated.
            With two measures or `optimizers` it is about 49, and with `optimizer` at most 100.
        optimizer: "nsga2", "mopso" or "mogwo", or a dict of `name` and options. The front is then that one's.
        optimizers: Several of these, to compare. The front is then the exact one.
        runs: Of each; 10 by default, and 1 for `optimizer`.
        evaluations: The budget of each run; 10,000 by default.
        seed: Of the random numbers in the searches.
        workers: The number of processes that share the levels and the runs.
        scheduler: The address of a Dask scheduler, whose workers share them instead.

    Returns:
        The front, cheapest first: the measure's `values`, the `costs` and the `designs`. A second measure has
        `second_values`. With optimizers, `comparison` has their hypervolume and IGD against the exact front.

    Example:
        >>> def mm1(service_rate, arrival_rate=4):
        ...     return {"mean_system": arrival_rate / (service_rate - arrival_rate)}
        >>> problem = optq.Problem(mm1, {"service_rate": (5, 20)}, "9 * mean_system + service_rate")
        >>> front = optq.tradeoff(problem, minimize="mean_system", levels=[0.5, 0.4])
        >>> [round(cost, 2) for cost in front.costs]
        [16.5, 17.6]
    """
    front = {"maximize": maximize, "minimize": minimize, "levels": levels, "points": points}
    searches = {"optimizer": optimizer, "optimizers": optimizers, "runs": runs, "evaluations": evaluations}
    (seed,) = read_arguments(seed=(seed, Seed))
    given = {key: value for key, value in (front | searches).items() if value is not None}
    plan = TradeoffPlan.read_section(given, Path())
    with Workers(workers, scheduler) as pool, sharing(pool):
        return plan.run(as_problem(problem), seed, pool)
