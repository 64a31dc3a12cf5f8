"""Finds out whether one formula is a multiple of another, as μ − λ is of 1 − λ/μ, by algebra on exact fractions.

Both are multiplied out into polynomials, in which powers may be negative. Whatever is no sum or product is an atom.
"""

from collections.abc import Hashable
from fractions import Fraction
from math import isfinite
from typing import NamedTuple

from optq.tracing.graph import Node, in_order

MAX_TERMS = 60  # a product or sum with more is left as an atom
LARGEST_RATIO = 1e100
ROUNDED = 1e-15  # coefficients that differ by less than this share are the same but for rounding

Powers = dict[Node, int]
Monomial = frozenset[tuple[Node, int]]
Polynomial = dict[Monomial, Fraction]


class Term(NamedTuple):
    coefficient: float
    powers: Powers


class Ratio(NamedTuple):
    """top = `factor`·bottom, if each of bottom's `terms` is changed by a share of at most `mismatch`."""

    factor: Term
    mismatch: float
    terms: list[Term]


def ratio_of(top: Node, bottom: Node) -> Ratio | None:
    """None unless the ratio is found to be a single term."""
    shared = set(in_order([top])) & set(in_order([bottom]))
    if all(node.operation == "constant" for node in shared):
        return None
    # What both contain is first left whole, which keeps the algebra small. That may hide the match.
    return _Expansion([top, bottom], shared).ratio(top, bottom) or _Expansion([top, bottom], set()).ratio(top, bottom)


def combined(first: Powers, second: Powers, times: int = 1) -> Powers:
    """The powers of first·second^times."""
    powers = {node: first.get(node, 0) + times * second.get(node, 0) for node in first | second}
    return {node: power for node, power in powers.items() if power}


class _Expansion:
    def __init__(self, roots: list[Node], whole: set[Node]) -> None:
        self._order = {node: place for place, node in enumerate(in_order(roots, whole.__contains__))}
        self._found: dict[Node, Polynomial] = {}
        self._atoms: dict[Hashable, Node] = {}  # by what they are made of, so that a·b and b·a are one
        self._divisors: dict[Node, Polynomial] = {}  # the sums that are atoms because something is divided by them
        for node in self._order:
            if node.operation == "constant" and isfinite(node.detail):
                self._found[node] = _sum([(frozenset(), Fraction(node.detail))])
            elif node in whole:
                self._found[node] = _single({node: 1})
            else:
                self._found[node] = self._expanded(node, [self._found[operand] for operand in node.operands])

    def _expanded(self, node: Node, operands: list[Polynomial]) -> Polynomial:
        if node.operation in ("add", "subtract", "multiply", "divide"):
            left, right = operands
            if node.operation == "divide":
                right = _inverse(right if len(right) == 1 else self._as_divisor(node.operands[1]))
            if node.operation == "subtract":
                right = {monomial: -value for monomial, value in right.items()}
            is_sum = node.operation in ("add", "subtract")
            found = _sum([*left.items(), *right.items()]) if is_sum else _times(left, right)
            if len(found) <= MAX_TERMS:
                return found
        makeup = (node.operation, node.detail, *(frozenset(operand.items()) for operand in operands))
        return _single({self._atoms.setdefault(makeup, node): 1})

    def _as_divisor(self, node: Node) -> Polynomial:
        atom = self._atoms.setdefault(frozenset(self._found[node].items()), node)
        self._divisors[atom] = self._found[node]
        return _single({atom: 1})

    def ratio(self, top: Node, bottom: Node) -> Ratio | None:
        # A divisor that only one side has is multiplied away, and becomes a part of the factor.
        above, top_divisors = self._cleared(self._found[top], self._found[bottom])
        below, bottom_divisors = self._cleared(self._found[bottom], self._found[top])
        if not above or len(above) != len(below):
            return None
        first = next(iter(above))
        for monomial, value in below.items():
            [(powers, ratio)] = _times({first: above[first]}, _inverse({monomial: value})).items()
            if not 1 / LARGEST_RATIO < abs(ratio) < LARGEST_RATIO:
                continue
            product = _times({powers: Fraction(float(ratio))}, below)
            if product.keys() != above.keys():
                continue
            mismatch = max(abs(above[term] / product[term] - 1) for term in above)
            if mismatch < ROUNDED:
                factor = self._term(ratio, combined(combined(dict(powers), bottom_divisors), top_divisors, -1))
                terms = [self._term(size, combined(dict(term), bottom_divisors, -1)) for term, size in below.items()]
                return Ratio(factor, 2 * float(mismatch), terms)  # doubled, for the rounding of the terms themselves
        return None

    def _cleared(self, polynomial: Polynomial, other: Polynomial) -> tuple[Polynomial, Powers]:
        """The polynomial times some divisors, which leave it; and those divisors."""
        kept, taken = {atom for monomial in other for atom, _ in monomial}, {}
        for atom, divisor in reversed(self._divisors.items()):
            powers = {dict(monomial).get(atom, 0) for monomial in polynomial}
            if atom not in kept and powers == {0, -1} and len(polynomial) <= MAX_TERMS:
                divided = {monomial: value for monomial, value in polynomial.items() if (atom, -1) in monomial}
                others = {monomial: value for monomial, value in polynomial.items() if monomial not in divided}
                polynomial = _sum([*_times(others, divisor).items(), *_times(divided, _single({atom: 1})).items()])
                taken[atom] = 1
        return polynomial, taken

    def _term(self, coefficient: Fraction, powers: Powers) -> Term:
        """With its factors in an order that is the same in every run."""
        return Term(float(coefficient), {node: powers[node] for node in sorted(powers, key=self._order.__getitem__)})


def _single(powers: Powers) -> Polynomial:
    return {frozenset(powers.items()): Fraction(1)}


def _sum(terms: list[tuple[Monomial, Fraction]]) -> Polynomial:
    total: Polynomial = {}
    for monomial, value in terms:
        total[monomial] = total.get(monomial, 0) + value
    return {monomial: value for monomial, value in total.items() if value}


def _times(left: Polynomial, right: Polynomial) -> Polynomial:
    return _sum(
        [(frozenset(combined(dict(a), dict(b)).items()), x * y) for a, x in left.items() for b, y in right.items()]
    )


def _inverse(term: Polynomial) -> Polynomial:
    return {frozenset((node, -power) for node, power in monomial): 1 / value for monomial, value in term.items()}
