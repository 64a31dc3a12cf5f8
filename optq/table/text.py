"""Values as text: a number to so many digits, a user's words made harmless, and names for files."""

import html
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any, Self

WHOLE_VECTOR, VECTOR_WIDTH = 6, 80  # a list of so many numbers, or of so many characters, is shown in full
LONGEST_FILE_NAME = 60
MOST_DECIMALS = 10
_RESERVED_ON_WINDOWS = re.compile(r"con|prn|aux|nul|com\d|lpt\d")
_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class Marked(str):
    """Text with mathematics in it. It is the plain form, and carries those for a page, LaTeX and matplotlib."""

    html: str
    latex: str
    drawn: str

    @classmethod
    def of(cls, plain: str, html: str, latex: str, drawn: str) -> Self:
        text = cls(plain)
        text.html, text.latex, text.drawn = html, latex, drawn
        return text


class Starred(float):
    """A number that a table prints with an asterisk, for a note to explain."""


class Simulated(float):
    """A number with the half-width of its interval, which a table prints to the digits that it has: 12.3 ± 0.4."""

    half_width: float

    def __new__(cls, value: float, half_width: float = 0.0) -> Self:
        number = super().__new__(cls, value)
        number.half_width = half_width
        return number


class StarredSimulated(Simulated, Starred):
    """Both."""


def within(value: Any, interval: Sequence[float] | None) -> Any:
    """The value as a table should print it, if it has an interval."""
    if interval is None or is_missing(value) or is_missing(interval[0]):
        return value
    low, high = interval
    return Simulated(value, max(value - low, high - value))


def printable(text: str) -> str:
    """Without the control characters that could steer a terminal."""
    return _CONTROLS.sub(" ", text)


def as_html(text: str) -> str:
    return text.html if isinstance(text, Marked) else html.escape(printable(text))


def as_drawn(text: str) -> str:
    """For matplotlib, which would read a dollar as the start of mathematics."""
    return text.drawn if isinstance(text, Marked) else printable(text).replace("$", r"\$")


def is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def cell(value: Any, digits: int | str = 6) -> str:
    """A float gets so many significant digits, or a format such as ".1f"."""
    if is_missing(value):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Marked):
        return value
    if isinstance(value, Simulated):
        return _with_half_width(float(value), value.half_width) + "*" * isinstance(value, Starred)
    if isinstance(value, Starred):
        return cell(float(value), digits) + "*"
    if isinstance(value, list) and all(isinstance(item, int | float) for item in value):
        return _vector(value, digits)
    if not isinstance(value, float):
        return printable(str(value))
    if isinstance(digits, str):
        return format(value, digits).replace("inf", "∞")
    text = format(value, f".{digits}g")
    if "e+" in text and abs(value) < 1e12:  # 14591 reads better than 1.459e+04
        return f"{value:.0f}"
    return text.replace("inf", "∞")


def _vector(numbers: list[float], digits: int | str) -> str:
    """A long list shows only its ends. JSON and CSV files have all of it."""
    items = [cell(number, digits) for number in numbers]
    if len(items) <= WHOLE_VECTOR or len(", ".join(items)) <= VECTOR_WIDTH:
        return f"[{', '.join(items)}]"
    return f"[{', '.join(items[:3])}, …, {items[-1]}] ({len(items):,} numbers)"


def _with_half_width(value: float, half_width: float) -> str:
    """The half-width is rounded up to one digit, or to two if the first is 1 or 2. The value ends at the same place."""
    if not (0 < half_width < math.inf and math.isfinite(value)):
        return f"{cell(value)} ± {cell(float(half_width))}"
    place = _magnitude(half_width / 3)
    half_width = math.ceil(half_width / 10.0**place - 1e-9) * 10.0**place
    if abs(place) > MOST_DECIMALS:
        digits = max(_magnitude(value) - place, 0) if value else 0
        return f"{value:.{digits}e} ± {half_width:.2g}"
    decimals = max(-place, 0)
    return f"{round(value, -place) + 0.0:.{decimals}f} ± {half_width:.{decimals}f}"


def aligned(largest: float, digits: int = 9) -> str:
    """The format that gives `largest` so many digits, and lines up the decimal points of smaller numbers."""
    if not 1e-3 < abs(largest) < 10.0**digits:
        return f".{digits}g"
    return f".{max(0, digits - 1 - _magnitude(largest))}f"


def common_format(values: Sequence[Any], digits: int = 5) -> str:
    """One format for a column, so that its decimals line up.

    The largest number gets `digits` significant digits and the smallest two, less any decimals that are 0 throughout.
    """
    numbers = [value for value in values if isinstance(value, float) and math.isfinite(value) and value != 0]
    if not numbers:
        return ".0f"
    largest, smallest = max(map(abs, numbers)), min(map(abs, numbers))
    decimals = max(0, digits - 1 - _magnitude(largest), 1 - _magnitude(smallest))
    if decimals > MOST_DECIMALS or largest >= 1e12:
        return f".{digits - 2}e"
    spread = max(numbers) - min(numbers)
    if spread > 10.0 ** (1 - MOST_DECIMALS) * max(1, largest):  # availabilities differ only after their nines
        decimals = max(decimals, 1 - _magnitude(spread))
    while decimals and all(f"{number:.{decimals}f}".endswith("0") for number in numbers):
        decimals -= 1
    return f".{decimals}f"


def _magnitude(number: float) -> int:
    return math.floor(math.log10(abs(number)))


def written(value: Any) -> str:
    """An input on one line: a number, a word, a list, or a time such as "erlang(k = 2, mean = 0.1)"."""
    if hasattr(value, "as_dict"):
        value = value.as_dict()
    if isinstance(value, dict):
        parts = ", ".join(f"{key} = {written(part)}" for key, part in value.items() if key != "dist")
        return f"{value.get('dist', '')}({parts})"
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(written, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return cell(value)


def settings(values: dict[str, Any]) -> str:
    """Such as "spares = 3, service_rate = 1.5"."""
    return ", ".join(f"{name} = {cell(value)}" for name, value in values.items())


def file_names(texts: Iterable[str]) -> list[str]:
    """A distinct name for each text that is safe on any file system."""
    names: list[str] = []
    for text in texts:
        letters = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
        stem = re.sub("[^a-z0-9]+", "_", letters.lower())[:LONGEST_FILE_NAME].strip("_") or "unnamed"
        if _RESERVED_ON_WINDOWS.fullmatch(stem):
            stem += "_"
        name, copies = stem, 1
        while name in names:
            copies += 1
            name = f"{stem}_{copies}"
        names.append(name)
    return names
