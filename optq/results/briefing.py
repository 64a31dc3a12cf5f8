"""What a report opens with: the decision, each requirement with the value reached, and the warnings."""

import dataclasses
import re
from typing import Any

from optq.results.design import of_constraint
from optq.results.labels import Labels
from optq.results.optimum import Result
from optq.results.study import Results
from optq.results.wording import DIGITS, ESTIMATED_DIGITS, ReportWording, digits_apart, digits_to_show, rounded
from optq.table import Simulated, Table, within
from optq.table.formulas import in_words
from optq.table.symbols import joined

AT_LIMIT = 1e-7  # of a limit; a slack below this is what a search leaves of a constraint that binds
NO_SAVING = 1e-7  # of the cost
RANGE_SHOWN = 0.01  # a variable's digits resolve this share of its range
SPREAD_SHOWN = 0.1  # and in an uncertain study this share of its interval
LIMITS = {"<=": "at most", "<": "below", ">=": "at least", ">": "above", "==": "exactly"}
MIRRORED = {"<=": ">=", "<": ">", ">=": "<=", ">": "<", "==": "=="}
ROUNDING_MATTERS = "A requirement is at its limit, so put the design into use with all the digits of its table below."
PROOF_TAKES_FITS = "The proof takes the fitted times as exact, and says nothing of how well the records were read."


class Briefing:
    """Of a study's results, which must have a best design."""

    def __init__(self, results: Results, best: Result) -> None:
        self.results, self.best, self.labels = results, best, Labels(results.labels)
        digits = ESTIMATED_DIGITS if results.fits or results.uncertainty or best.intervals else DIGITS
        digits_of = {name: self._digits_of(name, digits) for name in best.variables}
        digits_of[str(best.goal)] = self._digits_of_total(digits)
        self.wording = ReportWording(self.labels, str(best.goal), digits, digits_of)

    def decision(self) -> str:
        return joined(self.best.headline(self.wording))

    def doubt(self) -> str:
        said = self.results.uncertainty.headline(self.wording) if self.results.uncertainty else ""
        return joined(re.sub(r"(?<= )'([^']*)'", r"‘\1’", said))

    def warnings(self) -> list[str]:
        """Those on the records come first, since all else rests on them."""
        of_records = [
            f"The records of {name}: {warning}" for name, fit in self.results.fits.items() for warning in fit.warnings
        ]
        return [*of_records, *self.best.warnings]

    def requirements(self) -> Table:
        rows = [self._requirement(name) for name in self.best.constraints]
        return Table("Requirements", ["requirement", "asked", "reached", "met"], rows)

    def remark(self) -> str:
        """A design that is rounded may miss a requirement that binds."""
        is_rounded = any(isinstance(value, float | list) for value in self.best.variables.values())
        binds = self.best.evidence and any(limit["kind"] not in ("min", "max") for limit in self.best.evidence.binding)
        return ROUNDING_MATTERS if is_rounded and binds else ""

    def _digits_of(self, name: str, digits: int) -> int:
        value, results = self.best.variables[name], self.results
        if not isinstance(value, float):
            return digits
        if results.uncertainty and name in results.uncertainty.variables:
            low, high = results.uncertainty.variables[name]
            if high - low > NO_SAVING * abs(value) and name not in self.best.at_bounds and not self.remark():
                digits = max(2, digits_to_show(SPREAD_SHOWN * (high - low), value))
        elif results.inputs and "min" in (bounds := results.inputs.variables.get(name, {})):
            digits = max(digits, digits_to_show(RANGE_SHOWN * (bounds["max"] - bounds["min"]), value))
        if abs(value) < 1:  # a chance of 0.99996 is not 1
            digits = digits_apart(value, 1.0, digits)
        today = self.best.current["variables"].get(name) if self.best.current else None
        return digits_apart(value, float(today), digits) if isinstance(today, int | float) else digits

    def _digits_of_total(self, digits: int) -> int:
        """Enough to show a saving, and how far an availability is from 1."""
        best = self.best
        others = [(best.current or {}).get("cost"), getattr(best, "constant_cost", None)]
        changes = [other - best.cost for other in others if other is not None]
        if abs(best.cost) < 1:
            changes.append(1 - abs(best.cost))
        shown = [change for change in changes if abs(change) > NO_SAVING * abs(best.cost)]
        return max([digits, *(digits_to_show(change, best.cost) + 1 for change in shown)])

    def _requirement(self, name: str) -> list[str]:
        best, labels = self.best, self.labels
        slack, met = best.slack_and_verdict(name)
        met = {True: "yes", False: "no"}.get(met, met)
        text = self.results.inputs.constraints.get(name, "") if self.results.inputs else ""
        title = labels[of_constraint(name)].title
        comparison = self._comparison(text)
        if comparison is None:
            room = f"{rounded(slack, ESTIMATED_DIGITS)} to spare" if slack >= 0 else f"{rounded(-slack, 2)} short"
            return [title, _spoken(text) or "–", room, met]
        quantity, limits = comparison
        value = self._known(quantity)
        if value is None:
            ((sign, limit),) = limits
            value = limit if sign == "==" else limit - slack if sign in ("<", "<=") else limit + slack
            if isinstance(slack, Simulated):
                value = Simulated(value, slack.half_width)
        nearest = min((limit for _, limit in limits), key=lambda limit: abs(limit - value))
        digits = digits_apart(value, 1.0, self.wording.digits)
        if abs(value - nearest) > AT_LIMIT * abs(nearest):
            digits = digits_apart(value, nearest, digits)
        else:
            digits = 2 * DIGITS - 1
        reached = dataclasses.replace(self.wording, digits=digits, digits_of={})
        asked = dataclasses.replace(reached, digits=3 * DIGITS)
        bounds = " and ".join(f"{LIMITS[sign]} {asked.value(quantity, limit)}" for sign, limit in limits)
        what = labels[quantity].title if self._known(quantity) is not None else _spoken(quantity)
        return [title, f"{what} {bounds}", reached.value(quantity, value), met]

    def _comparison(self, text: str) -> tuple[str, list[tuple[str, float]]] | None:
        """A constraint as one quantity and its limits, each with the sign that follows the quantity; if it is such."""
        parts = [part.strip() for part in re.split("(<=|>=|==|<|>)", text.replace("≤", "<=").replace("≥", ">="))]
        sides, signs = parts[::2], parts[1::2]
        limits = list(map(self._limit, sides))
        if limits.count(None) != 1 or not signs:
            return None
        position = limits.index(None)
        found = [(MIRRORED[signs[position - 1]], limits[position - 1])] if position else []
        found += [(signs[position], limits[position + 1])] if position < len(signs) else []
        if len(found) < len(signs) or (len(found) > 1 and self._known(sides[position]) is None):
            return None
        return sides[position], found

    def _limit(self, side: str) -> Any:
        """The number that a side is, or that it names among the inputs, or else None."""
        given = self.results.inputs.values.get(side, side) if self.results.inputs else side
        try:
            return float(given)
        except (TypeError, ValueError):
            return None

    def _known(self, name: str) -> Any:
        """The value of a measure or a variable, or else None."""
        value = (self.best.measures | self.best.variables).get(name)
        return within(value, self.best.intervals.get(name)) if isinstance(value, int | float) else None


def _spoken(formula: str) -> str:
    """In words, since the first screen has no table of symbols."""
    return in_words(formula).replace("**", "^").replace("*", "×").replace("<=", "≤").replace(">=", "≥")
