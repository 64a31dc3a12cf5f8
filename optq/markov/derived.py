"""The measures that a model's `derived` computes from its means, with the errors that they inherit."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from optq.answer import Answer, Kind
from optq.errors import AccuracyError, InputError, OptqError, shown, user_code
from optq.measures import Key, Measures
from optq.tracing.symbol import Number, Symbol

DERIVED = "derived() of the model, from its other measures"


def with_derived(model: Any, means: Measures, steady: Callable[[], Measures]) -> Measures:
    """`steady` gives the steady state, for the mttf. That belongs to no time, and so is on offer at all of them."""
    if not model.defines("derived"):
        return means
    sources: dict[Key, Measures] = {}  # of each measure that `derived` has read
    refusals: list[AccuracyError] = []

    def given(key: Key) -> Number:
        source = means if key in means else steady()
        try:
            value = source[key]
        except AccuracyError as refusal:
            if not means.may_be_approximate:
                raise
            refusals.append(refusal)  # an approximation that misses one measure should not take the others with it
            return np.nan
        sources[key] = source
        return value

    own = _derived(model, means, given)

    def checked(key: Key) -> Number:
        if refusals and np.isnan(own[key]):
            raise refusals[0]
        return own[key]

    @cache
    def answer(key: Key) -> Answer:
        value = own[key]
        if refusals and np.isnan(value):
            return Answer.failed(refusals[0])
        read = {name: source.answer(name) for name, source in sources.items()}
        method = next((found.method for found in read.values() if found.method), "")
        derived = Answer(value, steps=(DERIVED,), method=method)
        for name, found in read.items():
            if found.kind is not Kind.EXACT:
                change = _change(model, means, given, name, found, key, value)
                if change != 0:
                    derived = replace(derived, error=derived.error + change, kind=found.kind, method=found.method)
        return derived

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


def _change(
    model: Any, means: Measures, given: Callable[[Key], Number], moved: Key, mean: Answer, key: Key, value: Number
) -> float:
    """How far a derived measure moves when one mean moves either way by its error. In a trace it is unknown: NaN."""
    if Symbol in (type(value), type(mean.value)):
        return np.nan if type(value) is Symbol else 0.0

    def with_shift(shift: float) -> float:
        return _derived(model, means, lambda name: given(name) + shift if name == moved else given(name))[key]

    size, sign = abs(mean.value), -1.0 if mean.value < 0 else 1.0
    inward = min(mean.error, size)
    outward = min(mean.error, 1 - size) if size <= 1 else mean.error  # so that a chance stays one
    unmoved = with_shift(0.0)
    changes = [abs(with_shift(sign * shift) - unmoved) for shift in (-inward, outward)]
    return float(max((change for change in changes if not np.isnan(change)), default=0.0))
