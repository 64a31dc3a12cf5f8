"""Compares optimizers across the base problems of several studies, storing the runs as `optq run` does."""

import dataclasses
import json
import os
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

from optq.analysis.classic import CLASSIC, classic, features_of
from optq.analysis.compare import ComparePlan, case_of, optimum_of
from optq.analysis.policies import require_comparable
from optq.errors import InputError, Mistakes, at_key, notice, suggest
from optq.optimizers.minimize import improved
from optq.optimizers.simulated.search import as_searched
from optq.problem.problem import Problem
from optq.results.benchmark import Benchmark, Case
from optq.results.optimum import Result
from optq.results.study import Record
from optq.study.finding import find_study, suite
from optq.study.folder import Folder
from optq.study.forks import Forks
from optq.study.plan import Progress
from optq.study.provenance import record_of, with_optimizers
from optq.study.resume import all_runs, stored_runs
from optq.study.store import RunStore, fingerprint
from optq.study.study import Study, load_study
from optq.table import file_names
from optq.workers import Workers

SUITE = "suite"
CLASSIC_EVALUATIONS = 15_000  # 500 iterations of 30, as most papers have it


@dataclasses.dataclass(frozen=True)
class BenchmarkStudy:
    """A study, with the comparison to run on it. `known` is its entry in the suite's optima.json, if it has one."""

    study: Study
    compare_plan: ComparePlan
    known: dict[str, Any] | None


def read_studies(
    given: Sequence[str], optimizers: Sequence[Any], choices: Mapping[str, Any]
) -> dict[str, BenchmarkStudy]:
    """`choices` may set `runs`, `evaluations`, `seed` and `target`. A study's own budget serves if they give none."""
    common = ComparePlan(optimizers, **choices)
    common.entries()
    optima = json.loads((resources.files("optq.studies") / SUITE / "optima.json").read_text("utf-8"))
    known = {path.resolve(): optima[path.stem] for path in suite().values()}
    functions = [word for word in given if _names_classic(word)]
    paths, mistakes, members = _paths([word for word in given if word not in functions]), Mistakes(), {}
    for name, path in paths.items():
        with mistakes.at():
            study = load_study(path)
            if not (study.problem.definition.has_cost and study.problem.cube.names):
                raise InputError("has nothing to optimize. It needs a [cost] and a variable to choose.", str(path))
            with at_key(name):
                require_comparable(study.problem)
            evaluations = choices.get("evaluations", (study.compare_plan or common).evaluations)
            compare_plan = dataclasses.replace(common.for_problem(path.stem), evaluations=evaluations)
            members[name] = BenchmarkStudy(study, compare_plan, known.get(path.resolve()))
    for word in functions:
        with mistakes.at(word):
            for name, problem in _classic_problems(word).items():
                evaluations = choices.get("evaluations", CLASSIC_EVALUATIONS)
                compare_plan = dataclasses.replace(common.for_problem(name), evaluations=evaluations)
                study = Study(name, features_of(name), "", problem)
                members[f"{CLASSIC}/{name}" if name in paths else name] = BenchmarkStudy(study, compare_plan, None)
    mistakes.raise_any()
    return members


def _names_classic(word: str) -> bool:
    is_users_own = os.path.isfile(word) or os.path.isfile(f"{word}.toml") or any(Path(word).glob("*.toml"))
    return word.partition("/")[0] == CLASSIC and not is_users_own


def _classic_problems(word: str) -> dict[str, Problem]:
    """All of them for "classic", and one for a word such as "classic/sphere"."""
    problems, (_, _, name) = classic(), word.partition("/")
    if name and name not in problems:
        raise InputError(f"there is no such function. {suggest(name, problems)}")
    return {name: problems[name]} if name else problems


def compare_across(
    members: Mapping[str, BenchmarkStudy], folder: Folder, workers: Workers, progress: Progress
) -> tuple[Benchmark, list[str]]:
    """The benchmark, and each problem's fingerprint."""
    fingerprints, stores, stored = [], {}, {}
    for name, member in members.items():
        fingerprints.append(fingerprint(member.study.problem, member.study.source))
        stores[name] = RunStore(folder, fingerprints[-1], member.compare_plan.seed)
        stored[name] = stored_runs(member.compare_plan, stores[name])
    if any(stored.values()):
        wanted = sum(entry.runs for member in members.values() for entry in member.compare_plan.entries())
        notice(f"{sum(map(len, stored.values())):,} of {wanted:,} runs are stored already.")
    cases: dict[str, Case] = {}
    for name, member in members.items():
        progress("problems", len(cases), len(members))
        study, compare_plan = member.study, member.compare_plan
        is_ours = (
            member.known or not study.source
        ) and not compare_plan.files()  # a user's code may not survive a fork
        pool = Forks() if workers.count == 1 and is_ours else workers
        with at_key(name):
            best = _optimum(name, member)
            problem = as_searched(study.problem, best)
            runs = all_runs(problem, compare_plan, stored[name], stores[name], pool, progress, f"{name}: ")
            features = study.description if member.known else study.title
            cases[name] = case_of(study.problem, compare_plan, runs, best, features, member.known)
    progress("problems", len(cases), len(members))
    return Benchmark(cases, compare_plan.target), fingerprints


def record_of_all(members: Mapping[str, BenchmarkStudy]) -> Record:
    """The provenance of a benchmark, with the text of each study that does not come with optq."""
    records = {name: record_of(member.study, {}) for name, member in members.items()}
    files: dict[str, str] = {}
    for name, record in records.items():
        if members[name].known or not members[name].study.text:
            continue
        for file, text in record.files.items():
            is_taken = files.get(file, text) != text
            files[f"{file_names([name])[0]}/{file}" if is_taken else file] = text
    return dataclasses.replace(record, files=with_optimizers(files, members[name].compare_plan.files()))


def _optimum(name: str, member: BenchmarkStudy) -> Result | None:
    problem, seed = member.study.problem, member.compare_plan.seed
    if member.known:
        return improved(problem, member.known["variables"], seed)
    return optimum_of(name, problem, seed)


def _paths(given: Sequence[str]) -> dict[str, Path]:
    """By a short name. "suite" stands for all of the suite, and a folder for the studies in it."""
    paths: list[Path] = []
    for word in given:
        inside = sorted(Path(word).expanduser().glob("*.toml")) if os.path.isdir(os.path.expanduser(word)) else []
        if inside:
            paths += inside
        elif word == SUITE and not os.path.isfile(f"{word}.toml"):
            paths += suite().values()
        else:
            paths.append(find_study(word))
    paths = list({path.resolve(): path for path in paths}.values())
    stems = [path.stem for path in paths]
    return {path.stem if stems.count(path.stem) == 1 else path.with_suffix("").as_posix(): path for path in paths}
