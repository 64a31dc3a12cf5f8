"""What a method gives for one measure: its value, its error, its kind, and the route that led to it."""

import enum
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from optq.errors import OptqError, UnstableError
from optq.tracing.symbol import Number

WORST_ERROR = 1e-3  # an approximation that cannot reach this, relative to its value, is refused


class Kind(enum.StrEnum):
    EXACT = "exact"  # to about nine digits or more
    ESTIMATED = "estimated"
    SIMULATED = "simulated"
    UNSTABLE = "unstable"
    REFUSED = "refused"


class Obstacle(NamedTuple):
    """Why a route was not taken."""

    route: str
    reason: str


@dataclass(frozen=True)
class Answer:
    """`error` is absolute: 0 for an exact value, and inf if there is no value, in which case `failure` says why.

    For a simulated value, `error` is the half-width of its 95% interval. `jackknife` has the value with each
    replication left out in turn; it is None where the interval is only a bound, as on something too rare to see.

    In a trace, `value` and `error` are symbols, and the rest describes the first route that each design tries.
    """

    value: Number
    error: Number = 0.0
    kind: Kind = Kind.EXACT
    steps: tuple[str, ...] = ()  # each reduction in turn, and last the solver
    passed_over: tuple[Obstacle, ...] = ()
    method: str = ""  # for the user, where optq had a choice; it ends the sentence "Solved exactly, …"
    failure: OptqError | None = None
    jackknife: np.ndarray | None = field(default=None, compare=False)
    cautions: tuple[str, ...] = ()

    @classmethod
    def failed(cls, failure: OptqError, passed_over: tuple[Obstacle, ...] = ()) -> "Answer":
        kind = Kind.UNSTABLE if isinstance(failure, UnstableError) else Kind.REFUSED
        return cls(np.nan, np.inf, kind, passed_over=passed_over, failure=failure)

    @property
    def is_approximate(self) -> bool:
        return self.kind in (Kind.ESTIMATED, Kind.SIMULATED)

    @property
    def interval(self) -> tuple[float, float]:
        """A bound on something that is too rare to see does not reach below 0."""
        low, high = float(self.value - self.error), float(self.value + self.error)
        return (max(low, 0.0) if self.jackknife is None and self.value > 0 else low), high

    def after(self, step: str) -> "Answer":
        """The answer of a simpler process, as that of the process which `step` reduced to it."""
        return replace(self, steps=(step, *self.steps))

    def required(self) -> Number:
        """The value. It raises if there is none."""
        if self.failure:
            raise self.failure
        return self.value
