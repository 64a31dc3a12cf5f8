"""The measures of a model with general clocks. Each is taken from a ladder of expansions, exact ones if possible."""

from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from optq.errors import AccuracyError, UnstableError, notice
from optq.markov.process.base import Process
from optq.markov.reductions.clocks.convergence import EXACT, Estimate, Ladder, climb
from optq.markov.reductions.clocks.expansion import without_ages
from optq.markov.reductions.clocks.routes import Routes
from optq.markov.reductions.clocks.truncated import CAPS, Capped
from optq.markov.solvers.finite import MTTF, RELIABILITY, UNRELIABILITY
from optq.markov.states.rewards import Rewards
from optq.measures import WORST_ERROR, Method
from optq.model import FULL_LOAD, Stability, require_stable
from optq.tracing.cancellation import Combination
from optq.tracing.program import Program
from optq.tracing.symbol import GAVE_UP, Batch, Graph, Number, Symbol, deferred, where

LOAD = ("the load",)  # a key beside those of the measures
SIGNED_FLOOR = 0.01  # of a reward's usual size: a mean that cancels to less is judged against that
CHANCE_FLOOR = 1e-3  # a state's probability below this is judged against it

# The value of a measure on one rung, or None if that rung cannot tell.
OnRung = Callable[[Ladder, int, Any], Number]


class ClockedSpace:
    """Offers what a `Space` does, and says by which `method`."""

    def __init__(self, routes: Routes, solver: Callable[[Process], Any]) -> None:
        self._routes, self._solver = routes, solver
        self._process = routes.timetable.process
        names = " and ".join(f"'{name}'" for name in routes.general)
        self._by_fits = f"from phase-type times of growing order in place of {names}"
        self._at_a_time = Method(self._by_fits, is_exact=False)

    @cached_property
    def rewards(self) -> Rewards:
        return self._exponential.rewards

    def method(self, time: Number) -> Method:
        return self._in_the_long_run if time is None else self._at_a_time

    def stability(self) -> Stability | None:
        return self._stability

    def measure(self, time: Number = None, average: bool = False, step: float | None = None) -> Callable[[Any], Number]:
        """As `Space.measure`. The distribution is over the states of the model itself."""
        graph = self._process.reading.graph(time)
        measures = cache(lambda space: space.measure(time, average, step))

        def on_rung(ladder: Ladder, rung: int, key: Any) -> Number:
            space = ladder.space(rung)
            if isinstance(space, ClockedSpace) and not self._reaches(space, key):
                return None
            value = measures(space)(key)
            stability = space.stability() if graph and time is None and key != MTTF else None
            return where(stability.load < FULL_LOAD, value, np.nan) if stability else value

        ladders = cache(lambda: self._ladders(time, self._exact))
        lasting = cache(lambda: self._converged(ladders(), on_rung, graph, self.method(time)))

        @cache
        def steady() -> Callable[[Any], Number]:
            quickest = [self._routes.by_embedding] if self._routes.by_embedding else []
            return self._converged([*quickest, *ladders()], on_rung, graph, self.method(time), self._stability)

        def compute(key: Any) -> Number:
            needs_stability = time is None and key != MTTF
            if needs_stability and graph is None:
                require_stable(self)  # type: ignore[arg-type]
            if key is None:
                return self._distribution(ladders(), measures, self.method(time))
            return steady()(key) if needs_stability else lasting()(key)

        return compute

    @cached_property
    def _exponential(self) -> Any:
        """The model with an exponential time for each general one. It has the same rewards and kind of stability."""
        return self._routes.smoothed(1)

    @cached_property
    def _in_the_long_run(self) -> Method:
        if self._exact is None:
            return Method(self._by_fits, is_exact=False)
        return Method("one clock at a time, by uniformizing the rates that race it")

    @cached_property
    def _exact(self) -> Ladder | None:
        timers = self._routes.timers
        if timers is None or timers.has_pace:
            return self._routes.by_ticks

        @cache
        def capped(rung: int) -> ClockedSpace:
            space = ClockedSpace(Routes(Capped(self._routes.timetable, CAPS[rung]), self._solver), self._solver)
            space._in_the_long_run = self._in_the_long_run  # so that it hears if a part is only approximate
            return space

        return Ladder(CAPS, capped, first=0.0, is_exact=True)

    def _ladders(self, time: Number, exact: Ladder | None) -> list[Ladder]:
        """In the order to try them."""
        routes = self._routes
        if time is None:
            ladders = [exact or routes.by_means_alone, routes.by_fits, routes.by_smoothing(at_a_time=False)]
        else:
            ladders = [routes.by_smoothing(at_a_time=True), routes.by_fits]
        if not any(ladders):
            raise routes.too_large()
        return [ladder for ladder in ladders if ladder]

    @cached_property
    def _stability(self) -> Stability | None:
        found = self._exponential.stability()
        if found is None:
            return None
        ladders = self._ladders(None, self._routes.by_ticks)  # not capped ones, which are always stable
        loads = self._converged(
            ladders, lambda ladder, rung, _: ladder.space(rung).stability().load, self._process.reading.graph(), None
        )
        return Stability(loads(LOAD), found.condition)

    def _reaches(self, capped: "ClockedSpace", key: Any) -> bool:
        """Whether a capped model has any of the states that a measure is about."""
        if key in (MTTF, RELIABILITY, UNRELIABILITY):
            return not capped.rewards.up.all() or bool(self.rewards.up.all())
        return capped.rewards.ever(key) or not (isinstance(key, tuple) or self.rewards.ever(key))

    def _converged(
        self,
        ladders: list[Ladder],
        on_rung: OnRung,
        graph: Graph | None,
        method: Method | None,
        stability: Stability | None = None,
    ) -> Callable[[Any], Number]:
        """Measures by key. A design that `stability` rules out is not solved."""
        if graph is None:
            return cache(lambda key: self._on_floats(ladders, on_rung, key, method))
        firsts = [ladder.first for ladder in ladders]
        if stability:
            firsts = [where(stability.load < FULL_LOAD, first, np.nan) for first in firsts]

        def bind(keys: list[Any]) -> Batch:
            floors = np.array([self._floor(key) for key in keys])

            @cache
            def program(position: int, rung: int) -> Program:
                with graph.extending():
                    values = [on_rung(ladders[position], rung, key) for key in keys]
                    return Program(graph, [np.nan if value is None else value for value in values], graph.validity())

            def run(columns: np.ndarray) -> np.ndarray:
                inputs, firsts = np.split(columns, [len(graph.inputs)])
                invalid = np.isnan(firsts[0])

                def solve(position: int, rung: int, designs: np.ndarray) -> np.ndarray:
                    *values, witness = program(position, rung).run(inputs[:, designs])
                    invalid[designs[np.isnan(witness)]] = True  # on floats, it will show what is wrong
                    return np.where(witness > GAVE_UP, values, GAVE_UP)

                found = self._best(ladders, solve, firsts, floors, method, invalid)
                return np.where(invalid, np.nan, found)

            return run

        return deferred([*graph.inputs, *firsts], bind)

    def _on_floats(self, ladders: list[Ladder], on_rung: OnRung, key: Any, method: Method | None) -> Number:
        def solve(position: int, rung: int, _: np.ndarray) -> np.ndarray:
            try:
                value = on_rung(ladders[position], rung, key)
            except UnstableError:  # a coarse expansion of a stable queue may be
                value = None
            return np.array([[np.nan if value is None else value]])

        found = self._best(ladders, solve, _firsts(ladders), np.array([self._floor(key)]), method)
        if found[0, 0] == GAVE_UP:
            raise self._inaccurate(key)
        return found[0, 0]

    def _distribution(self, ladders: list[Ladder], measures: Any, method: Method) -> dict[Any, float]:
        @cache
        def chances(position: int, rung: int) -> dict[Any, float]:
            space, total = ladders[position].space(rung), dict[Any, float]()
            for state, chance in measures(space)(None).items():
                state = without_ages(state)
                total[state] = total.get(state, 0.0) + chance
            return total

        states = list(dict.fromkeys([*self._routes.timetable.states]))

        def solve(position: int, rung: int, _: np.ndarray) -> np.ndarray:
            try:
                found = chances(position, rung)
            except UnstableError:
                return np.full((len(states), 1), np.nan)
            return np.array([[found.get(state, 0.0)] for state in states])

        found = self._best(ladders, solve, _firsts(ladders), np.full(len(states), CHANCE_FLOOR), method)
        if (found == GAVE_UP).any() or abs(found.sum() - 1) > WORST_ERROR:
            raise self._inaccurate("the distribution")
        return {
            state: chance
            for state, chance in zip(states, found[:, 0].tolist())
            if chance or not self._process.unbounded
        }

    def _best(
        self,
        ladders: list[Ladder],
        solve: Callable[[int, int, np.ndarray], np.ndarray],
        firsts: np.ndarray,
        floors: np.ndarray,
        method: Method | None,
        invalid: np.ndarray | None = None,
    ) -> np.ndarray:
        """Measures × designs, from the first ladder that gets close enough; GAVE_UP where none does."""
        values = np.full((len(floors), firsts.shape[1]), GAVE_UP)
        for position, ladder in enumerate(ladders):
            wanted = (values == GAVE_UP).any(axis=0)
            if invalid is not None:
                wanted &= ~invalid
            if not wanted.any():
                break
            starts = np.where(wanted, firsts[position], np.inf)
            found = climb(ladder, partial(solve, position), starts, floors)
            taken = (values == GAVE_UP) & (found.error <= ladder.worst_error)
            values[taken] = found.value[taken]
            error = found.error[taken].max(initial=0.0)
            if method and taken.any() and (error > EXACT or not ladder.is_exact):
                self._note_error(method, ladder, error, traced=invalid is not None)
                self._note_error_near_zero(method, found, taken, traced=invalid is not None)
        return values

    def _note_error(self, method: Method, ladder: Ladder, error: float, traced: bool) -> None:
        if method.is_exact:
            method.is_exact = False
            method.description = "since the exact expansion would be too large" if ladder.is_exact else self._by_fits
            if traced:  # a search was told that the method is exact
                notice(f"For some designs: {method}")
        method.error = max(method.error, float(error))

    @staticmethod
    def _note_error_near_zero(method: Method, found: Estimate, taken: np.ndarray, traced: bool) -> None:
        near_zero = taken & (found.size > abs(found.value))
        errors = found.error[near_zero] * found.size[near_zero]
        worst = errors[errors > method.error * abs(found.value[near_zero])].max(initial=0.0)
        if traced and worst and not method.error_near_zero:
            notice(
                f"For some designs a measure is all but 0. It may then have no right digit, and be off by {worst:.0e}."
            )
        method.error_near_zero = max(method.error_near_zero, float(worst))

    def _floor(self, key: Any) -> float:
        if key is LOAD or isinstance(key, Combination) or key in (MTTF, RELIABILITY, UNRELIABILITY):
            return 0.0
        vectors = [vector for term, vector in self.rewards[key] if type(term) is not Symbol]
        if len(vectors) != 1 or (vectors[0] >= 0).all() or (vectors[0] <= 0).all():
            return 0.0
        return SIGNED_FLOOR * float(np.median(np.abs(vectors[0][:100])))

    def _inaccurate(self, key: Any) -> AccuracyError:
        what = f"'{key}'" if isinstance(key, str) and " " not in key else "a measure"
        names = " and ".join(f"'{name}'" for name in self._routes.general)
        return AccuracyError(
            f"With the general times of {names}, {what} cannot be had to {WORST_ERROR:g}. Ask for other measures or "
            "another time, or give the clocks phase-type times, such as Erlang ones, which are solved exactly."
        )


def _firsts(ladders: list[Ladder]) -> np.ndarray:
    """The first rung of each, for one design."""
    return np.array([[ladder.first] for ladder in ladders], float)
