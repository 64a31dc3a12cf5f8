"""Sets the optimum of a maintenance model beside doing no planned work at all."""

from collections.abc import Iterator
from typing import Any

import numpy as np

NEVER = 1e15  # an age or an interval of so many mean lives stands for running to failure
WORTH_PLANNING = 1e-4  # the least share of the cost that planned work must save
EARLY = 0.1  # of the mean life; what acting so early changes shows how much of the cost depends on the choice
ROUNDING = 1e-12


def against_running_to_failure(optimum: Any, parameter: str, work: str, mean_life: float) -> Iterator[str]:
    """The advice on `parameter`, an age or an interval of `work`. It sets the verdict if no such work pays."""
    # The bounds of the search may have missed the good values, so look at all of them.
    values = mean_life * np.geomspace(1e-4, 1e2, 200)
    never, *planned = optimum.costs_with(parameter, [NEVER * mean_life, *values])
    if not np.isfinite(never):
        return
    least_saving = _least_saving(never, np.array(planned)[values >= EARLY * mean_life])
    if min(optimum.cost, *planned) > never - least_saving:
        optimum.verdict = f"Run to failure, for {optimum.in_words(never)}."
        yield (
            f"Running to failure is best: no {parameter} of {work} does better by even {WORTH_PLANNING:.2%}. The "
            f"{parameter} that is shown is only where the search stopped."
        )
    elif never < optimum.cost:
        yield (
            f"Running to failure beats every {parameter} within the bounds, with {optimum.in_words(never)}. An "
            f"{parameter} near {values[np.argmin(planned)]:.3g} is better still, so widen them."
        )


def beyond_the_records(optimum: Any, parameter: str, value: float) -> Iterator[str]:
    oldest = optimum.oldest("life")
    if oldest is not None and value > oldest and not optimum.verdict:
        yield (
            f"The best {parameter} lies beyond the oldest unit in the records, at {oldest:.6g}. It rests on the fitted "
            "family, and not on anything that has been seen."
        )


def _least_saving(never: float, planned: np.ndarray) -> float:
    """A fixed cost, or the 1 in an availability of 0.9999, must not make a real saving look small."""
    swing = np.abs(planned[np.isfinite(planned)] - never).max(initial=0)
    return float(max(WORTH_PLANNING * min(abs(never), swing), ROUNDING * abs(never)))
