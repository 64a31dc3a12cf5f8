"""Shows that a queue's levels repeat, by running the model's code on all high levels at once.

The solver finds out by trying some levels. A proof cannot rest on that, so here the level is a polynomial in n, for
every n from some least value up. Code that runs through on it takes one path for all those levels.
"""

import math
import operator
from collections.abc import Callable
from itertools import islice, zip_longest
from typing import Any, NoReturn

from optq.markov.process.base import Process
from optq.markov.process.reading import as_pairs
from optq.markov.reductions.unbounded.levels import MAX_MOVES, Levels
from optq.markov.reductions.unbounded.qbd import POWERS
from optq.markov.states.parts import part_at, parts
from optq.proof.formulas import Unprovable
from optq.tracing.introspection import frames
from optq.tracing.symbol import Number, Symbol, Untraceable


class Irregular(BaseException):
    """The code treats some high levels unlike others. It is no Exception, so that the model cannot swallow it."""


def _comparison(compare: Callable[[Any, Any], bool]) -> Callable[["SymbolicLevel", Any], Any]:
    def method(self: "SymbolicLevel", other: Any) -> Any:
        if isinstance(other, float) and math.isinf(other):
            return compare(0, other)
        difference = self.__sub__(other)
        if not isinstance(difference, SymbolicLevel):
            return difference if difference is NotImplemented else compare(difference, 0)
        *lower, leading = difference.coefficients
        if Symbol in map(type, difference.coefficients) or any(leading * other < 0 for other in lower):
            raise Irregular  # the difference may change its sign
        if compare(lower[0], 0) != compare(leading, 0):
            raise Irregular  # the least level is an exception
        return bool(compare(leading, 0))

    return method


class SymbolicLevel:
    """Σ coefficients[k]·uᵏ, for every whole u ≥ 0. It is never a constant, which is given as a plain number."""

    __array_ufunc__ = None  # so that a NumPy number leaves its arithmetic to this class

    def __init__(self, *coefficients: Number) -> None:
        self.coefficients = coefficients

    def __add__(self, other: Any) -> Any:
        if not _is_number(other):
            return NotImplemented
        return _polynomial([a + b for a, b in zip_longest(self.coefficients, _coefficients(other), fillvalue=0)])

    def __mul__(self, other: Any) -> Any:
        if not _is_number(other):
            return NotImplemented
        factor = _coefficients(other)
        product: list[Number] = [0] * (len(self.coefficients) + len(factor) - 1)
        for i, a in enumerate(self.coefficients):
            for j, b in enumerate(factor):
                product[i + j] = product[i + j] + a * b
        return _polynomial(product)

    def __sub__(self, other: Any) -> Any:
        return self + -1 * other if _is_number(other) else NotImplemented

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __neg__(self) -> Any:
        return self * -1

    def __abs__(self) -> Any:
        return self if self >= 0 else -self

    def __truediv__(self, other: Any) -> Any:
        return self * (1 / other)

    def __pow__(self, exponent: int) -> Any:
        return math.prod([self] * range(POWERS).index(exponent))

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __hash__(self) -> int:
        """A key such as ("p", n) may be stored. A look-up would miss the one level that matches, so it is refused."""
        if not frames.is_storing_a_key(frames.caller()):
            raise Irregular
        return 0

    __radd__, __rmul__ = __add__, __mul__
    __lt__, __le__, __gt__ = _comparison(operator.lt), _comparison(operator.le), _comparison(operator.gt)
    __ge__, __eq__, __ne__ = _comparison(operator.ge), _comparison(operator.eq), _comparison(operator.ne)

    def _refuse(self, *_: Any) -> NoReturn:
        raise Irregular

    __str__ = __format__ = __index__ = __int__ = __float__ = __mod__ = __floordiv__ = _refuse


def _is_number(value: Any) -> bool:
    return isinstance(value, SymbolicLevel | Symbol) or hasattr(value, "__float__")


def _coefficients(value: Any) -> tuple[Number, ...]:
    return value.coefficients if isinstance(value, SymbolicLevel) else (value,)


def _polynomial(coefficients: list[Number]) -> Any:
    while len(coefficients) > 1 and type(coefficients[-1]) is not Symbol and coefficients[-1] == 0:
        coefficients.pop()
    return SymbolicLevel(*coefficients) if len(coefficients) > 1 else coefficients[0]


def require_repeating(levels: Levels, least: int) -> None:
    """Raises unless every level from `least` up has the same moves, and rewards that are low polynomials.

    It runs the model as the user wrote it. What optq wraps around that, as for clocks, treats all levels alike.
    """
    model = process = levels.reader.model
    while isinstance(model, Process):
        model = model.wrapped
    level: Any = SymbolicLevel(least, 1)
    try:
        for phase in levels.phases:
            _run(model, process.users_state(levels.state(phase, level)), level)
    except (Irregular, Untraceable, Exception):
        raise Unprovable(
            f"optq cannot show that all levels from {least:,} up behave alike, since the model does more with its "
            "level than add to it, multiply it and compare it with smaller numbers"
        ) from None


def _run(model: Any, state: Any, level: SymbolicLevel) -> None:
    [path] = [part.path for part in parts(state) if part.value is level]
    moves = list(islice(as_pairs(model.transitions(state)), MAX_MOVES))
    if len(moves) == MAX_MOVES:  # such as a batch without a largest size
        raise Irregular
    for target, rate in moves:
        if type(rate) in (int, float) and rate == 0:
            continue
        of_rate = vars(rate).values() if hasattr(rate, "is_timed") else [rate]
        others = [part.value for part in parts(target) if part.path != path]
        if any(isinstance(value, SymbolicLevel) for value in (*of_rate, *others, part_at(target, path) - level)):
            raise Irregular
    bool(model.is_up(state))
    if any(len(_coefficients(value)) > POWERS for value in model.rewards(state).values()):
        raise Irregular
