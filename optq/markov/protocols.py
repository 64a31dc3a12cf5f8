"""What can be asked of a process, and what solvers and reductions must offer.

A solver answers questions about a process. A reduction is one route to an answer: it says whether it applies, turns the
process into a simpler one, and maps the answer back. `plan.py` puts reductions in a row, and the row is again a solver.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from optq.answer import Answer
from optq.markov.states.rewards import Rewards
from optq.model import Stability
from optq.tracing.symbol import Number, Symbol

# A key is a reward's, a `Wait`, or one of these. Each that is a string can be used only if no reward has its name.
MTTF, RELIABILITY, UNRELIABILITY = "mttf", "reliability", "1 - reliability"
DISTRIBUTION = None  # the chance of each state, as a dict; only on floats
LOAD = ("the load",)  # of the stability test

Answers = Callable[[Any], Answer]  # by key


@dataclass(frozen=True)
class BeforeFailure:
    """The key of a reward that is earned only until the first failure. In the steady state it asks for the total."""

    key: Hashable


class InSlot(NamedTuple):
    """The key of a reward's mean in one of so many slots of a cycle."""

    key: Hashable
    slot: int
    slots: int


@dataclass(frozen=True, eq=False)
class Question:
    """The steady state, or else the means at `time` or their `average` up to it. `step` asks for Runge–Kutta."""

    time: Number = None
    average: bool = False
    step: float | None = None
    of_wait: Number = None  # the argument of a wait, if it is a symbol; the model itself may then have none
    slot: int | None = None  # of a cycle, in its steady state. Solvers are asked for that as `InSlot` keys

    @property
    def numbers(self) -> tuple[Number, Number]:
        """Those that may be symbols."""
        return self.time, self.of_wait

    @property
    def is_steady(self) -> bool:
        return self.time is None

    def needs_stability(self, key: Any) -> bool:
        return self.is_steady and key not in (MTTF, LOAD) and not isinstance(key, BeforeFailure)

    def _identity(self) -> tuple[Any, ...]:
        numbers = ((one.graph, one.node, one.factor) if type(one) is Symbol else one for one in self.numbers)
        return *numbers, self.average, self.step, self.slot

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Question) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())


STEADY = Question()


class Solver(Protocol):
    @property
    def rewards(self) -> Rewards:
        """Of all the states that were seen, which gives the names of the measures."""

    def stability(self) -> Stability | None:
        """None if the process always has a steady state, or there is no test."""

    def answers(self, question: Question) -> Answers:
        """On floats, the caller must not ask an unstable process for its steady state."""


class Reduction(Protocol):
    name: str
    is_decisive: bool  # whether, if it applies and yet has no answer, no later route has one either

    def obstacle(self, question: Question, key: Any) -> str | None:
        """Why it does not apply, found without solving anything. None if it does."""

    def answers(self, question: Question) -> Answers:
        """For the keys to which it applies."""


def is_about_failure(key: Any, rewards: Rewards) -> bool:
    return key in (MTTF, RELIABILITY, UNRELIABILITY) and key not in rewards.names
