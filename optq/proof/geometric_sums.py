"""Removes the 0/0 that the closed forms of finite queues have at ρ = 1.

(1 − ρⁿ)/(1 − ρ) is smooth there, but no enclosure of the quotient is finite on a box that holds ρ = 1. So whatever is a
ratio of polynomials in ρ alone is worked out in exact fractions, and common factors ρ − 1 are divided away.
"""

from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate, zip_longest
from math import isfinite
from typing import NamedTuple

from optq.proof.formulas import Builder, whole_exponent
from optq.tracing.graph import Node, in_order

MAX_DEGREE = 400

Polynomial = list[Fraction]  # the coefficients, from the constant up
ONE = [Fraction(1)]


class Quotient(NamedTuple):
    numerator: Polynomial
    denominator: Polynomial


def with_sums_written_out(make: Builder, roots: Sequence[Node]) -> list[Node]:
    """The same functions, but for the single point at which they were 0/0."""
    divisors = [node.operands[1] for node in in_order(roots) if node.operation == "divide"]
    bases = dict.fromkeys(node.operands[0] for node in in_order(divisors) if whole_exponent(node, 1, MAX_DEGREE))
    written = list(roots)
    for base in bases:
        written = _written_out(make, written, base)
    return written


def _written_out(make: Builder, roots: list[Node], base: Node) -> list[Node]:
    quotients = {base: Quotient([Fraction(0), Fraction(1)], ONE)}

    def rule(node: Node) -> Node:
        quotient = quotients.get(node) or _as_quotient(node, quotients)
        if quotient is None or max(map(len, quotient)) > MAX_DEGREE:
            return node
        top, bottom = quotient
        while sum(top) == sum(bottom) == 0 and any(bottom):
            top, bottom = _deflated(top), _deflated(bottom)
        if len(bottom) < len(quotient.denominator) and all(abs(c) < 2**53 and float(c) == c for c in top + bottom):
            node = make("divide", _horner(make, top, base), _horner(make, bottom, base))
        quotients[node] = Quotient(top, bottom)
        return node

    return make.replaced(roots, rule)


def _as_quotient(node: Node, known: dict[Node, Quotient]) -> Quotient | None:
    if node.operation == "constant":
        return Quotient([Fraction(node.detail)], ONE) if isfinite(node.detail) else None
    if len(node.operands) != 2 or not all(operand in known for operand in node.operands):
        return None
    (a, b), (c, d) = (known[operand] for operand in node.operands)
    if node.operation in ("add", "subtract"):
        sign = 1 if node.operation == "add" else -1
        top = [x + sign * y for x, y in zip_longest(_times(a, d), _times(c, b), fillvalue=Fraction(0))]
        return Quotient(top, _times(b, d))
    if node.operation == "multiply":
        return Quotient(_times(a, c), _times(b, d))
    if node.operation == "divide":
        return Quotient(_times(a, d), _times(b, c))
    exponent = whole_exponent(node, 1, MAX_DEGREE)
    if exponent is None or exponent * (max(len(a), len(b)) - 1) > MAX_DEGREE:
        return None
    top, bottom = ONE, ONE
    for _ in range(exponent):
        top, bottom = _times(top, a), _times(bottom, b)
    return Quotient(top, bottom)


def _times(left: Polynomial, right: Polynomial) -> Polynomial:
    product = [Fraction(0)] * (len(left) + len(right) - 1)
    for i, x in enumerate(left):
        for j, y in enumerate(right if x else ()):
            product[i + j] += x * y
    return product


def _deflated(polynomial: Polynomial) -> Polynomial:
    """p(ρ)/(1 − ρ), where p(1) = 0."""
    return list(accumulate(polynomial))[:-1] or [Fraction(0)]


def _horner(make: Builder, polynomial: Polynomial, base: Node) -> Node:
    *lower, leading = polynomial
    total = make.number(float(leading))
    for coefficient in reversed(lower):
        total = make("add", make("multiply", total, base), make.number(float(coefficient)))
    return total
