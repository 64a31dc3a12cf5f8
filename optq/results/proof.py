"""The outcome of a proof of global optimality: its bound, its gap, and why it stopped."""

import dataclasses
import decimal
import math
import sys
from typing import Any, Literal

from optq.answer import Answer
from optq.results.goal import Goal
from optq.table import cell, settings

DIGITS = 9  # as in the headline's cost
NOT_FOR_SIMULATIONS = "the search ran on a simulation, which gives intervals and no bounds"
NO_FEASIBLE_POLICY = "a bound for policies starts from one that is feasible"
WEAK_POLICY_BOUND = "the bias of the policies that were found gives no closer bound"

Ending = Literal["closed", "budget", "interrupted", "stuck", "impossible"]


@dataclasses.dataclass(frozen=True)
class Proof:
    """`gap` is how far the result's `bound` lies below its cost, as a share of the cost, or None without a bound.

    `ending` is "closed" when that is within `asked`. It is "impossible" when the problem has no bound that optq can
    give, for the `reason`, and "stuck" when the bound cannot be raised `near` some design. `replaced` is the cost of
    the optimizer's own answer, if the proof came upon a cheaper one.

    No share can be given of a cost that is as good as 0. The gap is then a share of `floor`, which is otherwise 0.
    """

    ending: Ending
    asked: float
    gap: float | None = None
    boxes: int = 0
    reason: str | None = None
    near: dict[str, Any] | None = None
    replaced: float | None = None
    floor: float = 0.0
    of: str = "design"  # or "policy"

    @property
    def closed(self) -> bool:
        return self.ending == "closed"

    def with_gap(self, cost: float, bound: float) -> "Proof":
        """The proof for a design of this cost. Whether it is closed rests on these two numbers alone."""
        floor = self.floor if self.floor > abs(cost) else 0.0
        gap = gap_between(cost, bound, floor)
        proof = dataclasses.replace(self, gap=gap if math.isfinite(gap) else None, floor=floor)
        if bound == math.inf or gap <= self.asked:
            return dataclasses.replace(proof, ending="closed", near=None)
        return dataclasses.replace(proof, ending="stuck" if self.closed else self.ending)

    def sentences(self, bound: float | None, goal: Goal = Goal.COST) -> list[str]:
        said = []
        if self.replaced is not None:
            said.append(f"The proof found this design. The optimizer's best was {cell(goal.signed(self.replaced))}.")
        if bound == math.inf:
            return ["It is proven that no design within the bounds is feasible."]
        if bound is None or self.gap is None:
            return [*said, f"There is no proof: {self._why_open(goal)}."]
        beyond = goal.either("costs less", "earns more")
        shown_bound = cell(goal.signed(_rounded(bound, DIGITS, up=False)), DIGITS)
        claim = f"no feasible {self.of} within the bounds {beyond} than {shown_bound}"
        if self.closed:
            return [*said, f"Proven: {claim}, so this one is within {self._amount(self.gap)} of the best."]
        return [
            *said,
            f"So far, {claim}. That leaves a gap of {self._amount(self.gap)}, short of the "
            f"{self._amount(self.asked)} that was asked for: {self._why_open(goal)}.",
        ]

    def _amount(self, gap: float) -> str:
        return cell(_rounded(gap * self.floor, 2, up=True)) if self.floor else percent(gap)

    def _why_open(self, goal: Goal) -> str:
        if self.reason:
            return self.reason
        if self.ending == "interrupted":
            return "the search for a bound was interrupted"
        place = f"near {settings(self.near)}" if self.near else "for some designs"
        if self.ending == "stuck":
            return (
                f"the {goal} cannot be bounded more closely {place}. Look there for a division by 0 or an unstable "
                "queue, and rule it out with a constraint or narrower bounds"
            )
        spent = f"the budget ran out after {self.boxes:,} {'box' if self.boxes == 1 else 'boxes'} of designs"
        weakest = f", with the weakest bound {place}" if self.near else ""
        return f"{spent}{weakest}. More `evaluations` let it go on"


def without_bounds(name: str, answer: Answer | None) -> str:
    """Why a measure has no proof. An answer that is exact for one design says nothing about those beside it."""
    said = f"optq solves {name} for one design at a time, and has no bounds for it over a whole box of designs"
    if answer is None or not answer.steps:
        return said
    passed_over = [f". It is not solved by {route}: {reason}" for route, reason in answer.passed_over]
    return f"{said}. Its route is: {'; then '.join(answer.steps)}{''.join(passed_over)}".rstrip(".")


def gap_between(cost: float, bound: float, floor: float = 0.0) -> float:
    """As a share of the cost, however small, or of `floor` if that is more."""
    return (cost - bound) / max(abs(cost), floor, sys.float_info.min)


def _rounded(number: float, digits: int, up: bool) -> float:
    """Rounds up or down, so that a bound never looks tighter than it is."""
    context = decimal.Context(digits, decimal.ROUND_CEILING if up else decimal.ROUND_FLOOR)
    return float(context.create_decimal(repr(float(number))))


def percent(gap: float) -> str:
    """A gap to two digits, rounded up."""
    shown = decimal.Decimal(repr(_rounded(gap, 2, up=True))) * 100
    return f"{shown.normalize():,f}%"
