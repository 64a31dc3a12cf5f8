"""Bounds the rounding error of a traced cost and of its constraints, by running error analysis.

Each operation passes on the errors of its operands, and adds one rounding of its own (Higham, 2002, Accuracy and
Stability of Numerical Algorithms). The true value then lies within that error of the computed one. The error is large
where a formula cancels, as beside a 0/0, and a search that looks for the least number is drawn to just such places.

A solver's answer counts as rounded once. What no traced variable changes counts as exact.
"""

from collections import defaultdict
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from optq.problem.assessment import Assessment
from optq.tracing.graph import Call, Node, function_of, in_order
from optq.tracing.symbol import Graph

EPSILON = float(np.finfo(float).eps)
NOISE = 1e-6  # an error above this share of a cost shows in the digits that are printed
NOISY_TOLERANCES = 1e5  # and so may one of this many tolerances in a constraint
# A design may lie on a jump on purpose, so these give their own result without error.
JUMPS = ("less", "less_equal", "equal", "floor")


class Rounding(NamedTuple):
    """Absolute errors. The last axis runs over the designs."""

    cost: np.ndarray
    constraints: np.ndarray  # 0 unless the error is large, and leaves it open whether the constraint holds


class Formulas(NamedTuple):
    """The nodes of one trace. `exact` are the positions of the inputs that are whole numbers or choices."""

    cost: Node
    differences: list[Node]
    tolerances: list[Node]
    exact: Collection[int]

    @classmethod
    def of(cls, graph: Graph, found: Assessment, exact: Collection[int]) -> "Formulas":
        differences, tolerances = (list(map(graph.of, each)) for each in (found.difference, found.tolerance))
        return cls(graph.of(found.cost), differences, tolerances, exact)

    @np.errstate(all="ignore")
    def rounding(self, designs: np.ndarray) -> Rounding:
        values = _values([self.cost, *self.differences, *self.tolerances], designs)
        errors: dict[Node, np.ndarray] = {}
        for node in in_order([self.cost, *self.differences], lambda node: node.operation == "output"):
            is_exact = node.operation == "constant" or (node.operation == "input" and node.detail in self.exact)
            errors[node] = np.zeros(len(designs)) if is_exact else _error(node, values, errors)
        of_constraints = np.zeros((len(self.differences), len(designs)))
        for row, (difference, tolerance) in enumerate(zip(self.differences, self.tolerances)):
            error = errors[difference]
            is_large = (values[tolerance] > 0) & (error > NOISY_TOLERANCES * values[tolerance])
            of_constraints[row] = np.where(is_large & (error > np.abs(values[difference])), error, 0.0)
        return Rounding(errors[self.cost], of_constraints)


def _values(roots: list[Node], designs: np.ndarray) -> dict[Node, np.ndarray]:
    """Of every node. Each call is run once, for all its outputs."""
    nodes = in_order(roots)
    outputs: dict[Call, dict[Any, Node]] = defaultdict(dict)
    for node in nodes:
        if node.operation == "output":
            call, key = node.detail
            outputs[call][key] = node
    values: dict[Node, np.ndarray] = {}
    for node in nodes:
        operands = [values[operand] for operand in node.operands]
        if node.operation == "constant":
            values[node] = np.full(len(designs), node.detail)
        elif node.operation == "input":
            values[node] = designs[:, node.detail]
        elif node.operation != "output":
            values[node] = np.asarray(function_of(node)(*operands), float)
        elif node not in values:
            call, _ = node.detail
            found = call.bind(list(outputs[call]))(np.array(operands).reshape(-1, len(designs)))
            values |= zip(outputs[call].values(), found)
    return values


def _error(node: Node, values: dict[Node, np.ndarray], errors: dict[Node, np.ndarray]) -> np.ndarray:
    value = values[node]
    own = np.where(np.isfinite(value), EPSILON * np.abs(value), 0.0)
    if node.operation in ("input", "output"):
        return own
    if node.operation in JUMPS:
        return np.zeros_like(own)
    operands = [values[operand] for operand in node.operands]
    if node.operation == "where":
        _, yes, no = node.operands
        return np.where(operands[0], errors[yes], errors[no])
    function, total = function_of(node), own
    for position, operand in enumerate(node.operands):
        changes = []
        for moved in (values[operand] - errors[operand], values[operand] + errors[operand]):
            changes.append(np.abs(function(*operands[:position], moved, *operands[position + 1 :]) - value))
        total = total + np.nan_to_num(np.fmax(*changes), nan=0.0, posinf=np.inf)
    if node.operation in ("divide", "power"):
        total = np.where(_may_divide_by_zero(node, values, errors), np.inf, total)
    return total


def _may_divide_by_zero(node: Node, values: dict[Node, np.ndarray], errors: dict[Node, np.ndarray]) -> np.ndarray:
    first, second = node.operands
    if node.operation == "power":
        return (values[second] < 0) & (errors[first] > np.abs(values[first]))
    return errors[second] > np.abs(values[second])
