"""Tells whether a search needs a simulation, and turns the end of one into a design that is estimated afresh."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from optq.answer import Answer
from optq.errors import OptqError, without_notices
from optq.optimizers.objective import ProblemObjective
from optq.optimizers.simulated.objective import SimulatedObjective, Trial, effort_for
from optq.optimizers.simulated.selection import Standing, select
from optq.problem.assessment import answers_of, assess
from optq.problem.outcomes import Outcomes
from optq.problem.posed import read_values, with_sampling
from optq.problem.problem import Problem
from optq.problem.scope import Scope
from optq.problem.simulated import (
    half_width_of_difference,
    is_partly_simulated,
    is_simulated_at,
    probe_points,
    unsampled_error,
)
from optq.problem.solved import design_in
from optq.results.design import Design
from optq.results.optimum import Result
from optq.results.selection import Selection
from optq.sampling import CONFIDENCE, Sampling, standard_error

FINALISTS = 5
DISTINCT = 0.01  # of a range; a design that is nearer than this to a finalist is not another one
SAFER = (2, 4)  # half-widths by which some further finalists must meet the constraints
ROUGH = 0.1  # the precision of the simulation that tests a design's stability
LEAST_EFFORT, MOST_EFFORT = 4, 400  # of the last estimate
FOR_CONSTRAINTS = 8  # so many times the search's effort goes into showing that a constraint holds
SPARE = 1.3  # a half-width is itself an estimate


class NeedsSimulation(BaseException):
    """Ends a numerical search. It is no Exception, so that a library's `except` cannot swallow it."""


def watch_for_refusals(objective: ProblemObjective) -> None:
    """Raises NeedsSimulation, now or during the search, if the numerical methods cannot answer for much of the box."""
    problem, question = objective.problem, objective.problem.evaluator.question
    if problem.definition.sampling.method != "auto" or not may_be_simulated(problem):
        return
    if is_simulated_at(question, problem.cube.designs(np.full((1, objective.dimension), 0.5))[0]):
        raise NeedsSimulation

    has_looked = False

    def watch(outcomes: Outcomes) -> None:
        nonlocal has_looked
        if not has_looked and np.isnan(outcomes.cost).any():
            has_looked = True
            if is_partly_simulated(question, problem.cube.designs(probe_points(objective.dimension))):
                raise NeedsSimulation

    objective.watchers.append(watch)


def as_searched(problem: Problem, best: Result | None) -> Problem:
    """The problem with every design simulated, if the search for `best` had to do that."""
    return with_sampling(problem, method="simulation") if best and best.selection else problem


def may_be_simulated(problem: Problem) -> bool:
    """A plain function's calls are counted, and a policy needs the chain's equations."""
    return not problem.definition.is_plain and not any(variable.by_state for variable in problem.variables.values())


def standings(objective: SimulatedObjective) -> list[Standing]:
    """The finalists of a search that has ended, best first."""
    points = objective.finalists or _finalists(objective.leaders())
    designs = list({design.tobytes(): design for design in objective.cube.designs(np.array(points))}.values())
    return select(objective.problem.evaluator.question, designs, objective.effort, objective.fresh_seed)


def _finalists(leaders: list[Trial]) -> list[np.ndarray]:
    points: list[np.ndarray] = []
    for trial in leaders:
        if len(points) < FINALISTS and all(abs(trial.point - other).max(initial=0) > DISTINCT for other in points):
            points.append(trial.point)
    for widths in SAFER:
        points += [one.point for one in leaders if one.is_feasible and (one.excess <= -widths * one.margins).all()][:1]
    return points


class Choice(NamedTuple):
    design: Design
    why_infeasible: str
    selection: Selection
    current: dict[str, Any] | None


class _Estimate(NamedTuple):
    design: Design
    cost: Answer
    confidence: dict[str, float]
    sampling: Sampling


def choose(problem: Problem, objective: SimulatedObjective, with_today: bool) -> Choice:
    """The best finalist that a further simulation shows to be feasible. `problem` has the user's own method."""
    ranked, failures = standings(objective), []
    for standing in _candidates(ranked):
        values = problem.definition.values_of(standing.design)
        try:
            found = _estimated(problem, values, objective)
        except OptqError as error:
            failures.append((Design(values, math.inf, {}, {}, {}, False, goal=problem.definition.goal), str(error)))
            continue
        if why := _why_infeasible(problem, found):
            failures.append((dataclasses.replace(found.design, feasible=False), why))
            continue
        others = _runners_up(objective, ranked, standing)
        selection = Selection(len(ranked), others, found.confidence, objective.is_finished)
        return Choice(found.design, "", selection, _against_today(problem, found) if with_today else None)
    return Choice(*failures[0], Selection(len(ranked)), None)


def _candidates(ranked: list[Standing]) -> Iterator[Standing]:
    """Each further try is a chance to pass by luck, so only those are tried that have passed once."""
    yield ranked[0]
    yield from (standing for standing in ranked[1:] if standing.is_feasible)


@np.errstate(all="ignore")
def _estimated(problem: Problem, values: dict[str, Any], objective: SimulatedObjective) -> _Estimate:
    definition = problem.definition
    own = dataclasses.replace(definition.sampling, seed=objective.fresh_seed())
    # A simulation of a fixed length does not show whether the queues settle.
    assess(Scope(definition, values, sampling=dataclasses.replace(own, precision=max(own.precision, ROUGH))))
    is_near_a_limit = any(trial.is_near_a_limit for trial in objective.leaders())
    effort = max(effort_for(own, LEAST_EFFORT), objective.effort * (FOR_CONSTRAINTS if is_near_a_limit else 1))
    while True:
        sampling = dataclasses.replace(own, effort=max(effort, 1))
        scope = Scope(definition, values, sampling=sampling)
        answers = answers_of(scope)
        wanted, most = own.precision * abs(answers.cost.value), effort_for(own, MOST_EFFORT)
        if answers.cost.jackknife is None or not answers.cost.error > wanted or effort >= most:
            break
        effort = min(SPARE * effort * (answers.cost.error / wanted) ** 2, most)
    confidence: dict[str, float] = {}
    for constraint, excess in zip(definition.constraints, answers.excess):
        if excess.is_approximate:
            confidence[constraint.name] = max(confidence.get(constraint.name, 1) - _chance_of_missing(excess), 0.0)
    return _Estimate(design_in(scope, values), answers.cost, confidence, sampling)


def _chance_of_missing(excess: Answer) -> float:
    """The p-value of a one-sided t-test. A bound is itself one at 95%."""
    from scipy.special import stdtr

    worst = float(excess.value + unsampled_error(excess))
    if excess.jackknife is None:
        return 1 - CONFIDENCE if worst <= 0 else 1.0
    return float(stdtr(len(excess.jackknife) - 1, worst / standard_error(excess.jackknife)))


def _why_infeasible(problem: Problem, found: _Estimate) -> str:
    design, texts = found.design, problem.definition.sections["constraints"]
    if not np.isfinite([design.cost, *design.constraints.values()]).all():
        return "There, the cost or a constraint is NaN or infinite. Look for a division by 0."
    missed = [f"'{name}' ({texts[name]}) by {-room:.2g}" for name, room in design.constraints.items() if room < 0]
    if missed:
        return f"It violates {' and '.join(missed)}. Relax that, or widen the bounds."
    for name, confidence in found.confidence.items():
        if confidence < CONFIDENCE:
            said = f"It cannot be shown to meet '{name}' ({texts[name]}) with {CONFIDENCE:.0%} confidence."
            return f"{said} Relax that, or ask for a finer `precision`, which simulates longer."
    return ""


def _runners_up(objective: SimulatedObjective, ranked: list[Standing], winner: Standing) -> list[dict[str, Any]]:
    """Their differences are from the selection's leader, so there are none to give if that one failed."""
    if winner is not ranked[0]:
        return []
    points = objective.cube.points(np.array([standing.design for standing in ranked]))
    rows: list[dict[str, Any]] = []
    for one, distance in zip(ranked[1:], abs(points[1:] - points[0])):
        is_another = (distance > np.where(objective.cells > 0, 0, DISTINCT)).any()
        if one.is_feasible and is_another and len(rows) < FINALISTS:
            values = objective.problem.definition.values_of(one.design)
            rows.append({"variables": values, "extra": one.extra, "half_width": one.half_width, "tied": one.is_tied})
    return rows


@np.errstate(all="ignore")
def _against_today(problem: Problem, best: _Estimate) -> dict[str, Any]:
    """On the same random numbers as the best design, so that the saving has little noise."""
    values, definition = read_values(problem, None), problem.definition
    try:
        with without_notices():
            assess(Scope(definition, values, sampling=dataclasses.replace(best.sampling, precision=ROUGH, effort=None)))
            today = answers_of(Scope(definition, values, sampling=best.sampling))
    except OptqError:
        today = None
    if today is None or not math.isfinite(today.cost.value):
        return {"variables": values, "cost": None, "feasible": False, "saving": None}
    cost, saving = float(today.cost.value), float(today.cost.value - best.cost.value)
    feasible = all(excess.value <= 0 for excess in today.excess)
    found = {"variables": values, "cost": cost, "feasible": feasible, "saving": saving}
    if not (today.cost.error or best.cost.error):
        return found
    spread = half_width_of_difference(today.cost, best.cost)
    return found | {"half_widths": {"today": float(today.cost.error), "saving": spread}}
