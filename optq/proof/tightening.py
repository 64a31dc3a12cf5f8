"""Rearranges formulas so that their enclosures are tighter. The functions that they stand for stay the same."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

from optq.proof import intervals
from optq.proof.formulas import Builder
from optq.proof.intervals import Interval
from optq.proof.odoni import Reward
from optq.tracing.graph import Node, in_order
from optq.tracing.linearity import CONSTANT, LinearAnalysis, LinearForm, unknowns_of


def with_branches_apart(make: Builder, roots: Sequence[Node]) -> list[Node]:
    """Within a branch of `where(c, …)`, any other `where(c, …)` takes the same branch.

    Code guards a division in that way, and the stand-in value would otherwise widen the enclosure for good.
    """
    uses = Counter(node.operands[0] for node in in_order(roots) if node.operation == "where")
    if max(uses.values(), default=0) < 2:  # nothing would change
        return list(roots)

    def given(branch: Node, condition: Node, holds: bool) -> Node:
        def rule(node: Node) -> Node:
            if node.operation != "where" or node.operands[0] is not condition:
                return node
            _, yes, no = node.operands
            return yes if holds else no

        return make.replaced([branch], rule)[0]

    def apart(node: Node) -> Node:
        if node.operation != "where":
            return node
        condition, yes, no = node.operands
        return make("where", condition, given(yes, condition, True), given(no, condition, False))

    return make.replaced(roots, apart)


def with_means_merged(make: Builder, roots: Sequence[Node]) -> list[Node]:
    """A weighted sum of means is the mean of one reward. That takes one solve, and errors that cancel are not added."""
    analysis = _InMeans(make)
    analysis.analyse(roots)
    return [analysis.merged(root) for root in roots]


class _InMeans(LinearAnalysis):
    """The unknowns are the chains' distributions. A coefficient is a reward, as an interval for each state, and the
    constant term is a node."""

    def __init__(self, make: Builder) -> None:
        super().__init__()
        self._make, self.zero = make, make.number(0)
        self._merged: dict[Node, Node] = {}

    def merged(self, node: Node) -> Node:
        """The node with one mean for each chain."""
        if node not in self._merged:
            make, form = self._make, self.forms[node]
            total = form.get(CONSTANT, self.zero)
            for chain in unknowns_of(form):
                reward = form[chain]
                if _is_finite_number(total):  # so 1 − availability is never negative
                    shift = total.detail * chain.detail.ones
                    reward, total = intervals.add(reward, intervals.between(shift, shift)), self.zero
                total = make("add", total, make("mean", chain, detail=Reward(reward)))
            self._merged[node] = total
        return self._merged[node]

    def other_form(self, node: Node, parts: list[LinearForm]) -> LinearForm:
        operands = [self.merged(operand) for operand in node.operands]
        if node.operation == "mean":
            [chain] = operands
            return {chain: node.detail.values}
        return {CONSTANT: self._make.like(node, operands)}

    def can_scale_by(self, operation: str, constant: Node) -> bool:
        return operation == "multiply" and _is_finite_number(constant)

    def arithmetic(self, operation: str, *coefficients: Any) -> Node | Interval:
        left, right = coefficients
        if isinstance(left, Node) and isinstance(right, Node):
            return self._make(operation, left, right)
        if isinstance(right, Node):  # a number, by which a reward is multiplied
            return intervals.multiply(left, intervals.between(right.detail, right.detail))
        signed = right if operation == "add" else intervals.negate(right)
        return signed if left is self.zero else intervals.add(left, signed)


def _is_finite_number(node: Node) -> bool:
    return node.operation == "constant" and math.isfinite(node.detail)
