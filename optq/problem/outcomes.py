"""The costs, constraints and further formulas of a population of designs, as arrays."""

from typing import NamedTuple

import numpy as np

from optq.answer import Answer, Kind
from optq.errors import InputError
from optq.model import FULL_LOAD
from optq.problem.assessment import Answers, Assessment
from optq.tracing.symbol import Number, where

STABLE = -1.0  # the overload of a stable design


class Outcomes(NamedTuple):
    """The last axis of each array runs over the designs.

    An unstable design costs inf, and has an `overload` of 0 or more. A design without an answer costs NaN; if that is
    because the model refused it, `errors` has the reason under its position. But if it also misses a constraint
    on the inputs alone, it is only infeasible: it costs inf, and counts as stable.
    """

    cost: np.ndarray
    overload: np.ndarray
    excess: np.ndarray  # a row for each constraint: at most 0 where it holds
    difference: np.ndarray  # a row for each constraint: a − b, for a <= b
    extras: np.ndarray  # a row for each extra formula
    errors: dict[int, InputError]
    states: np.ndarray  # how many are explored for the design's shape, which says how slow a new shape is to build

    def raise_first_error(self) -> None:
        if self.errors:
            raise self.errors[min(self.errors)]

    def replaced_at(self, positions: np.ndarray, others: "Outcomes") -> "Outcomes":
        """With `others` in the place of some designs."""
        arrays = {name: np.array(value) for name, value in self._asdict().items() if name != "errors"}
        for name, array in arrays.items():
            array[..., positions] = getattr(others, name)
        errors = {position: error for position, error in self.errors.items() if position not in positions}
        errors |= {int(positions[position]): error for position, error in others.errors.items()}
        return Outcomes(**arrays, errors=errors)


class Layout:
    """The order in which one design's numbers stand in a column. Nothing outside this class knows it."""

    def __init__(self, constraints: int, extras: int) -> None:
        self._excess = slice(2, 2 + constraints)
        self._difference = slice(self._excess.stop, self._excess.stop + constraints)
        self._extras = slice(self._difference.stop, self._difference.stop + extras)
        self.rows = self._extras.stop

    def column(self, found: Assessment) -> list[Number]:
        """One design's column, of floats or of symbols."""
        stable = found.load < FULL_LOAD
        overload = where(found.load >= FULL_LOAD, np.maximum(found.load - 1, 0.0), np.inf)  # inf for a load of NaN
        others = [where(stable, number, np.nan) for number in (*found.excess, *found.difference, *found.extras)]
        return [where(stable, found.cost, np.inf), where(stable, STABLE, overload), *others]

    def stable_table(self, cost: np.ndarray, excess: list[np.ndarray], difference: list[np.ndarray]) -> np.ndarray:
        """The columns of many stable designs, where there are no extra formulas."""
        return np.array([cost, np.full(len(cost), STABLE), *excess, *difference])

    def unstable(self, excess: Number) -> list[Number]:
        overload = where(excess <= np.inf, np.maximum(excess, 0.0), np.inf)  # inf for an excess of NaN
        return [np.inf, overload, *[np.nan] * (self.rows - 2)]

    def unanswered(self) -> list[float]:
        return [np.nan, STABLE, *[np.nan] * (self.rows - 2)]

    def ruled_out(self, excess: list[float], difference: list[float]) -> list[float]:
        """For a design that misses a constraint, and that the model cannot solve."""
        return [np.inf, STABLE, *excess, *difference, *[np.nan] * (self.rows - self._extras.start)]

    def half_widths(self, answers: Answers | None) -> list[float]:
        """A column with that of each simulated number's interval, and NaN for the others."""
        if answers is None:
            return [np.nan] * self.rows
        ordered = [answers.cost, Answer(STABLE), *answers.excess, *answers.excess, *answers.extras]
        return [answer.error if answer.kind is Kind.SIMULATED else np.nan for answer in ordered]

    def first_cost(self, table: np.ndarray) -> float:
        return table.item(0, 0)

    def is_stable(self, table: np.ndarray) -> np.ndarray:
        _, overload, *_ = table
        return ~(overload >= 0)

    def outcomes(self, table: np.ndarray, errors: dict[int, InputError], states: np.ndarray) -> Outcomes:
        return Outcomes(
            table[0], table[1], table[self._excess], table[self._difference], table[self._extras], errors, states
        )
