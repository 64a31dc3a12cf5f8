"""The provenance that is stored with a study's results: the files to run it again, and its inputs."""

import dataclasses
import datetime
import json
import platform
from collections.abc import Mapping
from typing import Any

from optq.problem.problem import Problem
from optq.problem.variables import Variable
from optq.problem.vectors import Vector, declared
from optq.results.inputs import Inputs
from optq.results.stored import plain
from optq.results.study import Record
from optq.study.plan import Plan
from optq.study.store import versions


def record_of(study: Plan, budget: Mapping[str, int]) -> Record:
    files = {f"{study.name}.toml": study.text, **dict(study.source.files if study.source else ())}
    files = with_optimizers(files, study.optimizer_files())
    options = [word for name, value in study.overrides.items() for word in ("--set", f"{name}={_toml(value)}")]
    options += [
        word for name, value in {**study.sampling_flags, **budget}.items() for word in (f"--{name}", str(value))
    ]
    return dataclasses.replace(new_record(), files=files, options=options)


def new_record() -> Record:
    """The versions and the time alone, as a script's results have them."""
    now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
    return Record({}, [], {**versions(), "python": platform.python_version()}, now)


def with_optimizers(files: dict[str, str], optimizers: Mapping[str, str]) -> dict[str, str]:
    """Adds the optimizers' files. One whose name is taken by another text goes in a folder."""
    return files | {
        path if files.get(path, text) == text else f"optimizers/{path}": text for path, text in optimizers.items()
    }


def inputs_of(study: Plan) -> Inputs:
    problem = study.problem
    sections = problem.definition.sections
    variables: dict[str, dict[str, Any]] = {}
    for name, variable in declared(problem.variables).items():
        variables[name] = _vector_as_written(variable) if isinstance(variable, Vector) else _as_written(variable)
    return Inputs(
        values=_values(problem),
        defaults=plain(problem.definition.left_at_default()),
        variables=plain(variables),
        terms=plain(sections["cost"]),
        constraints=plain(sections["constraints"]),
        sweeps={name: _changes(problem, plan.base) for name, (_, plan) in study.sweeps.items()},
        scenarios={name: _changes(problem, changed) for name, changed in study.scenarios.items()},
    )


def _as_written(variable: Variable) -> dict[str, Any]:
    span = {"min": variable.min, "max": variable.max, "integer": variable.integer}
    written: dict[str, Any] = {"choices": variable.choices} if variable.choices else span
    return written | {"by_state": True} if variable.by_state else written


def _vector_as_written(vector: Vector) -> dict[str, Any]:
    """A bound is a list only if the items differ in it."""
    items = [_as_written(item) for item in vector.items]
    written = max(items, key=lambda item: len(item.get("choices", ()))) | {"size": len(items)}
    for key in written.keys() & {"min", "max"}:
        if any(item[key] != written[key] for item in items):
            written[key] = [item[key] for item in items]
    return written


def _values(problem: Problem) -> dict[str, Any]:
    """The constants and the parameters that are set. A parameter that only hands on a constant's name is left out."""
    constants, parameters = (problem.definition.sections[name] for name in ("constants", "parameters"))
    values = constants | {name: value for name, value in parameters.items() if name not in constants}
    return {
        name: plain(value) for name, value in values.items() if name not in problem.definition.sections["variables"]
    }


def _changes(base: Problem, changed: Problem) -> dict[str, Any]:
    """The values, terms and constraints in which one problem differs from another."""
    pairs = [(_values(base), _values(changed))]
    pairs += [(base.definition.sections[name], changed.definition.sections[name]) for name in ("cost", "constraints")]
    return {name: plain(new) for before, after in pairs for name, new in after.items() if before.get(name) != new}


def _toml(value: Any) -> str:
    value = plain(value)
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)
