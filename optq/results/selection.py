"""What a search on a simulated cost can say of its choice: the runners-up, and the confidence in each constraint."""

import math
from dataclasses import dataclass, field
from typing import Any

from optq.results.goal import Goal
from optq.table import Simulated, Table

HIGHEST_CONFIDENCE = 0.999  # a t-interval is not to be trusted further


@dataclass(frozen=True)
class Selection:
    """Each of `runners_up` has its `variables`, its `extra` cost with a `half_width`, and whether it is `tied`.

    `confidence` is that with which each simulated constraint holds. The winner was chosen among so many `finalists`.
    """

    finalists: int
    runners_up: list[dict[str, Any]] = field(default_factory=list)
    confidence: dict[str, float] = field(default_factory=dict)
    finished: bool = True  # false if the budget ran out first

    def tables(self, goal: Goal) -> list[Table]:
        if not self.runners_up:
            return []
        rows = [
            [*other["variables"].values(), Simulated(other["extra"], other["half_width"]), not other["tied"]]
            for other in self.runners_up
        ]
        columns = [*self.runners_up[0]["variables"], goal.either("extra", "less by"), "told apart"]
        return [Table("Runners-up, simulated", columns, rows, 4, name="Runners-up")]

    def sentences(self, goal: Goal) -> list[str]:
        said = [] if self.finished else ["The budget ran out before the search was done. Give it more `evaluations`."]
        among = f"chosen among {self.finalists} finalists on fresh random numbers, and " if self.finalists > 1 else ""
        said.append(f"The search ran on a simulation. Its design was {among}then solved afresh.")
        if tied := sum(other["tied"] for other in self.runners_up):
            said.append(f"{tied} of the runners-up cannot be told from it. A finer `precision` simulates longer.")
        for name, confidence in self.confidence.items():
            shown = math.floor(1000 * min(confidence, HIGHEST_CONFIDENCE)) / 10
            said.append(f"The constraint '{name}' holds with {shown:g}% confidence.")
        return [*said, f"A simulation cannot show that no {goal.better} design exists."]
