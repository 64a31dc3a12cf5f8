"""Evaluates traced expressions when every state has its own inputs.

A Program gives all its outputs for each set of inputs. Here each state needs only its own few expressions, and a chain
may have as many expressions as states, so each pair of an owner and a node that it needs is worked out just once.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optq.tracing.graph import ExpressionGraph, Node, function_of, in_order


class Step(NamedTuple):
    """Fills some rows of the table from others."""

    function: Callable[..., np.ndarray]
    results: slice
    operands: list[np.ndarray]


class Expressions:
    """Maps inputs (owners, trials, inputs) to values (expressions, trials), where expression k is the node with
    the index `node[k]`, at the inputs of `owner[k]`. It works in a table with a row for each node and owner."""

    def __init__(self, graph: ExpressionGraph, owner: np.ndarray, node: np.ndarray) -> None:
        wanted = {graph.nodes[index]: positions for index, positions in _positions_by_value(node).items()}
        needed = in_order(wanted)
        self.positions = wanted  # of the expressions that each node stands for
        self._owners = self._owners_by_node(needed, {each: owner[positions] for each, positions in wanted.items()})
        self._first: dict[Node, int] = {}  # the row of each node's first owner
        self._size = 0
        self._constants: list[float] = []
        self._inputs: list[tuple[slice, np.ndarray, int]] = []  # rows, their owners, and which input they hold
        self._steps: list[Step] = []
        for nodes in self._batches(needed):
            self._add(nodes)
        self._outputs = np.empty(len(node), int)
        for each, positions in wanted.items():
            self._outputs[positions] = self._rows(each, owner[positions])

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        table = np.empty((self._size, inputs.shape[1]))
        table[: len(self._constants)] = np.array(self._constants)[:, None]
        for rows, owners, position in self._inputs:
            table[rows] = inputs[owners, :, position]
        with np.errstate(all="ignore"):
            for function, results, sources in self._steps:
                table[results] = function(*(table.take(rows, axis=0) for rows in sources))
        return table.take(self._outputs, axis=0)

    def _owners_by_node(self, needed: list[Node], wanted: dict[Node, np.ndarray]) -> dict[Node, np.ndarray]:
        """Who needs each node, in ascending order. A constant is the same for all, so it has a single row."""
        users = defaultdict(list, {node: [owners] for node, owners in wanted.items()})
        owners = {}
        for node in reversed(needed):
            owners[node] = np.zeros(1, int) if node.operation == "constant" else np.unique(np.concatenate(users[node]))
            for operand in node.operands:
                users[operand].append(owners[node])
        return owners

    def _batches(self, needed: list[Node]) -> list[list[Node]]:
        """Groups that can each be done at once: the constants, and then the nodes of one operation at one depth."""
        depth: dict[Node, int] = {}
        batches = defaultdict(list)
        for node in needed:
            operation = node.operation
            below = [depth[operand] for operand in node.operands]
            depth[node] = 0 if operation == "constant" else 1 + max(below, default=0)
            apart = node.index if operation in ("input", "output") else 0
            batches[depth[node], operation, apart].append(node)
        return [batches[key] for key in sorted(batches)]

    def _add(self, nodes: list[Node]) -> None:
        began = self._size
        for node in nodes:
            self._first[node] = self._size
            self._size += len(self._owners[node])
        rows = slice(began, self._size)
        first = nodes[0]
        if first.operation == "constant":
            self._constants = [node.detail for node in nodes]
        elif first.operation == "input":
            self._inputs.append((rows, self._owners[first], first.detail))
        else:
            sources = [[self._rows(each, self._owners[node]) for each in node.operands] for node in nodes]
            self._steps.append(Step(function_of(first), rows, [np.concatenate(column) for column in zip(*sources)]))

    def _rows(self, node: Node, owners: np.ndarray) -> np.ndarray:
        if node.operation == "constant":
            return np.full(len(owners), self._first[node])
        return self._first[node] + self._owners[node].searchsorted(owners)


def _positions_by_value(values: np.ndarray) -> dict[int, np.ndarray]:
    order = values.argsort(kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(order, starts[1:])))
