"""Turns the part of a graph that some outputs need into steps, and runs them on populations, on threads if it pays."""

import os
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from optq.tracing.lanes import LANES
from optq.tracing.symbol import OPERATIONS, Batch, Call, Graph, Number
from optq.tracing.tape import replay
from optq.tracing.threads import pool, threads

CHUNK_DESIGNS = 2_000  # not a power of two, or the registers would share cache sets
CHUNK_NUMBERS = 4_000_000
THREAD_SECONDS = 4e-4  # below this, waking a thread costs more than it saves
_CODES = {name: code for code, name in enumerate(OPERATIONS)}

Stage = Callable[[np.ndarray, int], None]


class Program:
    """Maps an (inputs, designs) array to (outputs + 1, designs).

    The extra last row is the least of `witness` and each call's answer, so it shows any NaN or GAVE_UP among them.
    """

    def __init__(self, graph: Graph, outputs: Sequence[Number], witness: Number = 0.0) -> None:
        wanted, witness = [graph.of(output) for output in outputs], graph.of(witness)
        self._inputs = len(graph.inputs)
        order, calls = _schedule(graph, [*wanted, witness])
        for nodes in calls.values():
            order.append(witness := graph.node("minimum", witness, nodes[0]))
        self._compile(graph, list(dict.fromkeys(order)), calls, [*wanted, witness])
        self._chunk = max(LANES, min(CHUNK_DESIGNS, CHUNK_NUMBERS // self._registers // LANES * LANES))
        self._seconds_per_design = 1e-6

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        designs = inputs.shape[1]
        if designs <= LANES:
            return self.run(inputs)
        workers = threads() if designs * self._seconds_per_design > THREAD_SECONDS else 1
        if workers == 1 and designs <= self._chunk:
            return self._timed(inputs)
        pieces = -(-designs // (self._chunk * workers)) * workers
        size = -(-designs // (pieces * LANES)) * LANES
        starts = iter(range(0, designs, size))
        results = np.empty((len(self._outputs), designs))

        def work() -> None:
            for start in starts:
                results[:, start : start + size] = self._timed(inputs[:, start : start + size])

        helpers = [pool(os.getpid(), workers - 1).submit(work) for _ in range(workers - 1)]
        try:
            work()
        finally:
            list(starts)  # after an error or Ctrl-C, leave the helpers nothing to start
        for helper in helpers:
            helper.result()
        return results

    def run(self, inputs: np.ndarray) -> np.ndarray:
        """On the calling thread, in one piece."""
        designs = inputs.shape[1]
        registers = np.empty((self._registers, -(-designs // LANES) * LANES))
        registers[: self._inputs, :designs] = inputs
        for stage in self._stages:
            stage(registers, designs)
        return registers.take(self._outputs, 0)[:, :designs]

    def _timed(self, inputs: np.ndarray) -> np.ndarray:
        began = time.perf_counter()
        results = self.run(inputs)
        self._seconds_per_design = (time.perf_counter() - began) / inputs.shape[1]
        return results

    def _compile(self, graph: Graph, order: list[int], calls: dict[Call, list[int]], outputs: list[int]) -> None:
        last_use = {operand: node for node in order for operand in _operands(graph, node, calls)}
        kept = {*outputs, *range(self._inputs)}
        register = {node: node for node in range(self._inputs)}
        free: list[int] = []
        self._registers = self._inputs

        def allocate(node: int) -> int:
            register[node] = free.pop() if free else self._registers
            self._registers = max(self._registers, register[node] + 1)
            return register[node]

        self._stages: list[Stage] = []
        steps: list[list[int]] = []
        constants: list[float] = []
        for node in order:
            if node in register:
                continue
            operation, *details = graph.nodes[node]
            operands = _operands(graph, node, calls)
            sources = [register[operand] for operand in operands]
            if operation == "output":
                results = calls[details[0]]
                function = details[0].bind([graph.nodes[result][2] for result in results])
                self._stages += [*_tape(steps, constants), _call(function, sources, [*map(allocate, results)])]
                steps, constants = [], []
            elif operation == "constant":
                steps.append([_CODES[operation], allocate(node), len(constants), 0, 0])
                constants.append(details[0])
            else:
                steps.append([_CODES[operation], allocate(node), *sources, 0, 0][:5])
            free += {register[operand] for operand in operands if last_use[operand] == node and operand not in kept}
        self._stages += _tape(steps, constants)
        self._outputs = np.array([register[node] for node in outputs])


def _operands(graph: Graph, node: int, calls: dict[Call, list[int]]) -> Sequence[int]:
    entry: Any = graph.nodes[node]
    if entry[0] == "output":  # a call runs once, at the first of its outputs
        return entry[1].inputs if calls[entry[1]][0] == node else ()
    return () if entry[0] in ("input", "constant") else entry[1:]


def _schedule(graph: Graph, wanted: list[int]) -> tuple[list[int], dict[Call, list[int]]]:
    """The nodes that `wanted` depends on, in order, and the outputs of each call among them."""
    live, stack = set(wanted), list(set(wanted))
    calls: dict[Call, list[int]] = {}
    while stack:
        node = stack.pop()
        if graph.nodes[node][0] == "output":
            calls.setdefault(graph.nodes[node][1], []).append(node)
        for operand in _operands(graph, node, calls):
            if operand not in live:
                live.add(operand)
                stack.append(operand)
    return sorted(live), {call: sorted(nodes) for call, nodes in calls.items()}


def _tape(steps: list[list[int]], constants: list[float]) -> list[Stage]:
    table, values = np.array(steps, np.uint32), np.array(constants, float)
    return [lambda registers, designs: replay(table, values, registers, designs)] if steps else []


def _call(function: Batch, sources: list[int], results: list[int]) -> Stage:
    rows_in, rows_out = np.array(sources, np.intp), np.array(results, np.intp)

    def stage(registers: np.ndarray, designs: int) -> None:
        registers[rows_out, :designs] = function(np.ascontiguousarray(registers.take(rows_in, 0)[:, :designs]))

    return stage
