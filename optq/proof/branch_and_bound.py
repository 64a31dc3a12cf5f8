"""Branch and bound: split the boxes with the lowest bounds until every bound is within the gap of the best cost.

The boxes always cover every feasible design, so the least of their bounds is a true bound at any moment. Each batch
also tries a few designs from the boxes that are still open, since one of them may beat the best that is known.
"""

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optq.problem.problem import Problem
from optq.problem.rounding import NOISE
from optq.progress import Wait, waiting
from optq.proof.boxes import Boxes
from optq.proof.cover import Cover
from optq.proof.formulas import Unprovable
from optq.proof.piece import Examined, Piece
from optq.results.proof import Ending, Proof, gap_between

SOLVER_ERROR = 1e-11  # the share of the cost by which the bound is lowered, for the floats that it is compared with
CHEAPER = 1e-9  # the share of the cost that a new design must gain
DISAGREEMENT = 1e-6  # a design that is cheaper than the bound by this share shows that the formulas are not the model
FIRST_BOXES = 16  # of each piece
FEWEST_BOXES = 48  # a smaller batch takes hardly less time
USUAL_BOXES = 256
BATCH_SHARE = 1 / 8  # of the open boxes, once that is more, so that sorting them stays cheap
TRIED_BOXES = 12  # in each batch
FIRST_POLISH = 8  # under constraints, this batch starts a local search, and so does each twice as far on
ROUND_DIGITS = 12
WORK_PER_DESIGN = 10.0
WORK_PER_POLISH = 30_000.0
WORK_PER_OPEN_BOX = 0.1  # for sorting them, in each batch


class Best(NamedTuple):
    design: np.ndarray
    cost: float  # inf if no feasible design is known


class Budget(NamedTuple):
    """`work` is counted in units of about a microsecond, and not read from a clock, so that results repeat."""

    work: float
    boxes: float = math.inf


class Outcome(NamedTuple):
    best: Best
    bound: float  # −inf if there is none, and inf if no design is feasible
    proof: Proof


# From a design to the best that a local search reaches from it.
Polish = Callable[[np.ndarray], np.ndarray]
# From a design to what its gap is a share of, if its cost is as good as 0; and otherwise to 0.
Floor = Callable[[np.ndarray], float]


def prove(problem: Problem, best: Best, gap: float, budget: Budget, polish: Polish, floor_at: Floor) -> Outcome:
    """A lower bound on the cost of every feasible design, and the best design, which may be a new one."""
    with waiting("proving") as wait, np.errstate(all="ignore"):
        search = _Search(problem, best, gap, budget, polish, floor_at, wait)
        try:
            return search.outcome(search.run())
        except KeyboardInterrupt:
            return search.outcome("interrupted")
        except Unprovable as reason:
            return Outcome(search.best, -math.inf, Proof("impossible", gap, reason=str(reason)))


@dataclass(order=True)
class _Open:
    """The boxes of one piece that may still hold a cheaper design, lowest bound first."""

    bound: float
    turn: int
    piece: Piece
    boxes: Boxes


class _Search:
    def __init__(
        self, problem: Problem, best: Best, gap: float, budget: Budget, polish: Polish, floor_at: Floor, wait: Wait
    ) -> None:
        self.problem, self.best, self.gap = problem, best, gap
        self.budget, self.polish, self.wait = budget, polish, wait
        self._floor_at = floor_at
        self.floor = floor_at(best.design) if math.isfinite(best.cost) else 0.0
        self.work, self.boxes = 0.0, 0
        self.bound = -math.inf  # changes only when the boxes are all accounted for, so Ctrl-C finds it true
        self.weakest: np.ndarray | None = None  # a design in the box with that bound
        self._open: list[_Open] = []
        self._turns = itertools.count()
        self._closed = math.inf  # the least bound of the boxes that were dropped
        self._unsplittable = Best(best.design, math.inf)  # the least of those that are open, and too small to split

    @property
    def target(self) -> float:
        """A box whose bound reaches this needs no more work."""
        cost = self.best.cost
        if math.isfinite(cost):
            cost -= (self.gap - 2 * SOLVER_ERROR) * max(abs(cost), self.floor)
        return min(cost, self._unsplittable.cost)

    def run(self) -> Ending:
        cover = Cover(self.problem, self.best.design, self.budget.work)
        for number, (piece, work) in enumerate(cover, 1):
            self.wait.detail = f"reading case {number:,} of the model"
            self.work += work
            if self.work > self.budget.work:
                return "budget"
            if piece:
                whole, room = piece.sides.whole(), (self.budget.boxes - self.boxes) / cover.shapes
                self._examine(piece, _divided(piece, whole, min(FIRST_BOXES, room)), whole[:0])
        batches = itertools.count(1)
        self._update_bound()
        while self._open and self._open[0].bound < self.target:
            if self.work >= self.budget.work or self.boxes + 2 > self.budget.boxes:
                return "budget"
            self._refine(heapq.heappop(self._open), next(batches))
            self._update_bound()
        return "closed"

    def outcome(self, ending: Ending) -> Outcome:
        bound = min(self.bound, self.best.cost)
        if math.isfinite(bound):
            bound -= SOLVER_ERROR * abs(bound)
        near = None if self.weakest is None else self.problem.definition.values_of(self.weakest)
        proof = Proof(ending, self.gap, boxes=self.boxes, near=near, floor=self.floor)
        return Outcome(self.best, bound, proof.with_gap(self.best.cost, bound))

    def _update_bound(self) -> None:
        weakest = self._unsplittable
        if self._open and self._open[0].bound < weakest.cost:
            first = self._open[0]
            weakest = Best(first.piece.designs(first.boxes[:1])[0], first.bound)
        bound = min(weakest.cost, self._closed)
        gap = gap_between(self.best.cost, bound, self.floor)
        if gap < -DISAGREEMENT:
            raise Unprovable(
                "the model gives other numbers than its formulas, as rounding, randomness or a counter can cause"
            )
        self.bound = bound
        self.weakest = weakest.design if weakest.cost < math.inf else None
        self.wait.detail = f"{self.boxes:,} boxes, gap {gap:.2g}" if math.isfinite(gap) else f"{self.boxes:,} boxes"

    def _refine(self, lowest: _Open, batch: int) -> None:
        piece, boxes = lowest.piece, self._still_open(lowest.boxes)
        room = min(max(USUAL_BOXES, BATCH_SHARE * len(boxes)), piece.batch, self.budget.boxes - self.boxes)
        taken = int(room) // 2
        if self.problem.definition.constraints and batch >= FIRST_POLISH and batch.bit_count() == 1:
            # A design at a box's centre seldom lies on a constraint, and never meets an equality.
            self._polish(piece.designs(boxes[:1])[0])
        halves = _divided(piece, piece.sides.split(boxes[:taken]), min(FEWEST_BOXES, room))
        self._examine(piece, halves, boxes[taken:])

    def _examine(self, piece: Piece, fresh: Boxes, waiting: Boxes) -> None:
        """Bounds the `fresh` boxes, and adds those that stay open to the piece's `waiting` ones."""
        examined = piece.examine(fresh, self.target, self.gap)
        self.boxes += len(fresh)
        self.work += examined.work + WORK_PER_OPEN_BOX * len(waiting)
        self._try_designs(piece, examined)
        boxes = self._still_open(examined.boxes)
        can_split = piece.sides.can_split(boxes)
        if not can_split.all():
            self._close_unsplittable(piece, boxes[~can_split])
        boxes = waiting + boxes[can_split]
        if len(boxes):
            boxes = boxes[np.lexsort((-boxes.depth, boxes.bound))]  # the deepest of equals first, to find poles early
            heapq.heappush(self._open, _Open(float(boxes.bound[0]), next(self._turns), piece, boxes))

    def _still_open(self, boxes: Boxes) -> Boxes:
        is_open = boxes.bound < self.target
        self._closed = float(boxes.bound.min(where=~is_open, initial=self._closed))
        return boxes[is_open]

    def _close_unsplittable(self, piece: Piece, boxes: Boxes) -> None:
        """A box that is a single design is settled by solving it."""
        designs = piece.designs(boxes)
        low, high = boxes.limits[:, : len(piece.columns)]
        costs, is_refused = self._costs(designs)
        self._update_best(designs, costs)
        self._try(self._rounded(designs))
        is_settled = (low == high).all(axis=0) & (is_refused | np.isfinite(costs))
        bounds = np.where(is_settled, costs, boxes.bound)
        is_open = bounds < self.target
        self._closed = float(bounds.min(where=~is_open, initial=self._closed))
        if is_open.any():
            self._unsplittable = Best(designs[bounds.argmin()], float(bounds.min()))

    def _try_designs(self, piece: Piece, examined: Examined) -> None:
        boxes = examined.boxes
        hopeful = np.flatnonzero(boxes.bound < self.target)
        if len(hopeful):
            lowest = hopeful[np.argsort(boxes.bound[hopeful], kind="stable")[:TRIED_BOXES]]
            likely = hopeful[np.argsort(examined.estimate[hopeful], kind="stable")[:TRIED_BOXES]]
            designs = np.vstack((piece.designs(boxes[np.union1d(lowest, likely)]), examined.promising[lowest]))
            self._try(designs)

    def _rounded(self, designs: np.ndarray) -> np.ndarray:
        """With round numbers for the reals, since code that singles out one value has such a number."""
        lowest, highest = np.array(self.problem.bounds).reshape(-1, 2).T
        rounded = np.clip(np.char.mod(f"%.{ROUND_DIGITS}g", designs).astype(float), lowest, highest)
        return np.where([variable.discrete for variable in self.problem.variables.values()], designs, rounded)

    def _try(self, designs: np.ndarray) -> None:
        costs, _ = self._costs(designs)
        self._update_best(designs, costs)

    def _costs(self, designs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each design's cost, or inf if it is not known to be feasible; and whether it is known not to be.

        A cost below the best may be rounding noise. If it has lost its digits, the top of its enclosure counts.
        """
        self.work += WORK_PER_DESIGN * len(designs)
        found = self.problem.evaluator.evaluate(designs)
        is_feasible = np.isfinite(found.cost) & (found.excess <= 0).all(axis=0)
        is_refused = (found.overload >= 0) | (found.excess > 0).any(axis=0) | np.isinf(found.cost)
        is_refused[list(found.errors)] = True
        costs = np.where(is_feasible, found.cost, np.inf)
        cheaper = np.flatnonzero(costs < self.best.cost)
        if len(cheaper):
            at_worst = self.problem.evaluator.evaluate_at_worst(designs[cheaper])
            has_digits = at_worst.cost - costs[cheaper] <= NOISE * np.abs(costs[cheaper])
            is_confirmed = (has_digits | (at_worst.cost < self.best.cost)) & (at_worst.excess <= 0).all(axis=0)
            costs[cheaper] = np.where(is_confirmed, np.where(has_digits, costs[cheaper], at_worst.cost), np.inf)
        return costs, is_refused

    def _update_best(self, designs: np.ndarray, costs: np.ndarray) -> None:
        if self._takes(Best(designs[costs.argmin()], float(costs.min()))):
            self._polish(self.best.design)

    def _polish(self, design: np.ndarray) -> None:
        self.work += WORK_PER_POLISH
        polished = self.polish(design)
        [cost], _ = self._costs(polished[None])
        self._takes(Best(polished, float(cost)))

    def _takes(self, found: Best) -> bool:
        """Whether the design is cheaper than the best, whose place it then takes."""
        if not gap_between(found.cost, self.best.cost, self.floor) < -min(CHEAPER, self.gap / 10):
            return False
        self.best, self.floor = found, self._floor_at(found.design)
        return True


def _divided(piece: Piece, boxes: Boxes, most: float) -> Boxes:
    """Split again and again, as long as that leaves at most so many."""
    while 2 * len(boxes) <= min(most, piece.batch):
        halves = piece.sides.split(boxes)
        if len(halves) == len(boxes):
            break
        boxes = halves
    return boxes
