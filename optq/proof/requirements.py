"""Writes the conditions on a design as simple comparisons. Each gives a margin, or slack, that must not be negative."""

from typing import NamedTuple

from optq.proof.enclosure import COMPARISONS
from optq.proof.formulas import Builder
from optq.tracing.graph import Node


class Requirement(NamedTuple):
    """The node must be other than 0 if it `holds`, and 0 if not."""

    node: Node
    holds: bool = True


def as_comparison(make: Builder, requirement: Requirement) -> Requirement:
    """The same requirement, on a node that is a comparison."""
    node, holds = requirement
    while node.operation == "subtract" and _is_boolean(node):
        node, holds = node.operands[1], not holds
    if node.operation in COMPARISONS:
        return Requirement(node, holds)
    return Requirement(make("equal", node, make.number(0)), not holds)


def simplified(make: Builder, requirement: Requirement) -> list[Requirement]:
    """Comparisons that follow from the requirement, and that are as simple as they can be."""
    simple, waiting = [], [requirement]
    while waiting:
        node, holds = waiting.pop()
        if node.operation == "multiply" and holds and _is_boolean(node):
            waiting += map(Requirement, node.operands)
            continue
        node, holds = as_comparison(make, Requirement(node, holds))
        parts = _each_side(make, node) if holds and node.operation != "equal" else []
        waiting += map(Requirement, parts)
        if not parts:
            simple.append(Requirement(node, holds))
    return simple


def with_tolerance(make: Builder, inequality: Node, tolerance: Node) -> list[Requirement]:
    """Sides that differ by less than the tolerance tie, which meets `less_equal` and misses `less`."""
    operation = "subtract" if inequality.operation == "less" else "add"
    allowance = make("tolerance", tolerance)
    required = []
    for node, _ in simplified(make, Requirement(inequality)):
        smaller, larger = node.operands
        required.append(Requirement(make.like(node, (smaller, make(operation, larger, allowance)))))
    return required


def margin_of(make: Builder, inequality: Requirement) -> Node:
    """Without any tolerance, so that `mu >= lam` still shows that a divisor mu − lam is not negative."""
    smaller, larger = inequality.node.operands
    if larger.operands and larger.operands[-1].operation == "tolerance":
        larger = larger.operands[0]
    elif larger.operation == "tolerance":  # it was added to 0
        larger = make.number(0)
    return make("subtract", larger, smaller) if inequality.holds else make("subtract", smaller, larger)


def _is_boolean(node: Node) -> bool:
    """Whether a node is made to be 0 or 1."""
    if node.operation == "multiply":
        return all(map(_is_boolean, node.operands))
    if node.operation == "subtract":
        return node.operands[0].is_number(1) and _is_boolean(node.operands[1])
    return node.operation in COMPARISONS


def _each_side(make: Builder, comparison: Node) -> list[Node]:
    """max(a, b) ≤ c is two comparisons without a kink, and so are |a| ≤ c and c ≤ min(a, b)."""
    smaller, larger = comparison.operands
    if smaller.operation == "subtract" and larger.is_number(0):
        return [make.like(comparison, smaller.operands)]
    if smaller.operation == "maximum":
        return [make.like(comparison, (part, larger)) for part in smaller.operands]
    if smaller.operation == "absolute":
        [part] = smaller.operands
        return [make.like(comparison, (signed, larger)) for signed in (part, make("multiply", make.number(-1), part))]
    if larger.operation == "minimum":
        return [make.like(comparison, (smaller, part)) for part in larger.operands]
    return []
