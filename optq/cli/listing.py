"""The tables of `optq models` and `optq optimizers`."""

import dataclasses
import inspect
from typing import Any, Literal

from optq import catalogue
from optq.errors import OptqError
from optq.model import view
from optq.parameters import Checked, Field
from optq.table import Table, written
from optq.times.time import Time
from optq.waits import ARGUMENTS

NOUNS = {
    float: "a number",
    int: "a whole number",
    bool: "true or false",
    tuple: "a list",
    list: "a list",
    Time: "a time",
}


def summary(kind: Any) -> str:
    return " ".join((inspect.getdoc(kind) or "").split("\n\n")[0].split())


def overview(group: str) -> Table:
    rows = [[name, summary(catalogue.find(group, name))] for name in catalogue.entries(group)]
    return Table(group.capitalize(), ["name", "what it is"], rows)


def inputs(kind: Any, noun: str) -> Table:
    fields = kind.fields() if issubclass(kind, Checked) else {}
    rows = [[name, _default(field), _takes(field)] for name, field in fields.items()]
    return Table(f"{noun.capitalize()}s", [noun, "default", "takes"], rows)


def measures(kind: Any) -> str:
    """As they are at the defaults, or with the `_example` of a model that has required parameters."""
    steady, timed = _measure_names(kind, None), _measure_names(kind, 1.0)
    lists = {"Measures": steady, "At a time": timed}
    if steady and len(timed) > 1:
        lists = {"Measures": steady, "At a time, also": [name for name in timed if name not in steady]}
    return "\n".join(f"{title}: {', '.join(names)}." for title, names in lists.items() if names)


def _measure_names(kind: Any, time: float | None) -> list[str]:
    try:
        found = view(kind.build(getattr(kind, "_example", {})), time)
    except OptqError:
        return []
    return [*found, *(f"{family}({ARGUMENTS.get(family, 'n')})" for family in sorted(found.families))]


def _default(field: Field) -> str:
    return "required" if field.default is dataclasses.MISSING else written(field.default)


def _takes(field: Field) -> str:
    kind = field.kind
    if kind.base is Literal:
        return " or ".join(map(str, kind.details))
    if kind.range and kind.range.noun in ("a rate", "a probability", "a count"):
        return kind.range.noun
    return NOUNS.get(kind.base, "")
