"""The Pareto front of cost against a measure."""

import dataclasses
import math
from typing import Any

from optq.results.goal import Goal
from optq.table import Presented, Table, cell, within


@dataclasses.dataclass(frozen=True, repr=False)
class Tradeoff(Presented):
    """The designs on the front, cheapest first. `dropped` names the constraints on the measure that were set aside."""

    measure: str
    values: list[float]
    costs: list[float]
    designs: list[dict[str, Any]]
    dropped: list[str]
    unreached: list[float]
    edge_cost: float | None = None  # what the cost tends to, if the cheapest designs are all but unstable
    by_state: list[str] = dataclasses.field(default_factory=list)  # the variables that follow a policy
    goal: Goal = dataclasses.field(default=Goal.COST, kw_only=True)
    # The lows and the highs at 95% of "cost" and of the measure, if they are simulated.
    intervals: dict[str, tuple[list[float], list[float]]] = dataclasses.field(default_factory=dict, kw_only=True)

    def tables(self) -> list[Table]:
        names = list(self.designs[0]) if self.designs else []
        none = ([math.nan] * len(self.costs),) * 2
        values = map(within, self.values, zip(*self.intervals.get(self.measure, none)))
        ends = (sorted(map(self.goal.signed, pair)) for pair in zip(*self.intervals.get("cost", none)))
        totals = map(within, map(self.goal.signed, self.costs), ends)
        rows = [[value, total, *design.values()] for value, total, design in zip(values, totals, self.designs)]
        return [Table(f"{self.goal.capitalize()} against {self.measure}", [self.measure, str(self.goal), *names], rows)]

    def notes(self) -> list[str]:
        said = [f"The constraint '{name}' is set aside here, so that the whole front shows." for name in self.dropped]
        if self.intervals:
            said.append("A value with ± is simulated afresh after its search, and that is its 95% interval.")
        if self.by_state:
            said.append(f"Each point has its own best policy for {', '.join(self.by_state)}, which may mix actions.")
        if self.edge_cost is not None:
            said.append(
                f"The {self.goal} tends to {cell(self.goal.signed(self.edge_cost))} as the design nears instability. "
                "The front starts a little short of that."
            )
        return said + [f"No design was found that reaches {cell(level)}." for level in self.unreached]
