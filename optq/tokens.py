"""Splits a formula into numbers, names and signs, for both the parser and the typesetter."""

import re
import unicodedata
from typing import NamedTuple

NAME = r"[^\W\d]\w*"
SUPERSCRIPT = re.compile("⁻?[⁰¹²³⁴-⁹]+")
_PASTED_SIGNS = str.maketrans(
    dict.fromkeys("×·⋅∙∗", "*") | dict.fromkeys("−–‐‑", "-") | dict.fromkeys("≥⩾≧", ">=") | dict.fromkeys("≤⩽≦", "<=")
    | dict.fromkeys("÷∕", "/") | dict.fromkeys("\u200b\u2060\ufeff\u00ad", "") | {"^": "**"}
)  # fmt: skip
_TOKEN = re.compile(
    r"(?P<number>([0-9]+(_[0-9]+)*\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME}(\.\w+)*)"
    r"|\*\*|[<>=!]=|\S"
)


class Token(NamedTuple):
    kind: str | None  # number, name, end, or None for a sign
    text: str


def canonical(name: str) -> str:
    """One spelling for names that look alike, such as the micro sign and mu."""
    return unicodedata.normalize("NFKC", name)


def normalized(formula: str) -> str:
    """The formula with canonical names, and with ASCII for signs pasted from a paper, such as ×, ≤ and ²."""
    with_powers = SUPERSCRIPT.sub(lambda power: f"^{power[0]} ", formula)
    return canonical(with_powers).translate(_PASTED_SIGNS)


def tokenize(formula: str) -> list[Token]:
    return [Token(match.lastgroup, match[0]) for match in _TOKEN.finditer(normalized(formula))]
