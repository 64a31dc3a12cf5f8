"""Checks a solver against a simulation of the same design."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from optq.analysis.policies import chosen_model
from optq.errors import InputError, shown, user_code
from optq.markov.model import MarkovModel, solution_of
from optq.measures import Method
from optq.model import Model
from optq.optimizers.registry import Seed
from optq.parameters import Range, read_arguments
from optq.problem.problem import Problem
from optq.results.verification import Verification

REPLICATIONS = 40
EVENTS = 2_500_000  # in each, at an effort of 1
CONFIDENCE = 0.999  # for all measures together
# States that a simulation all but misses can hold this share of the time, which no spread of replications shows.
RESOLUTION = 2e-5
ROUGH = 0.1  # a larger relative standard error rests on a few events, and is far from normal
ROUGH_ALLOWANCE = 10  # such an estimate disagrees only if it is this many intervals off
UNBOUNDED = 1e50


def verify(
    problem: Problem | Model,
    variables: Mapping[str, Any] | None = None,
    *,
    effort: float = 1.0,
    seed: int = 0,
) -> Verification:
    """Checks the steady-state measures against the confidence intervals of a discrete-event simulation.

    Args:
        problem: An `optq.Problem`, or a model with its parameters. A model that is not a Markov model needs a method
            `simulate`.
        variables: The design to check. A variable that is left out is at its `current`, or else at its optimum.
        effort: Multiplies the length of the simulation.
        seed: Of the random numbers.

    Returns:
        `agrees`, and in `measures` each one's `solved` and `simulated` value, with the interval `low` to `high`.

    Example:
        >>> from optq.models.spares_feedback import SparesFeedback
        >>> optq.verify(SparesFeedback(machines=5, spares=1), effort=0.05).agrees
        True
    """
    effort, seed = read_arguments(effort=(effort, Annotated[float, Range(0.01, 1e4)]), seed=(seed, Seed))
    if isinstance(problem, Problem):
        model, variables, by_state = chosen_model(problem, variables, seed)
    elif isinstance(problem, Model) and not variables:
        model, by_state = problem, []
    else:
        raise InputError(f"Give a model with its parameters, or a Problem and its variables, not {shown(problem)}.")
    solved, rng, events = model.solve(), np.random.default_rng(seed), round(EVENTS * effort)
    method = None
    if isinstance(model, MarkovModel):
        from optq.analysis.simulation import replications

        found: list[Any] = replications(model, rng, REPLICATIONS, events)
        method = Method.of(solution_of(model).sources.answers.values())
    else:
        with user_code("simulate()"):
            found = [model.simulate(rng, events) for _ in range(REPLICATIONS)]
    # An absorbed replication is a single draw of where the chain ends, so many of them can all miss a rare end.
    resolution = max(RESOLUTION / effort, 10 / len(found) if len(found) > 2 * REPLICATIONS else 0)
    if method:
        resolution += method.error
    measures = _judged(solved, *_jackknife(model, list(solved), found), resolution)
    verdicts = {row["agrees"] for row in measures.values()}
    agrees = True in verdicts and False not in verdicts
    return Verification(agrees, measures, dict(variables or {}), CONFIDENCE, seed, str(method or ""), by_state)


def _jackknife(model: Model, names: list[str], found: list[Any]) -> tuple[np.ndarray, np.ndarray, int]:
    """Each measure's estimate and standard error. Leaving out one replication at a time serves ratios as well."""
    # A reward that no state near the sample path names has earned 0; a measure that simulate() leaves out is unknown.
    absent = (0.0 if isinstance(model, MarkovModel) else math.nan, 1.0)
    totals = np.array([[replication.get(name, absent) for name in names] for replication in found], float)
    totals = totals.reshape(len(found), len(names), 2)

    def estimate(pooled: np.ndarray) -> list[float]:
        means = dict(zip(names, pooled[:, 0] / pooled[:, 1]))
        if isinstance(model, MarkovModel):
            with user_code("derived()"):
                means |= {name: value() if callable(value) else value for name, value in model.derived(means).items()}
        return [means[name] for name in names]

    whole = totals.sum(axis=0)
    with np.errstate(all="ignore"):
        without = np.array([estimate(whole - one) for one in totals])
        return np.array(estimate(whole)), without.std(axis=0) * math.sqrt(len(found) - 1), len(found)


def _judged(
    solved: dict[str, float], estimates: np.ndarray, errors: np.ndarray, count: int, resolution: float
) -> dict[str, dict[str, Any]]:
    from scipy.special import stdtrit

    quantile = stdtrit(count - 1, 1 - (1 - CONFIDENCE) / 2 / max(len(solved), 1))  # Bonferroni's correction
    rows = {}
    for (name, value), estimate, error in zip(solved.items(), estimates.tolist(), errors.tolist()):
        half = float(quantile * error) + resolution * (abs(estimate) or 1)
        agrees: bool | None = abs(value - estimate) <= half
        rough = error > ROUGH * abs(estimate) or (estimate == 0 and value != 0)
        if not half < UNBOUNDED or (rough and abs(value - estimate) <= ROUGH_ALLOWANCE * half):
            agrees = None
        rows[name] = {
            "solved": value,
            "simulated": estimate,
            "low": estimate - half,
            "high": estimate + half,
            "agrees": agrees,
        }
    return rows
