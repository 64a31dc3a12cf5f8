"""Translates a trace into the formulas of a proof, by replacing each call with the mathematics that it computes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from optq.markov.reductions.unbounded.qbd import LevelMeans
from optq.markov.solvers.finite import SteadyMeans
from optq.proof import intervals
from optq.proof.closed_classes import ClosedClasses
from optq.proof.formulas import Builder, Unprovable
from optq.proof.odoni import Reward
from optq.proof.qbd import RepeatingQueue
from optq.proof.special import FURTHER_FUNCTIONS
from optq.times.log_scale import Tail
from optq.tracing.graph import Node, in_order
from optq.tracing.symbol import Call, Graph, Number, Symbol, Untraceable, graph_of, reals
from optq.transforms.quadrature import Integral

POSITION = -1  # the variable of an integral is traced as a further input


class NoErrorBound(Unprovable):
    """A step of the graph is a computation that has no enclosure over a box."""

    def __init__(self) -> None:
        super().__init__("optq has no bounds for a step of the model")


class Translator:
    """Turns the symbols and nodes of one trace into nodes that `make` builds."""

    def __init__(self, graph: Graph, make: Builder) -> None:
        self.graph, self.make = graph, make
        self._translated: dict[Node, Node] = {}
        self._chains: dict[Call, ClosedClasses] = {}
        self._queues: dict[Call, RepeatingQueue] = {}

    def __call__(self, value: Number) -> Node:
        return self.node(self.graph.of(value))

    def node(self, root: Node) -> Node:
        done = self._translated
        for node in in_order([root], stop=lambda node: node in done or not _needs_operands(node)):
            if node not in done:
                done[node] = self._translation(node)
        return done[root]

    def _translation(self, node: Node) -> Node:
        operands = [self._translated[operand] for operand in node.operands] if _needs_operands(node) else []
        if node.operation == "input" and node.detail == POSITION:
            return self.make("position")
        if node.operation != "output":
            return self.make.like(node, operands)
        call, key = node.detail
        meaning = call.meaning
        if isinstance(meaning, np.ufunc) and meaning.__name__ in FURTHER_FUNCTIONS:
            return self.make(meaning.__name__, *operands)
        if isinstance(meaning, Integral):
            return self._integral(meaning)
        if isinstance(meaning, Tail):
            return self._tail(meaning, key)
        if isinstance(meaning, SteadyMeans):
            return self._mean_of_chain(call, key, operands)
        if isinstance(meaning, LevelMeans):
            return self._mean_of_queue(call, key, operands)
        raise NoErrorBound

    def _integral(self, meaning: Integral) -> Node:
        position = Symbol(self.graph, self.graph.node("input", detail=POSITION))
        with self._running_the_model():
            traced = meaning.function(position)
        integrand = self(traced)
        if any(node.operation == "integral" for node in in_order([integrand])):
            raise NoErrorBound
        return self.make("integral", integrand)

    def _tail(self, meaning: Tail, derivative: int) -> Node:
        """A time's tail transform is mean·F(s·mean), where F is that of the same time with a mean of 1."""
        if graph_of(value for value in reals(meaning.time) if value is not meaning.time.mean):  # its shape varies
            raise NoErrorBound
        make, mean, unit_time = self.make, self(meaning.time.mean), replace(meaning.time, mean=1.0)
        unit = make("unit_tail", make("multiply", self(meaning.s), mean), detail=(unit_time, derivative))
        return make("multiply", make("multiply", mean, mean) if derivative else mean, unit)

    def _mean_of_chain(self, call: Call, key: Any, terms: list[Node]) -> Node:
        if call not in self._chains:
            self._chains[call] = ClosedClasses(self.make, call.meaning.chain, terms)
        return self._chains[call].mean(call.meaning.vectors[key])

    def _mean_of_queue(self, call: Call, key: Any, terms: list[Node]) -> Node:
        if call not in self._queues:
            with self._running_the_model():
                self._queues[call] = RepeatingQueue(call.meaning)
        vector = self._queues[call].reward(call.meaning.vectors[key])
        queue = self.make("chain", *terms, detail=self._queues[call])
        return self.make("mean", queue, detail=Reward(intervals.between(vector, vector)))

    @contextmanager
    def _running_the_model(self) -> Iterator[None]:
        """The trace is over, so the code may take no new branch."""
        branches = len(self.graph.branches)
        try:
            with self.graph.extending():
                yield
        except Untraceable:
            raise NoErrorBound from None
        if len(self.graph.branches) > branches:
            raise NoErrorBound


def _needs_operands(node: Node) -> bool:
    """False for a call that is translated from its meaning alone, or not at all."""
    if node.operation != "output":
        return True
    call, _ = node.detail
    return isinstance(call.meaning, np.ufunc | SteadyMeans | LevelMeans)
