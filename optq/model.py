"""A model turns parameters into measures. This is what every kind of model has in common."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache, cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from optq import constructors
from optq.answer import Answer
from optq.errors import (
    InputError,
    OptqError,
    shown,
    user_code,
    without_notices,
)
from optq.measures import Key, Measures, UnknownMeasure
from optq.parameters import Checked, Field, annotations_of, read_fields, require_names
from optq.propagation import Sources
from optq.sampling import AUTOMATIC, Sampling
from optq.solved import measure_names, numbers_of, on_times
from optq.stability import ALL_BUT_INFINITE, FULL_LOAD, Stability, instability
from optq.tracing.symbol import Number

__all__ = [
    "ALL_BUT_INFINITE", "FULL_LOAD", "Key", "Measures", "Model", "Stability", "Times", "UnknownMeasure",
    "from_function", "load_of", "on_times", "parameters_of", "require_stable", "view",
]  # fmt: skip

Times = float | Sequence[float] | np.ndarray | None
OWN_FORMULAS = "the model's own formulas"


class NoStates(InputError, AttributeError):
    """A closed form was asked for what only a Markov model has."""


class _OnlyInMarkovModels:
    """Says why a method is missing. A method that raised would be taken for the default of a parameter of that name."""

    def __get__(self, model: object, kind: type) -> Any:
        raise NoStates(f"{kind.__name__} has no states, and so no distribution. Write it as an optq.MarkovModel.")


class Model(Checked):
    """The base of models. A subclass defines `measures`, and its parameters are the arguments of its constructor.

    Derive from it for a closed form, and from `MarkovModel` for states and transitions. A subclass may also define
    `stability`, `measures_at` and `measures_over` for transient measures, and `simulate` for `optq.verify`.

    Example:
        >>> from dataclasses import dataclass
        >>> @dataclass
        ... class MM1(optq.Model):
        ...     arrival_rate: optq.Rate = 4
        ...     service_rate: optq.Positive = 5
        ...     def stability(self):
        ...         return optq.Stability(self.arrival_rate / self.service_rate, "the utilisation")
        ...     def measures(self):
        ...         return {"mean_system": self.arrival_rate / (self.service_rate - self.arrival_rate)}
        >>> MM1(service_rate=6).solve()
        {'mean_system': 2.0}
    """

    __slots__ = ("_given", "_kept")  # slots, so that vars(model) has only what the user put there
    _given: tuple[tuple[Any, ...], dict[str, Any]]
    _kept: dict[str, Any]
    _fields: ClassVar[dict[str, Field]]
    _overridden: ClassVar[dict[str, Any]] = {}
    distribution = _OnlyInMarkovModels()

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

    def solve(self, *, at: Times = None, over: Times = None, measures: Iterable[str] | None = None) -> dict[str, Any]:
        """Computes the measures, by default in the steady state, and returns them as a dict by name.

        The dict also has `errors`, with the estimated absolute error of each measure. It is 0 for an exact one.

        Args:
            at: A time, for the transient measures then. A list of times gives an array for each measure.
            over: A length of time, or a list of them, for the averages from time 0 until then.
            measures: The names of the measures to compute. By default all.

        Example:
            >>> from optq.models.spares_feedback import SparesFeedback
            >>> SparesFeedback().solve(at=0, measures=["availability"])
            {'availability': 1.0}
        """
        names = measure_names(measures)
        if at is None and over is None:
            require_stable(self)
        return on_times(
            lambda at, over: numbers_of(partial(view, self, at, over), names, partial(sources_of, self)), at, over
        )

    # The rest makes a model again, with other parameters.

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        """Notes the arguments as given, since the constructor may fill in or convert what it stores."""
        cls.fields()
        if cls.__init__ is object.__init__ and (arguments or keywords):
            raise InputError(f"{cls.__name__} takes no parameters. Declare them as the fields of a dataclass.")
        model = super().__new__(cls)
        object.__setattr__(model, "_given", constructors.own_copy((arguments, keywords)))
        object.__setattr__(model, "_kept", {})  # what has been worked out for it
        return model

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return constructors.own_copy(self._given)

    def __getstate__(self) -> dict[str, Any]:
        return _attributes(self)

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        for name, value in attributes.items():
            object.__setattr__(self, name, value)

    def _given_values(self) -> dict[str, Any]:
        values = super()._given_values()
        if self._overridden and not constructors.has_own_constructor(type(self)):
            passed = _arguments_passed(self)
            values |= {name: value for name, value in self._overridden.items() if name not in passed}
        return values

    @classmethod
    def fields(cls) -> dict[str, Field]:
        if "_fields" not in cls.__dict__:
            constructors.require_decorator(cls)
            cls._overridden = constructors.overridden_defaults(cls)
            cls._fields = constructors.constructor_fields(cls)
        return cls._fields

    @classmethod
    def build(cls, values: Mapping[str, Any], noun: str = "parameter") -> Self:
        """A model from parameters by name. Any of `constructors.class_attributes` may be among them."""
        fields = cls.fields()
        values = constructors.own_copy(dict(values))
        settable = constructors.class_attributes(cls) if values.keys() - fields.keys() else {}
        require_names(values, fields | settable, noun)
        arguments = {name: value for name, value in values.items() if name in fields}
        attributes = read_fields({name: value for name, value in values.items() if name not in fields}, settable)
        if constructors.has_own_constructor(cls):
            arguments = read_fields(arguments, fields)
        with user_code(cls.__name__):
            model = cls.__new__(cls, **arguments)
            Model.__setstate__(model, attributes)  # first, since the constructor may read them
            cls.__init__(model, **arguments)
        return model


def _attributes(model: Model) -> dict[str, Any]:
    declared = {name: getattr(model, name) for name in model.declared_fields() if hasattr(model, name)}
    return declared | vars(model)


def _arguments_passed(model: Model) -> dict[str, Any]:
    arguments, keywords = model.__getnewargs_ex__()
    if not arguments:
        return keywords
    names = inspect.getfullargspec(type(model).__init__).args[1:]
    return dict(zip(names, arguments)) | keywords


def parameters_of(model: Model) -> dict[str, Any]:
    """What `build` needs to make this model again: its arguments as given, and whatever was changed on it since."""
    kind, fields = type(model), model.fields()
    passed = _arguments_passed(model)
    arguments, keywords = model.__getnewargs_ex__()
    if passed.keys() - fields.keys() or len(arguments) + len(keywords) > len(passed):
        raise InputError(f"{kind.__name__} takes *arguments or **keywords. Name each parameter in its __init__.")
    values = read_fields({name: passed.get(name, field.default) for name, field in fields.items()}, fields)
    with user_code(kind.__name__):
        as_made = kind(*arguments, **keywords)
    changed = _differences(model, as_made)
    if not changed:
        return values
    settable = constructors.class_attributes(kind)
    in_use = constructors.in_use(changed, kind, vars(as_made))
    unread = [name for name in changed if not (name in in_use or name in fields or hasattr(kind, name))]
    changed = _without_bookkeeping([name for name in changed if name not in unread], as_made)
    for name in changed:
        is_attribute = name in settable and name not in vars(as_made)
        if name in fields or is_attribute:
            values[name] = getattr(model, name)
    # The constructor may convert what it is given, so only making the model again shows that nothing is lost.
    remade = kind.build(values)
    lost = [name for name in _differences(model, remade) if name in changed]
    if not lost and unread and constructors.solve_differently(model, remade):
        lost = unread
    if lost:
        remedy = "Give it to the constructor" if lost[0] in fields else "Make it an argument of the constructor"
        raise InputError(
            f"'{lost[0]}' was changed on this {kind.__name__} after it was made, and other designs would lose the "
            f"change. {remedy}."
        )
    return values


def _differences(model: Model, other: Model) -> list[str]:
    """The attributes and parameters of a model that the other does not share."""
    kind = type(model)
    names = dict.fromkeys([*(name for name in model.fields() if hasattr(model, name)), *vars(model)])
    return [
        name
        for name in names
        if not isinstance(getattr(kind, name, None), cached_property)
        and not constructors.are_equal(getattr(model, name), getattr(other, name, dataclasses.MISSING), (model, other))
    ]


def _without_bookkeeping(names: list[str], as_made: Model) -> list[str]:
    """Leaves out what the model changes by itself, such as caches and counters."""
    kind = type(as_made)
    # A parameter that is a table may be a cache. Any other is as the user set it.
    users = {name for name in kind.fields() if not isinstance(getattr(as_made, name, None), dict | list | set)}
    if users.issuperset(names):
        return names
    arguments, keywords = as_made.__getnewargs_ex__()
    with user_code(kind.__name__):
        twin = kind(*arguments, **keywords)
    # Numbers that differ each time that it is made, such as random ones, would make each design another model.
    random = [name for name in _differences(twin, as_made) if constructors.is_data(getattr(twin, name))]
    with suppress(OptqError), without_notices():
        twin.solve()
    its_own = set(_differences(twin, as_made)).difference(random, users)
    return [name for name in names if name not in its_own]


def set_sampling(model: Model, sampling: Sampling) -> None:
    """Says whether this model may be simulated, and how."""
    model._kept["sampling"] = sampling
    model._kept.pop("solution", None)


def sampling_of(model: Model) -> Sampling:
    return model._kept.get("sampling", AUTOMATIC)


def sources_of(model: Model) -> Sources:
    """The answers that optq's solvers gave to a model, from which its own code may compute others."""
    return model._kept["solution"].sources if "solution" in model._kept else Sources()


@contextmanager
def as_it_is(model: Model) -> Iterator[None]:
    """Within this, the model is taken not to change, so its states are explored only once."""
    kept = model._kept
    was_so = kept.get("as it is", False)
    kept["as it is"] = True
    try:
        yield
    finally:
        kept["as it is"] = was_so


def view(model: Model, at: Number = None, over: Number = None) -> Measures:
    """The measures of a model in the steady state, at a time or over a period."""
    with user_code(type(model).__name__), as_it_is(model):
        if at is not None:
            found = model.measures_at(at)
        elif over is not None:
            found = model.measures_over(over)
        else:
            found = model.measures()
    if not isinstance(found, Mapping):
        raise InputError(f"{type(model).__name__} gave {shown(found)}. It must give a dict of measures by name.")
    if isinstance(found, Measures):
        return found

    def answer(key: Key) -> Answer:
        return sources_of(model).inherited(measures[key], lambda: view(model, at, over)[key], OWN_FORMULAS)

    measures = Measures.of(found, cache(answer))
    measures.may_be_approximate = any(given.is_approximate for given in sources_of(model).answers.values())
    return measures


def load_of(model: Model) -> Stability:
    """A model that cannot be unstable has a load of 0."""
    with user_code(f"{type(model).__name__}.stability"), as_it_is(model):
        return Stability(*(model.stability() or (0.0, "")))


def require_stable(model: Model) -> None:
    if error := instability(load_of(model)):
        raise error


def from_function(
    function: Callable[..., Mapping[str, float]], base: type[Model] = Model, supplied: Sequence[str] = ()
) -> type[Model]:
    """The model whose parameters are a plain function's arguments. Another `base` calls it, and gives it `supplied`."""
    with user_code(f"Reading the arguments of {function!r}"):
        fields = constructors.arguments_of(function, annotations_of(function) if inspect.isroutine(function) else {})
    fields = {name: field for name, field in fields.items() if name not in supplied}

    def measures(self: Model) -> Mapping[str, float]:
        return function(**{name: getattr(self, name) for name in fields})

    def declared(field: Field) -> Any:
        if field.default is dataclasses.MISSING:
            return dataclasses.field()
        return dataclasses.field(default_factory=lambda: field.default)  # a factory allows a list or an array

    return dataclasses.make_dataclass(
        getattr(function, "__name__", "function").strip("<>"),
        [(name, Any, declared(field)) for name, field in fields.items()],
        bases=(base,),
        namespace={
            "__doc__": function.__doc__,
            "measures": measures if base is Model else base.measures,
            "made_from": staticmethod(function),
            "_fields": fields,
            "_declared_fields": fields,
        },
        frozen=True,
        kw_only=True,
    )
