"""How near the fronts of population optimizers come to the exact one."""

import dataclasses
import itertools
from functools import cached_property

import numpy as np

from optq.results.words import p_value
from optq.statistics import SIGNIFICANCE, holm, mann_whitney, quartiles
from optq.table import Presented, Table

REFERENCE_POINT = 1.1  # of the hypervolume, where the exact front spans 0 to 1 in each objective


@dataclasses.dataclass(frozen=True)
class Points:
    """Those of a front. `values` has a list for each measure."""

    costs: list[float]
    values: list[list[float]]


@dataclasses.dataclass(frozen=True)
class FrontRun:
    """`hypervolume` and `igd` are after each number of `evaluations`. IGD is inf until a design is feasible."""

    optimizer: str
    run: int
    evaluations: list[int]
    hypervolume: list[float]
    igd: list[float]
    size: int  # of its last front
    seconds: float


@dataclasses.dataclass(frozen=True, repr=False)
class FrontComparison(Presented):
    """`fronts` has each optimizer's median run by hypervolume. `beaten` counts exact points that some run dominates."""

    runs: list[FrontRun]
    fronts: dict[str, Points]
    exact: Points
    best_hypervolume: float  # of the exact points together with all the runs' fronts, which fill the gaps
    beaten: int = 0
    cautions: list[str] = dataclasses.field(default_factory=list)

    @property
    def optimizers(self) -> list[str]:
        return list(self.fronts)

    def of(self, optimizer: str) -> list[FrontRun]:
        return [run for run in self.runs if run.optimizer == optimizer]

    def curves(self, optimizer: str, indicator: str = "hypervolume") -> np.ndarray:
        """The "hypervolume" or the "igd", as runs × checkpoints."""
        return np.array([getattr(run, indicator) for run in self.of(optimizer)])

    @cached_property
    def summary(self) -> Table:
        """The median and the quartiles at the end, for each optimizer."""
        rows = []
        for name in self.optimizers:
            runs = self.of(name)
            row = [name, len(runs), runs[0].evaluations[-1]]
            for indicator in ("hypervolume", "igd"):
                lower, median, upper = quartiles(self.curves(name, indicator)[:, -1]).tolist()
                row += [median, lower, upper]
            rows.append(row)
        columns = ["optimizer", "runs", "evaluations", "hypervolume", "HV q1", "HV q3", "IGD", "IGD q1", "IGD q3"]
        formats = dict.fromkeys(columns[3:6], ".5f") | dict.fromkeys(columns[6:], 3)
        return Table("Fronts of the optimizers", columns, rows, formats=formats)

    @cached_property
    def pairs(self) -> Table:
        """Which of each pair ends better, by the Wilcoxon rank-sum test with Holm's correction."""
        pairs = list(itertools.combinations(self.optimizers, 2))
        rows: list[list[object]] = [list(pair) for pair in pairs]
        for indicator, sign in (("hypervolume", -1), ("igd", 1)):
            tests = [mann_whitney(*(sign * self.curves(name, indicator)[:, -1] for name in pair)) for pair in pairs]
            for row, (first, second), (_, chance), p in zip(rows, pairs, tests, holm([p for p, _ in tests])):
                better = first if chance > 0.5 else second
                row += [better if p < SIGNIFICANCE else "tie", p]
        columns = ["first", "second", "larger hypervolume", "p of HV", "smaller IGD", "p of IGD"]
        return Table("Wilcoxon rank-sum tests of the fronts", columns, rows, 2)

    def headline(self) -> str:
        leader, *others = sorted(self.summary, key=lambda row: -row["hypervolume"])
        name, share = leader["optimizer"], leader["hypervolume"] / self.best_hypervolume
        median = "median " if leader["runs"] > 1 else ""
        distance = f"an IGD of {leader['IGD']:.2g} from the exact front, which spans 0 to 1"
        if not others:
            return f"After {leader['evaluations']:,} evaluations, the {median}front of {name} has {distance}."
        said = (
            f"After {leader['evaluations']:,} evaluations, the {median}front of {name} has {share:.2%} of the best "
            f"known hypervolume, and {distance}."
        )
        rival = others[0]["optimizer"]
        pair = next(pair for pair in self.pairs if {pair["first"], pair["second"]} == {name, rival})
        verdict = "is more than" if pair["larger hypervolume"] == name else "is not clearly more than"
        return f"{said} Its hypervolume {verdict} that of {rival}, which comes next ({p_value(pair['p of HV'])})."

    def tables(self) -> list[Table]:
        return [table for table in (self.summary, self.pairs) if table.rows]

    def notes(self) -> list[str]:
        said = [
            "A run's front is all that it evaluated and nothing dominates. Each objective is scaled so that the exact "
            f"front spans 0 to 1. The inverted generational distance (IGD) is the mean distance from its "
            f"{len(self.exact.costs)} points to a run's front. The hypervolume is measured from {REFERENCE_POINT} in "
            f"each objective. Those points and all the runs together have {self.best_hypervolume:.5f}, the best known."
        ]
        if self.beaten:
            said.append(f"A run dominates {self.beaten} of the exact points, so `auto` missed the best design there.")
        if len({run.evaluations[-1] for run in self.runs}) > 1:
            said.append("The budgets differ, and each optimizer is judged at the end of its own.")
        return said + self.cautions
