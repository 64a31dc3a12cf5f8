"""The expression graph of a proof, in which each call of a trace is replaced by the mathematics that it computes.

Beside the traced operations, its nodes have these:

- `chain`, the chain `detail` with the operands as its terms;
- `mean`, the long-run mean of the reward `detail` in the chain that is its operand;
- `integral`, its operand integrated over the node `position`, from 0 to 1;
- `unit_tail`, the transform of a time without a closed form, and the functions that `special` names;
- `not_negative`, its operand, which is at least 0 for every feasible design;
- `tolerance`, its operand, which is so small that its kinks are not worth a split;
- `near_one`, a factor that allows for rounding, which `poles` explains.
"""

from typing import Any

from optq.errors import OptqError
from optq.tracing.graph import ExpressionGraph, Node, in_order

__all__ = ["Builder", "Node", "Unprovable", "in_order", "whole_exponent"]


class Unprovable(OptqError):
    """No bound can be had. The message says why, as a clause in the user's terms."""


class Builder(ExpressionGraph):
    """Calling it makes a node. It leaves out steps that change nothing, since each step widens an enclosure."""

    def node(self, operation: str, *operands: Node, detail: Any = None) -> Node:
        return _without_identity(operation, operands) or super().node(operation, *operands, detail=detail)

    __call__ = node


def whole_exponent(node: Node, least: int, most: int) -> int | None:
    """k, if the node is xᵏ for a whole number k in that range."""
    if node.operation != "power" or node.operands[1].operation != "constant":
        return None
    exponent = node.operands[1].detail
    return int(exponent) if exponent.is_integer() and least <= exponent <= most else None


def _without_identity(operation: str, operands: tuple[Node, ...]) -> Node | None:
    """x, for x + 0, x·1 and the like."""
    neutral = {"add": 0, "subtract": 0, "multiply": 1, "divide": 1, "power": 1}.get(operation)
    if neutral is None:
        return None
    left, right = operands
    if right.is_number(neutral):
        return left
    if operation in ("add", "multiply") and left.is_number(neutral):
        return right
    return None
