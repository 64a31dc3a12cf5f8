"""The master linear program of column generation: the cheapest convex combination of some policies, solved exactly.

    minimize Σ w(j) cost(j) + Σ penalty(i) miss(i)
    with     Σ w(j) excess(i, j) ≤ miss(i),  Σ w(j) = 1,  w ≥ 0,  miss ≥ 0

Near the end the policies differ in the tenth digit, which is below the tolerances of a floating-point solver such as
HiGHS. So this is the revised simplex method in fractions, with Bland's rule (1977) against cycling.
"""

from collections.abc import Iterable
from fractions import Fraction

import numpy as np

NEVER = Fraction(10) ** 1000  # the cost of the artificial column, which is in the basis until there is a policy


class MasterLP:
    """Its columns are a slack for each constraint, a miss for each, the artificial one, and then the policies."""

    def __init__(self, penalties: np.ndarray) -> None:
        self._count = count = len(penalties)
        identity = np.array([_exact(row) for row in np.eye(count + 1)])
        self._columns = [*identity[:count], *-identity[:count], identity[count]]
        self._costs = [*_exact(np.zeros(count)), *_exact(penalties), NEVER]
        self._basis = [*range(count), 2 * count]
        self._inverse = identity.copy()

    def add(self, cost: float, excess: np.ndarray) -> None:
        self._columns.append(_exact([*excess, 1.0]))
        self._costs.append(Fraction(cost))
        self._solve()

    def raise_penalties(self, factor: int) -> None:
        for column in range(self._count, 2 * self._count):
            self._costs[column] *= factor
        self._solve()

    @property
    def weights(self) -> dict[int, float]:
        """Of the policies that take part, by the order in which they were added."""
        first = 2 * self._count + 1
        return {column - first: float(amount) for column, amount in self._amounts().items() if column >= first}

    @property
    def misses(self) -> bool:
        return any(self._count <= column < 2 * self._count for column in self._amounts())

    @property
    def value(self) -> float:
        return float(self._duals()[-1])

    @property
    def multipliers(self) -> np.ndarray:
        """The saving for each unit by which a constraint is relaxed."""
        return -self._duals()[:-1].astype(float)

    def _amounts(self) -> dict[int, Fraction]:
        return {column: amount for column, amount in zip(self._basis, self._inverse[:, -1]) if amount}

    def _duals(self) -> np.ndarray:
        return np.array([self._costs[column] for column in self._basis]) @ self._inverse

    def _solve(self) -> None:
        while True:
            duals = self._duals()
            paying = (k for k, column in enumerate(self._columns) if self._costs[k] < duals @ column)
            entering = next(paying, None)
            if entering is None:
                return
            direction = self._inverse @ self._columns[entering]
            blocking = [row for row, change in enumerate(direction) if change > 0]
            leaving = min(blocking, key=lambda row: (self._inverse[row, -1] / direction[row], self._basis[row]))
            pivot = self._inverse[leaving] / direction[leaving]
            self._inverse -= np.outer(direction, pivot)
            self._inverse[leaving] = pivot
            self._basis[leaving] = entering


def _exact(numbers: Iterable[float]) -> np.ndarray:
    return np.array([Fraction(float(number)) for number in numbers], object)
