"""Rank tests and resampling, which suit the skewed, tied and censored results of optimizers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

SIGNIFICANCE = 0.05
EFFECTS = {"large": 0.71, "medium": 0.64, "small": 0.56}  # the least A for each, after Vargha and Delaney (2000)
FEW_RUNS = 8  # with more, or with ties, the normal approximation serves, corrected for ties and continuity
RESAMPLES = 2_000


def mann_whitney(a: np.ndarray, b: np.ndarray) -> tuple[float, float]:
    """The Wilcoxon rank-sum (Mann–Whitney U) test of two independent samples.

    Returns the two-sided p-value, and Vargha and Delaney's A: the chance that `a` is lower, ties counting half.

    Infinities tie. So for times that are all censored at one budget, this is Gehan's (1965) generalized Wilcoxon test.
    """
    _, ranks, ties = np.unique(np.concatenate((a, b)), return_inverse=True, return_counts=True)
    if len(ties) == 1:
        return 1.0, 0.5
    pairs, count = len(a) * len(b), len(ranks)
    midranks = ties.cumsum() - (ties - 1) / 2
    higher = float(midranks[ranks[: len(a)]].sum()) - len(a) * (len(a) + 1) / 2  # the pairs in which `a` is
    if min(len(a), len(b)) <= FEW_RUNS and ties.max() == 1:
        from scipy.stats import mannwhitneyu  # half a second to import, so only for the exact test

        return float(mannwhitneyu(ranks[: len(a)], ranks[len(a) :]).pvalue), 1 - higher / pairs
    variance = pairs / 12 * (count + 1 - (ties**3 - ties).sum() / (count * (count - 1)))
    z = max(abs(higher - pairs / 2) - 0.5, 0) / math.sqrt(variance)
    return math.erfc(z / math.sqrt(2)), 1 - higher / pairs


def holm(p: Sequence[float]) -> list[float]:
    """Holm's (1979) correction for many tests: the smallest of n p-values is multiplied by n, the next by n − 1…"""
    order, adjusted = np.argsort(p), np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(np.asarray(p)[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1).tolist()


def effect_size(a: float) -> str:
    return next((name for name, least in EFFECTS.items() if max(a, 1 - a) >= least), "negligible")


def quartiles(costs: np.ndarray) -> np.ndarray:
    """Over the first axis. A run that has nothing feasible counts as infinitely dear."""
    found = np.quantile(np.minimum(costs, 1e300), [0.25, 0.5, 0.75], axis=0)
    return np.where(found > 1e200, np.inf, found)


class Times(NamedTuple):
    """What each run spent until it reached a target, or until it ended without: it is then censored."""

    spent: np.ndarray
    reached: np.ndarray

    @property
    def expected(self) -> float:
        """What restarting until a success would spend on average: COCO's expected runtime (Hansen and others, 2021)."""
        return float(self.spent.sum() / self.reached.sum()) if self.reached.any() else math.inf

    @property
    def censored(self) -> np.ndarray:
        return np.where(self.reached, self.spent, np.inf)


class Ratio(NamedTuple):
    estimate: float
    low: float
    high: float


def speedup(quick: Times, slow: Times) -> Ratio:
    """The ratio of the expected runtimes, with a 95% interval from the bootstrap over runs.

    Where runs have no success, their expected runtime is only known to exceed all that they spent. Each end of the
    interval takes the reading that widens it.
    """
    if not (quick.reached.any() or slow.reached.any()):
        return Ratio(math.nan, math.nan, math.nan)
    rng = np.random.default_rng(0)
    (quick_least, quick_most), (slow_least, slow_most) = _resampled(quick, rng), _resampled(slow, rng)
    low = np.quantile(slow_least / quick_most, SIGNIFICANCE / 2, method="lower")
    high = np.quantile(slow_most / quick_least, 1 - SIGNIFICANCE / 2, method="higher")
    return Ratio(slow.expected / quick.expected, float(low), float(high))


def _resampled(times: Times, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that the expected runtime of each resample may be."""
    # Equal runs are drawn together, which keeps thousands of runs cheap.
    (spent, reached), counts = np.unique(np.array(times, float), axis=1, return_counts=True)
    weights = rng.multinomial(counts.sum(), counts / counts.sum(), RESAMPLES)
    successes = weights @ reached
    least = weights @ spent / np.maximum(successes, 1)
    return least, np.where(successes > 0, least, np.inf)


def friedman_test(scores: np.ndarray) -> tuple[np.ndarray, float]:
    """The mean rank of each column over the rows, lowest first, and the p-value of Friedman's (1937) test."""
    from scipy.stats import chi2, rankdata

    ranks, count = rankdata(scores, axis=1), scores.shape[1]
    centred = ranks - (count + 1) / 2
    spread = (centred**2).sum()  # dividing by it corrects for ties
    statistic = (count - 1) * (centred.sum(axis=0) ** 2).sum() / spread if spread else 0.0
    return ranks.mean(axis=0), float(chi2.sf(statistic, count - 1))


def critical_difference(optimizers: int, problems: int) -> float:
    """Mean ranks that are further apart than this differ, by Nemenyi's test as Demšar (2006) gives it."""
    from scipy.stats import studentized_range

    critical_value = studentized_range.ppf(1 - SIGNIFICANCE, optimizers, np.inf) / math.sqrt(2)
    return float(critical_value * math.sqrt(optimizers * (optimizers + 1) / (6 * problems)))
