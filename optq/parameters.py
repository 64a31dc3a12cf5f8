"""Reads values against type annotations: the one check behind model parameters, times and optimizer options."""

import dataclasses
import enum
import math
import numbers
import types
import typing
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self, Union, get_args, get_origin

import numpy as np

from optq import limits
from optq.errors import InputError, Mistakes, shown, suggest, user_code
from optq.tracing.symbol import Symbol, Untraceable, holds


class Range(NamedTuple):
    low: float = -math.inf
    high: float = math.inf
    noun: str = "it"

    def rule(self) -> str:
        low = "above 0" if self.low == TINY else f"at least {self.low:,.10g}"
        return f"{self.noun} must be {low}" + (f" and at most {self.high:,.10g}" if self.high < math.inf else "")


TINY = 1e-300
Rate = Annotated[float, Range(0, noun="a rate")]
Positive = Annotated[float, Range(TINY)]
NonNegative = Annotated[float, Range(0)]
Probability = Annotated[float, Range(0, 1, "a probability")]
Count = Annotated[int, Range(0, limits.STATES, "a count")]


class Kind(NamedTuple):
    """An annotation, taken apart."""

    base: Any  # float, int, bool, str, tuple, list, Literal, a class, or Any
    details: tuple[Any, ...] = ()  # the items' annotations, or the words allowed
    range: Range | None = None
    optional: bool = False

    @classmethod
    def of(cls, hint: Any) -> "Kind":
        origin, details = get_origin(hint), get_args(hint)
        if origin is Annotated:
            return cls.of(details[0])._replace(range=next((x for x in details if isinstance(x, Range)), None))
        if origin in (Union, types.UnionType):
            others = [option for option in details if option is not type(None)]
            if len(others) > 1 and set(others) != {int, float}:
                return cls(Union, tuple(others), optional=len(others) < len(details))
            return cls.of(others[0] if len(others) == 1 else float)._replace(optional=len(others) < len(details))
        if (origin or hint) in (tuple, list, Sequence, set, frozenset):
            return cls(list if (origin or hint) is list else tuple, details)
        return cls(origin or hint, details)

    @property
    def is_word(self) -> bool:
        words = self.base is Literal and all(isinstance(word, str) for word in self.details)
        return words or self.base in (str, bool) or isinstance(self.base, enum.EnumType)

    def item(self, position: int) -> "Kind":
        uniform = len(self.details) == 1 or Ellipsis in self.details
        return Kind.of(self.details[0] if uniform else self.details[position] if position < len(self.details) else Any)

    def read(self, value: Any) -> Any:
        if value is None and self.optional:
            return None
        if self.base is Union:
            fitting = (
                k
                for k in map(Kind.of, self.details)
                if (k.base in (tuple, list)) == isinstance(value, tuple | list)
                and k.is_word == isinstance(value, str | bool)
            )
            return next(fitting, Kind.of(self.details[0])).read(value)
        if self.base in (float, int):
            return self._number(value)
        if self.base in (tuple, list):
            return self._list(value)
        if self.base is Literal:
            return read_word(value, {str(word): word for word in self.details})
        if isinstance(self.base, enum.EnumType):
            members: dict[str, Any] = dict(self.base.__members__)
            return (
                value
                if isinstance(value, self.base)
                else read_word(value, {str(m.value): m for m in members.values()} | members)
            )
        if self.base is bool:
            return read_word(value, {"true": True, "false": False})
        if self.base is str and not isinstance(value, str):
            raise InputError(f"is {shown(value)}, but must be a word in quotes.")
        return self.base.read(value) if hasattr(self.base, "read") else value

    def _number(self, value: Any) -> Any:
        if type(value) is not Symbol:
            value = read_number(value)
        elif self.base is int:
            raise Untraceable("takes a count from a real variable")
        low, high, _ = self.range or Range()
        if not holds((value >= max(low, -1e308)) * (value <= min(high, 1e308))):
            raise InputError(f"is {shown(value)}, but {(self.range or Range(-1e308, 1e308)).rule()}.")
        if self.base is float:
            return value
        if abs(value - round(value)) > 1e-9:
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


def read_number(value: Any) -> float:
    """A finite number, given as a number or as text."""
    try:
        if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
            raise ValueError
        number = float(value.replace("−", "-") if isinstance(value, str) else value)
    except OverflowError:
        number = math.inf
    except ValueError:
        comma = " Write a decimal point, and no thousands separator." * (isinstance(value, str) and "," in value)
        raise InputError(f"is {shown(value)}, but must be a number.{comma}") from None
    if not math.isfinite(number):
        raise InputError(f"is {number}, but must be a finite number.")
    return number


def plain_word(word: Any) -> str:
    return "_".join(str(word).lower().replace("-", " ").replace("_", " ").split())


def read_word(value: Any, words: Mapping[str, Any]) -> Any:
    """The meaning of a word, whatever its case, spaces or hyphens."""
    for word, meaning in words.items():
        if value == word or (str(value) not in words and plain_word(word) == plain_word(value)) or str(value) == word:
            return meaning
    raise InputError(f"{shown(value)} is not known. {suggest(value, words)}")


@dataclasses.dataclass(frozen=True)
class Field:
    kind: Kind
    default: Any = dataclasses.MISSING


class Checked:
    """A base for dataclasses that read their fields against the annotations when they are made."""

    _fields: dict[str, Field]

    def __init_subclass__(cls) -> None:
        if own := cls.__dict__.get("__post_init__"):

            def both(self: Checked, *extra: Any) -> None:
                Checked.__post_init__(self)
                own(self, *extra)

            cls.__post_init__ = both  # type: ignore[method-assign]

    def __post_init__(self) -> None:
        for name, value in self._read({name: getattr(self, name) for name in self.fields()}).items():
            object.__setattr__(self, name, value)

    @classmethod
    def fields(cls) -> dict[str, Field]:
        if "_fields" not in cls.__dict__:
            with user_code(f"Reading the annotations of {cls.__name__}"):
                hints = typing.get_type_hints(cls, include_extras=True)
            declared: Any = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
            for name in hints.keys() - {"_fields", *(field.name for field in declared)}:
                if typing.ClassVar not in (hints[name], get_origin(hints[name])):
                    raise InputError(f"{cls.__name__} declares '{name}'. Put @dataclass(frozen=True) above the class.")
            cls._fields = {
                f.name: Field(Kind.of(hints[f.name]), f.default_factory() if callable(f.default_factory) else f.default)
                for f in declared
                if f.init
            }
        return cls._fields

    @classmethod
    def build(cls, values: Mapping[str, Any], noun: str = "parameter") -> Self:
        """Like calling the class, but with a remedy for each name that is unknown or missing."""
        fields, mistakes = cls.fields(), Mistakes()
        for name in values:
            if name not in fields:
                mistakes.add(name, f"there is no such {noun}. {suggest(name, fields)}")
        for name, field in fields.items():
            if name not in values and field.default is dataclasses.MISSING:
                mistakes.add(name, "is missing, and has no default. Give it a value.")
        if mistakes:
            with mistakes.at():
                cls._read({name: value for name, value in values.items() if name in fields})
            mistakes.raise_any()
        with user_code(cls.__name__):
            return cls(**values)

    @classmethod
    def _read(cls, values: Mapping[str, Any]) -> dict[str, Any]:
        fields, mistakes, read = cls.fields(), Mistakes(), {}
        for name, value in values.items():
            try:
                read[name] = value if value is None is fields[name].default else fields[name].kind.read(value)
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
