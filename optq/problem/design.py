"""One design, solved."""

import dataclasses
from typing import Any

from optq.table import Table


@dataclasses.dataclass(frozen=True, repr=False)
class Design:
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
            Table("Constraints", ["constraint", "slack", "met"], [[n, s, s >= 0] for n, s in self.constraints.items()], 3),
        ]
        return [table for table in tables if table.rows]

    def measure_table(self) -> Table:
        return Table("Measures", ["measure", "value"], [list(item) for item in self.measures.items()], 8)

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self.tables() or [self.measure_table()]))

    def _repr_html_(self) -> str:
        return "".join(table._repr_html_() for table in [*self.tables(), self.measure_table()])
