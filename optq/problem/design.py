"""One design, solved."""

import dataclasses
from typing import Any

from optq.table import Presented, Table


@dataclasses.dataclass(frozen=True, repr=False)
class Design(Presented):
    """`constraints` holds each one's slack, which is negative where it is violated."""

    variables: dict[str, Any]
    cost: float
    terms: dict[str, float]
    measures: dict[str, float]
    constraints: dict[str, float]
    feasible: bool

    def tables(self) -> list[Table]:
        shares = [100 * term / self.cost if self.cost else None for term in self.terms.values()]
        terms = [[name, term, share and round(share, 1)] for (name, term), share in zip(self.terms.items(), shares)]
        tables = [
            Table("Design", ["variable", "value"], [list(item) for item in self.variables.items()]),
            Table("Cost by term", ["term", "cost", "%"], [*terms, ["total", self.cost, 100.0]] if terms else [], 9),
            Table(
                "Constraints", ["constraint", "slack", "met"], [[n, s, s >= 0] for n, s in self.constraints.items()], 3
            ),
        ]
        return [table for table in tables if table.rows] or [self.measure_table()]

    def measure_table(self) -> Table:
        return Table("Measures", ["measure", "value"], [list(item) for item in self.measures.items()], 8)
