"""Single values: the ranges that a number may be given, and how a number or a word is read."""

import math
import numbers
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

from optq import limits
from optq.errors import InputError, shown, suggest


class Range(NamedTuple):
    """The values that a parameter may take, or the lengths that a list may have, for use in `typing.Annotated`.

    These are ready made: `Rate` and `NonNegative` (at least 0), `Positive` (above 0), `Probability` (0 to 1), and
    `Count` (a whole number, at least 0).

    Args:
        low: The least value allowed.
        high: The greatest value allowed.
        noun: What an error calls the value.

    Example:
        >>> from dataclasses import dataclass
        >>> from typing import Annotated
        >>> @dataclass
        ... class Shop(optq.Model):
        ...     crew: Annotated[int, optq.Range(1, 8, "a crew")] = 2
        >>> Shop(crew=9)
        Traceback (most recent call last):
        optq.errors.InputError: ...a crew must be at least 1 and at most 8.
    """

    low: float = -math.inf
    high: float = math.inf
    noun: str = "it"

    def rule(self) -> str:
        limits = ["above 0" if self.low == TINY else f"at least {self.low:,.10g}"]
        if self.high < math.inf:
            limits.append(f"at most {self.high:,.10g}")
        return f"{self.noun} must be {' and '.join(limits)}"


TINY = 1e-300
Rate = Annotated[float, Range(0, noun="a rate")]
Positive = Annotated[float, Range(TINY)]
NonNegative = Annotated[float, Range(0)]
Probability = Annotated[float, Range(0, 1, "a probability")]
Count = Annotated[int, Range(0, limits.STATES, "a count")]


def read_number(value: Any) -> float:
    """A finite number, given as a number or as text."""
    try:
        if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
            raise ValueError
        number = float(value.replace("−", "-") if isinstance(value, str) else value)
    except OverflowError:
        number = math.inf
    except ValueError:
        text = f"is {shown(value)}, but must be a number."
        if isinstance(value, str) and "," in value:
            text += " Write a decimal point, and no thousands separator."
        raise InputError(text) from None
    if not math.isfinite(number):
        raise InputError(f"is {number}, but must be a finite number.")
    return number


def plain_word(word: Any) -> str:
    return "_".join(str(word).lower().replace("-", " ").replace("_", " ").split())


def read_word(value: Any, words: Mapping[str, Any]) -> Any:
    """The meaning of a word, whatever its case, spaces or hyphens."""
    if str(value) in words:
        return words[str(value)]
    for word, meaning in words.items():
        if plain_word(word) == plain_word(value):
            return meaning
    raise InputError(f"{shown(value)} is not known. {suggest(value, words)}")
