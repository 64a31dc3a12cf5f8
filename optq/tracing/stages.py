"""Turns the part of a graph that some outputs need into stages that work on registers.

A stage is a run of plain arithmetic, which the tape kernel replays, or one call, such as solving a chain. A register
is used again once its node's last reader has run.
"""

from collections.abc import Callable, Sequence
from functools import partial
from operator import attrgetter

import numpy as np

from optq.tracing.graph import OPERATIONS, Node, in_order
from optq.tracing.lanes import LANES
from optq.tracing.symbol import Batch, Call, Graph
from optq.tracing.tape import STEP, replay

# Takes the registers, as a contiguous array, and how many of their columns hold designs.
Stage = Callable[[np.ndarray, int], None]

_CODES = {name: code for code, name in enumerate(OPERATIONS)}
_OPERANDS = 3  # of a step; unused ones name register 0


class Stages:
    """`outputs` holds the register of each wanted node, and then that of a status.

    The status is the least of `witness` and of each call's answer, so it shows any NaN or GAVE_UP among them.
    """

    def __init__(self, graph: Graph, wanted: list[Node], witness: Node) -> None:
        order = sorted(in_order([*wanted, witness]), key=attrgetter("index"))
        self._results: dict[Call, list[Node]] = {}  # the outputs of each call that are in use
        for node in order:
            if node.operation == "output":
                call, _ = node.detail
                self._results.setdefault(call, []).append(node)
        for results in self._results.values():
            witness = graph.node("minimum", witness, results[0])
            order.append(witness)
        outputs = [*wanted, witness]

        self.stages: list[Stage] = []
        self.registers = len(graph.inputs)
        self._register = {symbol.node: position for position, symbol in enumerate(graph.inputs)}
        self._free: list[int] = []
        self._steps: list[tuple[int, ...]] = []  # of the arithmetic since the last call
        self._constants: list[float] = []
        self._add_all(list(dict.fromkeys(order)), kept={*outputs, *self._register})
        self.outputs = np.array([self._register[node] for node in outputs])

    def _operands(self, node: Node) -> Sequence[Node]:
        if node.operation != "output":
            return node.operands
        call, _ = node.detail
        runs_here = self._results[call][0] is node  # a call runs once, at the first of its outputs
        return node.operands if runs_here else ()

    def _add_all(self, order: list[Node], kept: set[Node]) -> None:
        last_reader = {operand: node for node in order for operand in self._operands(node)}
        for node in order:
            if node in self._register:
                continue
            operands = self._operands(node)
            self._add(node, [self._register[operand] for operand in operands])
            spent = {operand for operand in operands if last_reader[operand] is node and operand not in kept}
            self._free += [self._register[operand] for operand in spent]
        self._end_arithmetic()

    def _add(self, node: Node, sources: list[int]) -> None:
        if node.operation == "output":
            call, _ = node.detail
            results = self._results[call]
            function = call.bind([key for _, key in (result.detail for result in results)])
            self._end_arithmetic()
            self.stages.append(_calling(function, sources, [self._allocate(result) for result in results]))
            return
        if node.operation == "constant":
            sources = [len(self._constants)]
            self._constants.append(node.detail)
        unused = [0] * (_OPERANDS - len(sources))
        self._steps.append((_CODES[node.operation], self._allocate(node), *sources, *unused))

    def _allocate(self, node: Node) -> int:
        if not self._free:
            self._free.append(self.registers)
            self.registers += 1
        self._register[node] = self._free.pop()
        return self._register[node]

    def _end_arithmetic(self) -> None:
        if self._steps:
            self.stages.append(_replaying(np.array(self._steps, STEP), np.array(self._constants, float)))
        self._steps, self._constants = [], []


def _replaying(steps: np.ndarray, constants: np.ndarray) -> Stage:
    return partial(replay.for_types_of(steps, constants, np.empty((1, LANES)), 1), steps, constants)


def _calling(function: Batch, sources: list[int], results: list[int]) -> Stage:
    rows_in, rows_out = np.array(sources, np.intp), np.array(results, np.intp)
    firsts_in, firsts_out = LANES * rows_in[:, None], LANES * rows_out[:, None]

    def stage(registers: np.ndarray, designs: int) -> None:
        if designs == 1:  # its rows are LANES long, and flat indices are far quicker than a pair
            registers.ravel()[firsts_out] = function(registers.take(firsts_in))
        else:
            registers[rows_out, :designs] = function(np.ascontiguousarray(registers.take(rows_in, 0)[:, :designs]))

    return stage
