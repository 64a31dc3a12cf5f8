"""The results of a study, and the files that hold them."""

import dataclasses
from typing import Any

from optq.results.best_policy import BestPolicy
from optq.results.comparison import Comparison
from optq.results.fit import Fit
from optq.results.goal import Goal
from optq.results.inputs import Inputs
from optq.results.items import declared_names
from optq.results.labels import Label
from optq.results.optimum import Result
from optq.results.ranking import Ranking
from optq.results.sensitivity import Sensitivity
from optq.results.stored import FORMAT, RESULTS, as_json, plain, public
from optq.results.sweep import Sweep
from optq.results.tradeoff import Tradeoff
from optq.results.uncertainty import Uncertainty
from optq.table import Presented, Table, file_names


@dataclasses.dataclass(frozen=True)
class Scenario:
    """If no feasible design was found, `best` is the nearest one, and `failure` says what it misses."""

    best: BestPolicy | Result
    comparison: Comparison | None = None
    failure: str = ""

    def remark(self) -> str:
        if self.failure:
            return "nothing feasible; this is the nearest"
        if self.best.at_bounds:
            return f"on a bound: {', '.join(declared_names(self.best.at_bounds))}"
        return ""


@dataclasses.dataclass(frozen=True)
class Record:
    """What it takes to run a study again. `files` has the text of the study and of its model's files."""

    files: dict[str, str]
    options: list[str]
    versions: dict[str, str]
    created: str


@dataclasses.dataclass(frozen=True, repr=False)
class Results(Presented):
    """Whatever the study did not ask for is None or empty. `scenarios` includes the study itself, as "base"."""

    title: str
    description: str
    record: Record
    seed: int
    best: BestPolicy | Result | None = None
    comparison: Comparison | None = None
    scenarios: dict[str, Scenario] = dataclasses.field(default_factory=dict)
    ranking: Ranking | None = None
    surface: Sweep | None = None
    sensitivity: Sensitivity | None = None
    sweeps: dict[str, Sweep] = dataclasses.field(default_factory=dict)
    tradeoff: Tradeoff | None = None
    goal: Goal = Goal.COST
    inputs: Inputs | None = None
    labels: dict[str, Label] = dataclasses.field(default_factory=dict)
    fits: dict[str, Fit] = dataclasses.field(default_factory=dict)
    uncertainty: Uncertainty | None = None

    def headline(self) -> str:
        """The decision, and then the verdict on the optimizers."""
        if not self.best:
            return self.title
        return "\n".join(filter(None, [self.best.headline(), self.doubt(), self.verdict()]))

    def doubt(self) -> str:
        return self.uncertainty.headline() if self.uncertainty else ""

    def verdict(self) -> str:
        return self.comparison.headline() if self.comparison else ""

    def tables(self) -> list[Table]:
        parts = self._parts() or list(self.sweeps.values())
        tables = [table for part in parts for table in part.tables()]
        if self.scenarios:
            tables.append(self.scenario_table())
        return tables

    def body(self) -> list[Table | str]:
        """Each part is followed by its own notes."""
        if not self.best:
            return super().body()
        blocks = [block for part in self._parts() if part is not self.ranking for block in part.body()]
        if self.scenarios:
            blocks.append(self.scenario_table())
        if self.ranking:
            blocks += self.ranking.body()
        return blocks

    def notes(self) -> list[str]:
        if not self.best:
            return self.inputs.notes() if self.inputs else []
        return [note for part in self._parts() for note in part.notes()]

    def scenario_table(self) -> Table:
        names = list(dict.fromkeys(name for case in self.scenarios.values() for name in case.best.variables))
        rows = []
        for name, case in self.scenarios.items():
            total = None if case.failure else case.best.total
            rows.append([name, total, *map(case.best.variables.get, names), case.remark()])
        return Table("Scenarios", ["scenario", str(self.goal), *names, "remark"], rows, 7)

    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        entries = self.comparison.summary if self.comparison else ()
        summary = {
            "format": FORMAT,
            "title": self.title,
            **_case_summary(self.best, self.comparison),
            "defaults": self.inputs.defaults if self.inputs else {},
            "scenarios": {name: _case_summary(case.best, case.comparison) for name, case in self.scenarios.items()},
            "ranking": public(self.ranking),
            "sensitivity": public(self.sensitivity),
            "tradeoff": public(self.tradeoff),
            "uncertainty": self.uncertainty.as_dict() if self.uncertainty else None,
            "fits": {name: fit.as_dict() for name, fit in self.fits.items()},
            "sweeps": list(self.sweeps),
            "seeds": {"study": self.seed, "runs": {row["optimizer"]: row["runs"] for row in entries}},
            "versions": self.record.versions,
            "created": self.record.created,
        }
        return plain(summary)

    def files(self) -> dict[str, bytes]:
        """What a run stores, by path."""
        texts = {
            RESULTS: as_json({"format": FORMAT, **plain(self, for_storing=True)}, None),
            "summary.json": as_json(self.summary()),
            **{f"study/{name}": text for name, text in self.record.files.items()},
        }
        files = {name: text.encode() for name, text in texts.items()}
        files |= run_files("", self.comparison, self.goal)
        further = list(zip(file_names(self.scenarios), self.scenarios.values()))[1:]
        for folder, case in further:
            if case.comparison:
                files |= run_files(f"scenarios/{folder}/", case.comparison, self.goal)
        return files

    def _parts(self) -> list[Presented]:
        return [part for part in (self.best, self.uncertainty, self.comparison, self.ranking) if part]


def _case_summary(best: Result | None, comparison: Comparison | None) -> dict[str, Any]:
    return {
        "best": public(best),
        "optimizers": list(comparison.summary) if comparison else [],
        "pairs": list(comparison.pairs) if comparison else [],
    }


def run_files(folder: str, comparison: Comparison | None, goal: Goal) -> dict[str, bytes]:
    """runs.csv has a row for each run, and convergence.csv one for each improvement and each run's end."""
    ends, improvements, names = [], [], []
    if comparison:
        for run in comparison.runs:
            names = list(run.variables)
            gap = float(comparison.gap(run.cost))
            total = goal.signed(run.cost)
            ends.append([run.optimizer, run.run, total, gap, run.evaluations, run.seconds, *run.variables.values()])
            curve = dict(zip(run.steps, run.costs)) | {run.evaluations: run.cost}
            improvements += [[run.optimizer, run.run, step, goal.signed(cost)] for step, cost in curve.items()]
    runs = Table("", ["optimizer", "run", str(goal), "gap", "evaluations", "seconds", *names], ends)
    convergence = Table("", ["optimizer", "run", "evaluations", f"best_{goal}"], improvements)
    return {f"{folder}runs.csv": runs.csv_file(), f"{folder}convergence.csv": convergence.csv_file()}
