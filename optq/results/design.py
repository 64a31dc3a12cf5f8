"""One design, solved."""

import dataclasses
from typing import Any

import numpy as np

from optq.errors import InputError
from optq.results.by_slot import BySlot, slot_table
from optq.results.goal import Goal
from optq.results.inputs import defaults_in_words
from optq.results.items import is_long, item_table
from optq.table import Presented, Table, aligned, within

SIMULATED_DIGITS = 4  # of a variable that was chosen on a simulation


def of_term(name: str) -> str:
    """Its key among the `intervals`."""
    return f"terms.{name}"


def of_constraint(name: str) -> str:
    """The key of its slack among the `intervals`."""
    return f"constraints.{name}"


@dataclasses.dataclass(frozen=True, repr=False)
class Design(Presented):
    """`constraints` holds each one's slack, which is negative where it is violated.

    `terms` are as the study wrote them. `cost` is what is minimized: their total, or for a profit its negative.
    `intervals` has (low, high) at 95% for whatever is simulated: "cost", each measure by its name, "terms.NAME" and
    "constraints.NAME".
    """

    variables: dict[str, Any]
    cost: float
    terms: dict[str, float]
    measures: dict[str, float]
    constraints: dict[str, float]
    feasible: bool
    goal: Goal = dataclasses.field(default=Goal.COST, kw_only=True)
    defaults: dict[str, Any] = dataclasses.field(default_factory=dict, kw_only=True)  # the parameters that nothing set
    method: str = dataclasses.field(default="", kw_only=True)  # how it was solved, where optq had a choice
    intervals: dict[str, tuple[float, float]] = dataclasses.field(default_factory=dict, kw_only=True)
    waits: dict[str, Any] = dataclasses.field(default_factory=dict, kw_only=True)  # the curves for their figures
    by_slot: BySlot = dataclasses.field(default_factory=BySlot, kw_only=True)

    @property
    def by_slot_today(self) -> BySlot:
        """That of today's design, if this one was compared with it."""
        return {}

    @property
    def profit(self) -> float:
        return 0.0 - self.cost

    @property
    def x(self) -> np.ndarray:
        """The variables' numbers in one array, in their order."""
        try:
            return np.hstack([[], *self.variables.values()]).astype(float)
        except (TypeError, ValueError):
            raise InputError("This design has a choice that is no number, and so no `x`. Use `variables`.") from None

    @property
    def total(self) -> float:
        """The cost or the profit as it is printed: a simulated one with its half-width."""
        ends = self.intervals.get("cost")
        return within(self.goal.signed(self.cost), ends and sorted(map(self.goal.signed, ends)))

    def notes(self) -> list[str]:
        said = [self.method] if self.method else []
        return said + defaults_in_words(self.defaults)

    def tables(self) -> list[Table]:
        slacks = [[name, *self.slack_and_verdict(name)] for name in self.constraints]
        tables = [
            Table("Design", ["variable", "value"], [list(item) for item in self.variables.items()]),
            *(item_table(name, value) for name, value in self.variables.items() if is_long(value)),
            self.term_table(),
            Table("Constraints", ["constraint", "slack", "met"], slacks, 3),
        ]
        shown = [table for table in tables if table.rows] or [self.measure_table()]
        return [*shown, slot_table(self.by_slot, self.by_slot_today)] if self.by_slot else shown

    def term_table(self) -> Table:
        """The terms of the cost, with their shares. A profit's terms have both signs, and so get no shares."""
        noun, total = str(self.goal), self.total
        terms = [(name, within(term, self.intervals.get(of_term(name)))) for name, term in self.terms.items()]
        parts = [*terms, ("total", total)] if terms else []
        formats = {
            noun: aligned(max((abs(term) for _, term in parts), default=0)),
            "%": ".1f",
        }
        if "cost" in self.intervals:  # beside it, more digits of an exact term say nothing
            formats |= {noun: f".{SIMULATED_DIGITS + 1}g", "%": ".0f"}
        if self.goal is Goal.PROFIT:
            return Table("Profit by term", ["term", noun], [list(part) for part in parts], formats=formats)
        rows = [[name, term, 100 * term / total if total else None] for name, term in parts]
        return Table("Cost by term", ["term", noun, "%"], rows, formats=formats)

    def measure_table(self) -> Table:
        intervals = {name: ends for name, ends in self.intervals.items() if name != "cost" or not self.terms}
        rows = [[name, within(value, intervals.get(name))] for name, value in self.measures.items()]
        return Table("Measures", ["measure", "simulated" if intervals.keys() & self.measures else "value"], rows, 8)

    def slack_and_verdict(self, name: str) -> tuple[float, Any]:
        slack, interval = self.constraints[name], self.intervals.get(of_constraint(name))
        is_in_doubt = interval is not None and interval[0] < 0 <= interval[1]
        return within(slack, interval), ("likely" if slack >= 0 else "unlikely") if is_in_doubt else slack >= 0
