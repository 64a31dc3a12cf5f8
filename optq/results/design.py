"""One design, solved."""

import dataclasses
from typing import Any

import numpy as np

from optq.errors import InputError
from optq.results.goal import Goal
from optq.results.inputs import defaults_in_words
from optq.table import Presented, Table, aligned


@dataclasses.dataclass(frozen=True, repr=False)
class Design(Presented):
    """`constraints` holds each one's slack, which is negative where it is violated.

    `terms` are as the study wrote them. `cost` is what is minimized: their total, or for a profit its negative.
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

    def notes(self) -> list[str]:
        said = [self.method] if self.method else []
        return said + defaults_in_words(self.defaults)

    def tables(self) -> list[Table]:
        slacks = [[name, slack, slack >= 0] for name, slack in self.constraints.items()]
        tables = [
            Table("Design", ["variable", "value"], [list(item) for item in self.variables.items()]),
            self.term_table(),
            Table("Constraints", ["constraint", "slack", "met"], slacks, 3),
        ]
        return [table for table in tables if table.rows] or [self.measure_table()]

    def term_table(self) -> Table:
        """The terms of the cost, with their shares. A profit's terms have both signs, and so get no shares."""
        noun, total = str(self.goal), self.goal.signed(self.cost)
        parts = [*self.terms.items(), ("total", total)] if self.terms else []
        formats = {noun: aligned(max((abs(term) for _, term in parts), default=0)), "%": ".1f"}
        if self.goal is Goal.PROFIT:
            return Table("Profit by term", ["term", noun], [list(part) for part in parts], formats=formats)
        rows = [[name, term, 100 * term / total if total else None] for name, term in parts]
        return Table("Cost by term", ["term", noun, "%"], rows, formats=formats)

    def measure_table(self) -> Table:
        return Table("Measures", ["measure", "value"], [list(item) for item in self.measures.items()], 8)
