"""The measures that a model's `derived` computes from its means."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from optq.answer import Answer
from optq.errors import AccuracyError, InputError, OptqError, shown, user_code
from optq.markov.protocols import Question
from optq.markov.solution import Solution
from optq.measures import Key, Measures
from optq.tracing.symbol import Number

DERIVED = "derived() of the model, from its other measures"


def with_derived(model: Any, solution: Solution, question: Question, means: Measures | None = None) -> Measures:
    """The means that answer a question, unless they are given, and what is derived from them."""
    means = solution.means(question) if means is None else means
    if not model.defines("derived"):
        return means
    steady = cache(solution.means)  # the mttf belongs to no time, and so is on offer at all of them
    refusals: list[AccuracyError] = []

    def given(key: Key) -> Number:
        try:
            return means[key] if key in means else steady()[key]
        except AccuracyError as refusal:
            if not means.may_be_approximate:
                raise
            refusals.append(refusal)  # an approximation that misses one measure should not take the others with it
            return np.nan

    own = _derived(model, means, given)

    def checked(key: Key) -> Number:
        if refusals and np.isnan(own[key]):
            raise refusals[0]
        return own[key]

    @cache
    def answer(key: Key) -> Answer:
        if refusals and np.isnan(own[key]):
            return Answer.failed(refusals[0])
        return solution.sources.inherited(own[key], lambda: with_derived(model, solution, question)[key], DERIVED)

    measures = means | Measures(own, checked, own.families, answer)
    measures.derived = set(own)
    return measures


def read_by_derived(model: Any, means: Measures) -> list[Key]:
    """A guess at the means that `derived` reads, so that one pass can solve them together with the others."""
    read: list[Key] = []

    def noting(key: Key) -> float:
        read.append(key)
        return np.float64(0.5)

    if model.defines("derived"):
        with suppress(OptqError), np.errstate(all="ignore"):
            _derived(model, means, noting)
    return [key for key in read if key in means]


def _derived(model: Any, means: Measures, given: Callable[[Key], Number]) -> Measures:
    lasting = ["mttf"] if model.defines("is_up") else []
    with user_code("derived()"):
        derived = model.derived(Measures([*means, *lasting], given, means.families))
    if not isinstance(derived, Mapping):
        raise InputError(f"derived() gave {shown(derived)}. Return a dict of numbers by name.")
    return Measures.of(derived)
