"""Takes a state apart, and puts it together again. A state may nest tuples, NamedTuples and dataclasses."""

import dataclasses
import enum
from collections.abc import Iterator
from typing import Any, NamedTuple

Path = tuple[int, ...]  # a position at each depth of nesting; empty for a state that is a single value
_SIMPLE = frozenset({int, str, bool, float, type(None)})


class Part(NamedTuple):
    """One of the plain values in a state, with the name that a user would call it by."""

    path: Path
    name: str
    value: Any


def parts(state: Any) -> list[Part]:
    """The plain values in a state, in order. A value without a name of its own is "part 1", "part 2.1" and so on."""
    return list(_parts(state, (), "the state"))


def part_at(state: Any, path: Path) -> Any:
    for position in path:
        state = state[position] if isinstance(state, tuple) else _items(state)[position]
    return state


def with_part(state: Any, path: Path, value: Any) -> Any:
    """A state of the same type, with one value replaced."""
    if not path:
        return value
    items = _items(state)
    items[path[0]] = value if len(path) == 1 else with_part(items[path[0]], path[1:], value)
    if type(state) is tuple:
        return tuple(items)
    if isinstance(state, tuple):
        return tuple.__new__(type(state), items)
    return dataclasses.replace(state, **dict(zip(_names(state), items)))


def _parts(value: Any, path: Path, name: str) -> Iterator[Part]:
    if not (isinstance(value, tuple) or dataclasses.is_dataclass(value)):
        yield Part(path, name, value)
        return
    names = _names(value)
    for position, item in enumerate(_items(value)):
        if names:
            item_name = names[position]
        elif path:
            item_name = f"{name}.{position + 1}"
        else:
            item_name = f"part {position + 1}"
        yield from _parts(item, (*path, position), item_name)


def _names(whole: Any) -> list[str]:
    if isinstance(whole, tuple):
        return list(getattr(whole, "_fields", ()))
    return [field.name for field in dataclasses.fields(whole) if field.init]


def _items(whole: Any) -> list[Any]:
    if isinstance(whole, tuple):
        return list(whole)
    return [getattr(whole, name) for name in _names(whole)]


def is_flat(state: Any) -> bool:
    """Whether no part of a state can have a lookalike, so that its own type settles the question."""
    if isinstance(state, tuple):
        return _SIMPLE.issuperset(map(type, state)) or all(map(_is_simple, state))
    return type(state) in _SIMPLE or not dataclasses.is_dataclass(state) or all(map(_is_simple, _items(state)))


def are_lookalikes(first: Any, second: Any) -> bool:
    """Whether two equal states are meant to differ. A plain tuple or int may stand for a NamedTuple or an IntEnum."""
    if first is second or type(first) in _SIMPLE:
        return False
    if type(first) is not type(second) and _is_named(first) and _is_named(second):
        return True
    if isinstance(first, tuple) or dataclasses.is_dataclass(first):
        return any(map(are_lookalikes, _items(first), _items(second)))
    return False


def type_names(state: Any) -> str:
    """The names of the NamedTuples and enums in a state, which tell it from its lookalikes."""
    if type(state) in _SIMPLE:
        return ""
    own = type(state).__qualname__ if _is_named(state) else ""
    if isinstance(state, tuple) or dataclasses.is_dataclass(state):
        return f"{own}({','.join(map(type_names, _items(state)))})"
    return own


def _is_named(value: Any) -> bool:
    return isinstance(value, enum.Enum) or (isinstance(value, tuple) and type(value) is not tuple)


def _is_simple(value: Any) -> bool:
    if type(value) in _SIMPLE:
        return True
    if type(value) is tuple:
        return is_flat(value)
    if isinstance(value, enum.Enum):
        return not isinstance(value, int | str)  # an IntEnum equals another of the same number
    return not (isinstance(value, tuple) or dataclasses.is_dataclass(value))
