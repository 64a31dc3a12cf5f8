"""Decides whether an expression is linear in some unknowns, and finds its coefficients.

`is_linear` is the rule for one operation. `LinearAnalysis` applies it to a whole graph. Its subclasses choose the
unknowns: the means of rewards for a policy or a proof, and the terms of a sum for a reward.
"""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from optq.tracing.graph import Node, in_order

# The coefficient of each unknown, and the constant term under the key CONSTANT. What is left out is 0.
LinearForm: TypeAlias = dict[Any, Any]
CONSTANT = None


def is_linear(operation: str, varies: Sequence[bool]) -> bool:
    """Whether an operation is linear in those of its operands that vary, while the others are held constant."""
    if operation in ("add", "subtract"):
        return True
    if operation == "multiply":
        return not all(varies)
    if operation == "divide":
        _, divisor_varies = varies
        return not divisor_varies
    if operation == "where":
        condition_varies, *_ = varies
        return not condition_varies
    return not any(varies)


def unknowns_of(*forms: LinearForm) -> list[Any]:
    return list(dict.fromkeys(key for form in forms for key in form if key is not CONSTANT))


def has_unknowns(form: LinearForm) -> bool:
    return len(form) > (CONSTANT in form)


class LinearAnalysis:
    """Writes each node of a graph as a linear form. `forms` holds those that are known so far."""

    zero: Any = 0.0  # as a coefficient

    def __init__(self) -> None:
        self.forms: dict[Node, LinearForm] = {}

    def other_form(self, node: Node, parts: list[LinearForm]) -> LinearForm:
        """The form of a node that is an unknown, is free of unknowns, or is not linear in them.

        `parts` are the forms of its operands. There are none if the node `is_opaque`.
        """
        raise NotImplementedError

    def is_opaque(self, node: Node) -> bool:
        """Whether the node's operands need not be looked at."""
        return False

    def can_scale_by(self, operation: str, constant: Any) -> bool:
        """Whether `arithmetic` can multiply, divide or choose by this constant."""
        return True

    def arithmetic(self, operation: str, *coefficients: Any) -> Any:
        """An operation on coefficients, which are floats or symbols unless a subclass has others."""
        if operation == "where":
            return np.where(*coefficients)
        left, right = coefficients
        if operation == "add":
            return left + right
        if operation == "subtract":
            return left + -right  # so that 0 − x stays a multiple of x's node
        return left * right if operation == "multiply" else np.divide(left, right)

    def analyse(self, roots: Iterable[Node]) -> None:
        """Adds the forms of the roots, and of all that they depend on."""
        forms = self.forms
        for node in in_order(roots, stop=lambda node: node in forms or self.is_opaque(node)):
            if node in forms:
                continue
            if self.is_opaque(node):
                forms[node] = self.other_form(node, [])
            else:
                parts = [forms[operand] for operand in node.operands]
                forms[node] = self._combined(node.operation, parts) or self.other_form(node, parts)

    def _combined(self, operation: str, parts: list[LinearForm]) -> LinearForm | None:
        """None unless some part has unknowns, and the operation is linear in them."""
        varies = list(map(has_unknowns, parts))
        if not any(varies) or not is_linear(operation, varies):
            return None
        if operation in ("add", "subtract"):
            left, right = parts
            changed = {key: self.arithmetic(operation, left.get(key, self.zero), right[key]) for key in right}
            return left | changed
        if operation == "where":
            condition, yes, no = parts
            if not self.can_scale_by(operation, condition[CONSTANT]):
                return None
            return {
                key: self.arithmetic(operation, condition[CONSTANT], yes.get(key, self.zero), no.get(key, self.zero))
                for key in yes | no
            }
        form, factor = parts if varies[0] else parts[::-1]
        if not self.can_scale_by(operation, factor[CONSTANT]):
            return None
        return {key: self.arithmetic(operation, coefficient, factor[CONSTANT]) for key, coefficient in form.items()}
