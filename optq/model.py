"""A model turns parameters into measures. This is what every kind of model has in common."""

import dataclasses
import inspect
import numbers
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from optq import limits
from optq.errors import InputError, UnstableError, at_key, shown, suggest, user_code
from optq.parameters import Checked, Kind, NonNegative
from optq.tracing.symbol import Number, Symbol

# A measure's name, or (name, n) for one of a numbered family such as p_failed(3).
Key = str | tuple[str, int]
Times = float | Sequence[float] | np.ndarray | None


class Stability(NamedTuple):
    """The queue is stable when `load` < 1. `condition` says in words what the load is."""

    load: Number
    condition: str


class Measures(Mapping[str, Number]):
    """Measures by name, each computed when it is first asked for. `families` are the numbered ones."""

    def __init__(self, names: Iterable[str], compute: Callable[[Any], Number], families: Iterable[str] = ()) -> None:
        self.names, self.families = dict.fromkeys(names), set(families)
        self._compute = compute
        self._known: dict[Key, Number] = {}

    @classmethod
    def of(cls, values: Mapping[Any, Any]) -> "Measures":
        """From numbers, or from functions that compute them. A key `(name,)` gives a family, as a function of n."""

        def compute(key: Key) -> Number:
            if isinstance(key, tuple):
                return values[key[:1]](key[1])
            return values[key]() if callable(values[key]) else values[key]

        return cls((k for k in values if isinstance(k, str)), compute, (k[0] for k in values if isinstance(k, tuple)))

    def __or__(self, other: "Measures") -> "Measures":
        return Measures(
            self.names | other.names, lambda key: (other if key in other else self)[key], self.families | other.families
        )

    def __contains__(self, key: object) -> bool:
        return key[0] in self.families if isinstance(key, tuple) else key in self.names

    def __getitem__(self, key: Key) -> Number:
        if key not in self._known:
            if key not in self:
                name = key if isinstance(key, str) else key[0]
                raise UnknownMeasure(f"'{name}' is not a measure here. {suggest(name, [*self, *self.families])}")
            value = self._compute(key)
            if not isinstance(value, Symbol | numbers.Real | np.bool_):
                raise InputError(f"The measure '{key}' is {shown(value)}, but must be a number.")
            # NumPy's floats divide by zero as the kernels do.
            self._known[key] = value if type(value) is Symbol else np.float64(value)
        return self._known[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


class UnknownMeasure(InputError, KeyError):
    """Also a KeyError, so that `measures.get(name)` works."""


class Model(Checked):
    """The base of models. A subclass is a frozen dataclass of its parameters that defines `measures`."""

    def measures(self) -> Mapping[Any, Any]:
        """The steady-state measures. A value may be a function without arguments, which runs only if it is needed."""
        raise InputError(f"{type(self).__name__} must define measures(), or derive from optq.MarkovModel.")

    def measures_at(self, time: Number) -> Mapping[Any, Any]:
        raise InputError(f"{type(self).__name__} has no measures at a time. Ask for its steady state.")

    def measures_over(self, period: Number) -> Mapping[Any, Any]:
        raise InputError(f"{type(self).__name__} has no averages over a period. Ask for its steady state.")

    def stability(self) -> Stability | None:
        """The condition for a steady state, if the model can lack one."""
        return None

    def simulate(self, rng: np.random.Generator, events: int) -> Mapping[str, tuple[float, float]]:
        """For `verify`: one replication of about so many events, with each measure as (a total, what it is per)."""
        raise InputError(f"{type(self).__name__} cannot be simulated. Give it a method simulate(rng, events).")

    def solve(
        self,
        *,
        at: Times = None,
        over: Times = None,
        measures: Iterable[str] | None = None,
    ) -> dict[str, Any]:
        """The measures in the steady state, `at` a time, or averaged `over` a period that starts at 0.

        A list of times gives an array for each measure. `measures` names the ones to compute; the default is all.
        """
        names = self._names(measures)
        return on_times(lambda at, over: self._numbers(view(self, at, over), names), at, over)

    @staticmethod
    def _names(measures: Iterable[str] | None) -> list[str] | None:
        return [measures] if isinstance(measures, str) else None if measures is None else list(measures)

    def _numbers(self, found: Measures, names: list[str] | None) -> dict[str, float]:
        require_stable(self)
        return {name: float(found[name]) for name in (found if names is None else names)}


def view(model: Model, at: Number = None, over: Number = None) -> Measures:
    """The measures of a model in the steady state, at a time or over a period."""
    with user_code(type(model).__name__):
        found = (
            model.measures_at(at) if at is not None else model.measures() if over is None else model.measures_over(over)
        )
    if not isinstance(found, Mapping):
        raise InputError(f"{type(model).__name__} gave {shown(found)}. It must give a dict of measures by name.")
    return found if isinstance(found, Measures) else Measures.of(found)


def require_stable(model: Model) -> None:
    with user_code(f"{type(model).__name__}.stability"):
        load, condition = model.stability() or (0.0, "")
    if not load < 1:
        missed = f"{load:.6g} ({load - 1:.1%} over)" if load < 1e6 else "all but infinite"
        raise UnstableError(
            f"The design is unstable: the queue grows without bound. It needs {condition} to be below 1, and that is "
            f"{missed}. Raise a service, repair or retrial rate, or lower the demand.",
            float(load) - 1,
        )


def on_times(solve: Callable[[Any, Any], dict[Any, float]], at: Any, over: Any) -> dict[Any, Any]:
    """`solve(at, over)` with the times checked. Over a list of times, each value becomes an array."""
    if at is not None and over is not None:
        raise InputError("Give `at` or `over`, not both.")
    name, times = ("at", at) if over is None else ("over", over)

    def one(time: Any) -> dict[Any, float]:
        with at_key(name):
            time = Kind.of(NonNegative | None).read(time)
        with np.errstate(all="ignore"):
            return solve(time, None) if over is None else solve(None, time)

    if np.ndim(times) == 0:
        return one(times)
    if not 0 < len(times) <= limits.GRID_POINTS:
        raise InputError(f"has {len(times):,} times. Give from 1 to {limits.GRID_POINTS:,}.", name)
    rows = [one(time) for time in times]
    return {key: np.array([row.get(key, 0.0) for row in rows]) for key in max(rows, key=len)}


def from_function(function: Callable[..., Mapping[str, float]]) -> type[Model]:
    """The model whose parameters are a plain function's arguments. One without an annotation is a real."""
    with user_code(f"Reading the arguments of {function!r}"):
        hints = typing.get_type_hints(function, include_extras=True) if inspect.isroutine(function) else {}
        arguments = [
            a
            for a in inspect.signature(function).parameters.values()
            if a.kind not in (a.VAR_KEYWORD, a.VAR_POSITIONAL)
        ]
    fields = []
    for argument in arguments:
        given = argument.default is not argument.empty
        real = not given or type(argument.default) in (int, float)
        default = dataclasses.field(default_factory=lambda d=argument.default: d) if given else dataclasses.field()  # type: ignore[misc]
        fields.append((argument.name, hints.get(argument.name, float if real else Any), default))

    def measures(self: Model) -> Mapping[str, float]:
        return function(**{argument.name: getattr(self, argument.name) for argument in arguments})

    name = getattr(function, "__name__", "function").strip("<>")
    namespace = {"measures": measures, "__doc__": function.__doc__}
    return dataclasses.make_dataclass(name, fields, bases=(Model,), namespace=namespace, frozen=True, kw_only=True)
