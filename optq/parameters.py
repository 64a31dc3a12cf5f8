"""Reads values against type annotations: the one check behind model parameters, times and optimizer options."""

import dataclasses
import enum
import math
import numbers
import types
import typing
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, Union, get_args, get_origin

import numpy as np

from optq.errors import InputError, Mistakes, shown, suggest, user_code
from optq.tracing.symbol import Symbol, holds
from optq.values import TINY, Count, NonNegative, Positive, Probability, Range, Rate, plain_word, read_number, read_word

__all__ = [
    "HUGE", "TINY", "WHOLE_WITHIN", "Checked", "Count", "Field", "Kind", "NonNegative", "Positive", "Probability",
    "Range", "Rate", "annotations_of", "plain_word", "read_arguments", "read_fields", "read_number", "read_word",
    "require_names",
]  # fmt: skip

HUGE = 1e308
WHOLE_WITHIN = 1e-9  # a count may come from a formula, and so be off by rounding


class Kind(NamedTuple):
    """An annotation, taken apart."""

    base: Any  # float, int, bool, str, tuple, list, Literal, Union, a class, or Any
    details: tuple[Any, ...] = ()  # the items' annotations, or the words allowed
    range: Range | None = None
    optional: bool = False
    as_given: bool = False  # nothing was promised about its type, so an int stays an int and an array an array

    @classmethod
    def of(cls, hint: Any) -> "Kind":
        origin, details = get_origin(hint), get_args(hint)
        if origin is Annotated:
            limit = next((detail for detail in details if isinstance(detail, Range)), None)
            return cls.of(details[0])._replace(range=limit)
        if origin in (Union, types.UnionType):
            return cls._of_union(details)
        base = origin or hint
        if hasattr(base, "__value__"):  # an alias made by a `type` statement
            return cls.of(base.__value__)
        if base is Sequence:
            return cls(tuple, details, as_given=True)
        if base in (set, frozenset):
            return cls(tuple, details)
        return cls(base, details)

    @classmethod
    def _of_union(cls, options: tuple[Any, ...]) -> "Kind":
        others = tuple(option for option in options if option is not type(None))
        if len(others) == 1:
            kind = cls.of(others[0])
        elif set(others) == {int, float}:
            kind = cls(float, as_given=True)
        else:
            kind = cls(Union, others)
        return kind._replace(optional=len(others) < len(options))

    @classmethod
    def like(cls, default: Any) -> "Kind":
        """For what has no annotation. It is taken for a number unless its default is something else."""
        if default is dataclasses.MISSING or type(default) in (int, float):
            return cls(float, as_given=True)
        return cls(np.ndarray if isinstance(default, np.ndarray) else Any)

    @property
    def is_word(self) -> bool:
        if self.base is Literal:
            return all(isinstance(word, str) for word in self.details)
        return self.base in (str, bool) or isinstance(self.base, enum.EnumType)

    @property
    def is_real(self) -> bool:
        """Whether all the numbers in it are promised to be reals, as those of a time are."""
        if self.base in (tuple, list):
            return all(self.item(position).is_real for position in range(len(self.details) or 1))
        return (self.base is float and not self.as_given) or hasattr(self.base, "sample")

    @property
    def is_list(self) -> bool:
        return self.base in (tuple, list, np.ndarray)

    @property
    def is_untyped(self) -> bool:
        """Whether the annotation leaves it open if a number in this is a count or a real."""
        if self.base in (tuple, list):
            return any(self.item(position).is_untyped for position in range(len(self.details) or 1))
        return self.base in (Any, Union, dict, Mapping, np.ndarray) or (self.base is float and self.as_given)

    @property
    def is_table(self) -> bool:
        """Whether it is a plain dataclass, which may be written as a table of its fields."""
        return isinstance(self.base, type) and dataclasses.is_dataclass(self.base) and not hasattr(self.base, "read")

    def keys(self) -> "dict[str, Field]":
        return _fields_of(self.base)

    def item(self, position: int) -> "Kind":
        """The kind of one item of a list."""
        if self.base is np.ndarray:
            return Kind(float, as_given=True)
        if len(self.details) == 1 or Ellipsis in self.details:
            return Kind.of(self.details[0])
        return Kind.of(self.details[position] if position < len(self.details) else Any)

    def read(self, value: Any) -> Any:
        """The value as the annotation promises it, or else an InputError that says what is wrong."""
        if value is None and self.optional:
            return None
        if self.base is Union:
            return self._fitting(value).read(value)
        if self.base in (float, int):
            return self._number(value)
        if self.base is np.ndarray:
            return np.array(value) if isinstance(value, tuple | list) else value
        if self.base in (tuple, list):
            items = self._list(value)
            return value if self.as_given and isinstance(value, np.ndarray) else items
        if self.base is Literal:
            return read_word(value, {str(word): word for word in self.details})
        if isinstance(self.base, enum.EnumType):
            return self._member(value)
        if self.base is bool:
            return read_word(value, {"true": True, "false": False})
        if self.base is str and not isinstance(value, str):
            raise InputError(f"is {shown(value)}, but must be a word in quotes.")
        if self.is_table:
            return self._table(value)
        return self.base.read(value) if hasattr(self.base, "read") else value

    def _table(self, value: Any) -> Any:
        if not isinstance(value, Mapping):
            if isinstance(value, numbers.Number | str):
                raise InputError(f"is {shown(value)}, but must be a table with the keys {', '.join(self.keys())}.")
            return value
        require_names(value, self.keys(), "key")
        return self.base(**read_fields(value, self.keys()))

    def _fitting(self, value: Any) -> "Kind":
        """The option of a union that a value looks like."""
        options = [Kind.of(option) for option in self.details]
        return next((option for option in options if option._looks_like(value)), options[0])

    def _looks_like(self, value: Any) -> bool:
        if self.base in (int, float):
            return isinstance(value, numbers.Real | Symbol) and not isinstance(value, bool)
        if self.is_list:
            return isinstance(value, tuple | list | np.ndarray)
        if self.is_word:
            return isinstance(value, str | bool | enum.Enum)
        return not isinstance(value, numbers.Real | Symbol | tuple | list | str)

    def _member(self, value: Any) -> enum.Enum:
        if isinstance(value, self.base):
            return value
        by_name: dict[str, Any] = dict(self.base.__members__)
        by_value = {str(member.value): member for member in by_name.values()}
        return read_word(value, by_value | by_name)

    def _number(self, value: Any) -> Any:
        if self.as_given and not isinstance(value, Symbol | float) and not self.range:
            return value
        if type(value) is not Symbol:
            value = read_number(value)
        elif self.base is int:
            value.graph.refuse("takes a count from a real variable")
        allowed = self.range or Range(-HUGE, HUGE)
        if not holds((value >= max(allowed.low, -HUGE)) * (value <= min(allowed.high, HUGE))):
            raise InputError(f"is {shown(value)}, but {allowed.rule()}.")
        if self.base is float:
            return value
        if abs(value - round(value)) > WHOLE_WITHIN:
            raise InputError(
                f"is {shown(value)}, but must be a whole number. A variable that sets it needs integer = true."
            )
        return round(value)

    def _list(self, value: Any) -> Any:
        if not isinstance(value, tuple | list | set | frozenset | range | np.ndarray):
            raise InputError(f"is {shown(value)}, but must be a list, in [square brackets].")
        if self.range and not self.range.low <= len(value) <= self.range.high:
            raise InputError(f"has {len(value):,} items, but {self.range.rule()}.")
        mistakes, items = Mistakes(), []
        for position, item in enumerate(value):
            with mistakes.at(str(position + 1)):
                items.append(self.item(position).read(item))
        mistakes.raise_any()
        return self.base(items)


@dataclasses.dataclass(frozen=True)
class Field:
    """One argument of a class."""

    kind: Kind
    default: Any = dataclasses.MISSING


class Checked:
    """A base for dataclasses that read their fields against the annotations when they are made."""

    _declared_fields: ClassVar[dict[str, Field]]

    def __init_subclass__(cls) -> None:
        # A subclass with checks of its own need not remember to call this one's.
        if own := cls.__dict__.get("__post_init__"):

            def both(self: Checked, *extra: Any) -> None:
                Checked.__post_init__(self)
                own(self, *extra)

            cls.__post_init__ = both  # type: ignore[method-assign]

    def __post_init__(self, *_: Any) -> None:
        for name, value in read_fields(self._given_values(), self.declared_fields()).items():
            object.__setattr__(self, name, value)

    def _given_values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.declared_fields()}

    @classmethod
    def fields(cls) -> dict[str, Field]:
        """The arguments that the class takes, by name."""
        return cls.declared_fields()

    @classmethod
    def declared_fields(cls) -> dict[str, Field]:
        """The fields of the dataclass."""
        if "_declared_fields" not in cls.__dict__:
            cls._declared_fields = _fields_of(cls)
        return cls._declared_fields

    @classmethod
    def build(cls, values: Mapping[str, Any], noun: str = "parameter") -> Self:
        """Like calling the class, but with a remedy for each name that is unknown or missing."""
        require_names(values, cls.fields(), noun)
        with user_code(cls.__name__):
            return cls(**values)


def _fields_of(kind: Any) -> dict[str, Field]:
    hints = annotations_of(kind)
    declared: Any = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    return {field.name: Field(Kind.of(hints[field.name]), _default_of(field)) for field in declared if field.init}


def annotations_of(owner: Any) -> dict[str, Any]:
    with user_code(f"Reading the annotations of {owner.__qualname__}"):
        return typing.get_type_hints(owner, include_extras=True)


def _default_of(field: dataclasses.Field[Any]) -> Any:
    return field.default_factory() if callable(field.default_factory) else field.default


def require_names(values: Mapping[str, Any], fields: Mapping[str, Field], noun: str) -> None:
    """Raises if a name is unknown or missing, and then tells of the wrong values too."""
    mistakes = Mistakes()
    for name in values:
        if name not in fields:
            mistakes.add(name, f"there is no such {noun}. {suggest(name, fields)}")
    for name, field in fields.items():
        if name not in values and field.default is dataclasses.MISSING:
            mistakes.add(name, "is missing, and has no default. Give it a value.")
    if mistakes:
        with mistakes.at():
            read_fields({name: value for name, value in values.items() if name in fields}, fields)
        mistakes.raise_any()


def read_fields(values: Mapping[str, Any], fields: Mapping[str, Field]) -> dict[str, Any]:
    """Reads each value against its field, and reports all that are wrong.

    A default of None is always allowed, and so is infinity for a plain float, as in `capacity = math.inf`.
    """
    mistakes, read = Mistakes(), {}
    for name, value in values.items():
        try:
            field = fields[name]
            unset = value is None and field.default is None
            unlimited = type(value) is float and value == math.inf and field.kind.base is float and not field.kind.range
            read[name] = value if unset or unlimited else field.kind.read(value)
        except InputError as error:
            mistakes += error.under(name).mistakes
    mistakes.raise_any()
    return read


def read_arguments(**arguments: tuple[Any, Any]) -> list[Any]:
    """Reads each `name=(value, annotation)`, and reports all that are wrong."""
    mistakes, values = Mistakes(), []
    for name, (value, hint) in arguments.items():
        with mistakes.at(name):
            values.append(Kind.of(hint).read(value))
    mistakes.raise_any()
    return values
