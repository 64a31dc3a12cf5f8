"""The result of comparing several optimizers on one problem, with Wilcoxon rank-sum tests of each pair."""

import dataclasses
import itertools
import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from optq.results.contours import Contours
from optq.results.goal import Goal
from optq.results.proof import percent
from optq.results.run import Run
from optq.results.verdict import Race, coarser_gaps, verdict
from optq.results.words import p_value
from optq.statistics import SIGNIFICANCE, Times, effect_size, holm, mann_whitney, quartiles
from optq.table import Presented, Table, aligned, cell

__all__ = ["Comparison", "quartiles"]

AS_GOOD_AS_ZERO = 1e-8  # of a typical cost


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison(Presented):
    """A run's gap is its cost's relative distance above `best_known`. It succeeds when that is at most `target`.

    If the best cost is as good as 0, gaps are measured in `unit` instead.
    """

    runs: list[Run]
    best_known: float
    target: float
    seed: int
    unit: float | None = None
    goal: Goal = dataclasses.field(default=Goal.COST, kw_only=True)
    proven_within: float | None = dataclasses.field(default=None, kw_only=True)  # the gap of `best_known`'s proof
    contours: Contours | None = dataclasses.field(default=None, kw_only=True)
    is_simulated: bool = dataclasses.field(default=False, kw_only=True)

    @cached_property
    def optimizers(self) -> list[str]:
        return list(dict.fromkeys(run.optimizer for run in self.runs))

    def of(self, optimizer: str) -> list[Run]:
        return [run for run in self.runs if run.optimizer == optimizer]

    def budget(self, optimizer: str) -> int:
        return self.of(optimizer)[0].budget

    def curves(self, optimizer: str, evaluations: np.ndarray | int | None = None) -> np.ndarray:
        """Each run's best cost after so many evaluations; by default after every one, as runs × evaluations."""
        evaluations = np.arange(1, self.budget(optimizer) + 1) if evaluations is None else evaluations
        return np.array([run.best_at(evaluations) for run in self.of(optimizer)])

    def gap(self, costs: ArrayLike) -> np.ndarray:
        return np.subtract(costs, self.best_known) / self._unit

    def tied_gaps(self, optimizer: str, evaluations: int) -> np.ndarray:
        return np.maximum(self.gap(self.curves(optimizer, evaluations)), self.target)

    def median_gap(self, optimizer: str) -> float:
        """At the budget that all the optimizers had. Gaps below the target count as the target."""
        return float(np.median(self.tied_gaps(optimizer, min(map(self.budget, self.optimizers)))))

    def hits(self, optimizer: str, gap: ArrayLike | None = None) -> np.ndarray:
        """The evaluation at which each run reached the target, or inf. With several gaps, this is runs × gaps."""
        gaps = np.asarray(self.target if gap is None else gap)
        # A run's gaps fall, so their negatives are in order.
        reached = [(run, np.searchsorted(-self.gap(run.costs), -gaps)) for run in self.of(optimizer)]
        return np.array([np.append(run.steps, np.inf)[improvement] for run, improvement in reached])

    def times(self, optimizer: str, gap: float, budget: int | None = None) -> Times:
        """What each run spent on reaching a gap, censored at `budget` or at its own end."""
        hits, ends = self.hits(optimizer, gap), np.array([run.evaluations for run in self.of(optimizer)])
        ends = np.minimum(ends, budget or ends)
        return Times(np.minimum(hits, ends), hits <= ends)

    def race(self, first: str, second: str, gap: float) -> Race:
        budget = min(self.budget(first), self.budget(second))
        return Race.between(first, second, gap, self.times(first, gap, budget), self.times(second, gap, budget))

    @cached_property
    def races(self) -> list[Race]:
        """Every pair to the target, with the p-values corrected for their number."""
        races = [self.race(first, second, self.target) for first, second in itertools.combinations(self.optimizers, 2)]
        return [race._replace(corrected_p=p) for race, p in zip(races, holm([race.p for race in races]))]

    @cached_property
    def summary(self) -> Table:
        """One row for each optimizer."""
        return _table("Optimizers", [self._summary_of(name) for name in self.optimizers], digits=self._digits)

    @cached_property
    def pairs(self) -> Table:
        """One row for each pair, at the larger budget that both had.

        `A` is the chance that the first ends cheaper. `faster` is None unless the corrected test is significant.
        `speedup` is how many times as fast that one is, or else the first. Final costs within the target tie, except
        in the columns that start with `raw_`.
        """
        budgets = [min(self.budget(race.first), self.budget(race.second)) for race in self.races]
        tests = [
            mann_whitney(self.tied_gaps(race.first, budget), self.tied_gaps(race.second, budget))
            for race, budget in zip(self.races, budgets)
        ]
        rows = []
        for race, budget, (p, chance), p_holm in zip(self.races, budgets, tests, holm([p for p, _ in tests])):
            ratio = race.speedup_of(race.faster or race.first)
            final = [budget, p, p_holm, chance, effect_size(chance)]
            rows.append([race.first, race.second, *final, race.faster, *ratio, race.p, race.corrected_p])
        columns = ["first", "second", "evaluations", "p", "p_holm", "A", "effect"]
        columns += ["faster", "speedup", "speedup_low", "speedup_high", "speed_p", "speed_p_holm"]
        raw = [
            mann_whitney(self.curves(race.first, budget), self.curves(race.second, budget))
            for race, budget in zip(self.races, budgets)
        ]
        for row, (p, chance), p_holm in zip(rows, raw, holm([p for p, _ in raw])):
            row += [p, p_holm, chance]
        return Table("Pairs of optimizers", [*columns, "raw_p", "raw_p_holm", "raw_A"], rows, 3)

    @property
    def rank_sums(self) -> Table:
        """Which of each pair ends better: when costs within the target tie, and on the raw costs."""
        rows = []
        for pair in self.pairs:
            tied = [self.ends_better(pair) or "tie", pair["p_holm"]]
            raw = [self.ends_better(pair, "raw_") or "tie", pair["raw_p_holm"]]
            rows.append([pair["first"], pair["second"], *tied, *raw])
        columns = ["first", "second", "better to the target", "p", f"better in raw {self.goal}", "raw p"]
        return Table(f"Wilcoxon rank-sum tests of the final {self.goal}s", columns, rows, 2, name="Rank-sum tests")

    def headline(self) -> str:
        return verdict(self)

    def tables(self) -> list[Table]:
        tables = [self._final_table(), self._reaching_table(), self._precision_table(), self._pair_table()]
        return [table for table in tables if table.rows]

    def notes(self) -> list[str]:
        said = [self._on_final_costs()] if self.pairs.rows else []
        for name in self.optimizers:
            runs = self.of(name)
            empty_handed = sum(not run.costs for run in runs)
            numberless, failed = sum(run.numberless for run in runs), sum(run.failed for run in runs)
            if empty_handed:
                said.append(f"{empty_handed} of the runs of {name} found no feasible design.")
            if numberless:
                said.append(
                    f"{numberless:,} of the designs that {name} tried had a {self.goal} of NaN or infinity, or beyond "
                    "1e100."
                )
            if failed:
                said.append(f"The model failed in {failed:,} of the evaluations of {name}.")
        said += [run.failure for run in self.runs if run.failure][:1]
        if self.is_simulated:
            said.append(
                f"The {self.goal}s are simulated. Each run's designs were scored afresh, all on the same random "
                f"numbers, so that luck does not win. Gaps below {self.target:g} count as ties."
            )
        if self.proven_within is not None:
            margin = percent(self.proven_within)
            said.append(f"Gaps are measured from a proven optimum: no design beats it by over {margin}.")
        return said

    @property
    def _digits(self) -> int:
        return 4 if self.is_simulated else 9

    @cached_property
    def _unit(self) -> float:
        """Without `unit`, the runs' first costs say what a typical cost is, and so what is as good as 0."""
        if self.unit is not None:
            return self.unit
        first_costs = [abs(run.costs[0]) for run in self.runs if run.costs]
        typical = min(float(np.median(first_costs or [1])), 1) or 1
        return abs(self.best_known) if abs(self.best_known) > AS_GOOD_AS_ZERO * typical else typical

    def _summary_of(self, name: str) -> dict[str, Any]:
        runs, times = self.of(name), self.times(name, self.target)
        costs = np.array([run.cost for run in runs])
        lower, median, upper = quartiles(costs).tolist()
        q1, q3 = sorted([self.goal.signed(lower), self.goal.signed(upper)])
        return {
            "optimizer": name,
            "runs": len(runs),
            "evaluations": self.budget(name),
            "best": self.goal.signed(float(costs.min())),
            "q1": q1,
            "median": self.goal.signed(median),
            "q3": q3,
            "worst": self.goal.signed(float(costs.max())),
            "mean": self.goal.signed(float(costs.mean())),
            "std": _deviation(costs),
            "median_gap": float(self.gap(median)),
            "success": float(times.reached.mean()),
            "expected_evaluations": times.expected,
            "seconds": sum(run.seconds for run in runs) / len(runs),
        }

    def _final_table(self) -> Table:
        formats = dict.fromkeys(["best", "q1", "median", "q3", "worst", "mean"], aligned(self.best_known, self._digits))
        rows = [{column: row[column] for column in ["optimizer", *formats, "std"]} for row in self.summary]
        return _table(f"Final {self.goal}s", rows, digits=2, formats=formats)

    def _reaching_table(self) -> Table:
        rows = [
            {
                "optimizer": row["optimizer"],
                "runs": row["runs"],
                "budget": row["evaluations"],
                "median gap": row["median_gap"],
                "success %": 100 * row["success"],
                "expected evaluations": row["expected_evaluations"],
                "s a run": row["seconds"],
            }
            for row in self.summary
        ]
        formats = {"median gap": ".1e", "success %": ".0f", "expected evaluations": ".0f", "s a run": ".2g"}
        title = f"Reaching a gap of {self.target:g} from {cell(self.goal.signed(self.best_known), self._digits)}"
        return _table(title, rows, formats=formats, name="Reaching the target")

    def _precision_table(self) -> Table:
        gaps = {f"{gap:.0e}": gap for gap in reversed(coarser_gaps(self.target))} | {f"{self.target:g}": self.target}
        rows = [[name, *(self.times(name, gap).expected for gap in gaps.values())] for name in self.optimizers]
        return Table("Expected evaluations by gap", ["optimizer", *gaps], rows, formats=dict.fromkeys(gaps, ".0f"))

    def _pair_table(self) -> Table:
        rows = []
        for pair in self.pairs:
            ratio = [pair[column] if pair["faster"] else None for column in ("speedup", "speedup_low", "speedup_high")]
            speed = [pair["faster"], *ratio, pair["speed_p_holm"]]
            rows.append(
                [pair["first"], pair["second"], pair["evaluations"], *speed, self.ends_better(pair), pair["p_holm"]]
            )
        of_speed, of_end = "p of speed", f"p of {self.goal}"
        columns = ["first", "second", "budget", "faster", "factor", "from", "to", of_speed, "ends better", of_end]
        return Table(
            f"Pairs by speed and by final {self.goal}", columns, rows, 3, dict.fromkeys([of_speed, of_end], ".1g")
        )

    @staticmethod
    def ends_better(pair: dict[str, Any], prefix: str = "") -> str | None:
        """The winner of a row of `pairs`, if it has one. With the prefix "raw_", on the raw costs."""
        if pair[f"{prefix}p_holm"] >= SIGNIFICANCE:
            return None
        return pair["first"] if pair[f"{prefix}A"] > 0.5 else pair["second"]

    def _on_final_costs(self) -> str:
        """Only the clearest difference. The table has the rest."""
        pair = min(self.pairs, key=lambda pair: pair["p"])
        winner = self.ends_better(pair)
        if winner:
            loser = pair["second"] if winner == pair["first"] else pair["first"]
            test = f"A = {max(pair['A'], 1 - pair['A']):.2f}, Wilcoxon rank-sum {p_value(pair['p_holm'])}"
            after = f"after {pair['evaluations']:,} evaluations"
            return f"{winner} beats {loser} {after}: a {pair['effect']} effect on the final {self.goal} ({test})."
        if all(success == 1 for success in self.summary["success"]):
            return f"The final {self.goal}s tie, since every run reached the target."
        return f"The final {self.goal}s cannot be told apart."


def _deviation(costs: np.ndarray) -> float:
    if len(costs) < 2 or not np.isfinite(costs).all():
        return math.nan
    return math.hypot(*(costs - costs.mean())) / math.sqrt(len(costs) - 1)  # the square of 1e-200 would be 0


def _table(title: str, rows: list[dict[str, Any]], **options: Any) -> Table:
    return Table(title, list(rows[0]), [list(row.values()) for row in rows], **options)
