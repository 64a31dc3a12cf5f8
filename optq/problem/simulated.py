"""Evaluates designs whose measures may be simulated, and tells whether a problem needs that.

A simulation is never traced, so each design is solved by itself, on floats.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from optq.answer import Answer, Kind
from optq.errors import without_notices
from optq.problem.evaluator import Evaluator
from optq.problem.outcomes import Outcomes
from optq.problem.question import Evaluation, Question
from optq.progress import waiting
from optq.sampling import Sampling, half_width
from optq.sharing import shared_out

BESIDE_INSTABILITY = 0.9  # a numerical method may refuse a load above this, and still serve a search
PROBES = 16
FEW_PROBES = 2  # so many that are simulated stand for a part of the box


class Estimates(NamedTuple):
    """The `outcomes` of some designs, and in the same layout the half-widths of their 95% intervals.

    A half-width is NaN for a number that is not simulated.
    """

    outcomes: Outcomes
    half_widths: Outcomes

    @classmethod
    def exact(cls, outcomes: Outcomes) -> "Estimates":
        numbers = ("cost", "excess", "difference", "extras")
        nothing: dict[str, Any] = {name: np.full(getattr(outcomes, name).shape, np.nan) for name in numbers}
        return cls(outcomes, outcomes._replace(**nothing))

    @classmethod
    def of(cls, question: Question, evaluations: Sequence[Evaluation]) -> "Estimates":
        layout = question.layout
        table = np.array([one.column for one in evaluations], float).reshape(-1, layout.rows).T
        widths = np.array([layout.half_widths(one.answers) for one in evaluations]).reshape(-1, layout.rows).T
        errors = {position: one.error for position, one in enumerate(evaluations) if one.error}
        states = np.array([one.states for one in evaluations], int)
        return cls(layout.outcomes(table, errors, states), layout.outcomes(widths, {}, states))


def simulate(question: Question, designs: np.ndarray, sampling: Sampling) -> list[Evaluation]:
    """On all cores, if that is worth it. Every design has the same seed."""
    with waiting("simulating"):
        return shared_out(_one_design, (question, sampling), [(design,) for design in designs])


def _one_design(common: tuple[Question, Sampling], design: np.ndarray) -> Evaluation:
    question, sampling = common
    return question.on_floats(design, sampling)


def estimate(evaluator: Evaluator, designs: np.ndarray, seed: int) -> Estimates:
    """By the problem's own method: with "auto", numerically where that can answer, and otherwise by simulation."""
    question = evaluator.question
    sampling = replace(question.definition.sampling, seed=seed)
    if question.definition.is_simulated or _probe(question, designs[len(designs) // 2]).is_simulated:
        return Estimates.of(question, simulate(question, designs, sampling))
    return completed(question, designs, evaluator.evaluate(designs), sampling)


def completed(question: Question, designs: np.ndarray, outcomes: Outcomes, sampling: Sampling) -> Estimates:
    """Simulates the designs that the numerical methods left without an answer, if the method allows."""
    found = Estimates.exact(outcomes)
    refused = np.flatnonzero(np.isnan(outcomes.cost))
    if not len(refused) or not any(_probe(question, design).is_simulated for design in designs[refused[[0, -1]]]):
        return found
    simulated = Estimates.of(question, simulate(question, designs[refused], sampling))
    return Estimates(*(whole.replaced_at(refused, part) for whole, part in zip(found, simulated)))


def is_simulated_at(question: Question, design: np.ndarray) -> bool:
    """Whether this design needs a simulation, though it is not beside the limit of stability."""
    found = _probe(question, design)
    return found.is_simulated and found.load < BESIDE_INSTABILITY


def is_partly_simulated(question: Question, designs: np.ndarray) -> bool:
    """Whether a fair part of these designs needs a simulation, and not only those beside the limit of stability."""
    answered = simulated = well_inside = 0
    for design in designs:
        found = _probe(question, design)
        answered += bool(found.terms)
        simulated += found.is_simulated
        well_inside += found.is_simulated and found.load < BESIDE_INSTABILITY
        if well_inside >= FEW_PROBES:
            return True
    return simulated > answered / 2


def probe_points(dimension: int) -> np.ndarray:
    """A Latin hypercube, so that each variable is tried in every part of its range."""
    rng = np.random.default_rng(0)
    return (np.array([rng.permutation(PROBES) for _ in range(dimension)]).reshape(-1, PROBES).T + 0.5) / PROBES


def _probe(question: Question, design: np.ndarray) -> Evaluation:
    if question.definition.sampling.method == "numerical":
        return Evaluation(question.layout.unanswered(), {}, {}, None, None, 0)
    with without_notices():
        return question.on_floats(design, question.definition.trial_sampling)


def pseudo_values(answer: Answer, count: int) -> np.ndarray:
    """Tukey's pseudo-values, which may be treated as independent observations of the answer."""
    if answer.jackknife is None or answer.kind is not Kind.SIMULATED:
        return np.full(count, float(answer.value))
    return answer.value + (count - 1) * (answer.jackknife.mean() - answer.jackknife)


def unsampled_error(answer: Answer) -> float:
    """The part of a simulated answer's error that is a bound, as on something too rare to see."""
    if not answer.is_approximate:
        return 0.0
    return float(answer.error if answer.jackknife is None else max(answer.error - half_width(answer.jackknife), 0))


def half_width_of_difference(one: Answer, other: Answer) -> float:
    """For two answers from the same random numbers."""
    if one.jackknife is None or other.jackknife is None:
        return float(one.error + other.error)
    return half_width(one.jackknife - other.jackknife) + unsampled_error(one) + unsampled_error(other)
