"""Encloses every node of a formula over a batch of boxes.

A box has a side for each variable, and one for each step: a comparison, a floor, or the kink of min, max or abs.
Where a step runs through a box, the box can be split into its two cases. Each case is then smooth, and comes with a
margin that says where it applies. Without that, a jump would leave an error that no narrowing of the box removes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from optq.proof import affine, functions, intervals
from optq.proof.affine import EVERYWHERE, NOWHERE, AffineForm, chosen, either, flat
from optq.proof.chains import BoxedChain
from optq.proof.intervals import NOT_NEGATIVE, Interval
from optq.proof.poles import near_one
from optq.proof.qbd import BoxedQueue
from optq.proof.relaxation import Margin
from optq.proof.special import FURTHER_FUNCTIONS, unit_tail
from optq.tracing.graph import Node, in_order

COMPARISONS = ("less", "less_equal", "equal")
STEPS = (*COMPARISONS, "floor", "minimum", "maximum", "absolute")
SMOOTH: dict[str, Any] = {
    "add": AffineForm.__add__,
    "subtract": AffineForm.__sub__,
    "divide": functions.divide,
    "power": functions.power,
    "sqrt": functions.sqrt,
    "exp": functions.exp,
    "expm1": functions.expm1,
    "log": functions.log,
    "log1p": functions.log1p,
    **FURTHER_FUNCTIONS,
}
PANELS = (8, 32, 128, 512, 2048)
MOST_PANELS = 100_000  # in one batch

# Work is counted, so that no result depends on the clock. One unit is about a microsecond of a recent processor.
WORK_PER_NODE = 70.0
WORK_PER_SLOPE = 0.04
WORK_PER_TRANSFORM = 50.0
WORK_PER_CHAIN = 800.0
WORK_PER_FACTOR_ENTRY = 0.012


class Enclosure:
    """`boxes` is (2, sides, boxes): the variables, then the position in an integral if there is one, then the steps."""

    def __init__(
        self,
        boxes: np.ndarray,
        axes: Mapping[int, int],
        variables: int,
        steps: Mapping[Node, int],
        required: Mapping[Node, bool],
        gap: float,
    ) -> None:
        """`axes` gives the side of each column of a design, and `steps` that of each step that may be split."""
        self.boxes, self.axes, self.variables = boxes.copy(), axes, variables
        self.steps, self.required, self.gap = steps, required, gap
        _, self.sides, self.count = boxes.shape
        self.found: dict[Node, Any] = {}
        self.margins: list[Margin] = []
        self.excluded = np.zeros(self.count, bool)  # the boxes that hold no feasible design
        self.work = 0.0

    def add(self, nodes: Sequence[Node]) -> None:
        """Encloses these nodes, which are in order."""
        for node in nodes:
            if node not in self.found:
                self.found[node] = self._enclosed(node)
                if node.operands:
                    self.work += WORK_PER_NODE + WORK_PER_SLOPE * self.count * (4 + self.variables + self.sides)

    def _enclosed(self, node: Node) -> Any:
        operation = node.operation
        if operation == "constant":
            return affine.constant(node.detail, self.variables, self.sides)
        if operation in ("input", "position"):
            side = self.axes[node.detail] if operation == "input" else self.variables - 1
            return affine.variable(self.boxes[:, side], side, self.variables, self.sides)
        if operation == "integral":
            return self._integral(*node.operands)
        operands = [self.found[operand] for operand in node.operands]
        if operation in SMOOTH:
            return SMOOTH[operation](*operands)
        if operation in COMPARISONS:
            return self._comparison(node, *operands)
        return getattr(self, f"_{operation}")(node, *operands)

    def _multiply(self, _: Node, a: AffineForm, b: AffineForm) -> AffineForm:
        return functions.square(a) if a is b else a * b

    def _not_negative(self, _: Node, x: AffineForm) -> AffineForm:
        return x.within(NOT_NEGATIVE)

    def _tolerance(self, _: Node, x: AffineForm) -> AffineForm:
        return x

    def _near_one(self, node: Node, margin: AffineForm, *terms: AffineForm) -> AffineForm:
        return near_one(node.detail, margin, terms)

    def _unit_tail(self, node: Node, x: AffineForm) -> AffineForm:
        self.work += WORK_PER_TRANSFORM * len(x.low)
        return unit_tail(x, *node.detail)

    def _chain(self, node: Node, *terms: AffineForm) -> BoxedChain | BoxedQueue:
        return node.detail.boxed(terms, self.count)

    def _mean(self, node: Node, chain: BoxedChain | BoxedQueue) -> AffineForm:
        mean = chain.mean(node.detail)
        self.work += WORK_PER_CHAIN + WORK_PER_FACTOR_ENTRY * chain.work
        chain.work = 0.0
        return mean

    def _where(self, _: Node, condition: AffineForm, yes: AffineForm, no: AffineForm) -> AffineForm:
        is_true = (condition.low > 0) | (condition.high < 0) | (condition.undefined == EVERYWHERE)
        is_false = ~condition.range.any(axis=0) & (condition.undefined == NOWHERE)
        if (is_true | is_false).all():
            return chosen(is_true, yes, no)
        return chosen(is_true, yes, chosen(is_false, no, either(yes, no, condition.shares)))

    def _comparison(self, node: Node, a: AffineForm, b: AffineForm) -> AffineForm:
        """A comparison with NaN is false."""
        room, undefined = b - a, np.maximum(a.undefined, b.undefined)
        if node.operation == "less":
            may_hold, may_fail = room.high > 0, room.low <= 0
        elif node.operation == "less_equal":
            may_hold, may_fail = room.high >= 0, room.low < 0
        else:
            may_hold, may_fail = (room.low <= 0) & (room.high >= 0), (room.low < 0) | (room.high > 0)
        is_defined = undefined == NOWHERE
        possible = intervals.between(~may_fail & is_defined, may_hold & (undefined != EVERYWHERE))
        low, high = truth = self._case(node, possible, is_defined)
        is_assumed = (low == high) & (possible[0] < possible[1])
        self._margin(room, is_assumed & (low == 1))
        if node.operation == "equal":
            self._margin(-room, is_assumed & (low == 1))
        else:
            self._margin(-room, is_assumed & (low == 0) & is_defined)
        return flat(truth, self.variables, self._shares(node, room, is_defined))

    def _floor(self, node: Node, x: AffineForm) -> AffineForm:
        possible, is_defined = np.floor(x.range), x.undefined == NOWHERE
        low, high = whole = self._case(node, possible, is_defined)
        self._margin(x - self._numbers(low), low > possible[0])
        self._margin(self._numbers(high) + x.constant(1.0) - x, high < possible[1])
        level = replace(flat(whole, self.variables, self._shares(node, x, is_defined)), undefined=x.undefined)
        return chosen(high - low <= 1, level, x.mapped(1.0, -0.5, 0.5, whole))

    def _maximum(self, node: Node, a: AffineForm, b: AffineForm) -> AffineForm:
        lead = a - b
        undefined = np.maximum(a.undefined, b.undefined)
        possible = intervals.between(lead.low >= 0, (lead.low >= 0) | (lead.high > 0))
        low, high = self._case(node, possible, undefined == NOWHERE)
        is_assumed = (low == high) & (possible[0] < possible[1])
        self._margin(chosen(low == 1, lead, -lead), is_assumed)
        found = chosen(low == 1, a, b)
        if (low < high).any():
            kink = functions.absolute(lead)
            kink = replace(kink, error_by_side=kink.error * self._shares(node, lead, undefined == NOWHERE))
            found = chosen(low == high, found, (a + b + kink) * a.constant(0.5))
        found = found.within(np.maximum(a.range, b.range))
        return replace(found, undefined=undefined)

    def _minimum(self, node: Node, a: AffineForm, b: AffineForm) -> AffineForm:
        return -self._maximum(node, -a, -b)

    def _absolute(self, node: Node, x: AffineForm) -> AffineForm:
        return replace(self._maximum(node, x, -x).within(NOT_NEGATIVE), undefined=x.undefined)

    def _case(self, node: Node, possible: Interval, is_defined: np.ndarray) -> Interval:
        """The values of a step that are `possible`, and that the problem requires or the box has assumed."""
        if node in self.required:
            assumed = intervals.between(self.required[node], self.required[node])
        elif node in self.steps:
            assumed = self.boxes[:, self.steps[node]]
        else:
            return possible
        low, high = both = intervals.intersect(possible, assumed)
        self.excluded |= low > high
        both = np.where(low > high, possible, both)
        if node in self.steps:  # cases divide a box's designs only if none of them gives NaN
            self.boxes[:, self.steps[node]] = np.where(is_defined, both, assumed)
        return both

    def _shares(self, node: Node, argument: AffineForm, is_defined: np.ndarray) -> np.ndarray:
        """Each side's share of the error, for a step that runs through a box."""
        if node not in self.steps:
            return argument.shares
        return np.where(is_defined, np.eye(self.sides)[:, [self.steps[node]]], argument.shares)

    def _margin(self, form: AffineForm, applies: np.ndarray) -> None:
        applies = applies & (form.low <= 0) & ~self.excluded
        if applies.any():
            self.margins.append(Margin(form, applies))

    def _numbers(self, values: np.ndarray) -> AffineForm:
        return flat(intervals.between(values, values), self.variables, np.zeros((self.sides, 1)))

    def _integral(self, integrand: Node) -> AffineForm:
        """Each panel of [0, 1] makes a box with one more side. The plane's slope along that side integrates to 0."""
        moving: set[Node] = set()
        nodes = in_order([integrand])
        for node in nodes:
            if node.operation == "position" or moving.intersection(node.operands):
                moving.add(node)
        self.add([node for node in nodes if node not in moving])
        for panels in PANELS:
            total, of_panels = self._by_panels(integrand, [node for node in nodes if node in moving], panels)
            is_fine = ~(of_panels > np.maximum(total.error / 2, self.gap * np.abs(total.centre)))
            if is_fine.mean() >= 0.5 or 4 * panels * self.count > MOST_PANELS:
                break
        return total

    def _by_panels(self, integrand: Node, moving: list[Node], panels: int) -> tuple[AffineForm, np.ndarray]:
        """The integral, and the part of its error that narrower panels would remove."""
        position = self.variables - 1
        edges = (np.arange(panels + 1) / panels) ** 2  # exact, and narrow near 0, where a pole may be close
        boxes = self.boxes.repeat(panels, axis=2)
        boxes[:, position] = np.tile((edges[:-1], edges[1:]), self.count)
        inner = Enclosure(boxes, self.axes, self.variables, {}, {}, self.gap)
        needed = {integrand, *(operand for user in moving for operand in user.operands)}
        for node in needed.difference(moving):
            inner.found[node] = affine.repeated(self.found[node], self.count, panels)
        inner.add(moving)
        self.work += inner.work
        total = affine.weighted_sum(inner.found[integrand], np.diff(edges), self.count)
        of_panels = total.error_by_side[position].copy()
        total.slopes[position] = total.error_by_side[position] = 0
        return total, of_panels
