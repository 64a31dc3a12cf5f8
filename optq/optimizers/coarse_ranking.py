"""Spares a search the large truncations of a network, for designs that a small one already shows to be too dear.

Near the limit of stability a network needs a huge cut, and its cost is seldom the least. So a batch is first solved on
coarse cuts. A design is dismissed if its cost on two successive ones is above that of a feasible rival which
was solved in full, and is not on its way down to it. It keeps the coarse cost, which only steers the search. Every
other design is solved in full, so the best of each group of rivals always is.
"""

from collections.abc import Callable

import numpy as np

from optq.problem.outcomes import Outcomes
from optq.refinement import coarsely

DEEPEST = 3  # of the coarse cuts
FURTHER_CHANGE = 4  # a cost may yet change by this many times its change from one coarse cut to the next

Evaluate = Callable[[np.ndarray], Outcomes]


class CoarseRanking:
    """Each batch holds equally many designs of each group, one group after another."""

    def __init__(self, model: type, costs_to_beat: np.ndarray) -> None:
        """There is a cost for each group: that of a feasible design, or inf."""
        self._model, self._to_beat = model, costs_to_beat.astype(float)

    @np.errstate(invalid="ignore")  # an unstable design costs inf on every cut
    def outcomes(self, evaluate: Evaluate, designs: np.ndarray) -> Outcomes:
        if len(designs) % len(self._to_beat):  # the budget has cut the batch short, and the groups with it
            return evaluate(designs)
        with coarsely(self._model, 1) as coarse:
            found = evaluate(designs)
        if not coarse.was_used:
            return found
        group = np.arange(len(designs)) * len(self._to_beat) // len(designs)
        is_open = ~(found.overload >= 0)

        def solved_in_full(positions: np.ndarray) -> Outcomes:
            if not len(positions):
                return found
            exact = evaluate(designs[positions])
            np.fmin.at(self._to_beat, group[positions], np.where(_is_feasible(exact), exact.cost, np.inf))
            is_open[positions] = False
            return found.replaced_at(positions, exact)

        for depth in range(2, DEEPEST + 1):
            if not is_open.any():
                break
            before = found.cost
            with coarsely(self._model, depth):
                found = found.replaced_at(np.flatnonzero(is_open), evaluate(designs[is_open]))
            change = FURTHER_CHANGE * (found.cost - before)
            at_least, at_most = found.cost + np.minimum(change, 0), found.cost + np.abs(change)
            may_lead = is_open & _is_feasible(found) & (at_least <= self._to_beat[group])
            if depth < DEEPEST:  # a finer cut will choose better, so only a group that has no rival yet takes one
                may_lead &= self._to_beat[group] == np.inf
            found = solved_in_full(self._leaders(np.where(may_lead, at_most, np.inf)))
            is_open &= ~(at_least > self._to_beat[group])
        return solved_in_full(np.flatnonzero(is_open))

    def _leaders(self, at_most: np.ndarray) -> np.ndarray:
        """The position of the most promising design in each group that has one."""
        by_group = np.nan_to_num(at_most, nan=np.inf, posinf=np.inf).reshape(len(self._to_beat), -1)
        groups = np.flatnonzero(by_group.min(axis=1) < np.inf)
        return groups * by_group.shape[1] + by_group[groups].argmin(axis=1)


def _is_feasible(found: Outcomes) -> np.ndarray:
    return np.isfinite(found.cost) & (found.excess <= 0).all(axis=0)
