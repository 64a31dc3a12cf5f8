"""Checks a solver against a simulation of the same design."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from optq.errors import InputError, shown, user_code
from optq.markov.model import MarkovModel
from optq.model import Model
from optq.optimizers.minimize import design_of
from optq.optimizers.registry import Seed
from optq.parameters import Range, read_arguments
from optq.problem.problem import Problem
from optq.table import Presented, Table, settings

REPLICATIONS = 40
EVENTS = 2_500_000  # in each, at an effort of 1
CONFIDENCE = 0.999  # for all measures together
# States that a simulation all but misses can hold this share of the time, which no spread of replications shows.
RESOLUTION = 2e-5


@dataclasses.dataclass(frozen=True, repr=False)
class Verification(Presented):
    """Each of `measures` has `solved`, `simulated`, its interval from `low` to `high`, and `agrees`.

    A measure's `agrees` is None if the simulation saw too little to judge it.
    """

    agrees: bool
    measures: dict[str, dict[str, Any]]
    variables: dict[str, Any]
    confidence: float
    seed: int

    def headline(self) -> str:
        wrong = [name for name, row in self.measures.items() if row["agrees"] is False]
        judged = sum(row["agrees"] is not None for row in self.measures.values())
        where = f" at {settings(self.variables)}" * bool(self.variables)
        if self.agrees:
            return f"The solver agrees with the simulation on all {judged} measures that it can judge{where}."
        if not wrong:
            return f"The simulation saw too little to judge any measure{where}. Raise the effort."
        return f"The solver and the simulation disagree on {', '.join(wrong)}{where}."

    def tables(self) -> list[Table]:
        words = {True: "agrees", False: "DISAGREES", None: "too rare to judge"}
        rows = [[name, *list(row.values())[:4], words[row["agrees"]]] for name, row in self.measures.items()]
        return [Table("Solver and simulation", ["measure", "solved", "simulated", "low", "high", "verdict"], rows)]

    def notes(self) -> list[str]:
        slow = (
            "A very rare and long event, or a chain that takes very long to forget its start, can also cause this. "
            "If so, more effort narrows the gap."
        )
        return [f"The intervals hold all together with {self.confidence:.1%} confidence.", *[slow] * (not self.agrees)]


def verify(
    problem: Problem | Model,
    variables: Mapping[str, Any] | None = None,
    *,
    effort: float = 1.0,
    seed: int = 0,
) -> Verification:
    """Simulates a model, or one design of a problem, and sets each steady-state measure beside its interval.

    A variable that is not given is at its `current`, or else at its optimum. `effort` scales the simulation's length.
    """
    effort, seed = read_arguments(effort=(effort, Annotated[float, Range(0.01, 1e4)]), seed=(seed, Seed))
    if isinstance(problem, Problem):
        variables = design_of(problem, {**problem.today, **(variables or {})}, seed)
        model = problem.model_at(variables)
    elif isinstance(problem, Model) and not variables:
        model = problem
    else:
        raise InputError(f"Give a model with its parameters, or a Problem and its variables, not {shown(problem)}.")
    solved, rng, events = model.solve(), np.random.default_rng(seed), round(EVENTS * effort)
    if isinstance(model, MarkovModel):
        from optq.analysis.walk import replications

        found: list[Any] = replications(model, rng, REPLICATIONS, events)
    else:
        with user_code("simulate()"):
            found = [model.simulate(rng, events) for _ in range(REPLICATIONS)]
    # An absorbed replication is a single draw of where the chain ends, so many of them can all miss a rare end.
    resolution = max(RESOLUTION / effort, 10 / len(found) if len(found) > 2 * REPLICATIONS else 0)
    measures = _judged(solved, *_jackknife(model, list(solved), found), resolution)
    verdicts = {row["agrees"] for row in measures.values()}
    return Verification(True in verdicts and False not in verdicts, measures, dict(variables or {}), CONFIDENCE, seed)


def _jackknife(model: Model, names: list[str], found: list[Any]) -> tuple[np.ndarray, np.ndarray, int]:
    """Each measure's estimate and standard error. Leaving out one replication at a time serves ratios as well."""
    # A reward that no state near the walk names has earned 0; a measure that simulate() leaves out is unknown.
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
        # With a standard error this large the estimate rests on a few events, and is far from normal.
        rough = error > 0.1 * abs(estimate) or (estimate == 0 and value != 0)
        if not half < 1e50 or (rough and abs(value - estimate) <= 10 * half):
            agrees = None
        rows[name] = {
            "solved": value,
            "simulated": estimate,
            "low": estimate - half,
            "high": estimate + half,
            "agrees": agrees,
        }
    return rows
