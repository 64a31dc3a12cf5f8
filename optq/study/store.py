"""A cache of finished runs, keyed by a digest of all that could change them, so a stale run is never reused."""

import json
from contextlib import suppress
from functools import cache
from importlib import metadata, resources
from pathlib import Path

import numpy as np

from optq.analysis.compare_plan import Entry
from optq.errors import OptqError, notice
from optq.optimizers.runs import Run
from optq.problem.outcomes import Outcomes
from optq.problem.problem import Problem
from optq.problem.simulated import Estimates, is_simulated_at, simulate
from optq.results.stored import FORMAT, as_json
from optq.source import Source
from optq.study.folder import OWN, Folder, digest
from optq.study.records import digests_of

PACKAGES = ("optq", "numpy", "scipy", "numba", "optuna", "mealpy", "pyswarms", "cma", "pymoo")


@cache
def versions() -> dict[str, str]:
    """The versions of those packages that are installed. An optimizer's library may be absent."""
    found = {}
    for name in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def fingerprint(problem: Problem, source: Source | None) -> str:
    """A digest of the problem's text, and of a few designs' costs, which reveal a change in a model's data file."""
    definition = problem.definition
    model = definition.model
    code = source.files if source else _code_of(model.__module__)
    problem.evaluator.start_afresh()
    try:
        points = np.random.default_rng(0).random((8, len(problem.cube.names)))
        points[:, [variable.discrete for variable in problem.cube.variables]] = 0.5  # one shape is enough
        outcomes = _quick_outcomes(problem, problem.cube.designs(points))
        costs = [f"{number:.10g}" for number in (*outcomes.cost, *outcomes.excess.ravel())]
    except OptqError:
        costs = []
    inputs = [definition.goal, definition.sections, definition.defaults, definition.sampling]
    parts = [FORMAT, versions(), model.__qualname__, code, inputs, costs, digests_of(problem)]
    return digest(as_json(parts).encode())


def _quick_outcomes(problem: Problem, designs: np.ndarray) -> Outcomes:
    question = problem.evaluator.question
    if problem.definition.is_simulated or is_simulated_at(question, designs[0]):
        return Estimates.of(question, simulate(question, designs, problem.definition.trial_sampling)).outcomes
    return problem.evaluator.evaluate(designs)


def _code_of(module: str) -> str:
    package, _, name = module.rpartition(".")
    with suppress(OSError, ImportError, TypeError, ValueError):
        return Path(str(resources.files(package) / f"{name}.py")).read_text(encoding="utf-8")
    return module


class RunStore:
    def __init__(self, folder: Folder, problem: str, seed: int) -> None:
        self.folder, self.problem, self.seed = folder, problem, seed

    def load(self, entry: Entry) -> list[Run]:
        runs: dict[int, Run] = {}
        for path in sorted((self.folder.path / self._directory(entry)).glob("*.json")):
            try:
                check, _, text = path.read_bytes().partition(b",\n")
                if check != self._check(text):
                    raise ValueError
                runs |= {run["run"]: Run(**run) for run in json.loads(text[:-1])}
            except (OSError, ValueError):
                notice(f"{path} is damaged, so its runs are done again.")
        return [run for number, run in runs.items() if number <= entry.runs]

    def save(self, entry: Entry, runs: list[Run]) -> None:
        text = as_json([vars(run) for run in runs], None).encode() + b"]"
        self.folder.write(
            f"{self._directory(entry)}/{runs[0].run}-{runs[-1].run}.json", self._check(text) + b",\n" + text
        )

    @staticmethod
    def _check(text: bytes) -> bytes:
        return f'["{digest(text)}"'.encode()

    def _directory(self, entry: Entry) -> str:
        code: object = _code_of(type(entry.optimizer).__module__)
        if entry.files:
            code = [type(entry.optimizer).__qualname__, entry.files]
        key = [self.problem, self.seed, entry.label, entry.given, code, entry.evaluations]
        return f"{OWN}/runs/{digest(as_json(key).encode())}"
