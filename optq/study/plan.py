"""The checked contents of a study file: its problem, scenarios and analyses."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from optq.problem.problem import Problem
from optq.results.labels import Label
from optq.source import Source

if TYPE_CHECKING:  # these are slow to import, and most commands need none of them
    from optq.analysis.compare_plan import ComparePlan
    from optq.analysis.sweep import SweepPlan
    from optq.analysis.tradeoff import TradeoffPlan
    from optq.analysis.uncertainty import UncertaintyAnalysis
    from optq.records.file import RecordsFile

BASE = "base"  # the study itself, among its scenarios
Progress = Callable[[str, int, int], None]  # hears a stage's name, how much of it is done, and of how much


@dataclasses.dataclass(repr=False)
class Plan:
    """`problem` is the base case, and `scenarios` has a problem for each variation of it."""

    name: str
    title: str
    description: str
    problem: Problem
    scenarios: dict[str, Problem] = dataclasses.field(default_factory=dict)
    compare_plan: "ComparePlan | None" = None
    sweeps: dict[str, tuple[str, "SweepPlan"]] = dataclasses.field(default_factory=dict)
    tradeoff: "TradeoffPlan | None" = None
    text: str = ""
    overrides: dict[str, Any] = dataclasses.field(default_factory=dict)
    sampling_flags: dict[str, Any] = dataclasses.field(default_factory=dict)  # a method or precision, not the file's
    source: Source | None = None
    labels: dict[str, Label] = dataclasses.field(default_factory=dict)
    uncertainty: "UncertaintyAnalysis | None" = None
    records: dict[str, "RecordsFile"] = dataclasses.field(default_factory=dict)

    @property
    def seed(self) -> int:
        return self.compare_plan.seed if self.compare_plan else 0

    def optimizer_files(self) -> dict[str, str]:
        """The texts of the optimizers that are named as files, by path."""
        plans = [self.compare_plan, self.tradeoff.searches if self.tradeoff else None]
        return {path: text for plan in plans if plan for path, text in plan.files().items()}

    def cases(self) -> list[Problem]:
        """The base case, and each scenario's and sweep's own."""
        return [self.problem, *self.scenarios.values(), *(plan.base for _, plan in self.sweeps.values())]
