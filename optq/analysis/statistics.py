"""Ranks optimizers across several comparisons. The tests themselves are in optq.statistics."""

from collections.abc import Mapping, Sequence

import numpy as np

from optq.errors import InputError
from optq.results.comparison import Comparison
from optq.results.ranking import Ranking
from optq.statistics import effect_size, holm, mann_whitney

__all__ = ["Ranking", "effect_size", "friedman", "holm", "mann_whitney"]


def friedman(comparisons: Mapping[str, Comparison] | Sequence[Comparison]) -> Ranking:
    """Ranks optimizers across several problems by their median gaps, and applies Friedman's test to the ranks.

    Args:
        comparisons: A list or a dict of two or more results of `compare`, all of the same optimizers. Within each,
            gaps are taken at the largest budget that all the optimizers had.

    Returns:
        A ranking, with each optimizer's mean rank in `ranks` (1 is best), and the p-value `p`.

    Example:
        >>> def mm1(service_rate, arrival_rate=4):
        ...     return {"mean_system": arrival_rate / (service_rate - arrival_rate)}
        >>> problem = optq.Problem(mm1, {"service_rate": (5, 20)}, "9 * mean_system + service_rate")
        >>> problems = [problem.updated({"arrival_rate": rate}) for rate in (3, 4)]
        >>> comparisons = [optq.compare(each, ["pso", "random"], runs=5, evaluations=600) for each in problems]
        >>> optq.friedman(comparisons).ranks
        {'pso': 1.0, 'random': 2.0}
    """
    each = list(comparisons.values() if isinstance(comparisons, Mapping) else comparisons)
    if len(each) < 2 or len(each[0].optimizers) < 2 or any({*c.optimizers} != {*each[0].optimizers} for c in each):
        raise InputError("Friedman's test needs two or more comparisons of the same two or more optimizers.")
    names = each[0].optimizers
    return Ranking.of(names, np.array([[comparison.median_gap(name) for name in names] for comparison in each]))
