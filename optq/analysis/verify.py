"""Checks a solver against a simulation of the same design."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any, NamedTuple

import numpy as np

from optq.analysis.policies import chosen_model
from optq.answer import Answer, Kind
from optq.errors import AccuracyError, InputError, shown, user_code, without_notices
from optq.markov.derived import with_derived
from optq.markov.model import MarkovModel, solution_of
from optq.markov.protocols import Question
from optq.markov.states.explore import TooManyStates
from optq.measures import Key, Measures, Method
from optq.model import OWN_FORMULAS, Model, as_it_is, require_stable, sampling_of, set_sampling
from optq.parameters import NonNegative, Range, read_arguments
from optq.problem.assessment import assess
from optq.problem.problem import Problem
from optq.problem.scope import STEADY, Scope, When
from optq.results.verification import NO_NUMERICAL_ANSWER, Verification
from optq.sampling import NUMERICAL, Sampling, Seed, half_width, standard_error

REPLICATIONS = 40  # of a model's own `simulate`
EVENTS = 2_500_000  # in each, at an effort of 1
MARKOV_EFFORT = 500  # of the simulation of a Markov model, in the units of `Sampling`
BRIEF_EFFORT = 0.1  # for a simulation that only shows which measures there are, or are used
CONFIDENCE = 0.999  # for all measures together
# States that a simulation all but misses can hold this share of the time, which no spread of replications shows.
RESOLUTION = 2e-5
ROUGH = 0.1  # a larger relative standard error rests on a few events, and is far from normal
ROUGH_ALLOWANCE = 10  # such an estimate disagrees only if it is this many intervals off


class Asked(NamedTuple):
    key: Key
    when: When


def verify(
    problem: Problem | Model,
    variables: Mapping[str, Any] | None = None,
    *,
    effort: float = 1.0,
    seed: int = 0,
    at: float | None = None,
    over: float | None = None,
) -> Verification:
    """Checks the measures against the confidence intervals of a discrete-event simulation.

    The measures that the cost and the constraints use come first, each at the time at which they use it.

    Args:
        problem: An `optq.Problem`, or a model with its parameters. A model that is not a Markov model needs a method
            `simulate`.
        variables: The design to check. A variable that is left out is at its `current`, or else at its optimum.
        effort: Multiplies the length of the simulation.
        seed: Of the random numbers.
        at: A time, to check the model's measures then and not in the steady state.
        over: A length of time, to check their averages from time 0 until then.

    Returns:
        `agrees`, and in `measures` each one's `solved` and `simulated` value, with the interval `low` to `high`.

    Example:
        >>> from optq.models.spares_feedback import SparesFeedback
        >>> optq.verify(SparesFeedback(machines=5, spares=1), effort=0.05).agrees
        True
    """
    effort, seed, at, over = read_arguments(
        effort=(effort, Annotated[float, Range(0.01, 1e4)]),
        seed=(seed, Seed),
        at=(at, NonNegative | None),
        over=(over, NonNegative | None),
    )
    if at is not None and over is not None:
        raise InputError("Give `at` or `over`, not both.")
    used: dict[str, Asked] = {}
    if isinstance(problem, Problem):
        model, variables, by_state = chosen_model(problem, variables, seed)
        used = _used_by(problem, variables, model if by_state else None)
    elif isinstance(problem, Model) and not variables:
        model, by_state = problem, []
    else:
        raise InputError(f"Give a model with its parameters, or a Problem and its variables, not {shown(problem)}.")
    earlier = sampling_of(model)
    try:
        with as_it_is(model), np.errstate(all="ignore"), without_notices():
            asked, solved = _solved(model, used, When(at, over))
            simulated = _simulated(model, asked, effort, seed)
    finally:
        set_sampling(model, earlier)
    rows = {label: _judged(solved[label], simulated[label], len(asked), RESOLUTION / effort) for label in asked}
    verdicts = {row["agrees"] for row in rows.values()}
    agrees = True in verdicts and False not in verdicts
    method = str(Method.of(solved.values()) or "")
    return Verification(agrees, rows, dict(variables or {}), CONFIDENCE, seed, method, by_state, list(used))


def _used_by(problem: Problem, variables: Mapping[str, Any], following: Model | None) -> dict[str, Asked]:
    """The measures that the formulas ask for. `following` is the model that follows a policy, if there is one."""
    anywhere = {name: variable.value(min(variable.bounds)) for name, variable in problem.variables.items()}
    briefly = replace(problem.definition.sampling, effort=BRIEF_EFFORT)
    scope = Scope(problem.definition, anywhere | dict(variables), sampling=briefly)
    if following:
        scope.model = following
    with np.errstate(all="ignore"), without_notices(), suppress(AccuracyError):
        assess(scope)
    return {label: Asked(*asked) for label, asked in scope.asked.items()}


def _solved(model: Model, used: dict[str, Asked], when: When) -> tuple[dict[str, Asked], dict[str, Answer]]:
    """What is to be checked, by its label, and the numerical answers."""
    set_sampling(model, NUMERICAL)
    is_only_transient = bool(used) and not any(one.when.is_steady for one in used.values())
    try:
        if when.is_steady and not is_only_transient:
            require_stable(model)
        others = (
            {}
            if when.is_steady and is_only_transient
            else {name: Asked(name, when) for name in when.measures_of(model)}
        )
    except TooManyStates as refusal:
        if not isinstance(model, MarkovModel) or refusal.seems_infinite:
            raise
        set_sampling(model, Sampling("simulation", effort=BRIEF_EFFORT))
        asked = _labelled(used, {name: Asked(name, when) for name in when.measures_of(model)})
        return asked, dict.fromkeys(asked, Answer.failed(refusal))
    asked = _labelled(used, others)
    return asked, _answers(model, asked)


def _labelled(used: dict[str, Asked], others: dict[str, Asked]) -> dict[str, Asked]:
    return used | {one.when.label(one.key): one for one in others.values()}


def _answers(model: Model, asked: dict[str, Asked]) -> dict[str, Answer]:
    views: dict[When, Measures] = {}
    answers = {}
    for label, (key, when) in asked.items():
        try:
            if when not in views:
                views[when] = when.measures_of(model)
            answers[label] = views[when].answer(key)
        except AccuracyError as refusal:
            answers[label] = Answer.failed(refusal)
    return answers


def _simulated(model: Model, asked: dict[str, Asked], effort: float, seed: int) -> dict[str, Answer]:
    if isinstance(model, MarkovModel):
        times = len({one.when for one in asked.values()})
        set_sampling(model, Sampling("simulation", seed=seed, effort=MARKOV_EFFORT * effort / max(times, 1)))
        return {label: _from_chain(model, asked[label], answer) for label, answer in _answers(model, asked).items()}
    rng = np.random.default_rng(seed)
    with user_code("simulate()"):
        found: list[Any] = [model.simulate(rng, round(EVENTS * effort)) for _ in range(REPLICATIONS)]
    answers = {}
    for label, (key, when) in asked.items():
        if when != STEADY or any(key not in replication for replication in found):
            answers[label] = Answer.failed(AccuracyError("The model's simulate() does not give it."))
            continue
        tops, bottoms = np.array([replication[key] for replication in found], float).T
        jackknife = (tops.sum() - tops) / (bottoms.sum() - bottoms)
        answers[label] = Answer(tops.sum() / bottoms.sum(), half_width(jackknife), Kind.SIMULATED, jackknife=jackknife)
    return answers


def _from_chain(model: MarkovModel, asked: Asked, answer: Answer) -> Answer:
    """A closed form in the model's own `measures` would only be set beside itself, so its reward is simulated."""
    if answer.kind is not Kind.EXACT or answer.steps != (OWN_FORMULAS,):
        return answer
    at, over = asked.when.at, asked.when.over
    rewards = with_derived(model, solution_of(model), Question(over if at is None else at, average=over is not None))
    if asked.key in rewards:
        return rewards.answer(asked.key)
    return Answer.failed(AccuracyError("It comes from a formula of the model's own, and is no reward."))


def _judged(solved: Answer, simulated: Answer, measures: int, resolution: float) -> dict[str, Any]:
    value, estimate = float(solved.value), float(simulated.value)
    half, is_rough = (
        float(simulated.error),
        simulated.kind is Kind.SIMULATED and simulated.error > ROUGH * abs(estimate),
    )
    if simulated.jackknife is not None:
        confidence = 1 - (1 - CONFIDENCE) / measures  # Bonferroni's correction
        half += half_width(simulated.jackknife, confidence) - half_width(simulated.jackknife)
        is_rough = standard_error(simulated.jackknife) > ROUGH * abs(estimate) or (estimate == 0 and value != 0)
    if math.isfinite(estimate):
        half += resolution * (abs(estimate) or 1)
    miss = 0.0 if value == estimate else abs(value - estimate) - solved.error
    agrees: bool | None = bool(miss <= half)
    reason = ""
    if solved.failure:
        agrees, reason = None, NO_NUMERICAL_ANSWER
    elif simulated.failure and "too rare" not in str(simulated.failure):
        agrees, reason = None, "not simulated"
    elif not math.isfinite(half) or (is_rough and miss <= ROUGH_ALLOWANCE * half):
        agrees, reason = None, "too rare to judge"
    row = {"solved": value, "simulated": estimate, "low": estimate - half, "high": estimate + half, "agrees": agrees}
    return row | ({"reason": reason} if reason else {})
