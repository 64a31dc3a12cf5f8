"""A subproblem with one set of formulas for its cost and constraints, and lower bounds on that cost over boxes."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from optq.problem.variables import Variable
from optq.proof.affine import EVERYWHERE, AffineForm
from optq.proof.boxes import Boxes, Sides
from optq.proof.enclosure import STEPS, Enclosure
from optq.proof.formulas import Builder
from optq.proof.geometric_sums import with_sums_written_out
from optq.proof.intervals import UNDERFLOW
from optq.proof.poles import with_poles_cancelled
from optq.proof.relaxation import Margin, Relaxed, relax
from optq.proof.requirements import Requirement, margin_of, simplified
from optq.proof.tightening import with_branches_apart, with_means_merged
from optq.tracing.graph import Node, in_order

MAX_STEPS = 24  # any more are enclosed as they are, without cases
MAX_NUMBERS = 30_000_000  # that one batch may hold at a time
FIELDS = 6  # the numbers that a form holds for a box, beside its slopes and its error_by_side
ARRAYS_PER_TRANSITION = 10
MAX_BATCH = 4_096
SLOPE_SHARE = 0.02  # a side along which the cost only slopes is split too, so that good designs are found
WORK_PER_BATCH = 600.0
WORK_PER_MARGIN = 1.0  # for each box


class Examined(NamedTuple):
    boxes: Boxes
    estimate: np.ndarray  # of the cost at each box's centre
    promising: np.ndarray  # (boxes, columns): in each box, the design that its planes make cheapest
    work: float


class Piece:
    def __init__(
        self,
        make: Builder,
        cost: Node,
        requirements: Sequence[Requirement],
        variables: Sequence[Variable],
        design: np.ndarray,
    ) -> None:
        """`design` gives the value of each variable that the formulas do not read."""
        self.design, self._variables = design, variables
        self.work = 0.0
        required = [simple for requirement in requirements for simple in simplified(make, requirement)]
        self._arrange(cost, required)
        required = self._undecided(required)
        self._make, self._may_fail = make, set(required)
        margins = [margin_of(make, simple) for simple in required if simple.node.operation != "equal"]
        roots = with_branches_apart(make, [cost, *(simple.node for simple in required)])
        roots = with_sums_written_out(make, roots)
        roots = with_poles_cancelled(make, roots, with_branches_apart(make, margins))
        cost, *comparisons = with_means_merged(make, roots)
        self._arrange(cost, [Requirement(node, simple.holds) for node, simple in zip(comparisons, required)])

    def _arrange(self, cost: Node, required: list[Requirement]) -> None:
        self._cost, self._required = cost, dict(required)
        self._is_contradiction = len(set(required)) > len(self._required)
        self._nodes = in_order([*self._required, cost], lambda node: node.operation == "integral")
        everything = in_order(self._nodes)
        self.columns = sorted(node.detail for node in everything if node.operation == "input")
        has_position = any(node.operation == "position" for node in everything)
        self._slopes = len(self.columns) + int(has_position)
        splittable = in_order([*self._required, cost], lambda node: node.operation in ("integral", "tolerance"))
        steps = [node for node in splittable if node.operation in STEPS and node not in self._required][-MAX_STEPS:]
        self._steps = {node: side for side, node in enumerate(steps, self._slopes)}
        self.sides = Sides([self._variables[column] for column in self.columns], int(has_position), len(steps))
        transitions = sum(node.detail.transitions for node in everything if node.operation == "chain")
        numbers = (len(everything) + ARRAYS_PER_TRANSITION * transitions) * (FIELDS + self._slopes + self.sides.count)
        self.batch = int(np.clip(MAX_NUMBERS // numbers, 2, MAX_BATCH))

    def _undecided(self, required: list[Requirement]) -> list[Requirement]:
        """Leaves out the checks that every design passes. Those on measures stay, since testing them takes a solve."""
        enclosure = self._enclosure(self.sides.whole().limits, {}, {}, 1.0)
        undecided = []
        for node, holds in required:
            nodes = in_order([node])
            if not any(other.operation in ("chain", "integral") for other in nodes):
                enclosure.add(nodes)
                if (enclosure.found[node].range == holds).all():
                    continue
            undecided.append(Requirement(node, holds))
        self.work += enclosure.work
        return undecided

    def _enclosure(
        self, limits: np.ndarray, steps: Mapping[Node, int], required: Mapping[Node, bool], gap: float
    ) -> Enclosure:
        axes = {column: side for side, column in enumerate(self.columns)}
        return Enclosure(limits, axes, self._slopes, steps, required, gap)

    def may_raise(self, checks: Sequence[Requirement]) -> bool:
        """Whether plain floats might raise an error for some design, by failing a check or by dividing by 0."""
        enclosure = self._enclosure(self.sides.whole().limits, {}, {}, 1.0)
        enclosure.add(self._nodes)
        is_defined = not any(form.undefined.any() for form in enclosure.found.values() if isinstance(form, AffineForm))
        passes = all(self._may_fail.isdisjoint(simplified(self._make, check)) for check in checks)
        return not (is_defined and passes)

    def examine(self, boxes: Boxes, target: float, gap: float) -> Examined:
        """The boxes with better bounds, inf for one without a feasible design, and with the sides to split next."""
        count = len(boxes)
        enclosure = self._enclosure(boxes.limits, self._steps, self._required, gap)
        enclosure.add(self._nodes)
        cost, margins = enclosure.found[self._cost], enclosure.margins
        relaxed = relax(cost, margins, count)
        is_empty = enclosure.excluded | (cost.undefined == EVERYWHERE) | self._is_contradiction
        bound = np.where(is_empty, np.inf, np.fmax(relaxed.bound, boxes.bound))
        priority = _priority(cost, margins, relaxed, target) + np.zeros((self.sides.count, count))
        priority[: self._slopes, bound == -np.inf] = 0  # with an infinite error, widths decide
        return Examined(
            Boxes(enclosure.boxes, bound, priority, boxes.depth),
            cost.centre + cost.error + np.zeros(count),
            self.designs(boxes, relaxed.point),
            enclosure.work + WORK_PER_BATCH + WORK_PER_MARGIN * count * len(margins),
        )

    def designs(self, boxes: Boxes, points: np.ndarray | None = None) -> np.ndarray:
        """The design at each box's centre, or at `points`, which run from −1 to 1 along each side."""
        designs = np.tile(self.design, (len(boxes), 1))
        for side, column in enumerate(self.columns):
            low, high = boxes.limits[:, side]
            share = 0.5 if points is None else (1 + points[side]) / 2
            inside = np.clip(low * (1 - share) + high * share, low, high)
            designs[:, column] = self._variables[column].nearest(inside)
        return designs


def _priority(cost: AffineForm, margins: Sequence[Margin], relaxed: Relaxed, target: float) -> np.ndarray:
    """About how much of the bound's shortfall each side causes."""

    def causes(form: AffineForm) -> np.ndarray:
        return form.error_by_side + SLOPE_SHARE * np.nan_to_num(form.radius, posinf=0.0) * form.shares

    priority = causes(cost)
    shortfall = np.nan_to_num(np.minimum(target - relaxed.bound, cost.radius), posinf=1.0)
    shortfall = np.where(shortfall > 0, shortfall, 1.0)
    for (form, applies), multiplier in zip(margins, relaxed.multipliers):
        # A margin that has no price yet may still rule out the whole box, once it is enclosed more tightly.
        variation = form.error_by_side.sum(axis=0) + np.abs(form.slopes).sum(axis=0) + UNDERFLOW
        price = np.maximum(multiplier, shortfall / variation)
        priority = priority + np.where(applies, price * causes(form), 0.0)
    return np.nan_to_num(priority, posinf=0.0)
