"""Rank tests, which suit the skewed and often tied results of optimizers."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from optq.errors import InputError
from optq.table import Presented, Table

SIGNIFICANCE = 0.05


def mann_whitney(a: np.ndarray, b: np.ndarray) -> tuple[float, float]:
    """The two-sided p-value, and Vargha and Delaney's A: the chance that `a` is lower, ties counting half."""
    from scipy.stats import mannwhitneyu

    ranks = np.unique(np.concatenate((a, b)), return_inverse=True)[1]  # so that infinities tie
    if not ranks.any():
        return 1.0, 0.5
    test = mannwhitneyu(ranks[: len(a)], ranks[len(a) :])
    return float(test.pvalue), 1 - float(test.statistic) / (len(a) * len(b))


def holm(p: Sequence[float]) -> list[float]:
    order, adjusted = np.argsort(p), np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(np.asarray(p)[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1).tolist()


def effect_size(a: float) -> str:
    return ("negligible", "small", "medium", "large")[int(np.searchsorted([0.56, 0.64, 0.71], max(a, 1 - a), "right"))]


@dataclasses.dataclass(frozen=True, repr=False)
class Ranking(Presented):
    """Each optimizer's mean rank over the problems, 1 being best, and the p-value of Friedman's test."""

    ranks: dict[str, float]
    problems: int
    p: float

    def tables(self) -> list[Table]:
        rows = [list(item) for item in sorted(self.ranks.items(), key=lambda item: item[1])]
        return [Table("Friedman ranks", ["optimizer", "mean rank"], rows, 3)]

    def notes(self) -> list[str]:
        verdict = "differ" if self.p < SIGNIFICANCE else "could differ by chance"
        weak = " The test is rough with so few." * (self.problems < 6)
        return [f"Over {self.problems} problems, the ranks {verdict} (Friedman's p = {self.p:.2g}).{weak}"]


def friedman(comparisons: Mapping[str, Any] | Sequence[Any]) -> Ranking:
    """Ranks the optimizers of several comparisons by their median gaps, at a budget that all of them had."""
    from scipy.stats import chi2, rankdata

    each = list(comparisons.values() if isinstance(comparisons, Mapping) else comparisons)
    if len(each) < 2 or len(each[0].optimizers) < 2 or any({*c.optimizers} != {*each[0].optimizers} for c in each):
        raise InputError("Friedman's test needs two or more comparisons of the same two or more optimizers.")
    names = each[0].optimizers
    medians = [[np.median(c.tied_gaps(name, min(map(c.budget, names)))) for name in names] for c in each]
    ranks = rankdata(medians, axis=1)
    centred = ranks - (len(names) + 1) / 2
    spread = (centred**2).sum()  # dividing by it corrects for ties
    statistic = (len(names) - 1) * (centred.sum(axis=0) ** 2).sum() / spread if spread else 0.0
    return Ranking(dict(zip(names, ranks.mean(axis=0).tolist())), len(each), float(chi2.sf(statistic, len(names) - 1)))
