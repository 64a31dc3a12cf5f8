"""How much each input matters to the cost, and how far each variable may stray."""

import dataclasses
import math
from typing import Any

from optq.results.goal import Goal
from optq.table import Presented, Table, cell, within

SIMULATED_STEP = 0.05  # of an input; a smaller change would be lost in the noise


@dataclasses.dataclass(frozen=True, repr=False)
class Sensitivity(Presented):
    """An elasticity is the change of the cost, in per cent, for 1% more of an input.

    `elasticities` holds the design fixed. `reoptimized` lets the rates adapt, which differs only if a constraint binds.
    `ranges` has each variable's lowest and highest value within 1% of the best cost, or for a choice all such values.
    """

    inputs: dict[str, float]
    elasticities: dict[str, float]
    reoptimized: dict[str, float]
    best: dict[str, Any]
    ranges: dict[str, list[Any]]
    choices: list[str]
    breaking: list[str]  # the inputs of which 1% breaks a constraint that no rate can keep
    jumping: list[str] = dataclasses.field(default_factory=list)  # those beside a jump; one side gives the elasticity
    with_gaps: list[str] = dataclasses.field(default_factory=list)  # the variables whose range is not all within 1%
    partly_tried: list[str] = dataclasses.field(default_factory=list)  # the integers with too many values to try all
    goal: Goal = dataclasses.field(default=Goal.COST, kw_only=True)  # for a profit, the elasticities are the profit's
    intervals: dict[str, tuple[float, float]] = dataclasses.field(default_factory=dict, kw_only=True)  # if simulated

    def tables(self) -> list[Table]:
        elasticities = {name: within(value, self.intervals.get(name)) for name, value in self.elasticities.items()}
        columns = {"value": self.inputs, "elasticity": elasticities}
        if self.reoptimized:
            columns["re-optimized"] = self.reoptimized
        rows = [[name, *(column[name] for column in columns.values())] for name in self.elasticities]
        ranges = [[name, self.best[name], *self._from_and_to(name)] for name in self.ranges]
        tables = [
            Table(f"Elasticity of the {self.goal}", ["input", *columns], rows, 4),
            Table(
                f"Within 1% of the best {self.goal}",
                ["variable", "best", "from", "to"],
                ranges,
                3 if self.intervals else 4,
            ),
        ]
        return [table for table in tables if table.rows]

    def notes(self) -> list[str]:
        said = [f"An elasticity is the change of the {self.goal}, in per cent, for 1% more of an input."]
        if self.intervals:
            said.append(
                f"These are simulated, from {SIMULATED_STEP:.0%} more and less of each input, with 95% intervals and "
                "the design held. The ranges are simulated too, and end where the margin is first passed."
            )
        if self.reoptimized:
            said.append("A constraint binds, so the re-optimized column lets the rates move to keep it.")
        if self.breaking:
            said.append(
                f"A change of 1% in {', '.join(self.breaking)} can break a constraint. The elasticity leaves out what "
                f"another design would then {self.goal.either('cost', 'earn')}."
            )
        if self.jumping:
            said.append(
                f"With this design, the least change of {', '.join(self.jumping)} makes the {self.goal} or a "
                "constraint jump. The elasticity leaves the jump out, so optimize again after such a change."
            )
        stuck = [name for name, value in self.elasticities.items() if math.isnan(value) and name not in self.jumping]
        if stuck:
            said.append(f"These cannot change by themselves: {', '.join(stuck)}.")
        if self.ranges:
            said.append("Each range keeps the other variables at their best, and every constraint.")
        if self.with_gaps:
            said.append(f"Some values inside the range of {', '.join(self.with_gaps)} are not within 1%.")
        if self.partly_tried:
            said.append(f"Not every value of {', '.join(self.partly_tried)} was tried, so others may be within 1% too.")
        return said

    def _from_and_to(self, name: str) -> list[Any]:
        if name in self.choices:
            return [", ".join(map(cell, self.ranges[name])), None]
        return self.ranges[name]
