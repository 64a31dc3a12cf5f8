"""Finds a study's records, lists the fits for its report, and copies the files to store with its results."""

import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from optq.problem.problem import Problem
from optq.records.times import SearchPath, fitted_times
from optq.results.fit import Fit
from optq.study.plan import Plan


def search_path_for(study_file: Path, overrides: Mapping[str, Any] | None) -> SearchPath:
    """Paths start from the study's folder. One that is typed after `--set` may also start from the working folder."""
    return SearchPath([study_file.parent, Path()] if overrides else [study_file.parent])


def fits_of(study: Plan) -> dict[str, Fit]:
    """The study's fits, by the input that each sets. A scenario's own have its name in front."""
    fits = _fits(study.problem)
    for scenario, problem in study.scenarios.items():
        fits |= {f"{scenario}: {key}": fit for key, fit in _fits(problem).items() if fit != fits.get(key)}
    return fits


def digests_of(problem: Problem) -> list[str]:
    """Digests of the files of records, so that a change in any of them makes stored runs stale."""
    return [fit.digest for fit in _fits(problem).values()]


def copies_of(study: Plan) -> dict[str, bytes]:
    """The files of records to store with the results, by the paths at which the stored study will look for them."""
    return {f"study/{path}": file.data for path, file in study.records.items()}


def shipped_with(study_file: Path) -> dict[str, bytes]:
    """The records that a shipped study names, with the notices beside them, by their paths from its folder."""
    paths = {study_file.parent / name for name in _names(tomllib.loads(study_file.read_text("utf-8")))}
    paths |= {notice for path in paths for notice in path.parent.glob("*.txt")}
    return {path.relative_to(study_file.parent).as_posix(): path.read_bytes() for path in sorted(paths)}


def _fits(problem: Problem) -> dict[str, Fit]:
    return {key: time.fit for key, time in fitted_times(problem.definition.sections).items()}


def _names(table: dict[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        if key == "records":
            yield value
        elif isinstance(value, dict):
            yield from _names(value)
