"""Rewrites formulas so that they can be enclosed right up to the limit of stability.

A queue's formulas divide by the margin M = 1 − ρ, or by a multiple of it such as μ − λ. On a box that the limit
crosses, such a divisor takes both signs, and a quotient of two poles is ∞/∞, however small the box. So each divisor
that is a multiple of a margin is found by algebra on fractions, and each node is written as rest·Mᵏ. The powers then
cancel before anything is enclosed, and what is left of M is known not to be negative.

The two may differ in the last digit of a constant, since Python has rounded its products. That is allowed for, but for
designs whose margin is lost in that rounding. Those count as unstable, as they do in optq's own test of stability.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optq.proof import intervals
from optq.proof.affine import AffineForm, flat
from optq.proof.algebra import Powers, Term, combined, ratio_of
from optq.proof.formulas import Builder, whole_exponent
from optq.proof.intervals import EPSILON, OUTWARD
from optq.tracing.graph import Node, in_order

MAX_POWER = 8
LEAST_MARGIN = 1e-13  # a margin below this share of its terms is lost in the rounding of their constants


class Factored(NamedTuple):
    """A node's value is `plain`. It is also `rest` times each margin to its power."""

    plain: Node
    rest: Node
    powers: Powers

    @property
    def has_pole(self) -> bool:
        return any(power < 0 for power in self.powers.values())


def with_poles_cancelled(make: Builder, roots: Sequence[Node], margins: Sequence[Node]) -> list[Node]:
    """The same functions, for designs at which no margin is negative."""
    nodes = in_order(roots)
    divisors = _divisors(nodes)
    found: dict[Node, Factored] = {}
    for node in nodes:
        multiple = _as_multiple(make, node, margins) if node in divisors else None
        found[node] = multiple or _factored(make, node, [found[operand] for operand in node.operands])
    return [found[root].plain for root in roots]


def _divisors(nodes: list[Node]) -> set[Node]:
    """The factors of everything that is divided by."""
    whole = [node.operands[1] for node in nodes if node.operation == "divide"]
    whole += [node.operands[0] for node in nodes if whole_exponent(node, -MAX_POWER, -1)]

    def is_factor(node: Node) -> bool:
        return node.operation not in ("multiply", "divide", "power")

    return {node for node in in_order(whole, is_factor) if is_factor(node) and node.operation != "constant"}


def _factored(make: Builder, node: Node, operands: list[Factored]) -> Factored:
    plain = make.like(node, (operand.plain for operand in operands))
    if not any(operand.powers for operand in operands):
        return Factored(plain, plain, {})
    if node.operation in ("add", "subtract"):
        left, right = operands
        common = {m: min(left.powers.get(m, 0), right.powers.get(m, 0)) for m in left.powers | right.powers}
        rest = make.like(node, (_product(make, x.rest, combined(x.powers, common, -1)) for x in operands))
        powers = combined({}, common)
        # Where only one side has a pole, the plain sum is tighter.
        return Factored(_product(make, rest, powers) if left.has_pole and right.has_pole else plain, rest, powers)
    if node.operation in ("multiply", "divide"):
        left, right = operands
        rest = make.like(node, (left.rest, right.rest))
        powers = combined(left.powers, right.powers, 1 if node.operation == "multiply" else -1)
        only_scales = node.operation == "multiply" and not (left.powers and right.powers)
        return Factored(plain if only_scales else _product(make, rest, powers), rest, powers)
    if exponent := whole_exponent(node, -MAX_POWER, MAX_POWER):
        base, _ = operands
        rest, powers = make.like(node, (base.rest, node.operands[1])), combined({}, base.powers, exponent)
        return Factored(_product(make, rest, powers), rest, powers)
    return Factored(plain, plain, {})


def _product(make: Builder, rest: Node, powers: Powers) -> Node:
    for node, power in powers.items():
        factor = make("power", node, make.number(abs(power)))
        rest = make("multiply" if power > 0 else "divide", rest, factor)
    return rest


def _as_multiple(make: Builder, divisor: Node, margins: Sequence[Node]) -> Factored | None:
    """The divisor as a product of other nodes and one margin, if it is that."""

    def as_node(term: Term) -> Node:
        return _product(make, make.number(term.coefficient), term.powers)

    for margin in margins:
        if ratio := ratio_of(divisor, margin):
            rest, clipped = as_node(ratio.factor), make("not_negative", margin)
            if ratio.mismatch:
                rest = make(
                    "multiply", rest, make("near_one", clipped, *map(as_node, ratio.terms), detail=ratio.mismatch)
                )
            return Factored(make("multiply", rest, clipped), rest, {clipped: 1})
    return None


def near_one(mismatch: float, margin: AffineForm, terms: Sequence[AffineForm]) -> AffineForm:
    """The margin with each of its terms changed by at most that share, over the margin itself."""
    size = sum(intervals.magnitude(term.range)[1] for term in terms)
    error = mismatch * np.fmin(size / np.abs(margin.low), 1 / LEAST_MARGIN) + 2 * EPSILON
    return flat(1 + OUTWARD * error, len(margin.slopes), margin.shares)
