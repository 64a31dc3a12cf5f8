"""Reads back the results that a run stored."""

import json
import os
from pathlib import Path
from typing import Any

from optq.errors import InputError
from optq.results.stored import FORMAT, RESULTS, as_json, plain
from optq.results.stored import public as best_as_dict
from optq.results.study import Record, Results, Scenario

__all__ = ["FORMAT", "RESULTS", "Record", "Results", "Scenario", "as_json", "best_as_dict", "load_results", "plain"]


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Reads the results that a run of a study stored. It solves nothing, and runs no model file.

    Args:
        folder: The output folder of `optq run`, or of a study's `run`.

    Returns:
        What `run` returned: `best`, `comparison`, `scenarios`, `sweeps` and the study's other analyses.

    Example:
        >>> results = optq.load_study("spares_feedback").run("out", runs=2, evaluations=100)
        >>> optq.load_results("out").best.cost == results.best.cost
        True
    """
    from pydantic import TypeAdapter  # slow to import, and needed only here

    path = Path(folder).expanduser() / RESULTS
    try:
        data = json.loads(path.read_bytes())
        if data["format"] > FORMAT:
            remedy = "Upgrade optq."
            raise InputError(f"has format {data['format']}, and this optq reads up to {FORMAT}. {remedy}", str(path))
        for sweep in filter(None, [data["surface"], *data["sweeps"].values()]):
            sweep["values"] = {name: list(map(_number, column)) for name, column in sweep["values"].items()}
        return TypeAdapter(Results).validate_python(data)
    except InputError:
        raise
    except OSError as error:
        remedy = "Name a folder that `optq run` has finished writing."
        raise InputError(f"cannot be read: {error.strerror}. {remedy}", str(path)) from None
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        cause = f"{type(error).__name__}: {str(error).splitlines()[0]}"
        raise InputError(f"is damaged ({cause}). Run the study again; it reuses the stored runs.", str(path)) from None


def _number(value: Any) -> Any:
    return float(value) if value in ("Infinity", "-Infinity", "NaN") else value
