"""A problem's constraints, read as single comparisons."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from optq.errors import InputError, Mistakes, shown
from optq.problem.formula import Formula, parse_inequalities
from optq.problem.vectors import size_of


class Constraint(NamedTuple):
    """One comparison. A chain of them, such as `1 <= x <= 2`, gives several with one name."""

    name: str
    smaller: Formula
    larger: Formula
    strict: bool
    equal: bool
    item: int | None = None  # a comparison of vectors gives one for each of their items


def read_constraints(
    texts: Mapping[str, Any], spellings: Mapping[str, str], sizes: Mapping[str, int], mistakes: Mistakes
) -> list[Constraint]:
    constraints = []
    for name, given in texts.items():
        with mistakes.at(f"constraints.{name}"):
            if not isinstance(given, str):
                example = '"availability >= 0.99"'
                raise InputError(f"is {shown(given)}. Write an inequality in quotes, such as {example}.")
            for found in parse_inequalities(given, spellings):
                size = size_of(found.smaller.root, sizes) or size_of(found.larger.root, sizes)
                items = range(size) if size else [None]
                constraints += [Constraint(name, *found, item) for item in items]
    return constraints
