"""The condition for a steady state, and the error for a design that misses it."""

from typing import NamedTuple

from optq.errors import UnstableError
from optq.tracing.symbol import Number

# A load of 0.3 / (3 · 0.1) comes out just below 1. This near to 1, rounding would be all that a mean is made of.
FULL_LOAD = 1 - 1e-12
ALL_BUT_INFINITE = 1e6


class Stability(NamedTuple):
    """The condition for a steady state, which a model's `stability` returns. The queue is stable if `load` < 1.

    Args:
        load: The utilisation, or traffic intensity.
        condition: What the load is, in words, for the message of `UnstableError`.

    Example:
        >>> optq.Stability(4 / 5, "the utilisation").load
        0.8
    """

    load: Number
    condition: str


def instability(stability: Stability) -> UnstableError | None:
    load, condition = stability
    if load < FULL_LOAD:
        return None
    excess = max(float(load) - 1, 0.0)
    if excess < 1 - FULL_LOAD:
        missed = "1, to within rounding"
    elif load < ALL_BUT_INFINITE:
        missed = f"{load:.6g} ({excess:.1%} over)"
    else:
        missed = "all but infinite"
    return UnstableError(
        f"The design is unstable: {condition} is {missed}, and must be below 1, or the queue grows without bound. "
        "Raise a service, repair or retrial rate, or lower the demand.",
        excess,
    )
