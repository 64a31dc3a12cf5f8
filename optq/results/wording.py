"""How a headline writes names and numbers: as they were typed for the terminal, or for the reader of a report."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from optq.results.labels import Labels
from optq.results.words import in_words
from optq.table import Simulated, cell

DIGITS, ESTIMATED_DIGITS = 4, 3  # in a report; the second if an input is fitted or uncertain
GIVEN_DIGITS = 6  # of a number that the user typed
MOST_DIGITS = 12


class Wording:
    """For the terminal: plain names, and the `digits` that each sentence asks for."""

    for_report = False

    def name(self, name: str) -> str:
        return name

    def value(self, name: str, value: Any, digits: int = 6) -> str:
        """That of a variable."""
        return cell(value, digits)

    def total(self, total: Any, digits: int = 6) -> str:
        """A whole cost or profit."""
        return cell(total, digits)

    def difference(self, amount: Any, digits: int = 4) -> str:
        """Between two totals."""
        return cell(amount, digits)

    def share(self, share: float) -> str:
        return f"{share:.1%}"

    def span(self, name: str, low: Any, high: Any) -> str:
        """With as many digits as tell the ends apart."""
        for digits in range(4, 8):
            if cell(low, digits) != cell(high, digits):
                return f"from {cell(low, digits)} to {cell(high, digits)}"
        return cell(low, 4)

    def setting(self, name: str, value: Any, digits: int = 6) -> str:
        return f"{self.name(name)} = {self.value(name, value, digits)}"

    def settings(self, values: Mapping[str, Any]) -> str:
        return ", ".join(self.setting(name, value) for name, value in values.items())

    def today(self, values: Mapping[str, Any], chosen: Mapping[str, Any]) -> str:
        """Today's design, to follow its total. The terminal leaves it out."""
        return ""


FOR_TERMINAL = Wording()


@dataclasses.dataclass(frozen=True)
class ReportWording(Wording):
    """With titles and units. A variable or the `goal` has its `digits_of`, or else `digits`."""

    labels: Labels
    goal: str
    digits: int = DIGITS
    digits_of: Mapping[str, int] = dataclasses.field(default_factory=dict)
    for_report = True

    def name(self, name: str) -> str:
        return self.labels[name].title

    def value(self, name: str, value: Any, digits: int = 6) -> str:
        return self._with_unit(name, rounded(value, self.digits_of.get(name, self.digits)))

    def total(self, total: Any, digits: int = 6) -> str:
        return self.value(self.goal, total)

    def difference(self, amount: Any, digits: int = 4) -> str:
        return self._with_unit(self.goal, rounded(amount, min(digits, self.digits) - 1))

    def share(self, share: float) -> str:
        return f"{rounded(100 * share, 3 if 0.99 < share < 1 else 2)}%"

    def span(self, name: str, low: Any, high: Any) -> str:
        digits = digits_apart(low, high, self.digits_of.get(name, self.digits))
        ends = rounded(low, digits), rounded(high, digits)
        return self._with_unit(name, ends[0] if ends[0] == ends[1] else f"from {ends[0]} to {ends[1]}")

    def today(self, values: Mapping[str, Any], chosen: Mapping[str, Any]) -> str:
        as_given = dataclasses.replace(self, digits=GIVEN_DIGITS, digits_of={})
        if len(values) == 1 or list(values) != list(chosen):
            return f", with {as_given.settings(values)}"
        return f", with {in_words([as_given.value(name, value) for name, value in values.items()])} in their place"

    def _with_unit(self, name: str, number: str) -> str:
        unit = self.labels[name].unit
        if unit.startswith("1/"):
            return f"{number} per {unit.removeprefix('1/')}"
        return f"{number} {unit}".rstrip()


def rounded(value: Any, digits: int) -> str:
    """To so many significant digits, also before the decimal point. A count or a simulated number keeps its own."""
    if isinstance(value, list):
        return cell([float(f"{item:.{digits}g}") if isinstance(item, float) else item for item in value], digits)
    if not isinstance(value, float) or isinstance(value, Simulated):
        return cell(value)
    near = float(f"{value:.{digits}g}")
    if 1000 <= abs(near) < 1e15:
        return f"{near:,.{MOST_DIGITS + 3}g}"
    return cell(near, digits)


def digits_apart(one: Any, other: Any, least: int) -> int:
    """The fewest digits, from `least`, that show two numbers to differ; `least` if they hardly do."""
    return next((n for n in range(least, 2 * DIGITS) if rounded(one, n) != rounded(other, n)), least)


def digits_to_show(change: float, of: float) -> int:
    """The significant digits of a number that reach down to the first digit of a change in it."""
    if not (0 < abs(change) < math.inf and 0 < abs(of) < math.inf):
        return 1
    digits = math.floor(math.log10(abs(of))) - math.floor(math.log10(abs(change))) + 1
    return min(max(digits, 1), MOST_DIGITS)
