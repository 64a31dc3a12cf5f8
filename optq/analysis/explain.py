"""Asks a model how it answers for each of its measures."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from optq.errors import AccuracyError, OptqError, without_notices
from optq.model import Model, instability, load_of, view
from optq.problem.assessment import assess
from optq.problem.problem import Problem, read_values
from optq.problem.scope import Scope
from optq.results.explanation import Explanation
from optq.waits import WAITS, Wait


def explain(model: Model, at: float | None = None, waits: Iterable[Wait] = ()) -> Explanation:
    """It does not raise for a measure that is refused, since that is when the plan is of most use."""
    with np.errstate(all="ignore"), without_notices():
        tested = ""
        if at is None:
            try:
                stability = load_of(model)
            except AccuracyError as refusal:
                return Explanation([], f"Stability: not known. {refusal}")
            if stability.condition:
                tested = f"Stability: {stability.condition} is {stability.load:.6g}, and must be below 1."
            if instability(stability):
                return Explanation([], tested)
        measures = view(model, at)
        keys = [*measures, *filter(measures.__contains__, waits)]
        return Explanation.of({str(key): measures.answer(key) for key in keys}, tested)


def waits_named(problem: Problem) -> list[Wait]:
    """Those that its formulas ask about, as far as they can be evaluated at today's design."""
    scope = Scope(problem.definition, read_values(problem, None))
    with np.errstate(all="ignore"), without_notices(), suppress(OptqError):
        if any(function in formula.text for _, formula in problem.definition.formulas() for function in WAITS):
            assess(scope)
    return [key for key, _ in scope.asked.values() if isinstance(key, Wait)]
