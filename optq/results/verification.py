"""The result of `verify`: a solver's measures beside a simulation's."""

import dataclasses
from typing import Any

from optq.table import Presented, Table, settings

_VERDICTS = {True: "agrees", False: "DISAGREES", None: "too rare to judge"}
_NUMBERS = ("solved", "simulated", "low", "high")


@dataclasses.dataclass(frozen=True, repr=False)
class Verification(Presented):
    """Each of `measures` has `solved`, `simulated`, its interval from `low` to `high`, and `agrees`.

    A measure's `agrees` is None if the simulation saw too little to judge it.
    """

    agrees: bool
    measures: dict[str, dict[str, Any]]
    variables: dict[str, Any]
    confidence: float
    seed: int
    method: str = ""
    by_state: list[str] = dataclasses.field(default_factory=list)  # the variables that followed the best policy

    def headline(self) -> str:
        wrong = [name for name, row in self.measures.items() if row["agrees"] is False]
        judged = sum(row["agrees"] is not None for row in self.measures.values())
        where = f" at {settings(self.variables)}" if self.variables else ""
        if self.by_state:
            where += f" under the best policy for {', '.join(self.by_state)}"
        if self.agrees:
            return f"The solver agrees with the simulation on all {judged} measures that it can judge{where}."
        if not wrong:
            return f"The simulation saw too little to judge any measure{where}. Raise the effort."
        return f"The solver and the simulation disagree on {', '.join(wrong)}{where}."

    def tables(self) -> list[Table]:
        rows = [
            [name, *(row[column] for column in _NUMBERS), _VERDICTS[row["agrees"]]]
            for name, row in self.measures.items()
        ]
        return [Table("Solver and simulation", ["measure", *_NUMBERS, "verdict"], rows)]

    def notes(self) -> list[str]:
        notes = [f"The intervals hold all together with {self.confidence:.1%} confidence."]
        if self.method:
            notes.append(self.method)
        if not self.agrees:
            notes.append(
                "A very rare and long event, or a chain that takes very long to forget its start, can also cause "
                "this. If so, more effort narrows the gap."
            )
        return notes
