"""The traversal of an expression graph, and the analysis of linearity, against plain arithmetic."""

import operator

import numpy as np
import pytest

from optq.policy.linear import NotLinear, linear_form, unknown_measure
from optq.tracing.addends import Addends
from optq.tracing.graph import ExpressionGraph, in_order
from optq.tracing.linearity import CONSTANT
from optq.tracing.symbol import Graph, Symbol, where

ARITHMETIC = [operator.add, operator.sub, operator.mul, operator.truediv]


def at_pilot(graph, value):
    return graph.at_pilot(graph.of(value), "")


def test_a_deep_graph_is_listed_once_and_operands_come_first():
    graph = ExpressionGraph()
    nodes = [graph.number(1)]
    for _ in range(5_000):  # deeper than Python recurses, and with 2⁵⁰⁰⁰ paths
        nodes.append(graph.node("add", nodes[-1], nodes[-1]))
    graph.number(7)
    assert in_order([nodes[-1], nodes[3]]) == nodes
    assert in_order([nodes[-1]], stop=lambda node: node is nodes[-3]) == nodes[-3:]


@pytest.mark.parametrize("seed", range(5))
def test_the_addends_of_random_formulas_add_up(seed):
    rng = np.random.default_rng(seed)
    pilot = rng.uniform(0.5, 2, 3).tolist()
    graph = Graph(3, pilot)
    pairs = [*zip(graph.inputs, pilot), (np.exp(graph.inputs[0]), np.exp(pilot[0])), (2.5, 2.5), (-0.3, -0.3)]
    addends = Addends(graph)
    for _ in range(60):
        operation = rng.choice(ARITHMETIC)
        (a, x), (b, y) = (pairs[k] for k in rng.choice(len(pairs), 2, replace=False))
        value, expected = operation(a, b), operation(x, y)
        if type(value) is Symbol and 0.01 < abs(expected) < 100:
            assert sum(at_pilot(graph, part) for part in addends.of(value)) == pytest.approx(expected, rel=1e-8)
            pairs.append((value, expected))
    assert len(pairs) > 30


def test_a_reward_that_grows_with_the_level_has_the_same_few_terms_in_every_state():
    graph = Graph(3)
    (a, b, c), addends = graph.inputs, Addends(graph)
    terms = {part.node for n in range(1, 50) for part in addends.of((a * n + b) * c + n / b)}
    assert len(terms) == 3


def test_the_coefficients_of_a_cost_that_is_linear_in_the_measures():
    graph = Graph(1, [4.0])
    (x,), queue, busy = graph.inputs, unknown_measure(graph, "queue"), unknown_measure(graph, "busy")
    form = linear_form(np.sqrt(x) * (queue - 3 * busy + 1) - busy / x + where(x < 5, queue, x))
    found = {key: at_pilot(graph, coefficient) for key, coefficient in form.items()}
    assert found == {"queue": 3.0, "busy": -6.25, CONSTANT: 2.0}


@pytest.mark.parametrize(
    "cost", [lambda m: m * m, lambda m: 1 / m, lambda m: np.exp(m), lambda m: abs(m), lambda m: where(m, 1.0, 2.0)]
)
def test_a_cost_that_is_not_linear_names_the_measure(cost):
    graph = Graph(0)
    with pytest.raises(NotLinear) as refusal:
        linear_form(unknown_measure(graph, "busy") + cost(unknown_measure(graph, "queue")))
    assert refusal.value.names == ["queue"]
