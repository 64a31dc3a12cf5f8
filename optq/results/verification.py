"""The result of `verify`: a solver's measures beside a simulation's."""

import dataclasses
from collections.abc import Iterable
from typing import Any

from optq.table import Presented, Table, settings

_VERDICTS = {True: "agrees", False: "DISAGREES", None: "too rare to judge"}
NO_NUMERICAL_ANSWER = "no numerical answer"
_NUMBERS = ("solved", "simulated", "low", "high")


@dataclasses.dataclass(frozen=True, repr=False)
class Verification(Presented):
    """Each of `measures` has `solved`, `simulated`, its interval from `low` to `high`, and `agrees`.

    A measure's `agrees` is None if it could not be judged, and it then has a `reason`.
    """

    agrees: bool
    measures: dict[str, dict[str, Any]]
    variables: dict[str, Any]
    confidence: float
    seed: int
    method: str = ""
    by_state: list[str] = dataclasses.field(default_factory=list)  # the variables that followed the best policy
    used: list[str] = dataclasses.field(default_factory=list)  # the measures that the cost and the constraints use

    def headline(self) -> str:
        wrong = [name for name, row in self.measures.items() if row["agrees"] is False]
        judged = sum(row["agrees"] is not None for row in self.measures.values())
        where = f" at {settings(self.variables)}" if self.variables else ""
        if self.by_state:
            where += f" under the best policy for {', '.join(self.by_state)}"
        if wrong:
            return f"The solver and the simulation disagree on {', '.join(wrong)}{where}."
        if self.measures and all(row.get("reason") == NO_NUMERICAL_ANSWER for row in self.measures.values()):
            return f"There is no numerical answer to check{where}. The simulation's is below."
        if not judged:
            return f"The simulation saw too little to judge any measure{where}. Raise the effort."
        agreement = f"agrees with the simulation on all {judged} measures that it can judge{where}."
        if missed := self._unjudged(self.used):
            return (
                f"The study rests on {', '.join(missed)}, which could not be judged. Otherwise the solver {agreement}"
            )
        return f"The solver {agreement}"

    def _unjudged(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if self.measures[name]["agrees"] is None]

    def tables(self) -> list[Table]:
        rows = [
            [name, *(row[column] for column in _NUMBERS), row.get("reason") or _VERDICTS[row["agrees"]]]
            for name, row in self.measures.items()
        ]
        return [Table("Solver and simulation", ["measure", *_NUMBERS, "verdict"], rows)]

    def notes(self) -> list[str]:
        notes = [f"The intervals hold all together with {self.confidence:.1%} confidence."]
        if self.method:
            notes.append(self.method)
        if missed := self._unjudged(self.measures):
            notes.append(f"Not judged: {', '.join(missed)}.")
        if any(row["agrees"] is False for row in self.measures.values()):
            notes.append(
                "A very rare and long event, or a chain that takes very long to forget its start, can also cause "
                "this. If so, more effort narrows the gap."
            )
        return notes
