"""Lets `min`, `max` and the `math` module work on symbols.

Python gives a class no way to answer `math.exp(x)`, and turns `min(x, y)` into a branch. So while a model is traced,
those names in the user's modules mean stand-ins. On plain numbers a stand-in calls the original, so nothing else that
runs meanwhile can tell the difference.
"""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from types import ModuleType
from typing import Any

import numpy as np

from optq.tracing.symbol import Number, Symbol, elementwise, holds

_REPLACING = threading.RLock()
_ABSENT = object()


@contextmanager
def standing_in(namespaces: Sequence[dict[str, Any]]) -> Iterator[None]:
    """Replaces the names in each of `namespaces`, which are the globals of modules, and then puts them back."""
    replaced: list[tuple[dict[str, Any], str, Any]] = []
    with _REPLACING:
        try:
            for namespace in namespaces:
                for name, stand_in in _stand_ins_for(namespace).items():
                    replaced.append((namespace, name, namespace.get(name, _ABSENT)))
                    namespace[name] = stand_in
            yield
        finally:
            for namespace, name, original in replaced:
                if original is _ABSENT:
                    namespace.pop(name, None)
                else:
                    namespace[name] = original


def _stand_ins_for(namespace: dict[str, Any]) -> dict[str, Any]:
    found = {name: _BY_IDENTITY[id(value)] for name, value in list(namespace.items()) if id(value) in _BY_IDENTITY}
    for builtin in (min, max):
        if builtin.__name__ not in namespace:
            found[builtin.__name__] = _BY_IDENTITY[id(builtin)]
    return found


def _extreme(builtin: Callable[..., Any], ufunc: np.ufunc) -> Callable[..., Any]:
    def stand_in(*arguments: Any, **options: Any) -> Any:
        if options or not arguments:
            return builtin(*arguments, **options)
        items = arguments if len(arguments) > 1 else list(arguments[0])
        if Symbol in map(type, items):
            return reduce(ufunc, items)
        return builtin(items)

    return stand_in


def _real_function(original: Callable[..., float], traced: Callable[..., Number]) -> Callable[..., Any]:
    def stand_in(*arguments: Any) -> Any:
        if Symbol not in map(type, arguments):
            return original(*arguments)
        result = traced(*arguments)
        holds(abs(result) < math.inf)  # where `math` would raise, the design is run on floats, and does
        return result

    return stand_in


def _special(name: str) -> Callable[..., Number]:
    def traced(x: Number) -> Number:
        from scipy import special

        return elementwise(getattr(special, name), x)

    return traced


def _log(x: Number, base: Number = None) -> Number:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _sum(items: Any) -> Number:
    items = list(items)
    return sum(items) if Symbol in map(type, items) else math.fsum(items)


def _test(original: Callable[[Any], bool], traced: Callable[[Symbol], Number]) -> Callable[[Any], bool]:
    return lambda x: bool(traced(x)) if type(x) is Symbol else original(x)


_SAME_IN_NUMPY = "exp expm1 log1p sqrt log2 log10 exp2 cbrt sin cos tan sinh cosh tanh".split()  # noqa: SIM905
_REAL_FUNCTIONS: dict[str, Callable[..., Number]] = {
    **{name: getattr(np, name) for name in _SAME_IN_NUMPY},
    "log": _log,
    "pow": np.power,
    "fabs": np.absolute,
    "atan": np.arctan,
    "hypot": lambda *sides: np.sqrt(sum(side * side for side in sides)),
    "erf": _special("erf"),
    "erfc": _special("erfc"),
    "gamma": _special("gamma"),
    "lgamma": _special("gammaln"),
}
_MATH: dict[str, Callable[..., Any]] = {
    **{name: _real_function(getattr(math, name), traced) for name, traced in _REAL_FUNCTIONS.items()},
    "fsum": _sum,
    "isfinite": _test(math.isfinite, lambda x: abs(x) < math.inf),
    "isinf": _test(math.isinf, lambda x: abs(x) == math.inf),
    "isnan": _test(math.isnan, lambda x: 1 - (abs(x) <= math.inf)),
}
_MATH_MODULE = ModuleType("math")
vars(_MATH_MODULE).update(vars(math) | _MATH)
_BY_IDENTITY: dict[int, Any] = {
    id(math): _MATH_MODULE,
    id(min): _extreme(min, np.minimum),
    id(max): _extreme(max, np.maximum),
    **{id(getattr(math, name)): stand_in for name, stand_in in _MATH.items()},
}
