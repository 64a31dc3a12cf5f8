"""The sections of a study file. What stands inside each is checked by the code that uses it."""

import dataclasses
from typing import Any, TypeVar

from optq.errors import Mistakes, shown, suggest

Section = dict[str, Any]
_A_SECTION = (dict, "a [section] of names and values")
_EXPECTED: dict[Any, tuple[type, str]] = {
    Section: _A_SECTION,
    Section | None: _A_SECTION,
    str: (str, "text in quotes"),
    bool: (bool, "true or false"),
    Any: (object, "anything"),
}


def _section() -> Any:
    return dataclasses.field(default_factory=dict)


@dataclasses.dataclass(frozen=True)
class StudyFile:
    title: str = ""
    description: str = ""
    model: str = ""
    method: Any = None
    precision: Any = None
    constants: Section = _section()
    parameters: Section = _section()
    variables: Section = _section()
    cost: Section = _section()
    profit: Section = _section()
    constraints: Section = _section()
    compare: Section | None = None
    scenarios: Section = _section()
    sweeps: Section = _section()
    tradeoff: Section | None = None
    uncertainty: Section | None = None
    labels: Section = _section()


@dataclasses.dataclass(frozen=True)
class SweepSection:
    title: str = ""
    vary: Section = _section()
    show: Any = None
    optimize: bool = False
    set: Section = _section()


Schema = TypeVar("Schema", StudyFile, SweepSection)


def validated(schema: type[Schema], data: Section, mistakes: Mistakes, prefix: str = "") -> Schema:
    """The valid part of `data`. Whatever is invalid is added to `mistakes`."""
    annotations = {field.name: field.type for field in dataclasses.fields(schema)}
    right: dict[str, Any] = {}
    for key, value in data.items():
        if key not in annotations:
            mistakes.add(prefix + key, f"there is no such key or section here. {suggest(key, annotations)}")
            continue
        kind, in_words = _EXPECTED[annotations[key]]
        if isinstance(value, kind):
            right[key] = value
        else:
            mistakes.add(prefix + key, f"is {shown(value)}, but must be {in_words}.")
    return schema(**right)
