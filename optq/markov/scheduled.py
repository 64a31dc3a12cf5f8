"""A model whose parameters follow a schedule, as one Markov model: its state has the slot, and a fixed clock ends each.

That is what a simulation runs. The numerical route reads the slots' own models.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from optq.errors import InputError
from optq.markov.derived import with_derived
from optq.markov.model import MarkovModel, kept_fresh, solution_of
from optq.markov.process.base import Occupancy, Process
from optq.markov.process.clock import SLOT_CLOCK, Abandon, Clock
from optq.markov.protocols import STEADY, InSlot, Question
from optq.markov.reductions.schedules.cycle import Count, Cycle, weighted, with_leaves
from optq.measures import Measures
from optq.times.closed_form import rate_of
from optq.times.time import Time
from optq.tracing.symbol import Number, is_number

ONE_UNIT = Time.of("deterministic", mean=1)  # a slot's clock runs at the speed that gives it the slot's length
EXPONENTIAL_UNIT = Time.of("exponential", mean=1)
OWN_FORMULAS = ("measures", "measures_at", "measures_over", "stability")


class During(NamedTuple):
    stretch: int
    state: Any

    def __repr__(self) -> str:
        return repr(self.state)  # an error should speak of the user's own state


def require_schedulable(kind: Any) -> None:
    if not issubclass(kind, MarkovModel) or any(map(kind.defines, OWN_FORMULAS)):
        raise InputError(
            f"follows a schedule, but {kind.__name__} computes its measures by formulas that hold for constant "
            "inputs. Write it as an optq.MarkovModel, with only transitions, rewards and derived measures."
        )
    if kind._in_steps:
        raise InputError("follows a schedule, but this model counts steps. Put the step of the cycle in its state.")


class ScheduledModel(MarkovModel):
    def __init__(self, cycle: Cycle) -> None:
        self._cycle = cycle
        self._symbols = cycle.inputs  # which show that it is being traced
        if self._process(0).reading.has_waiting_line:
            self.waiting_line = self._waiting_line

    def defines(self, method: str) -> bool:  # type: ignore[override]
        return method in ("measures_at", "measures_over") or self._cycle.kind.defines(method)

    def start(self) -> Any:
        return {During(0, state): chance for state, chance in self._process(0).starts}

    def transitions(self, during: During) -> Iterator[tuple[During, Any]]:
        stretch, state = during
        for event in self._process(stretch).events(state):
            yield During(stretch, event.target), Abandon(event.rate) if event.gives_up else _at_a_speed(event.rate)
        stretches = self._cycle.stretches
        yield (
            During((stretch + 1) % len(stretches), state),
            Clock(SLOT_CLOCK, ONE_UNIT, speed=1 / stretches[stretch].length),
        )

    def rewards(self, during: During) -> Mapping[Any, Number]:
        """With each reward once more, scaled so that its mean over the cycle is its mean in this slot."""
        cycle, own = self._cycle, self._process(during.stretch).rewards(during.state)
        slot = cycle.stretches[during.stretch].slot
        earned = {"availability": self.is_up(during), **own} if self.defines("is_up") else own
        scale = cycle.period / cycle.lengths[slot]
        return {**own, **{InSlot(key, slot, len(cycle.starts)): scale * reward for key, reward in earned.items()}}

    def is_up(self, during: During) -> bool:
        return self._process(during.stretch).is_up(during.state)

    def level(self, during: During) -> Any:
        return self._process(during.stretch).level(during.state)

    def derived(self, measures: Mapping[str, float]) -> Mapping[str, float]:
        return self._with_means(self._cycle.shares()).derived(measures)

    def measures(self) -> Measures:
        return self._measures(STEADY)

    def measures_in(self, slot: int) -> Measures:
        return self._measures(Question(slot=slot))

    def measures_at(self, time: Number) -> Measures:
        return self._measures(Question(time))

    def measures_over(self, period: Number) -> Measures:
        return self._measures(Question(period, average=True))

    def _measures(self, question: Question) -> Measures:
        with kept_fresh(self):
            if not self.defines("derived"):
                return solution_of(self).means(question)
            shares = self._cycle.shares(question.time, question.average, question.slot)
            return with_derived(self._with_means(shares), solution_of(self), question)

    def _waiting_line(self, during: During) -> Occupancy:
        return self._process(during.stretch).waiting_line(during.state)

    def _process(self, stretch: int) -> Process:
        return self._cycle.variants[self._cycle.stretches[stretch].slot].process

    def _with_means(self, shares: Sequence[Number]) -> Any:
        """The user's model with the mean of each scheduled parameter, for its `derived`."""
        cycle, fields = self._cycle, self._cycle.kind.fields()
        slots = [with_leaves(own, lambda leaf: leaf.symbol if type(leaf) is Count else leaf) for own in cycle.scheduled]
        means = weighted(slots, shares)
        # The mean of a count is not whole, so it cannot go through the constructor.
        counts = [name for name in means if name not in fields or not fields[name].kind.is_real]
        as_in_a_slot = {name: cycle.variants[0].parameters[name] for name in counts}
        model = cycle.kind.build({**cycle.common, **means, **as_in_a_slot})
        computed = [name for name, value in vars(model).items() if name not in {*fields, *means} and is_number(value)]
        if counts and computed:
            raise InputError(
                f"The constructor of {cycle.kind.__name__} computes '{computed[0]}', and derived() could read it with "
                f"the '{counts[0]}' of the wrong slot. Make it a method with @property."
            )
        for name in counts:
            object.__setattr__(model, name, means[name])
        return model


def _at_a_speed(wait: Any) -> Any:
    """A clock has one time in all slots. An exponential one can still follow a schedule, by its speed."""
    if type(wait) is not Clock or wait.time.dist != "exponential":
        return wait
    return replace(wait, time=EXPONENTIAL_UNIT, speed=wait.speed * rate_of(wait.time.mean))
