"""Chooses how a Markov model is solved, and gives its means as measures."""

from collections.abc import Callable
from typing import Any

from optq.errors import InputError, shown
from optq.markov.process.base import Process, with_one_start
from optq.markov.process.reading import ToldApart, read
from optq.markov.reductions.clocks.expansion import without_ages
from optq.markov.reductions.clocks.exponential import WithExponentialTimes
from optq.markov.reductions.clocks.routes import Routes
from optq.markov.reductions.clocks.space import ClockedSpace
from optq.markov.solvers.finite import MTTF, RELIABILITY, UNRELIABILITY, Space
from optq.markov.states.explore import Lookalikes, explore
from optq.markov.states.parts import are_lookalikes
from optq.measures import Measures, Method
from optq.tracing.cancellation import Combination, Linear, Named, as_mean, with_complement
from optq.tracing.symbol import Number


def space_of(process: Process) -> Any:
    """What solves a process that has only rates. It has `rewards`, `stability()` and `measure()`, as a `Space` does."""
    process = with_one_start(process)
    if process.unbounded:
        from optq.markov.reductions.unbounded.method import choose_method

        return choose_method(process, process.start())
    return Space(process, *explore(process.transitions, [process.start()]))


class Solution:
    """`process` is the model as it is read, and `space` solves it."""

    def __init__(self, model: Any) -> None:
        self._can_fail = model.defines("is_up")
        self._method: Method | None = None
        self.process = read(model)
        try:
            self.space = self._chosen_space()
        except Lookalikes:
            self.process = read(model, has_lookalikes=True)
            self.space = self._chosen_space()

    def _chosen_space(self) -> Any:
        exponential = WithExponentialTimes(self.process)
        space = space_of(exponential)
        if self.process.unbounded:
            space.rewards  # noqa: B018  (which looks far up the queue, where a clock may first appear)
        exponential.expect_no_more_clocks()
        if not self.process.reading.has_clocks:
            return space
        routes = Routes(self.process, space_of)
        if routes.general:
            return ClockedSpace(routes, space_of)
        self._method = Method("with the time of each clock as its exponential phases")
        return routes.by_phases()

    def method(self, time: Number) -> Method | None:
        """None for a model without clocks, where there is nothing to say."""
        return self.space.method(time) if isinstance(self.space, ClockedSpace) else self._method

    def means(self, time: Number = None, average: bool = False, step: float | None = None) -> Measures:
        """The mean of each reward and the measures of failure, in the steady state if `time` is None."""
        rewards = self.space.rewards
        names = list(rewards.names)
        if self._can_fail:
            lifetime = MTTF if time is None else RELIABILITY
            if lifetime in names:
                raise InputError(f"rewards() names '{lifetime}', which is_up() gives already. Rename the reward.")
            names += ["availability", lifetime]
        means = Measures(names, self._keeping_digits(self.space.measure(time, average, step)), rewards.families)
        means.method = self.method(time)
        return means

    def distribution(self, time: float | None, average: bool) -> dict[Any, float]:
        chances: dict[Any, float] = {}
        first_seen: dict[Any, Any] = {}
        for inner, chance in self.space.measure(time, average)(None).items():
            state = self.process.users_state(without_ages(inner))
            if isinstance(self.process, ToldApart) and are_lookalikes(state, first_seen.setdefault(state, state)):
                raise InputError(
                    f"One dict cannot hold both {shown(first_seen[state])} and {shown(state)}, which Python takes for "
                    "equal. Use one type of state, or ask for their chances as rewards."
                )
            chances[state] = chances.get(state, 0.0) + chance
        return chances

    def _keeping_digits(self, measure: Callable[[Any], Number]) -> Callable[[Any], Number]:
        """Lets each mean know its reward, so that `1 - availability` is solved as a mean of its own."""
        rewards = self.space.rewards

        def mean_of(combination: Combination) -> Number | None:
            return measure(combination) if rewards.keeps_its_sign(combination) else None

        def compute(key: Any) -> Number:
            if key in rewards.names or key not in (MTTF, RELIABILITY):
                return as_mean(measure(key), Linear(mean_of, Named(key)))
            if key == RELIABILITY:
                return with_complement(measure(key), lambda: measure(UNRELIABILITY))
            return measure(key)

        return compute
