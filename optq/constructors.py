"""Finds the parameters of a model however its class is written: as a dataclass, with an `__init__`, or with neither."""

import ast
import dataclasses
import enum
import functools
import inspect
import typing
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from optq.errors import InputError, OptqError, without_notices
from optq.parameters import Checked, Field, Kind, annotations_of
from optq.tracing.introspection.functions import class_body, is_written_by_dataclass, parts_of
from optq.tracing.introspection.surroundings import Surroundings

CALLED_BY_OPTQ = (
    "start", "transitions", "rewards", "is_up", "level", "derived", "measures", "measures_at", "measures_over",
    "stability", "simulate",
)  # fmt: skip
READS_ANY_NAME = {"getattr", "vars", "__dict__", "attrgetter", "eval"}


def arguments_of(function: Callable[..., Any], hints: Mapping[str, Any]) -> dict[str, Field]:
    """The named arguments of a function. One without an annotation is read by its default."""
    fields = {}
    for argument in inspect.signature(function).parameters.values():
        if argument.kind in (argument.VAR_KEYWORD, argument.VAR_POSITIONAL):
            continue
        default = dataclasses.MISSING if argument.default is argument.empty else argument.default
        hint = hints.get(argument.name)
        if isinstance(hint, dataclasses.InitVar):
            hint = hint.type
        fields[argument.name] = Field(Kind.like(default) if hint is None else Kind.of(hint), default)
    return fields


def constructor_fields(kind: type[Checked]) -> dict[str, Field]:
    """The arguments of a class's constructor, and of those above it to which it hands on `**keywords`."""
    hints = annotations_of(kind)
    fields: dict[str, Field] = {}
    for owner in kind.__mro__[:-1]:
        if "__init__" not in vars(owner):
            continue
        constructor = vars(owner)["__init__"]
        generated = is_written_by_dataclass(constructor)
        own = arguments_of(constructor, hints if generated else hints | annotations_of(constructor))
        del own[next(iter(own))]  # self
        if generated:
            own |= {name: field for name, field in kind.declared_fields().items() if name in own}
            own |= {name: Field(own[name].kind, value) for name, value in overridden_defaults(kind).items()}
        fields = fields | {name: field for name, field in own.items() if name not in fields}
        if not inspect.getfullargspec(constructor).varkw:
            break
    return fields


def has_own_constructor(kind: type[Any]) -> bool:
    return kind.__init__ is not object.__init__ and not is_written_by_dataclass(kind.__init__)


def require_decorator(kind: type[Checked]) -> None:
    """Raises for an annotated attribute that no constructor sets, as when `@dataclass` is forgotten."""
    if has_own_constructor(kind):
        return
    declared = getattr(kind, "__dataclass_fields__", {})
    for name, hint in annotations_of(kind).items():
        if name in ("_given", "_kept"):  # Model's own
            continue
        is_marker = typing.ClassVar in (hint, typing.get_origin(hint)) or hint is dataclasses.KW_ONLY
        if name not in declared and not is_marker:
            raise InputError(f"{kind.__name__} declares '{name}'. Put @dataclass(frozen=True) above the class.")


def overridden_defaults(kind: type[Checked]) -> dict[str, Any]:
    """The defaults that a subclass changes without its own `@dataclass` field, and which Python would ignore."""
    found = {}
    for name, field in getattr(kind, "__dataclass_fields__", {}).items():
        owner = next((base for base in kind.__mro__ if name in vars(base)), None)
        if owner is None or name not in kind.declared_fields():
            continue
        declares = "__dataclass_fields__" in vars(owner) and name in inspect.get_annotations(owner)
        value = vars(owner)[name]
        if not declares and is_data(value) and value is not field.default:
            found[name] = value
    return found


def class_attributes(kind: type[Checked]) -> dict[str, Field]:
    """The numbers, words and lists in a class's body that are no arguments of it, such as `service_rate = 5.0`."""
    values = {name: value for owner in reversed(kind.__mro__) for name, value in vars(owner).items()}
    return {
        name: Field(Kind.like(value), value)
        for name, value in values.items()
        if not name.startswith("_") and name not in kind.fields() and (value is None or is_data(value))
    }


def is_data(value: Any) -> bool:
    """Whether it is a number, a word, a time or a list of such, which can be compared and copied."""
    if isinstance(value, tuple | list):
        return all(map(is_data, value))
    return isinstance(value, int | float | str | enum.Enum | np.number | np.ndarray | Checked)


def own_copy(value: Any) -> Any:
    """With new lists, dicts, sets and arrays, so that a model which writes to its argument affects no other model."""
    if type(value) in (tuple, list):
        return type(value)(map(own_copy, value))
    if type(value) in (dict, defaultdict):
        copied = value.copy()
        copied.update((key, own_copy(item)) for key, item in value.items())
        return copied
    return value.copy() if type(value) in (set, np.ndarray) else value


def are_equal(first: Any, second: Any, owners: tuple[Any, Any] = (None, None)) -> bool:
    """Whether two values hold the same, at any depth. Functions and objects are compared by what is inside them.

    `owners` count as equal, since each value may refer back to its own.
    """
    compared = {(id(owners[0]), id(owners[1])): owners}  # the pairs are held, so that nothing else takes their ids
    waiting = [(first, second)]
    while waiting:
        one, other = waiting.pop()
        if one is other or (id(one), id(other)) in compared:
            continue
        compared[id(one), id(other)] = one, other
        ones, others = _contents(one), _contents(other)
        if ones is None or others is None:
            if not _are_equal_as_wholes(one, other):
                return False
        elif len(ones) != len(others):
            return False
        else:
            waiting += zip(ones, others)
    return True


def _contents(value: Any) -> list[Any] | None:
    """None for a value that has no parts, or that hides them."""
    if isinstance(value, type | enum.Enum | ModuleType):
        return None
    if isinstance(value, tuple | list | deque):
        return list(value)
    if isinstance(value, dict):
        return [dict, *value, *value.values()]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, FunctionType):
        return parts_of(value)
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if hasattr(value, "to_numpy"):
        return [value.to_numpy()]
    if dataclasses.is_dataclass(value):
        return [type(value), *(getattr(value, field.name, None) for field in dataclasses.fields(value))]
    return [type(value), vars(value)] if getattr(value, "__dict__", None) else None


def _are_equal_as_wholes(first: Any, second: Any) -> bool:
    try:
        return bool(np.array_equal(first, second) or np.array_equal(first, second, equal_nan=True))
    except (TypeError, ValueError):  # they are not numbers, or not of one shape
        return False


def in_use(names: Iterable[str], kind: type[Any], attributes: Mapping[str, Any]) -> list[str]:
    """Those of the names that a model's code can come to when it is solved. `attributes` are an instance's."""
    namespaces = [attributes, *map(vars, kind.__mro__)]
    reached: set[str] = set()
    found = set(CALLED_BY_OPTQ)
    while not found <= reached:
        reached |= found
        members = [held[name] for held in namespaces for name in reached if name in held]
        found = Surroundings(*members, passing_over=kind.__mro__).mentioned
    return [name for name in names if name in reached or reached & READS_ANY_NAME]


def solve_differently(one: Any, other: Any) -> bool:
    """Whether two models have different measures. This finds a use that `in_use` cannot see, as within a library."""

    def measures_of(model: Any) -> dict[str, Any] | None:
        with suppress(OptqError), without_notices():
            return model.solve()
        return None

    return not are_equal(measures_of(one), measures_of(other))


def computed_from(kind: type[Checked], name: str) -> list[str]:
    """The attributes that a class's body computes from this one, as in `load = arrivals / service_rate`."""
    if not any(other != name and field.default is not None for other, field in class_attributes(kind).items()):
        return []
    computed = [name]
    for owner in (base for base in kind.__mro__ if name in vars(base)):
        for statement in class_body(owner):
            is_assignment = isinstance(statement, ast.Assign | ast.AnnAssign)
            if is_assignment and set(_names(statement)).intersection(computed):
                computed += _names(statement, ast.Store)
    return [other for other in computed if other != name and is_data(getattr(kind, other, None))]


def _names(node: ast.AST, use: type[ast.expr_context] = ast.Load) -> list[str]:
    return [part.id for part in ast.walk(node) if isinstance(part, ast.Name) and isinstance(part.ctx, use)]
