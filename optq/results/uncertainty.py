"""How far the best design moves with the estimates, what the nominal design risks, and the robust design."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

from optq.results.goal import Goal
from optq.results.items import declared_name, value_of
from optq.results.stored import public
from optq.results.wording import FOR_TERMINAL, Wording
from optq.table import Presented, Table

NOTABLE_SHORTFALL = 1e-4
NEGLIGIBLE_REGRET = 1e-7  # of the cost; the searches are no finer


@dataclass(frozen=True)
class Prospect:
    """One design over all the draws. `cost` is its mean, and `regret` its mean excess over each draw's own optimum.

    Both are infinite if it is `unstable` in any share of the draws. `worst_regret` is exceeded in 1 − level of them.
    `misses` has the share in which each constraint fails.
    """

    variables: dict[str, Any]
    cost: float
    regret: float
    worst_regret: float
    unstable: float
    misses: dict[str, float]


@dataclass(frozen=True, repr=False)
class Uncertainty(Presented):
    """`variables` and `cost` are each [low, high], holding a share `level` of the draws' own optima.

    `choices` has, for a variable that is no number, the share of the draws in which each value is best. `robust` is
    None if no design was found that meets each constraint often enough. `optima` and `costs` list the draws' optima.
    """

    variables: dict[str, list[float]]
    cost: list[float]
    regret: float
    nominal: Prospect
    robust: Prospect | None
    choices: dict[str, dict[str, float]]
    inputs: dict[str, list[float]]
    held: list[str]
    draws: int
    level: float
    seed: int
    without_design: int
    at_bounds: dict[str, float]
    checked: int
    shortfall: float
    optima: dict[str, list[float]]
    costs: list[float]
    goal: Goal = dataclasses.field(default=Goal.COST, kw_only=True)

    def headline(self, wording: Wording = FOR_TERMINAL) -> str:
        best = {name: wording.span(name, *ends) for name, ends in self._spans().items()}
        best |= {name: " or ".join(shares) for name, shares in self.choices.items()}
        ranges = [f"the best value of {wording.name(name)} is {values}" for name, values in best.items()]
        ranges.append(f"the {self.goal} is {wording.span(self.goal, *sorted(map(self.goal.signed, self.cost)))}")
        draws, said = f"{self.draws:,} draws of the uncertain inputs", ""
        if self.without_design:
            draws, said = "the others", f"The search found no feasible design in {self.without_design:,} of {draws}. "
        if len(ranges) == 1:
            said += f"In {self._percent} of {draws}, {ranges[0]}."
        else:
            said += f"Each of these holds in about {self._percent} of {draws}, or more: {_joined(ranges)}."
            said += f" They hold together in {_share(self._share_within_all())}."
        return f"{said} {self._risk(wording)} {self._remedy(wording)}" if self.variables or self.choices else said

    def _spans(self) -> dict[str, Any]:
        """Each variable's interval. A vector's runs from its items' low ends to their high ends."""
        ends: dict[str, list[Any]] = {}
        for name, interval in self.variables.items():
            ends.setdefault(declared_name(name), []).append(interval)
        return {name: self.variables.get(name) or list(map(list, zip(*found))) for name, found in ends.items()}

    def as_dict(self) -> dict[str, Any]:
        """For summary.json and `--json`, without the lists of all the draws."""
        return {
            name: value for name, value in (public(self) or {}).items() if name not in ("optima", "costs", "profits")
        }

    def tables(self) -> list[Table]:
        nominal = self.nominal.variables
        rows = [[name, value_of(nominal, name), *ends] for name, ends in self.variables.items()]
        rows.append([f"total {self.goal}", None, *sorted(map(self.goal.signed, self.cost))])
        optima = Table(
            f"The draws' own optima, {self._percent} intervals",
            ["variable", "nominal", "low", "high"],
            rows,
            5,
            name="Optima of the draws",
        )
        designs = {"nominal": self.nominal, "robust": self.robust}
        columns = [
            "design",
            *nominal,
            f"mean {self.goal}",
            "regret",
            *(f"misses {name}, %" for name in self.nominal.misses),
        ]
        rows = [
            [label, *design.variables.values(), self.goal.signed(design.cost), design.regret]
            + [100 * share for share in design.misses.values()]
            for label, design in designs.items()
            if design
        ]
        formats = {column: ".1f" for column in columns if column.endswith("%")} | {"regret": ".3g"}
        inputs = [[name, *ends] for name, ends in self.inputs.items()]
        return [
            optima,
            Table("Nominal and robust designs", columns, rows, 6, formats),
            Table(
                f"Uncertain inputs, {self._percent} intervals",
                ["input", "low", "high"],
                inputs,
                5,
                name="Uncertain inputs",
            ),
        ]

    def notes(self) -> list[str]:
        notes = self.warnings()
        for name, shares in self.choices.items():
            each = [f"{value} in {_share(share)}" for value, share in shares.items()]
            notes.append(f"The best value of {name} is {_joined(each)} of the draws.")
        if self.checked:
            outcome = f"found nothing better by over {NOTABLE_SHORTFALL:.2%}"
            if self.shortfall > NOTABLE_SHORTFALL:
                outcome = f"did up to {self.shortfall:.2%} better, so other draws' optima may be off by about as much"
            notes.append(
                f"The draws were searched together. A full search of the {self.checked} most extreme {outcome}."
            )
        notes.append(
            "The draws take the model, and the family of each time, as right. Any error in those comes on top."
        )
        return notes

    def warnings(self) -> list[str]:
        """What makes the intervals narrower than they should be."""
        most: dict[str, str] = {}  # one item speaks for its vector
        for name in sorted(self.at_bounds, key=lambda name: self.at_bounds[name]):
            most[declared_name(name)] = name
        warnings = [
            f"In {_share(share)} of the draws the best value of {name} is on a bound, which cuts its interval short."
            for name, share in self.at_bounds.items()
            if name in most.values()
        ]
        if self.without_design:
            warnings.append(
                f"In {self.without_design:,} of the draws the search found no feasible design. The intervals and "
                "the regrets leave those out."
            )
        if self.held:
            warnings.append(f"These fitted times are held at their estimates, and not drawn: {', '.join(self.held)}.")
        return warnings

    @property
    def _percent(self) -> str:
        return f"{self.level * 100:g}%"

    def _share_within_all(self) -> float:
        """Of the draws with a design, those whose optimum lies in every interval."""
        intervals = [(self.cost, self.costs), *((ends, self.optima[name]) for name, ends in self.variables.items())]
        within = [[low <= value <= high for value in values] for (low, high), values in intervals]
        return sum(map(all, zip(*within))) / len(self.costs)

    def _risk(self, wording: Wording) -> str:
        nominal, risks = self.nominal, []
        draws = "all draws" if self.without_design else "the draws"
        if nominal.unstable:
            risks.append(f"is unstable or invalid in {_share(nominal.unstable)} of {draws}")
        risks += [f"misses '{name}' in {_share(share)} of {draws}" for name, share in nominal.misses.items() if share]
        return f"The nominal design {_joined(risks or [self._regret(wording)])}."

    def _regret(self, wording: Wording) -> str:
        typical = abs(sum(self.costs) / len(self.costs))
        if self.regret <= NEGLIGIBLE_REGRET * typical:
            return "does as well as each draw's own best"
        amount = wording.difference(self.regret, 3)
        if typical:
            amount += f" ({_share(self.regret / typical)})"
        loses = self.goal.either(f"costs {amount} more", f"earns {amount} less")
        return f"{loses} than a draw's own best, on average"

    def _remedy(self, wording: Wording) -> str:
        if self.robust is None:
            return f"No design was found that is stable in all draws and meets each constraint in {self._percent}."
        if self.robust.variables == self.nominal.variables:
            return "It is also the robust design."
        if wording.settings(self.robust.variables) == wording.settings(self.nominal.variables):
            return "The robust design is the same, to these digits."
        mean = wording.total(self.goal.signed(self.robust.cost))
        return f"The robust design is {wording.settings(self.robust.variables)}, for a mean {self.goal} of {mean}."


def _share(share: float) -> str:
    """With two digits, so that a rare event does not show as 0%, nor the rest as 100%."""
    percent = 100 * share
    telling = 100 - percent if 99 < percent < 100 else percent
    decimals = max(0, 1 - math.floor(math.log10(telling))) if 0 < telling < math.inf else 0
    return f"{percent:.{min(decimals, 4)}f}%"


def _joined(parts: list[str]) -> str:
    *first, last = parts
    return f"{', '.join(first)} and {last}" if first else last
