"""The best design that a search found."""

import dataclasses
import re
from typing import Any

import numpy as np

from optq.results.by_slot import BySlot, against_today
from optq.results.design import SIMULATED_DIGITS, Design
from optq.results.evidence import Evidence
from optq.results.goal import Goal
from optq.results.items import against
from optq.results.proof import Proof
from optq.results.selection import Selection
from optq.results.wording import FOR_TERMINAL, Wording
from optq.results.words import in_words
from optq.table import Simulated, Table

_TOTAL_IN_A_VERDICT = r"(a total \w+ of )(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)"


@dataclasses.dataclass(frozen=True, repr=False)
class Result(Design):
    """The best design of a search. `current` compares it with today's, if the variables give one."""

    optimizer: str
    seed: int
    evaluations: int
    at_bounds: list[str]
    warnings: list[str]
    evidence: Evidence | None
    current: dict[str, Any] | None
    improvements: list[tuple[int, float]]  # (evaluation, cost) of each better design
    verdict: str = dataclasses.field(default="", kw_only=True)  # the model's own words for the decision
    bound: float | None = dataclasses.field(default=None, kw_only=True)  # no feasible design costs less
    proof: Proof | None = dataclasses.field(default=None, kw_only=True)
    selection: Selection | None = dataclasses.field(default=None, kw_only=True)  # if the search ran on a simulation

    @property
    def curve(self) -> np.ndarray:
        """The best cost after each evaluation; inf before the first feasible design."""
        steps, costs = np.array([[0, np.inf], *self.improvements]).T
        return costs[steps.searchsorted(np.arange(1, self.evaluations + 1), side="right") - 1]

    @property
    def by_slot_today(self) -> BySlot:
        return (self.current or {}).get("by_slot", {})

    def headline(self, wording: Wording = FOR_TERMINAL) -> str:
        if self.current:
            return f"{self._decision(wording)} {_against_today(self.current, self.variables, self.goal, wording)}"
        return self._decision(wording)

    def tables(self) -> list[Table]:
        tables = super().tables()
        if self.evidence and self.evidence.runners_up:
            rows = [
                [
                    *map(against, other["variables"].values(), self.variables.values()),
                    self.goal.signed(other["cost"]),
                    other["cost"] - self.cost,
                ]
                for other in self.evidence.runners_up
            ]
            columns = [*self.variables, str(self.goal), self.goal.either("extra", "less by")]
            title = "Runners-up" if self.evidence.enumerated else "Runners-up among those tried"
            tables.append(Table(title, columns, rows, name="Runners-up"))
        return tables + (self.selection.tables(self.goal) if self.selection else [])

    def notes(self) -> list[str]:
        said = [*self.warnings, *against_today(self.by_slot, self.by_slot_today), *super().notes()]
        of_proof = self.proof.sentences(self.bound, self.goal) if self.proof else []
        if self.selection:
            said += self.selection.sentences(self.goal)
        if self.evidence is None:
            return said + of_proof
        if self.proof and self.proof.closed:
            return said + self.evidence.findings(self.goal) + of_proof
        return said + self.evidence.sentences(self.goal) + of_proof

    def _decision(self, wording: Wording) -> str:
        if self.verdict and wording.for_report:
            return re.sub(_TOTAL_IN_A_VERDICT, lambda found: found[1] + wording.total(float(found[2])), self.verdict)
        if self.verdict:
            return self.verdict
        total = wording.total(self.total, 9)
        noun = f"simulated total {self.goal}" if "cost" in self.intervals else f"total {self.goal}"
        if not self.variables:
            return f"The {noun} is {total}."
        digits = SIMULATED_DIGITS if self.selection else 6
        choices = [wording.setting(name, value, digits) for name, value in self.variables.items()]
        return f"Choose {in_words(choices)}, for a {noun} of {total}."


def _against_today(current: dict[str, Any], chosen: dict[str, Any], goal: Goal, wording: Wording) -> str:
    today, saving = goal.signed(current["cost"]), current["saving"]
    design = wording.today(current["variables"], chosen)
    if saving is None:
        return f"Today's design{design and design + ','} has no finite {goal}: it is unstable or invalid."
    amount = wording.difference(abs(saving))
    if "half_widths" in current:
        widths = current["half_widths"]
        amount = wording.difference(Simulated(abs(saving), widths["saving"]))
        today = Simulated(today, widths["today"]) if widths["today"] else today
    elif today:
        amount += f" ({wording.share(abs(saving / today))})"
    if saving >= 0:
        change = f"{goal.saves} {amount} against"
    else:
        change = goal.either(f"costs {amount} more than", f"earns {amount} less than")
    missing = "" if current["feasible"] else ", which misses a constraint"
    return f"That {change} today's {wording.total(today)}{design}{missing}."
