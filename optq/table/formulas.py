"""Rewrites a study's formula in the grammar of symbols, as a paper would print it: "2 * rate ** 2" becomes 2μ².

It works token by token and keeps every parenthesis, so the order of operations stays as it was typed.
"""

import re
from collections.abc import Callable

from optq.tokens import NAME, SUPERSCRIPT, canonical, tokenize

_SPACED = {"<=": " ≤ ", ">=": " ≥ ", "==": " = ", ",": ", "} | {sign: f" {sign} " for sign in "+-<>="}
_BEFORE_AN_OPERAND = {*_SPACED, "", "(", "[", "*", "/", "**"}

SymbolOf = Callable[[str], str]  # empty for a name that has no symbol


def names_in(formula: str) -> list[str]:
    """A call with one plain argument, such as p_failed(3), counts as a name."""
    return list(filter(_is_name, _tokens(formula)))


def in_words(name: str) -> str:
    """An underscore inside a name stands for a space."""
    return re.sub(r"(?<=[^\W_])_+(?=[^\W_])", " ", name)


def in_symbols(formula: str, symbol_of: SymbolOf) -> str:
    tokens = _tokens(formula)
    pieces: list[str] = []
    exponents: list[int] = []  # for each exponent that is still open, the depth of parentheses at its start
    depth = 0
    for before, token, after in zip(["", *tokens], tokens, [*tokens[1:], ""]):
        depth += {"(": 1, ")": -1}.get(token, 0)
        if token == "**":
            pieces.append("^{")
            exponents.append(depth)
            continue
        if token == "*":
            # Side by side, two numbers or words would read as one, and a/b c as a/(bc).
            has_word = any(_is_name(side) and not symbol_of(side) for side in (before, after))
            is_clear = "/" not in tokens and not has_word and (after == "(" or _is_name(after))
            pieces.append(r"\," if is_clear else " · ")
        elif token in ("+", "-") and before in _BEFORE_AN_OPERAND:
            pieces.append(token)
        elif _is_name(token):
            pieces.append(_name(token, symbol_of, stands_alone=len(tokens) == 1))
        else:
            pieces.append(_SPACED.get(token, token))
        ends_an_operand = token not in ("+", "-") and after not in ("(", "**")
        while ends_an_operand and exponents and exponents[-1] >= depth:
            pieces.append("}")
            exponents.pop()
    return "".join(pieces)


def _tokens(formula: str) -> list[str]:
    """Names keep the spelling that their labels have, and a call such as p_failed(3) is joined into one name."""
    as_typed = {canonical(name): name for name in re.findall(NAME, SUPERSCRIPT.sub(" ", formula))}
    tokens: list[str] = []
    for token in tokenize(formula):
        tokens.append(".".join(as_typed.get(part, part) for part in token.text.split(".")))
        if len(tokens) >= 4 and re.fullmatch(rf"{NAME} \( \w+ \)", " ".join(tokens[-4:])):
            tokens[-4:] = ["".join(tokens[-4:])]
    return tokens


def _is_name(token: str) -> bool:
    return bool(re.match(NAME, token))


def _name(token: str, symbol_of: SymbolOf, stands_alone: bool) -> str:
    symbol = symbol_of(token).strip("$")
    if symbol:
        is_compound = re.search("[-−+/]", re.sub(r"\{[^{}]*\}|\([^()]*\)", "", symbol))  # such as I_0 + I
        return f"({symbol})" if is_compound and not stands_alone else f"{{{symbol}}}"
    function, bracket, argument = token.removesuffix(")").partition("(")
    if bracket:
        return rf"\mathrm{{{in_words(function)}}}({in_symbols(argument, symbol_of)})"
    return token if len(token) == 1 else rf"\mathrm{{{in_words(token)}}}"
