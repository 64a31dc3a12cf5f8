"""Parses formulas against a fixed grammar. Nothing here can reach Python.

constraint = sum (("<=" | ">=" | "<" | ">" | "==") sum)+
sum        = product (("+" | "-") product)*
product    = signed (("*" | "/") signed)*
signed     = ("+" | "-") signed | atom ("**" signed)?
atom       = number | name ("." part)* | name "(" sum ("," sum)* ")" | "(" sum ")"
"""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

import numpy as np

from optq import limits
from optq.errors import InputError, shown
from optq.tokens import NAME, SUPERSCRIPT, Token, canonical, normalized, tokenize

OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power}
_COMPARISONS = ("<=", ">=", "<", ">", "==")


class Node(NamedTuple):
    kind: str  # number, name, call or arithmetic
    value: float | str | tuple[str, ...]  # the number, the name, or the operators between the operands
    operands: tuple["Node", ...] = ()
    path: tuple[str, ...] = ()  # what follows a name after dots, as in life.mean

    def walk(self) -> Iterator["Node"]:
        yield self
        for operand in self.operands:
            yield from operand.walk()


@dataclass(frozen=True)
class Formula:
    text: str
    root: Node

    @property
    def names(self) -> list[str]:
        return [str(node.value) for node in self.root.walk() if node.kind == "name"]


class Inequality(NamedTuple):
    """smaller ≤ larger; with `strict`, smaller < larger; with `equal`, smaller = larger."""

    smaller: Formula
    larger: Formula
    strict: bool
    equal: bool = False


def is_name(text: str) -> bool:
    return not SUPERSCRIPT.search(text) and bool(re.fullmatch(NAME, canonical(text)))


def parse(text: str, spellings: Mapping[str, str] | None = None) -> Formula:
    """`spellings` maps canonical names to the way that the study declares them."""
    parser = _Parser(text, spellings or {})
    root = parser.sum(0)
    parser.expect("")
    return Formula(text, root)


def parse_inequalities(text: str, spellings: Mapping[str, str] | None = None) -> list[Inequality]:
    parser, found = _Parser(text, spellings or {}), []
    left = Formula(text, parser.sum(0))
    while parser.peek() in _COMPARISONS:
        sign, right = parser.take(), Formula(text, parser.sum(0))
        smaller, larger = (right, left) if ">" in sign else (left, right)
        found.append(Inequality(smaller, larger, strict="=" not in sign, equal=sign == "=="))
        left = right
    parser.expect("")
    if not found:
        parser.fail('is no inequality. Write one such as "availability >= 0.99"')
    return found


class _Parser:
    """Recursive descent, with a method for each line of the grammar."""

    def __init__(self, text: str, spellings: Mapping[str, str]) -> None:
        self.text, self.spellings = text, spellings
        if len(text) > limits.FORMULA_LENGTH:
            self.fail(f"has {len(text):,} characters, and the limit is {limits.FORMULA_LENGTH:,}. Name its parts")
        if fraction := re.search("[¼-¾⅐-⅞]", text):
            self.fail(f"has '{fraction[0]}'. Write it as a decimal")
        if comma := re.search(r"(?<![\w.])[0-9]+,[0-9]+", normalized(text)):
            self.fail(
                f"has '{comma[0]}'. Write a decimal point ({comma[0].replace(',', '.')}) and no thousands separator, "
                "or put a space after a comma between two numbers"
            )
        self.tokens = [Token("end", ""), *reversed(tokenize(text))]  # the next one is last

    def fail(self, problem: str) -> NoReturn:
        raise InputError(f"{shown(self.text)} {problem}.")

    def peek(self) -> str:
        return self.tokens[-1].text

    def take(self) -> str:
        return self.tokens.pop().text

    def expect(self, wanted: str) -> None:
        kind, token = self.tokens[-1]
        if token == wanted:
            self.take()
        elif kind in ("number", "name") or token == "(":
            self.fail(f"needs an operator before '{token}'. Write * for a product")
        elif token in ("=", "!="):
            self.fail(f"has '{token}'. A constraint uses <=, >=, <, > or ==")
        elif token in _COMPARISONS:
            self.fail(f"has '{token}', which belongs in [constraints]")
        elif token in ("", ")"):
            self.fail("has parentheses that do not match. Close each one that opens")
        else:
            self.unexpected()

    def unexpected(self) -> NoReturn:
        token = self.peek()
        if not token:
            self.fail("ends too early. Finish it with a number or a name")
        if token == "%":
            self.fail("has '%'. Write a share as a decimal, such as 0.92 for 92%")
        if token in "“”‘’\"'":
            self.fail(f"has the quote {token} inside it. Put one pair of straight quotes around the whole formula")
        self.fail(f"has '{token}' where it cannot stand. A formula has numbers, names, + - * / ** and parentheses")

    def sum(self, depth: int) -> Node:
        return self.run(("+", "-"), lambda: self.run(("*", "/"), lambda: self.signed(depth)))

    def run(self, operators: tuple[str, ...], operand: Callable[[], Node]) -> Node:
        signs, operands = [], [operand()]
        while self.peek() in operators:
            signs.append(self.take())
            operands.append(operand())
        return self.arithmetic(signs, operands) if signs else operands[0]

    def signed(self, depth: int) -> Node:
        if depth > limits.FORMULA_DEPTH:
            self.fail(f"is nested more than {limits.FORMULA_DEPTH} deep. Name its parts in [constants]")
        if self.peek() in ("+", "-"):
            return self.arithmetic([self.take()], [Node("number", 0.0), self.signed(depth + 1)])
        base = self.atom(depth)
        return self.arithmetic([self.take()], [base, self.signed(depth + 1)]) if self.peek() == "**" else base

    def atom(self, depth: int) -> Node:
        kind = self.tokens[-1].kind
        if kind == "number":
            return self.number(float(self.take()))
        if kind == "name":
            name = self.take()
            if self.peek() != "(":
                name, *path = name.split(".")
                return Node("name", self.spellings.get(name, name), path=tuple(path))
            arguments: list[Node] = []
            while not arguments or self.peek() == ",":
                self.take()
                arguments.append(self.sum(depth + 1))
            self.expect(")")
            return Node("call", name, tuple(arguments))
        if self.peek() != "(":
            self.unexpected()
        self.take()
        inner = self.sum(depth + 1)
        self.expect(")")
        return inner

    def arithmetic(self, signs: list[str], operands: list[Node]) -> Node:
        if any(operand.kind != "number" for operand in operands):
            return Node("arithmetic", tuple(signs), tuple(operands))
        result = operands[0]
        with np.errstate(all="ignore"):
            for sign, operand in zip(signs, operands[1:]):
                result = self.number(float(OPERATORS[sign](result.value, operand.value)))
        return result

    def number(self, value: float) -> Node:
        if not np.isfinite(value):
            self.fail("has a part that is not a finite number. Look for a huge power or a division by 0")
        return Node("number", value)
