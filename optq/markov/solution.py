"""Reads a Markov model, has its solution planned, and gives its answers as measures."""

from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

from optq.answer import Answer
from optq.errors import InputError, shown
from optq.markov.methods import WithSimulation, solver_for
from optq.markov.process.reading import ToldApart, read
from optq.markov.protocols import (
    DISTRIBUTION,
    MTTF,
    RELIABILITY,
    STEADY,
    UNRELIABILITY,
    InSlot,
    Question,
    is_about_failure,
)
from optq.markov.reductions.clocks.expansion import without_ages
from optq.markov.solvers.finite import RECENT_QUESTIONS
from optq.markov.states.explore import Lookalikes
from optq.markov.states.parts import are_lookalikes
from optq.measures import Measures
from optq.model import instability, sampling_of
from optq.propagation import Sources
from optq.tracing.cancellation import Combination, Linear, Named, as_mean, with_complement
from optq.tracing.symbol import Number, Symbol
from optq.waits import WAITS, Wait


class Solution:
    """`process` is the model as it is read, and `solver` answers for it. `sources` has its answers so far."""

    def __init__(self, model: Any) -> None:
        self._can_fail = model.defines("is_up")
        self.sources = Sources()
        self._by_question = lru_cache(RECENT_QUESTIONS)(lambda question: self.solver.answers(question))
        self.process = read(model)
        try:
            self.solver = solver_for(self.process, sampling_of(model))
        except Lookalikes:  # only exploring shows these, and keeping them apart slows every state
            self.process = read(model, has_lookalikes=True)
            self.solver = solver_for(self.process, sampling_of(model))

    @property
    def has_clocks(self) -> bool:
        return self.process.reading.has_clocks

    @property
    def is_simulated(self) -> bool:
        """Whether nothing else will be tried."""
        return isinstance(self.solver, WithSimulation) and self.solver.is_chosen

    def means(self, question: Question = STEADY) -> Measures:
        """The mean of each reward, and the measures of failure."""
        rewards, answer = self.solver.rewards, partial(self._answer, question)
        names = list(rewards.names)
        if self._can_fail:
            lifetime = MTTF if question.is_steady else RELIABILITY
            if lifetime in names:
                raise InputError(f"rewards() names '{lifetime}', which is_up() gives already. Rename the reward.")
            names += ["availability", lifetime] if question.slot is None else ["availability"]

        def complement(key: Any) -> Number:
            value = self.sources.value_of(answer(key))
            means.complements.append(answer(key))
            return value

        def mean_of(combination: Combination) -> Number | None:
            return complement(combination) if rewards.keeps_its_sign(combination) else None

        def compute(key: Any) -> Number:
            """Each mean knows its reward, so that `1 - availability` is solved as a mean of its own."""
            value = self.sources.value_of(answer(key))
            if self._is_wait(key) or question.slot is not None:
                return value
            if not is_about_failure(key, rewards):
                return as_mean(value, Linear(mean_of, Named(key)))
            return with_complement(value, lambda: complement(UNRELIABILITY)) if key == RELIABILITY else value

        waits = WAITS if self.process.reading.has_waiting_line and question.is_steady else ()
        means = Measures(names, compute, [*rewards.families, *waits], answer)
        means.may_be_approximate = self.has_clocks or self.is_simulated
        return means

    def distribution(self, question: Question = STEADY) -> Answer:
        """Its value has the chance of each of the user's states."""
        answer = self._answer(question, DISTRIBUTION)
        chances: dict[Any, float] = {}
        first_seen: dict[Any, Any] = {}
        for inner, chance in answer.required().items():
            state = self.process.users_state(without_ages(inner))
            if isinstance(self.process, ToldApart) and are_lookalikes(state, first_seen.setdefault(state, state)):
                raise InputError(
                    f"One dict cannot hold both {shown(first_seen[state])} and {shown(state)}, which Python takes for "
                    "equal. Use one type of state, or ask for their chances as rewards."
                )
            chances[state] = chances.get(state, 0.0) + chance
        return replace(answer, value=chances)

    def _is_wait(self, key: Any) -> bool:
        return self.process.reading.has_waiting_line and isinstance(key, tuple) and key[0] in WAITS

    def _answer(self, question: Question, key: Any) -> Answer:
        if self._is_wait(key):
            if self.process.in_steps:
                raise InputError(
                    "Waits need continuous time: in one step an arrival and a departure may hide each other. Derive "
                    "the model from optq.MarkovModel, or find the mean wait by Little's law."
                )
            key = Wait(*key)
            question = replace(question, of_wait=key.argument) if type(key.argument) is Symbol else question
        elif isinstance(key, Wait):  # a numbered reward that has the name of one
            key = tuple(key)
        if question.slot is not None:
            key = InSlot(key, question.slot, len(self.process.reading.cycle.starts))
            question = replace(question, slot=None)
        if (question, key) in self.sources.answers:
            return self.sources.answers[question, key]
        stability = self.solver.stability() if question.needs_stability(key) else None
        if stability and type(stability.load) is not Symbol and (unstable := instability(stability)):
            return Answer.failed(unstable)
        answer = self._by_question(question)(key)
        if key is not DISTRIBUTION:
            self.process.reading.batches.warn_if_rare(key, answer.value)
            self.sources.answers[question, key] = answer
        return answer
