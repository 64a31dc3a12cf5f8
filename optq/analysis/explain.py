"""Asks a model how it answers for each of its measures."""

import numpy as np

from optq.errors import AccuracyError, without_notices
from optq.model import Model, instability, load_of, view
from optq.results.explanation import Explanation


def explain(model: Model, at: float | None = None) -> Explanation:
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
        return Explanation.of({name: measures.answer(name) for name in measures}, tested)
