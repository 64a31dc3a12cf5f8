"""Adaptive Gauss–Legendre quadrature that can be traced."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from optq.errors import AccuracyError
from optq.refinement import Refinement, refine
from optq.tracing.symbol import Number, Symbol, graph_of, where

NODES = (9, 13, 24, 48, 96, 192, 384, 768)
AGREEMENT = 1e-9  # between one rule and the next; the finer one, which is used, is far closer


class Integral(NamedTuple):
    """The meaning of a call that integrates `function` from 0 to 1."""

    function: Callable[[Number], Number]


def integrate(function: Callable[[Number], Number], near: Number) -> Number:
    """∫₀¹ function(y) dy, for a function that is smooth except at about y = −near or beyond."""
    length = np.log1p(np.divide(1, where(near > 0, near, np.nan)))

    @cache
    def rule(nodes: int) -> Number:  # in u, where y = near·(exp(u) − 1)
        total = 0.0
        for node, weight in np.transpose(np.polynomial.legendre.leggauss(nodes)).tolist():
            y = near * np.expm1(length * ((node + 1) / 2))
            total = total + function(y) * (y + near) * (weight / 2)
        return total * length

    graph = graph_of([rule(NODES[0])])
    found = refine(_Rules(rule), graph, Integral(function))(None)
    if found.last is None:
        return found.value
    if found.error == np.inf:
        raise AccuracyError("An integral did not converge: the design is all but unstable, or its times are extreme.")
    return rule(NODES[found.last.size + 1])


class _Rules(Refinement):
    """The integrand is analytic, so the error falls geometrically, and the finer of two rules shows the other's."""

    count = len(NODES) - 1

    def __init__(self, rule: Callable[[int], Number]) -> None:
        self._rule = rule

    def trial(self, size: int, key: Any) -> list[Number]:
        fine, coarse = self._rule(NODES[size + 1]), self._rule(NODES[size])
        wrong = abs(fine - coarse) > AGREEMENT * abs(fine)  # NaN is not, and so ends the search
        if type(fine) is Symbol:
            return [fine, 0.0, 1 - wrong]
        return [0.0, 0.0, not np.any(wrong)]  # the value may be an array, and is taken from the rule itself
