"""The best policy that a search found, and how it compares with the best constant design."""

import dataclasses
from functools import cached_property
from typing import Any

from optq.results.optimum import Result
from optq.results.policy import DIGITS, STATE, Outline, Policy, Stretch, named_parts
from optq.results.wording import Wording
from optq.results.words import in_words
from optq.table import Table, cell, settings

SPOKEN_RUNS = 8  # as many as a sentence can hold
LISTED_RUNS = 30
LISTED_MIXES = 5


@dataclasses.dataclass(frozen=True, repr=False, kw_only=True)
class BestPolicy(Result):
    """`variables` has those that are chosen once, and `policy` those that go by state. `time_shares` says how much of
    the time is spent in each of its states.

    `constant_cost` is the least with one value for all states, at `constant_variables`; None if none is feasible.

    Each of `mixes` has a `state` that takes several `actions`, for their `shares` of the time in it. `policy` then has
    the action with the greatest share, and `plain_policy` is the best that does not mix, at `plain_cost`.
    """

    policy: Policy
    time_shares: list[float]
    state_name: str  # what the model calls its state
    constant_cost: float | None
    constant_variables: dict[str, Any] | None
    multipliers: dict[str, float]  # for each constraint that binds, the saving for each unit that it is relaxed
    mixes: list[dict[str, Any]]
    plain_policy: Policy | None
    plain_cost: float | None
    plain_is_best: bool  # false if its search ran out of budget
    last_level: int | None  # up to which the policy of an unbounded queue is listed

    @cached_property
    def outline(self) -> Outline:
        return Outline(self.policy, self.time_shares, self.state_name)

    def tables(self) -> list[Table]:
        tables = [self._runs_table("Policy", self._outline_with_mixes())]
        if self.plain_policy:
            outline = Outline(self.plain_policy, self.time_shares, self.state_name)
            tables.append(self._runs_table("Best deterministic policy", outline, has_times=False))
        return tables + super().tables()

    def policy_table(self) -> Table:
        """Every state with its values. A state that mixes has a row for each of its actions."""
        states = [named_parts(row[STATE], self.state_name) for row in self.policy.rows]
        parts = list(dict.fromkeys(name for state in states for name in state))
        rows = []
        for state, row, time in zip(states, self.policy.rows, self.time_shares):
            alone: dict[str, Any] = {"actions": [row], "shares": [1.0]}
            mix = next((mix for mix in self.mixes if mix[STATE] == row[STATE]), alone)
            for action, share in zip(mix["actions"], mix["shares"]):
                rows.append([*map(state.get, parts), *(action[name] for name in self.policy.names), time * share])
        return Table("Policy by state", [*parts, *self.policy.names, "share of time"], rows)

    def notes(self) -> list[str]:
        said = list(self.warnings)
        if len(self.outline.stretches()) > LISTED_RUNS:
            said.append(
                f"The table shows the {LISTED_RUNS} runs of states in which most time is spent. The JSON, and the "
                "report's CSV file, have every state."
            )
        if self.last_level is not None:
            said.append(
                f"The queue has no bound. The policy is listed up to level {self.last_level:,}, which it all but "
                "never passes. Keep the last values beyond."
            )
        said += self._mixing()
        if self.constraints:
            said.append("A constraint holds for the mean over time, and need not hold in each state.")
        said += [
            f"The constraint '{name}' binds: at the margin, relaxing it {self.goal.saves} {cell(price, 3)} per unit."
            for name, price in self.multipliers.items()
        ]
        if self.feasible and not (self.proof and self.proof.closed):
            said.append("Policy iteration ended with no state in which it found a better value.")
        if self.evidence:
            said.append(f"Each value that was tried for {in_words(list(self.variables))} had its own best policy.")
        return said + [note for note in super().notes() if note not in said]

    def _decision(self, wording: Wording) -> str:
        choices = [self._rule_in_words(wording)]
        if self.variables:
            choices.insert(0, in_words([wording.settings({name: value}) for name, value in self.variables.items()]))
        total = wording.total(self.goal.signed(self.cost), 9)
        against = self._against_constant(wording)
        return f"Choose {', and '.join(choices)}, for a total {self.goal} of {total}. {against}"

    def _rule_in_words(self, wording: Wording) -> str:
        """Such as "repairers = 1 from failed = 0, 2 from 3 and 4 from 6"."""
        names, stretches = self.policy.names, self.outline.stretches()
        titles = in_words(list(map(wording.name, names)))
        if self.mixes:
            where = "one state" if len(self.mixes) == 1 else f"{len(self.mixes):,} states"
            return f"{titles} by state, mixing values in {where}"
        if len(stretches) == 1:
            return f"{wording.settings(stretches[0].values)} in every state"
        if len(names) > 1 or self.outline.grouped_by or len(stretches) > SPOKEN_RUNS:
            return f"{titles} by state"
        (name,) = names
        first, *further = stretches
        words = [f"{wording.setting(name, first.values[name], DIGITS)} from {self.outline.count} = {first.first}"]
        words += [f"{wording.value(name, each.values[name], DIGITS)} from {each.first}" for each in further]
        return in_words(words)

    def _against_constant(self, wording: Wording) -> str:
        if self.constant_cost is None or self.constant_variables is None:
            return "No feasible design was found with one value for all states."
        total = wording.total(self.goal.signed(self.constant_cost))
        constant = f"a {self.goal} of {total} at {wording.settings(self.constant_variables)}"
        saving = self.constant_cost - self.cost
        if saving <= 1e-9 * abs(self.constant_cost):
            return f"The best constant design does as well, with {constant}."
        share = f" ({wording.share(abs(saving / self.constant_cost))})" if self.constant_cost else ""
        amount = wording.difference(saving)
        return f"The best constant design has {constant}, so the policy {self.goal.saves} {amount}{share}."

    def _outline_with_mixes(self) -> Outline:
        """A state that mixes gets a row of its own, with values such as "1 or 2"."""
        if not self.mixes:
            return self.outline
        rows = [dict(row) for row in self.policy.rows]
        for mix in self.mixes:
            row = next(row for row in rows if row[STATE] == mix[STATE])
            for name in self.policy.names:
                row[name] = " or ".join(dict.fromkeys(cell(action[name], DIGITS) for action in mix["actions"]))
        return Outline(Policy(rows), self.time_shares, self.state_name)

    def _runs_table(self, title: str, outline: Outline, has_times: bool = True) -> Table:
        stretches = outline.stretches()
        likeliest = set(sorted(range(len(stretches)), key=lambda number: -stretches[number].time)[:LISTED_RUNS])
        columns = [*outline.grouped_by, *([outline.count] if outline.count else []), *self.policy.names]
        rows = []
        for number in sorted(likeliest):
            stretch = stretches[number]
            row = [*stretch.group, *([_span(stretch)] if outline.count else []), *stretch.values.values()]
            rows.append([*row, 100 * stretch.time] if has_times else row)
        if has_times:
            columns.append("% of time")
        return Table(title, columns, rows, DIGITS, {"% of time": ".3g"})

    def _mixing(self) -> list[str]:
        said = []
        for mix in self.mixes[:LISTED_MIXES]:
            actions = [
                f"{settings(action)} for {cell(100 * share, 4)}%"
                for action, share in zip(mix["actions"], mix["shares"])
            ]
            where = settings(named_parts(mix[STATE], self.state_name))
            said.append(f"To meet the constraints, the policy mixes at {where}: {in_words(actions)} of the time there.")
        if len(self.mixes) > LISTED_MIXES:
            said.append(f"It mixes in {len(self.mixes) - LISTED_MIXES:,} more states.")
        if not self.mixes:
            return said
        if self.plain_cost is None:
            found = "exists" if self.plain_is_best else "was found"
            return [
                *said,
                f"No deterministic policy {found} that meets the constraints.",
            ]
        which = "The best deterministic policy" + ("" if self.plain_is_best else " that a limited search found")
        total, loss = cell(self.goal.signed(self.plain_cost), 9), cell(self.plain_cost - self.cost, 3)
        worse = self.goal.either("more", "less")
        return [
            *said,
            f"{which}, with one action in each state, has a {self.goal} of {total}, which is {loss} {worse}.",
        ]


def _span(stretch: Stretch) -> str:
    return f"{stretch.first}" if stretch.first == stretch.last else f"{stretch.first} to {stretch.last}"
