"""Splits symbols into sums of multiples of a few terms, so that a·n + b has the same two terms for every n."""

import math

from optq.tracing.graph import Node
from optq.tracing.linearity import CONSTANT, LinearAnalysis, LinearForm
from optq.tracing.symbol import Graph, Number, Symbol

MAX_PRODUCT_TERMS = 8  # a product of sums that would have more is not multiplied out


class Addends(LinearAnalysis):
    """The unknowns are the nodes that are no sums, and the coefficients are floats."""

    def __init__(self, graph: Graph) -> None:
        super().__init__()
        self._graph = graph

    def of(self, value: Symbol) -> list[Number]:
        """Numbers and symbols that add up to the value."""
        if value.graph is not self._graph:  # whoever uses it will refuse it
            return [value]
        self.analyse([value.node])
        form = {term: value.factor * coefficient for term, coefficient in self.forms[value.node].items()}
        if not all(map(math.isfinite, form.values())):
            return [value]
        return [size if term is CONSTANT else Symbol(self._graph, term, float(size)) for term, size in form.items()]

    def is_opaque(self, node: Node) -> bool:
        return node.operation not in ("add", "subtract", "multiply", "divide")

    def other_form(self, node: Node, parts: list[LinearForm]) -> LinearForm:
        if node.operation == "constant":
            return {CONSTANT: node.detail}
        if node.operation not in ("multiply", "divide"):
            return {node: 1.0}
        left, right = parts
        if node.operation == "divide":
            _, divisor = node.operands
            right = {self._graph.node("divide", self._graph.number(1), divisor): 1.0}
        if len(left) * len(right) > MAX_PRODUCT_TERMS:
            return {node: 1.0}
        return self._multiplied_out(left, right)

    def _multiplied_out(self, left: LinearForm, right: LinearForm) -> LinearForm:
        product: LinearForm = {}
        for one, one_size in left.items():
            for other, other_size in right.items():
                term = self._graph.product(one, other) if one and other else one or other
                product[term] = product.get(term, 0.0) + one_size * other_size
        return product
