"""All that a study found, and its stored form."""

import dataclasses
import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from optq.analysis.comparison import Comparison
from optq.analysis.sensitivity import Sensitivity
from optq.analysis.statistics import Ranking
from optq.analysis.sweep import Sweep
from optq.analysis.tradeoff import Tradeoff
from optq.errors import InputError
from optq.optimizers.minimize import Result
from optq.table import Presented, Table, file_names

FORMAT = 1
RESULTS = "results.json"


@dataclasses.dataclass(frozen=True)
class Scenario:
    """If no feasible design was found, `best` is the nearest one, and `failure` says what it misses."""

    best: Result
    comparison: Comparison | None = None
    failure: str = ""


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
    best: Result | None = None
    comparison: Comparison | None = None
    scenarios: dict[str, Scenario] = dataclasses.field(default_factory=dict)
    ranking: Ranking | None = None
    surface: Sweep | None = None
    sensitivity: Sensitivity | None = None
    sweeps: dict[str, Sweep] = dataclasses.field(default_factory=dict)
    tradeoff: Tradeoff | None = None

    def headline(self) -> str:
        return self.best.headline() if self.best else self.title

    def tables(self) -> list[Table]:
        parts = [self.best, self.comparison, self.ranking, *(() if self.best else self.sweeps.values())]
        return [table for part in parts if part for table in part.tables()] + [self.scenario_table()] * bool(
            self.scenarios
        )

    def notes(self) -> list[str]:
        return [note for part in (self.best, self.comparison, self.ranking) if part for note in part.notes()]

    def scenario_table(self) -> Table:
        names = list(dict.fromkeys(name for case in self.scenarios.values() for name in case.best.variables))
        rows = [
            [name, None if case.failure else case.best.cost, *map(case.best.variables.get, names), _remark(case)]
            for name, case in self.scenarios.items()
        ]
        return Table("Scenarios", ["scenario", "cost", *names, "remark"], rows, 7)

    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""

        def case(best: Result | None, comparison: Comparison | None) -> dict[str, Any]:
            return {
                "best": best and best_as_dict(best),
                "optimizers": list(comparison.summary) if comparison else [],
                "pairs": list(comparison.pairs) if comparison else [],
            }

        entries = self.comparison.summary if self.comparison else ()
        return plain({
            "format": FORMAT, "title": self.title, **case(self.best, self.comparison),
            "scenarios": {name: case(s.best, s.comparison) for name, s in self.scenarios.items()},
            "ranking": self.ranking, "sensitivity": self.sensitivity, "tradeoff": self.tradeoff,
            "sweeps": list(self.sweeps),
            "seeds": {"study": self.seed, "runs": {row["optimizer"]: row["runs"] for row in entries}},
            "versions": self.record.versions, "created": self.record.created,
        })  # fmt: skip

    def files(self) -> dict[str, bytes]:
        """What a run stores, by path."""
        texts = {RESULTS: as_json({"format": FORMAT, **plain(self)}, None), "summary.json": as_json(self.summary())}
        texts |= {f"study/{name}": text for name, text in self.record.files.items()}
        texts |= _run_files("", self.comparison)
        for folder, case in list(zip(file_names(self.scenarios), self.scenarios.values()))[1:]:
            texts |= _run_files(f"scenarios/{folder}/", case.comparison) if case.comparison else {}
        return {name: text.encode() for name, text in texts.items()}


def _remark(case: Scenario) -> str:
    return (
        "nothing feasible; this is the nearest"
        if case.failure
        else f"on a bound: {', '.join(case.best.at_bounds)}" * bool(case.best.at_bounds)
    )


def _run_files(folder: str, comparison: Comparison | None) -> dict[str, str]:
    runs, steps, names = [], [], []
    for run in comparison.runs if comparison else ():
        names, gap = list(run.variables), float(comparison.gap(run.cost)) if comparison else None
        runs.append([run.optimizer, run.run, run.cost, gap, run.evaluations, run.seconds, *run.variables.values()])
        curve = dict(zip(run.steps, run.costs)) | {run.evaluations: run.cost}
        steps += [[run.optimizer, run.run, *point] for point in curve.items()]
    return {
        f"{folder}runs.csv": Table(
            "", ["optimizer", "run", "cost", "gap", "evaluations", "seconds", *names], runs
        ).to_csv(),
        f"{folder}convergence.csv": Table("", ["optimizer", "run", "evaluations", "best_cost"], steps).to_csv(),
    }


def best_as_dict(best: Result) -> dict[str, Any]:
    return {name: value for name, value in vars(best).items() if name != "improvements"}


def plain(value: Any) -> Any:
    """Only what JSON has. A number that is not finite becomes "Infinity", "-Infinity" or "NaN"."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else json.dumps(float(value))
    if isinstance(value, np.generic | np.ndarray):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    return value if value is None or isinstance(value, str | int) else str(value)


def as_json(value: Any, indent: int | None = 2) -> str:
    return json.dumps(plain(value), indent=indent, allow_nan=False) + "\n"


def _numbers(value: Any) -> Any:
    if isinstance(value, list):
        return [_numbers(item) for item in value]
    return float(value) if value in ("Infinity", "-Infinity", "NaN") else value


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Reads back what a run stored. It solves nothing, and runs no model file."""
    path = Path(folder) / RESULTS
    try:
        data = json.loads(path.read_bytes())
        if data["format"] > FORMAT:
            raise InputError(
                f"has format {data['format']}, and this optq reads up to {FORMAT}. Upgrade optq.", str(path)
            )
        for sweep in filter(None, [data["surface"], *data["sweeps"].values()]):
            sweep["values"] = {name: _numbers(column) for name, column in sweep["values"].items()}
        return TypeAdapter(Results).validate_python(data)
    except InputError:
        raise
    except OSError as error:
        remedy = "Name a folder that `optq run` has finished writing."
        raise InputError(f"cannot be read: {error.strerror}. {remedy}", str(path)) from None
    except (ValidationError, ValueError, LookupError, TypeError, AttributeError) as error:
        cause = f"{type(error).__name__}: {str(error).splitlines()[0]}"
        raise InputError(f"is damaged ({cause}). Run the study again; it reuses the stored runs.", str(path)) from None
