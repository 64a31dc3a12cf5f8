"""Writes a traced formula as a constant plus a coefficient for each measure, or says in which it is not linear."""

from typing import Any

from optq.measures import Key
from optq.tracing.graph import Call, Node
from optq.tracing.linearity import CONSTANT, LinearAnalysis, has_unknowns, unknowns_of
from optq.tracing.symbol import Graph, Number, Symbol

# Coefficients by measure. The constant has the key CONSTANT, as if it were paid on a reward of 1 in every state.
Linear = dict[Key | None, Number]
UNKNOWN_MEANS = Call((), lambda keys: NotImplemented)  # it stands in a graph, and is never run


class NotLinear(Exception):
    def __init__(self, keys: list[Any]) -> None:
        self.names = [key if isinstance(key, str) else "{}({})".format(*key) for key in keys]


def unknown_measure(graph: Graph, key: Key) -> Symbol:
    """A symbol for the mean of a reward, under a policy that is yet to be found."""
    return Symbol(graph, graph.node("output", detail=(UNKNOWN_MEANS, key)))


def linear_form(value: Number) -> Linear:
    if type(value) is not Symbol:
        return {CONSTANT: value}
    root, analysis = value.graph.of(value), _InMeasures(value.graph)
    analysis.analyse([root])
    return analysis.forms[root]


class _InMeasures(LinearAnalysis):
    """The unknowns are the measures, and a coefficient is any function of the variables."""

    def __init__(self, graph: Graph) -> None:
        super().__init__()
        self._graph = graph

    def other_form(self, node: Node, parts: list[Linear]) -> Linear:
        if any(map(has_unknowns, parts)):
            raise NotLinear(unknowns_of(*parts))
        if node.operation == "output":
            call, key = node.detail
            if call is UNKNOWN_MEANS:
                return {key: 1.0}
        return {CONSTANT: node.detail if node.operation == "constant" else Symbol(self._graph, node)}
