"""Solves one design in full: its cost, terms, constraints and measures, with an interval for whatever is simulated."""

from functools import partial
from typing import Any

import numpy as np

from optq.answer import Answer, Kind
from optq.errors import AccuracyError, UnstableError, notice, without_notices
from optq.model import require_stable
from optq.problem.assessment import answers_of, assess, terms_of
from optq.problem.by_slot import by_slot
from optq.problem.definition import Definition
from optq.problem.scope import Scope
from optq.problem.wait_curves import wait_curves
from optq.results.design import Design, of_constraint, of_term
from optq.sampling import Sampling
from optq.sharing import sharing
from optq.solved import all_numbers, tell_of_approximation

EFFORT_OF_A_FIGURE = 10


@sharing()
def solved(definition: Definition, values: dict[str, Any], at: float | None, sampling: Sampling) -> Design:
    return design_in(Scope(definition, values, at, sampling=sampling), values)


@np.errstate(all="ignore")
def design_in(scope: Scope, values: dict[str, Any]) -> Design:
    definition = scope.definition
    found = assess(scope)
    measures = _all_measures(scope, has_terms=bool(found.terms))
    if scope.forget_simulated():
        found = assess(scope)
        measures = {name: scope.used[name] if name in scope.used else scope.view()[name] for name in measures}
    if scope.steady_instead:
        notice(f"The model has {', '.join(scope.steady_instead)} only in the steady state, so that value is used.")
    method = scope.method
    is_simulated = bool(method and method.is_simulated)
    if not is_simulated:  # the result itself shows its intervals
        tell_of_approximation(method)
    slack = definition.slack(found.excess)
    return Design(
        variables=values,
        cost=float(found.cost),
        terms={name: float(term) for name, term in found.terms.items()},
        measures={name: float(value) for name, value in measures.items()},
        constraints=slack,
        feasible=all(room >= 0 for room in slack.values()),
        goal=definition.goal,
        defaults=definition.left_at_default(),
        method=str(method or ""),
        intervals=_intervals(scope, list(found.terms), list(measures)) if is_simulated else {},
        by_slot=by_slot(scope),
        waits=_wait_curves(scope, values, is_simulated),
    )


def _wait_curves(scope: Scope, values: dict[str, Any], is_simulated: bool) -> dict[str, Any]:
    with without_notices():
        if not is_simulated:
            return wait_curves(scope, scope)
        return wait_curves(scope, Scope(scope.definition, values, sampling=Sampling(effort=EFFORT_OF_A_FIGURE)))


def _all_measures(scope: Scope, has_terms: bool) -> dict[str, Any]:
    """Those that the formulas used, and as far as they can be had, all the others."""
    used = dict(scope.used)
    try:
        if scope.when.is_steady:
            require_stable(scope.model)
        return all_numbers(scope.view()) | used
    except (AccuracyError, UnstableError) as error:
        if not has_terms:
            raise
        notice(f"Only the measures that the study names are given. {error}")
        return used


def _intervals(scope: Scope, terms: list[str], measures: list[str]) -> dict[str, tuple[float, float]]:
    answers: dict[str, Answer] = {}
    for name in measures:
        key, when = scope.asked_for(name)
        if key in scope.view(when):
            answers[name] = scope.view(when).answer(key)
    found = answers_of(scope)
    if terms:
        answers["cost"] = found.cost
    for name in terms:
        answers[of_term(name)] = scope.answer(partial(_term, scope, name))
    tightest_last = sorted(zip(scope.definition.constraints, found.excess), key=lambda pair: pair[1].value)
    for constraint, excess in tightest_last:
        answers[of_constraint(constraint.name)] = excess
    intervals = {name: answer.interval for name, answer in answers.items() if answer.kind is Kind.SIMULATED}
    for name in {of_constraint(constraint.name) for constraint, _ in tightest_last} & intervals.keys():
        slack, error = -float(answers[name].value), float(answers[name].error)
        intervals[name] = slack - error, slack + error
    return intervals


def _term(scope: Scope, name: str) -> Any:
    return terms_of(scope)[name]
