"""Runs the part of a graph that some outputs need on populations of designs, in chunks, and on threads if it pays."""

import os
import time
from collections.abc import Sequence
from contextvars import copy_context

import numpy as np

from optq.tracing.lanes import LANES
from optq.tracing.stages import Stages
from optq.tracing.symbol import Graph, Number
from optq.tracing.threads import pool, threads

CHUNK_DESIGNS = 2_000  # not a power of two, or the registers would share cache sets
CHUNK_NUMBERS = 4_000_000  # in all the registers of a chunk
THREAD_SECONDS = 4e-4  # below this, waking a thread costs more than it saves
FIRST_GUESS_SECONDS = 1e-6  # for a design, until a batch has been timed


def _rounded_up(count: int, unit: int) -> int:
    return (count + unit - 1) // unit * unit


class Program:
    """Maps an (inputs, designs) array to (outputs + 1, designs).

    The extra last row is the least of `witness` and each call's answer, so it shows any NaN or GAVE_UP among them.
    """

    def __init__(self, graph: Graph, outputs: Sequence[Number], witness: Number = 0.0) -> None:
        compiled = Stages(graph, [graph.of(output) for output in outputs], graph.of(witness))
        self._stages, self._registers, self._outputs = compiled.stages, compiled.registers, compiled.outputs
        self._inputs = len(graph.inputs)
        self._chunk = min(CHUNK_DESIGNS, _rounded_up(CHUNK_NUMBERS // self._registers + 1, LANES))
        self._seconds_per_design = FIRST_GUESS_SECONDS

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        designs = inputs.shape[1]
        if designs <= LANES:
            return self.run(inputs)
        workers = threads() if designs * self._seconds_per_design > THREAD_SECONDS else 1
        if workers == 1 and designs <= self._chunk:
            return self._timed(inputs)
        return self._in_chunks(inputs, workers)

    def run(self, inputs: np.ndarray) -> np.ndarray:
        """On the calling thread, in one piece."""
        designs = inputs.shape[1]
        registers = np.empty((self._registers, _rounded_up(designs, LANES)))
        registers[: self._inputs, :designs] = inputs
        for stage in self._stages:
            stage(registers, designs)
        return registers.take(self._outputs, 0)[:, :designs]

    def _in_chunks(self, inputs: np.ndarray, workers: int) -> np.ndarray:
        """Equally long chunks, as many for each worker, which the threads take as they become free."""
        designs = inputs.shape[1]
        chunks = _rounded_up(designs, self._chunk * workers) // self._chunk
        length = _rounded_up(designs, chunks * LANES) // chunks
        starts = iter(range(0, designs, length))
        results = np.empty((len(self._outputs), designs))

        def work() -> None:
            for start in starts:
                results[:, start : start + length] = self._timed(inputs[:, start : start + length])

        helpers = [pool(os.getpid(), workers - 1).submit(copy_context().run, work) for _ in range(workers - 1)]
        try:
            work()
        finally:
            list(starts)  # after an error or Ctrl-C, leave the helpers nothing to start
        for helper in helpers:
            helper.result()
        return results

    def _timed(self, inputs: np.ndarray) -> np.ndarray:
        began = time.perf_counter()
        results = self.run(inputs)
        self._seconds_per_design = (time.perf_counter() - began) / inputs.shape[1]
        return results
