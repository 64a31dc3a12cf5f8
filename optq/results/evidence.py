"""The evidence that `auto` gives for an optimum: agreeing starts, the first-order residual, and binding limits."""

import math
from dataclasses import dataclass, field
from typing import Any

from optq.results.goal import Goal
from optq.results.items import declared_name, declared_names
from optq.results.words import in_words
from optq.table import cell

FLAT = 1e-4  # below this residual, 1% of any rate changes the cost by less than a millionth
NOT_A_PROOF = "This is evidence, not a proof that no {better} design exists."


@dataclass(frozen=True)
class Evidence:
    """`residual` is the largest elasticity of the cost that no binding limit explains: 0 at a smooth optimum.

    Each of `binding` has a `name`, a `kind` (min, max, constraint or equality), and where known `saving_per_unit` of
    relaxing it, or for an equality of raising its right side. For a constraint, `saving_without` it is a lower bound.
    `multipliers` has one for each comparison in the constraints.
    """

    combinations: int = 1  # of the integers and choices
    enumerated: bool = False
    starts: int = 0
    agreeing: int = 0
    residual: float | None = None
    runners_up: list[dict[str, Any]] = field(default_factory=list)
    binding: list[dict[str, Any]] = field(default_factory=list)
    multipliers: list[float] = field(default_factory=list)
    polished: int | None = None  # the combinations whose rates were polished
    narrowed: list[str] = field(default_factory=list)  # the integers of which few values were tried
    held: list[str] = field(default_factory=list)  # the variables that all starts shared
    jumps: list[str] = field(default_factory=list)  # the rates that lie right beside a jump
    finished: bool = True  # false if the budget ran out first
    ruled_out: int = 0  # the combinations that miss a constraint which the rates did not change
    descended: list[str] = field(default_factory=list)  # the integers of a schedule, which had a pattern search

    def sentences(self, goal: Goal = Goal.COST) -> list[str]:
        return [*self.findings(goal), NOT_A_PROOF.format(better=goal.better)]

    def findings(self, goal: Goal = Goal.COST) -> list[str]:
        said = [self._on_the_budget(), self._on_the_integers(goal), self._on_the_starts(goal), self._on_the_rates(goal)]
        if self.jumps:
            said.append(
                f"The {goal} or a constraint jumps right beside the chosen {in_words(declared_names(self.jumps))}."
            )
        alike: dict[tuple[str, str], list[dict[str, Any]]] = {}  # the items of a vector share a sentence
        for limit in self.binding:
            name = declared_name(limit["name"]) if limit["kind"] in ("min", "max") else limit["name"]
            alike.setdefault((name, limit["kind"]), []).append(limit)
        said += [_on_limits(limits, goal) for limits in alike.values()]
        return [sentence for sentence in said if sentence]

    def _on_the_budget(self) -> str:
        return "" if self.finished else "The budget ran out before the search was done. Give it more `evaluations`."

    def _on_the_integers(self, goal: Goal) -> str:
        if self.combinations == 1:
            return ""
        count = (
            f"{self.combinations:,}" if self.combinations < 10**9 else f"10^{math.log10(self.combinations):.0f} or so"
        )
        if self.descended and self.finished:
            return (
                f"The {count} combinations of integers and choices were searched, not all tried. Moving any one "
                f"item of {in_words(declared_names(self.descended))} by 1 gives no {goal.better} feasible design."
            )
        if self.narrowed:
            return (
                f"Not all {count} combinations of integers and choices were tried, since each value of "
                f"{in_words(declared_names(self.narrowed))} builds a large chain. The search narrowed in, which finds "
                f"the best value if the {goal} has only one {goal.either('valley', 'peak')}. A larger `max_states` "
                "tries more."
            )
        if not self.enumerated:
            return f"The {count} combinations of integers and choices were searched, not all tried."
        said = f"All {count} combinations of integers and choices were tried"
        if self.ruled_out and self.polished is not None:
            said = (
                f"Of {count} combinations of integers and choices, {self.ruled_out:,} miss a constraint that the rates "
                "did not change. The others were tried"
            )
        if self.polished is not None and self.polished < self.combinations - self.ruled_out:
            return f"{said} with a rough search of the rates, and the {self.polished:,} most promising with a full one."
        return f"{said}."

    def _on_the_starts(self, goal: Goal) -> str:
        if not self.starts:
            return ""
        if not self.agreeing:
            return f"None of {self.starts} independent starts reached this {goal}; a later move found it."
        reached = f"{self.agreeing} of {self.starts} independent starts reached this {goal}."
        if self.held:
            return f"With {in_words(declared_names(self.held))} held, {reached}"
        return reached

    def _on_the_rates(self, goal: Goal) -> str:
        if self.residual is None or not math.isfinite(self.residual):
            return ""
        said = f"The first-order residual is {self.residual:.1e}"
        if self.residual >= FLAT:
            return (
                f"{said}: the {goal} has a kink here, the design is all but unstable, or the search did not converge."
            )
        if self.combinations > 1:
            return f"{said}: with these integers and choices, no small change of the rates helps."
        return f"{said}: no small change of the rates helps."


def _on_limits(limits: list[dict[str, Any]], goal: Goal) -> str:
    said = _on_a_limit(max(limits, key=lambda limit: abs(limit.get("saving_per_unit", 0))), goal)
    if said and len(limits) > 1:
        return f"{said} That is for the item that matters most, of {len(limits):,} that bind."
    return said


def _on_a_limit(limit: dict[str, Any], goal: Goal) -> str:
    is_bound = limit["kind"] in ("min", "max")
    price, without = limit.get("saving_per_unit", 0), limit.get("saving_without", math.inf)
    savings = []
    if price:
        step = 10.0 ** min(0, math.floor(math.log10(limit.get("step", 1))))
        while step * abs(price) > without / 2:
            step /= 10  # the slope holds only while the limit still binds
        change = "relaxing it"
        if limit["kind"] == "equality":
            change = "raising its right side" if price > 0 else "lowering its right side"
        savings.append(f"{change} by {step:g} {goal.saves} about {cell(abs(price) * step, 3)}")
    if without < math.inf:
        savings.append(f"dropping it {goal.saves} at least {cell(without, 3)}")
    what = f"The {limit['kind']} of {limit['name']}" if is_bound else f"The constraint '{limit['name']}'"
    if savings:
        return f"{what} binds: {', and '.join(savings)}."
    return "" if is_bound else f"{what} binds."  # a bound has its own warning
