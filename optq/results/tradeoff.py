"""The Pareto front of cost against one or two measures."""

import dataclasses
import math
from typing import Any

from optq.results.front_comparison import FrontComparison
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
    second_measure: str = dataclasses.field(default="", kw_only=True)  # with three objectives
    second_values: list[float] = dataclasses.field(default_factory=list, kw_only=True)
    optimizer: str = dataclasses.field(default="", kw_only=True)  # the one that found it, unless it is exact
    comparison: FrontComparison | None = dataclasses.field(default=None, kw_only=True)

    @property
    def measures(self) -> dict[str, list[float]]:
        """The values of each measure."""
        second = {self.second_measure: self.second_values} if self.second_measure else {}
        return {self.measure: self.values, **second}

    def headline(self) -> str:
        return self.comparison.headline() if self.comparison else ""

    def tables(self) -> list[Table]:
        names, measures = list(self.designs[0]) if self.designs else [], self.measures
        none = ([math.nan] * len(self.costs),) * 2
        columns = [map(within, values, zip(*self.intervals.get(name, none))) for name, values in measures.items()]
        ends = (sorted(map(self.goal.signed, pair)) for pair in zip(*self.intervals.get("cost", none)))
        totals = map(within, map(self.goal.signed, self.costs), ends)
        rows = [[*numbers, *design.values()] for design, *numbers in zip(self.designs, *columns, totals)]
        title = f"{self.goal.capitalize()} against {' and '.join(measures)}"
        front = Table(title, [*measures, str(self.goal), *names], rows)
        return [front, *(self.comparison.tables() if self.comparison else ())]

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
        if self.optimizer:
            said.append(f"This front is an approximation by {self.optimizer}. Without `optimizer` it is exact.")
        said += [f"No design was found that reaches {cell(level)}." for level in self.unreached]
        return said + (self.comparison.notes() if self.comparison else [])
