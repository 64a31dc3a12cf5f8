"""Times in a problem that name their records: `{ records = "log.csv", time = "hours" }`, or the result of a fit."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

from optq.errors import InputError, Mistakes, at_key, notice
from optq.records.file import RecordsFile, path_of
from optq.results.fit import Fit

if TYPE_CHECKING:
    from optq.records.estimate import Estimate

INPUTS = ("constants", "parameters", "variables")
MAX_DEPTH = 6  # of lists and tables around a time


class FittedTime(dict[str, Any]):
    """The chosen time, as a study would type it, which remembers where it came from.

    `estimate` and `request` are None for a fit that was read back from stored results.
    """

    def __init__(self, fit: Fit) -> None:
        super().__init__(fit.chosen)
        if not fit.is_usable:
            raise InputError(f"{fit.too_wide()} Leave `dist` out, and optq chooses a family that they can.")
        self.fit = Fit(**{name: getattr(fit, name) for name in Fit.__dataclass_fields__})
        self.estimate: Estimate | None = getattr(fit, "estimate", None)
        self.request: dict[str, Any] | None = getattr(fit, "request", None)

    def __getstate__(self) -> dict[str, Any]:
        """A worker needs the fit, and not the file, which may be large."""
        return {**vars(self), "request": None}

    def whole_for(self, key: str) -> Mapping[str, Any]:
        """What a change of `key` applies to: the request for a key like `dist`, and the time for one like `shape`."""
        from optq.records.query import Query

        if self.request is not None and (key == "records" or key in Query.fields()):
            return {"where": {}, **self.request}
        return self

    def replaced_by(self, value: Any) -> Any:
        """TOML makes a table of `life.dist = "gamma"`. One with only the keys of a fit changes the request."""
        if isinstance(value, Mapping) and value and all(self.whole_for(key) is not self for key in value):
            return value if "records" in value else {**(self.request or {}), **value}
        return value


class Profile(dict[str, Any]):
    """A schedule from a log of arrivals, as a study would type it, which remembers its `unit` of time."""

    unit: str


@dataclass
class SearchPath:
    """Where relative paths start from, in order of preference; and the files read, by their paths within a copy."""

    folders: list[Path]
    files: dict[str, RecordsFile] = field(default_factory=dict)

    def read(self, given: Any) -> RecordsFile:
        if not isinstance(given, str | os.PathLike):
            return RecordsFile.read(given)
        name = os.fspath(given)
        inside = _path_in_a_copy(name)
        paths = [path for folder in self.folders for path in (folder / inside, path_of(name, folder))]
        self.files[inside] = RecordsFile.at(next(filter(os.path.isfile, paths), path_of(name, self.folders[0])), name)
        return self.files[inside]


_search_path: ContextVar[SearchPath | None] = ContextVar("search_path", default=None)


@contextmanager
def reading_from(search_path: SearchPath) -> Iterator[None]:
    """Within this, records are looked for on `search_path`, and not in the working folder."""
    token = _search_path.set(search_path)
    try:
        yield
    finally:
        _search_path.reset(token)


def _path_in_a_copy(name: str) -> str:
    """A file from outside the study's folder gets a place within it, where a copy of the study finds it first."""
    path = PurePosixPath(name.replace("\\", "/"))
    if path.is_absolute() or ".." in path.parts or ":" in name or name.startswith("~"):
        return f"records/{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:8]}/{path.name}"
    return str(path)


def with_fits(sections: Mapping[str, Any]) -> dict[str, Any]:
    """A problem's sections, with each time that names records fitted."""
    resolved, mistakes = dict(sections), Mistakes()
    for section in INPUTS:
        resolved[section] = dict(sections[section])
        for name, value in sections[section].items():
            with mistakes.at(f"{section}.{name}"):
                _require_fixed_keys(value, sections["variables"])
                resolved[section][name] = fitted(name, value)
    mistakes.raise_any()
    _warn_of_mixed_units(resolved, sections)
    return resolved


def _warn_of_mixed_units(resolved: Mapping[str, Any], given: Mapping[str, Any]) -> None:
    """Warns if fitted times differ in their units: a model would take 90 minutes for 90 hours."""
    times = fitted_times(resolved)
    units = {key: time.fit.unit for key, time in times.items() if time.fit.unit}
    inputs = {name: value for section in INPUTS for name, value in resolved[section].items()}
    units |= {name: value.unit for name, value in inputs.items() if isinstance(value, Profile)}
    if len(set(units.values())) > 1 and times.keys() - fitted_times(given).keys():  # said once, when they are fitted
        each = ", ".join(f"{key} in {unit}" for key, unit in units.items())
        notice(f"The fitted times are in different units: {each}. Give all one `unit`, unless formulas convert them.")


def fitted_times(sections: Mapping[str, Any]) -> dict[str, FittedTime]:
    """By their dotted keys, in which a list's items count from 1."""
    return {
        key: part
        for section in INPUTS
        for name, value in sections[section].items()
        for key, part in _parts(name, value)
        if isinstance(part, FittedTime)
    }


def _require_fixed_keys(value: Any, variables: Mapping[str, Any]) -> None:
    """A sweep puts a variable, whose name starts with _, in place of what it varies."""
    if not (isinstance(value, Mapping) and "records" in value):
        return
    parts = [part for item in value.values() for _, part in _parts("", item)]
    if any(isinstance(part, str) and part.startswith("_") and part in variables for part in parts):
        raise InputError('needs a new fit for each of these values. Make each a scenario, as in life.dist = "gamma".')


def _is_request(value: Any) -> bool:
    return isinstance(value, Fit) or (isinstance(value, Mapping) and "records" in value)


def _parts(key: str, value: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    yield key, value
    if depth < MAX_DEPTH and not _is_request(value) and type(value) in (dict, list, tuple):
        for step, item in value.items() if type(value) is dict else enumerate(value, 1):
            yield from _parts(f"{key}.{step}", item, depth + 1)


def fitted(name: str, value: Any) -> Any:
    """One input, with each time in it that names records fitted."""
    if isinstance(value, Fit):
        return FittedTime(value)
    if _is_request(value):
        return _fit(name, dict(value))
    if not any(_is_request(part) for _, part in _parts(name, value)):
        return value
    if type(value) is dict:
        return {key: fitted(name, item) for key, item in value.items()}
    return type(value)(fitted(name, item) for item in value)


def _fit(name: str, keys: dict[str, Any]) -> dict[str, Any]:
    from optq.records.demand import profile
    from optq.records.fitting import fit_file  # SciPy is slow to import, and most problems have no records

    with at_key("records"):
        file = (_search_path.get() or SearchPath([Path()])).read(keys.pop("records"))
    if "period" in keys or "slots" in keys:
        schedule, unit = profile(name, file, keys)
        found = Profile(schedule)
        found.unit = unit
        return found
    fit = fit_file(file, keys)
    notice(f"{name}, from {file}: {fit.summary()}")
    for warning in fit.warnings:
        notice(f"{name}: {warning}")
    return FittedTime(fit)


Shelf = SearchPath  # its earlier name
