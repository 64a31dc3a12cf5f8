"""The result of comparing several optimizers on several problems."""

import dataclasses
import itertools
import math
from functools import cached_property
from typing import Any

import numpy as np

from optq.results import final_costs
from optq.results.comparison import Comparison
from optq.results.optimum import Result
from optq.results.ranking import Ranking
from optq.results.verdict import coarser_gaps
from optq.results.words import in_words, p_value
from optq.statistics import SIGNIFICANCE
from optq.table import Presented, Table

TARGETS_IN_A_DECADE = 5  # as COCO has them
SAME_COST = 1e-9
BEST_KNOWN = "best known, not proven"


@dataclasses.dataclass(frozen=True)
class Case:
    """One problem. `optimum` says what is known of its best cost."""

    features: str
    variables: int
    optimum: str
    comparison: Comparison

    @property
    def best(self) -> float:
        return self.comparison.goal.signed(self.comparison.best_known)


@dataclasses.dataclass(frozen=True, repr=False)
class Benchmark(Presented):
    """Every case has the same optimizers and the same finest target."""

    cases: dict[str, Case]
    target: float
    seed: int = 0

    def __getitem__(self, problem: str) -> Comparison:
        return self.comparisons[problem]

    @property
    def comparisons(self) -> dict[str, Comparison]:
        return {name: case.comparison for name, case in self.cases.items()}

    @property
    def statistics(self) -> Table:
        """The best, worst and mean final cost, and its standard deviation, for each problem and optimizer."""
        return final_costs.statistics(self.comparisons)

    @property
    def rank_sums(self) -> Table:
        """The Wilcoxon rank-sum test of each pair on each problem, to the target and on the raw costs."""
        return final_costs.rank_sums(self.comparisons)

    @property
    def optimizers(self) -> list[str]:
        return self._comparisons[0].optimizers

    @cached_property
    def targets(self) -> np.ndarray:
        """Gaps from 1 down to `target`, evenly in their logarithm."""
        return np.geomspace(1, self.target, 1 + math.ceil(-TARGETS_IN_A_DECADE * math.log10(self.target) - 1e-9))

    def reached(self, optimizer: str, evaluations_per_variable: np.ndarray) -> np.ndarray:
        """The runtime distribution (Hansen and others, 2021): the share of all runs' targets reached by then."""
        shares = []
        for case in self.cases.values():
            hits = np.sort(case.comparison.hits(optimizer, self.targets), axis=None)
            hits = hits[np.isfinite(hits)] / case.variables
            attempts = len(case.comparison.of(optimizer)) * len(self.targets)
            shares.append(np.searchsorted(hits, evaluations_per_variable, side="right") / attempts)
        return np.mean(shares, axis=0)

    def area(self, comparison: Comparison, optimizer: str) -> float:
        """Under one problem's runtime distribution, on a log scale: 1 if every target fell at the first evaluation."""
        budget = min(map(comparison.budget, self.optimizers))
        hits = np.minimum(comparison.hits(optimizer, self.targets), budget + 1)
        return float(1 - np.log(hits).mean() / math.log(budget + 1))

    @cached_property
    def rankings(self) -> dict[str, Ranking]:
        """By "speed", which is that area, and by the median "final gap". There are none for one problem."""
        names, comparisons = self.optimizers, self._comparisons
        if len(comparisons) < 2 or len(names) < 2:
            return {}
        areas = [[self.area(comparison, name) for name in names] for comparison in comparisons]
        gaps = [[comparison.median_gap(name) for name in names] for comparison in comparisons]
        return {"speed": Ranking.of(names, -np.array(areas)), "final gap": Ranking.of(names, np.array(gaps))}

    def wins(self, first: str, second: str, gap: float) -> tuple[int, int]:
        """On how many problems each is the faster to a gap, by that problem's own test."""
        faster = [comparison.race(first, second, gap).faster for comparison in self._comparisons]
        return faster.count(first), faster.count(second)

    def headline(self) -> str:
        if not self.rankings:
            return self._comparisons[0].headline()
        speed, count = self.rankings["speed"], len(self.cases)
        first, second, *_ = speed.order
        leaders, *_ = speed.groups()
        ranks = f"mean ranks {speed.ranks[first]:.2f} and {speed.ranks[second]:.2f}"
        if len(leaders) == 1:
            test = f"{ranks}, critical difference {speed.critical_difference:.2f}, {p_value(speed.p)}"
            said = f"Over {count} problems, {first} is the fastest, ahead of {second} ({test})."
        elif speed.p < SIGNIFICANCE:
            test = f"{ranks}, critical difference {speed.critical_difference:.2f}"
            said = f"Over {count} problems, {in_words(leaders)} lead in speed, and cannot be told apart ({test})."
        else:
            said = f"Over {count} problems, the ranks in speed could differ by chance ({p_value(speed.p)})."
        return f"{said} {self._on_wins(first, second)}"

    def tables(self) -> list[Table]:
        expected_evaluations, *_ = self.problem_tables()
        return [*self.overall_tables(), expected_evaluations]

    def overall_tables(self) -> list[Table]:
        tables = [self.overall, self._wins_table(), final_costs.wins_ties_losses(self.comparisons)]
        return [table for table in tables if table.rows]

    def problem_tables(self) -> list[Table]:
        to_target = f"a gap of {self.target:g}"
        return [
            self._by_problem("expected_evaluations", f"Expected evaluations to {to_target}", ".0f"),
            self._by_problem("success", f"Share of the runs that reached {to_target}", ".2f"),
            self._by_problem("median_gap", "Median gap at the end", ".1e"),
        ]

    def problems(self) -> Table:
        rows = [[name, case.variables, case.features, case.best, case.optimum] for name, case in self.cases.items()]
        return Table("The problems", ["problem", "variables", "features", "optimum", "how it is known"], rows, 9)

    @cached_property
    def overall(self) -> Table:
        rows = []
        for name in self.optimizers:
            at_the_end = float(self.reached(name, np.array([np.inf]))[0])
            success = np.mean([comparison.times(name, self.target).reached.mean() for comparison in self._comparisons])
            ranks = [ranking.ranks[name] for ranking in self.rankings.values()]
            rows.append([name, 100 * at_the_end, 100 * float(success), *ranks])
        formats = {"targets reached %": ".0f", "success %": ".0f"}
        formats |= {f"rank by {what}": ".2f" for what in self.rankings}
        return Table("Over all problems", ["optimizer", *formats], rows, formats=formats)

    def notes(self) -> list[str]:
        said = [
            f"There are {len(self.targets)} targets, at gaps from 1 to {self.target:g}. A success reaches the last."
        ]
        for what, ranking in self.rankings.items():
            said += [f"By {what}: {note[0].lower()}{note[1:]}" for note in ranking.notes()]
        return said

    def summary(self) -> dict[str, Any]:
        rankings = {
            what.replace(" ", "_"): {**vars(ranking), "critical_difference": ranking.critical_difference}
            for what, ranking in self.rankings.items()
        }
        overall = [
            {
                "optimizer": row["optimizer"],
                "targets_reached": row["targets reached %"] / 100,
                "success": row["success %"] / 100,
            }
            for row in self.overall
        ]
        problems = {
            name: {
                "variables": case.variables,
                f"best_{case.comparison.goal}": case.best,
                "optimum": case.optimum,
                "verdict": case.comparison.headline(),
                "optimizers": list(case.comparison.summary),
                "pairs": list(case.comparison.pairs),
            }
            for name, case in self.cases.items()
        }
        return {
            "verdict": self.headline(),
            "target": self.target,
            "optimizers": overall,
            "rankings": rankings,
            "problems": problems,
        }

    @property
    def _comparisons(self) -> list[Comparison]:
        return [case.comparison for case in self.cases.values()]

    @property
    def _gaps(self) -> list[float]:
        return [*reversed(coarser_gaps(self.target)), self.target]

    def _on_wins(self, first: str, second: str) -> str:
        wins = {gap: self.wins(first, second, gap) for gap in self._gaps}
        won, lost = wins[self.target]
        said = f"To a gap of {self.target:g}, {first} is clearly faster on {won} of them and {second} on {lost}"
        for gap, (won_there, lost_there) in reversed(wins.items()):
            if (won_there - lost_there) * (won - lost) < 0:
                there = f"to {gap:g} that is {won_there} against {lost_there}"
                return f"{said}; the order changes with the precision, and {there}."
        return f"{said}."

    def _wins_table(self) -> Table:
        rows = [
            [first, second, *("{} : {}".format(*self.wins(first, second, gap)) for gap in self._gaps)]
            for first, second in itertools.combinations(self.optimizers, 2)
        ]
        gaps = [f"{gap:.0e}" for gap in self._gaps[:-1]] + [f"{self.target:g}"]
        return Table("Problems on which each is clearly faster, by gap", ["first", "second", *gaps], rows)

    def _by_problem(self, column: str, title: str, style: str) -> Table:
        rows = [[problem, *case.comparison.summary[column]] for problem, case in self.cases.items()]
        formats = dict.fromkeys(self.optimizers, style)
        return Table(title, ["problem", *self.optimizers], rows, formats=formats, name=column)


def how_known(best: Result, known: dict[str, Any] | None) -> str:
    """`known` is what the suite records of a problem. It counts only if the cost found now is the one recorded."""
    if known and math.isclose(best.cost, known["cost"], rel_tol=SAME_COST):
        if known["bound"] is None:
            return BEST_KNOWN
        gap = (known["cost"] - known["bound"]) / abs(known["cost"])
        return f"{known['method']}, to {gap:.0e}" if gap > SAME_COST else known["method"]
    if best.selection:
        return "simulated"
    if best.proof and best.proof.closed:
        return f"branch and bound, to {best.proof.gap:.0e}"
    return BEST_KNOWN
