"""When a measure is taken."""

from typing import NamedTuple

from optq.markov.scheduled import ScheduledModel
from optq.measures import Key, Measures
from optq.model import Model, as_it_is, view
from optq.tracing.symbol import Number
from optq.waits import Wait


class When(NamedTuple):
    """At a time, over a period, or with neither in the steady state."""

    at: Number = None
    over: Number = None
    slot: int | None = None  # of a cycle, in its steady state

    @property
    def is_steady(self) -> bool:
        return self.at is None and self.over is None

    def measures_of(self, model: Model) -> Measures:
        if self.slot is not None and isinstance(model, ScheduledModel):
            with as_it_is(model):
                return model.measures_in(self.slot)
        return view(model, self.at, self.over)

    def label(self, key: Key) -> str:
        """A measure at this time, as a formula would write it."""
        name = str(key) if isinstance(key, str | Wait) else "{}({})".format(*key)
        if self.is_steady:
            return name if self.slot is None else f"by_slot({name})[{self.slot + 1}]"
        return f"at({name}, {self.at:g})" if self.over is None else f"average({name}, {self.over:g})"


STEADY = When()
