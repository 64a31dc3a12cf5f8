"""Gathers a design's inputs and measures in each slot of its schedule, for the table and the figure."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from optq.errors import OptqError
from optq.problem.formula import Node
from optq.problem.functions import BY_SLOT, OF_LISTS
from optq.problem.scope import STEADY, Scope, When
from optq.records.numbers import SECONDS
from optq.records.times import Profile
from optq.results.by_slot import BySlot
from optq.tracing.symbol import is_number

MOST_MEASURES = 3


def by_slot(scope: Scope) -> BySlot:
    """`scope` has been assessed. The measures are those that its formulas take by slot, or else in the long run."""
    if not (scope.scheduled and scope.needs_steady_state):
        return {}
    definition, slots = scope.definition, scope.scheduled.slots
    values = {name: [own[name] for own in scope.scheduled.by_slot] for name in definition.scheduled}
    inputs = {name: list(map(_plain, column)) for name, column in values.items() if all(map(is_number, column))}
    variables = definition.sections["variables"].keys()
    found = BySlot(
        starts=list(slots.starts),
        period=slots.period,
        inputs=inputs,
        chosen=[name for name in inputs if variables & definition.names_behind([name])],
        measures=dict(_measures(scope, len(slots.starts))),
        targets={},
        missed=[],
    )
    for name, bound, is_upper in _targets(scope):
        if name in found["measures"]:
            found["targets"][name] = bound
            numbers = enumerate(found["measures"][name])
            missed = {slot for slot, number in numbers if (number > bound if is_upper else number < bound)}
            found["missed"] = sorted(missed.union(found["missed"]))
    given = (value for section in ("constants", "parameters") for value in definition.sections[section].values())
    if unit := next((value.unit for value in given if isinstance(value, Profile)), None):
        found["unit_hours"] = SECONDS[unit] / SECONDS["hours"]
    return found


def _plain(number: Any) -> float:
    return number if type(number) is int else float(number)


def _measures(scope: Scope, slots: int) -> Iterator[tuple[str, list[float]]]:
    asked = [(key, when) for key, when in scope.asked.values() if when.is_steady]
    keys = [key for key, when in asked if when.slot is not None] or [key for key, _ in asked]
    for key in list(dict.fromkeys(keys))[:MOST_MEASURES]:
        with suppress(OptqError):  # a table is no reason to refuse a design
            yield STEADY.label(key), [float(scope.view(When(slot=slot))[key]) for slot in range(slots)]


def _targets(scope: Scope) -> Iterator[tuple[str, float, bool]]:
    """The constraints that bound one measure in every slot: its name, the bound, and whether that is an upper one."""
    for constraint in scope.definition.constraints:
        smaller, larger = constraint.smaller.root, constraint.larger.root
        for one, other, worst in ((smaller, larger, "max"), (larger, smaller, "min")):
            measure = _only_argument(_only_argument(one, worst) or one, BY_SLOT)
            if measure and measure.kind in ("name", "call") and measure.value not in OF_LISTS:
                with suppress(OptqError):  # the bound is a list
                    key: Any = (measure.value, *map(scope.evaluate, measure.operands))
                    asked = [own for own, _ in scope.asked.values() if own == (key if key[1:] else key[0])]
                    if asked:
                        yield STEADY.label(asked[0]), float(scope.evaluate(other)), worst == "max"


def _only_argument(node: Node, function: str) -> Node | None:
    is_call = node.kind == "call" and node.value == function and len(node.operands) == 1
    return node.operands[0] if is_call else None
