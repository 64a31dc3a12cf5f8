"""Runs a study: the optimum and the comparison for each scenario, and then the analyses of the base case."""

import dataclasses
import os
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import partial
from typing import Any, TypeVar

from optq.analysis.compare import ComparePlan, conclude
from optq.analysis.searches import Search, shared_searches
from optq.analysis.sensitivity import sensitivity
from optq.analysis.statistics import friedman
from optq.analysis.sweep import SweepPlan
from optq.errors import InfeasibleError, InputError, OptqError, at_key, notice
from optq.optimizers.minimize import improved, minimize
from optq.optimizers.proven import proven_if_cheap
from optq.optimizers.simulated.search import as_searched
from optq.policy.actions import by_state
from optq.problem.posed import with_sampling
from optq.problem.problem import Problem
from optq.results.optimum import Result
from optq.results.ranking import Ranking
from optq.results.stored import RESULTS, as_json
from optq.results.study import Results, Scenario
from optq.results.sweep import Sweep
from optq.sharing import sharing
from optq.study import records
from optq.study.folder import Folder, digest
from optq.study.forks import Forks
from optq.study.plan import BASE, Plan, Progress
from optq.study.provenance import inputs_of, record_of
from optq.study.resume import all_runs, stored_runs
from optq.study.store import RunStore, fingerprint
from optq.workers import Workers

SURFACE_POINTS = 61
SURFACE_COUNTS = 25  # each is a model of its own
SIMULATED_POINTS, SURFACE_PRECISION = 7, 0.05
MAIN_FILES = [RESULTS, "summary.json", "runs.csv", "convergence.csv", "report.html", "numerical_section.tex"]
Found = TypeVar("Found")


def run_study(
    study: Plan,
    out: str | os.PathLike[str] | None,
    workers: int,
    scheduler: str | None,
    budget: Mapping[str, int | None],
    progress: Progress | None,
) -> Results:
    definition = study.problem.definition
    if not (definition.has_cost or study.sweeps):
        raise InputError("The study asks for nothing. Add a [cost] to minimize, or a [sweeps.NAME] section.")
    given = {name: value for name, value in budget.items() if value is not None}
    compare_plan = study.compare_plan.with_budget(**given) if study.compare_plan else None
    if not compare_plan:
        optimizes_sweep = any(plan.optimize for _, plan in study.sweeps.values())
        shares_work = definition.is_simulated or study.tradeoff or study.scenarios or optimizes_sweep
        for_runs = {} if shares_work else {"workers": workers != 1, "scheduler": scheduler}
        _notice_idle({**given, **for_runs})
    pool = Workers(workers, scheduler)
    has_own_code = study.source or study.optimizer_files()
    if pool.count == 1 and scheduler is None and not has_own_code:  # a user's own code may not survive a fork
        pool = Forks()
    with nullcontext() if out is None else Folder(out) as folder:
        if folder:
            folder.require_free(MAIN_FILES)  # now, and not after a long run
        running = _Run(study, compare_plan, pool, folder, progress or (lambda *_: None))
        with pool, sharing(pool) if pool.count > 1 else nullcontext():
            cases = {BASE: study.problem, **study.scenarios} if definition.has_cost else {}
            scenarios = running.scenarios(cases)
            analyses = running.analyses(scenarios)
        record = record_of(study, given)
        results = Results(
            study.title,
            study.description,
            record,
            study.seed,
            goal=definition.goal,
            inputs=inputs_of(study),
            labels=study.labels,
            fits=records.fits_of(study),
            **analyses,
        )
        if folder:
            what = [record.files, record.options, record.versions, running.fingerprints, results.sweeps]
            what += [file.digest for file in study.records.values()]
            folder.publish(results.files() | records.copies_of(study), digest(as_json(what).encode()))
    return results


def _notice_idle(arguments: Mapping[str, Any]) -> None:
    idle = [name for name, value in arguments.items() if value]
    if idle:
        notice(f"The study has no [compare] section, so giving {' and '.join(idle)} changes nothing.")


@dataclasses.dataclass
class _Run:
    study: Plan
    compare_plan: ComparePlan | None
    workers: Workers
    folder: Folder | None
    progress: Progress
    fingerprints: list[str] = dataclasses.field(default_factory=list)

    def scenarios(self, cases: Mapping[str, Problem]) -> dict[str, Scenario]:
        compared = (
            sum(entry.runs * entry.evaluations for entry in self.compare_plan.entries()) if self.compare_plan else 0
        )
        arguments = (self.study.seed, compared)
        searches = [Search(_optimum, problem, arguments, _best_variables) for problem in cases.values()]
        optima = shared_searches(self.workers, searches)
        return {name: self.scenario(name, problem, lambda: next(optima)()) for name, problem in cases.items()}

    def scenario(self, name: str, problem: Problem, optimum: Callable[[], Result]) -> Scenario:
        prefix = f"{name}: " if self.study.scenarios else ""
        if self.folder:
            self.fingerprints.append(fingerprint(problem, self.study.source))
        try:
            with at_key("" if name == BASE else f"scenarios.{name}"):
                best = self.stage(f"{prefix}optimum", optimum)
        except InfeasibleError as error:
            if name == BASE:
                raise
            return Scenario(error.nearest, None, str(error))
        if not self.compare_plan:
            return Scenario(best)
        return self.compared(self.compare_plan, problem, best, prefix)

    def compared(self, compare_plan: ComparePlan, problem: Problem, best: Result, prefix: str) -> Scenario:
        problem, entries = as_searched(problem, best), compare_plan.entries()
        store = RunStore(self.folder, self.fingerprints[-1], compare_plan.seed) if self.folder else None
        stored = stored_runs(compare_plan, store)
        if stored:
            notice(f"{prefix}{len(stored):,} of {sum(entry.runs for entry in entries):,} runs are stored already.")
        runs = all_runs(problem, compare_plan, stored, store, self.workers, self.progress, prefix)
        return Scenario(*conclude(problem, compare_plan, entries, runs, best))

    def analyses(self, scenarios: dict[str, Scenario]) -> dict[str, Any]:
        """The fields of `Results` that follow from the scenarios."""
        study, problem = self.study, self.study.problem
        found: dict[str, Any] = {}
        best = scenarios[BASE].best if scenarios else None
        if best:
            found["best"], found["comparison"] = best, scenarios[BASE].comparison
            found["surface"] = self.stage(f"{problem.definition.goal} surface", lambda: _surface(problem, best))
            found["sensitivity"] = self.stage("sensitivity", lambda: sensitivity(problem, best))
        uncertainty_analysis = study.uncertainty
        if best and uncertainty_analysis:
            with at_key("uncertainty"):
                found["uncertainty"] = self.stage("uncertainty", lambda: uncertainty_analysis.run(best, study.seed))
        if study.scenarios:
            found["scenarios"], found["ranking"] = scenarios, _ranking(scenarios)
        found["sweeps"] = self.sweeps(best)
        front = study.tradeoff
        if front:
            with at_key("tradeoff"):
                found["tradeoff"] = self.stage("trade-off", lambda: front.run(problem, study.seed, self.workers))
        return found

    def sweeps(self, best: Result | None) -> dict[str, Sweep]:
        sweeps: dict[str, Sweep] = {}
        for name, (title, plan) in self.study.sweeps.items():
            self.progress("sweeps", len(sweeps), len(self.study.sweeps))
            with at_key(f"sweeps.{name}"):
                sweeps[name] = plan.run(title, best.variables if best else None, self.study.seed, self.workers)
            self.progress("sweeps", len(sweeps), len(self.study.sweeps))
        return sweeps

    def stage(self, name: str, work: Callable[[], Found]) -> Found:
        self.progress(name, 0, 1)
        found = work()
        self.progress(name, 1, 1)
        return found


def _optimum(problem: Problem, seed: int, compared: int) -> Result:
    """`compared` is the number of evaluations in the study's comparison."""
    return proven_if_cheap(problem, minimize(problem, seed=seed), partial(improved, problem, seed=seed), compared)


def _best_variables(_: Problem, best: Result) -> dict[str, Any]:
    return best.variables


def _ranking(scenarios: dict[str, Scenario]) -> Ranking | None:
    comparisons = [case.comparison for case in scenarios.values() if case.comparison]
    if len(comparisons) < 2 or len(comparisons[0].optimizers) < 2:
        return None
    return friedman(comparisons)


def _surface(problem: Problem, best: Result) -> Sweep | None:
    """The cost over the first two variables that can move, numbers before words, with the others at their best."""
    alone = [name for name in problem.cube.names if name in best.variables]  # two items say little of a vector
    movable = sorted(alone, key=lambda name: not problem.variables[name].numeric)
    vary = {}
    for name in movable[:2]:
        variable = problem.variables[name]
        points = SIMULATED_POINTS if best.selection else SURFACE_COUNTS if variable.discrete else SURFACE_POINTS
        vary[name] = [variable.value(number) for number in variable.spread(points)]
    if not vary or by_state(problem):  # thousands of policies would take too long
        return None
    goal = problem.definition.goal
    if best.selection:
        rough = max(problem.definition.sampling.precision, SURFACE_PRECISION)
        problem = with_sampling(problem, method="simulation", precision=rough)
    else:  # the few points beside the limit of stability are not worth a long simulation each
        problem = with_sampling(problem, method="numerical")
    try:
        return SweepPlan(problem, vary, None, False, None).run(f"{goal.capitalize()} surface", best.variables, 0)
    except OptqError as error:
        notice(f"The {goal} surface is left out. {error}")
        return None
