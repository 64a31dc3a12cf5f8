"""A study: a problem, and the variations and analyses that its file asks for."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from optq import catalogue
from optq.encoding import read_text
from optq.errors import InputError, Mistake, Mistakes, at_key, notice
from optq.problem.problem import Problem, overridden_problem
from optq.records.times import reading_from
from optq.sampling import Sampling
from optq.source import Source, load_member
from optq.study import labels, records
from optq.study.finding import find_study, shipped
from optq.study.plan import Plan, Progress
from optq.study.reader import Document
from optq.study.schema import StudyFile, validated
from optq.study.variations import SECTIONS, Variations

if TYPE_CHECKING:
    from optq.results.study import Results

__all__ = ["Study", "find_study", "load_design", "load_study", "shipped"]


class Study(Plan):
    """A study that is ready to run. `problem` is its base case, and `scenarios` has a problem for each variation."""

    def run(
        self,
        out: str | os.PathLike[str] | None = None,
        *,
        workers: int = 1,
        scheduler: str | None = None,
        runs: int | None = None,
        evaluations: int | None = None,
        progress: Progress | None = None,
    ) -> "Results":
        """Finds the optimum of each scenario, and runs the comparison and the analyses that the study asks for.

        Args:
            out: A folder in which to store the results. Runs that it already holds are not repeated.
            workers: The number of processes that share the runs, the scenarios, and the searches of sweeps and fronts.
            scheduler: The address of a Dask scheduler, to run on a cluster.
            runs, evaluations: Replace those of the [compare] section.
            progress: A function that is called with (stage, done, total) as the work goes on.

        Returns:
            The results: `best`, `comparison`, `scenarios`, `ranking`, `surface`, `sensitivity`, `sweeps`, `tradeoff`,
            `fits` and `uncertainty`. Those that the study does not ask for are None or empty.

        Example:
            >>> optq.load_study("spares_feedback").run(runs=2, evaluations=100).best.feasible
            True
        """
        from optq.study.run import run_study  # not needed to read a study, and slow to import

        return run_study(self, out, workers, scheduler, {"runs": runs, "evaluations": evaluations}, progress)

    contest = property(lambda self: self.compare_plan, doc="The earlier name of `compare_plan`.")

    def __repr__(self) -> str:
        return f"<Study {self.title!r}>"


def load_study(
    path: str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    method: str | None = None,
    precision: float | None = None,
) -> Study:
    """Reads and checks a study file. A study that names a .py model runs that file.

    Args:
        path: The path of a TOML file, or the name of a study that comes with optq.
        overrides: Values by name, which replace constants or parameters, or fix variables, as `--set` does.
        method, precision: Replace those at the top of the file. They are as for `optq.Problem`.

    Returns:
        A study, with `problem`, `scenarios`, `labels` and the method `run`.

    Example:
        >>> study = optq.load_study("retrial_maintenance", {"arrival_rate": 1.5})
        >>> list(study.problem.variables)
        ['service_rate', 'repair_rate', 'maintenance_rate']
    """
    return _loaded(find_study(path), dict(overrides or {}), _asked(method, precision), whole=True)


def _asked(method: str | None, precision: float | None) -> dict[str, Any]:
    """Those that are given, checked."""
    given = {name: value for name, value in (("method", method), ("precision", precision)) if value is not None}
    Sampling.build(given)
    return given


def _loaded(path: Path, overrides: dict[str, Any], sampling: dict[str, Any], whole: bool) -> Study:
    """Unless `whole`, the study gets only its problem."""
    search_path = records.search_path_for(path, overrides)
    with reading_from(search_path):
        study = _read_study(path, overrides, sampling, whole)
    study.records, study.sampling_flags = search_path.files, sampling
    return study


def _read_study(path: Path, overrides: dict[str, Any], sampling: dict[str, Any], whole: bool) -> Study:
    text = read_text(path)
    document, mistakes = Document(text, str(path)), Mistakes()
    file = validated(StudyFile, document.data, mistakes)
    study = None
    with mistakes.at():
        model, source = _model(file.model, path.parent)
        given = {key: getattr(file, key) for key in (*SECTIONS, "method", "precision")}
        problem = overridden_problem(model, given | sampling, overrides)
        title = file.title or path.stem
        study = Study(path.stem, title, file.description, problem, text=text, overrides=overrides, source=source)
    variations = Variations(file, mistakes, path.parent)
    if study and whole:
        variations.add_to(study)
        with mistakes.at("labels"):
            study.labels = labels.of_study(study, file.labels)
    if mistakes or document.mistakes or not study:
        raise _located(document, mistakes)
    left = study.problem.definition.numbers_at_default()
    if left and not study.source:
        notice(f"The study leaves these at the model's defaults: {left}. Set them in [parameters] if they differ.")
    return study


def load_design(
    given: str, overrides: Mapping[str, Any], method: str | None = None, precision: float | None = None
) -> Problem:
    """A study's problem, or else a bare model with its defaults."""
    sampling = _asked(method, precision)
    names_a_model = given in catalogue.entries("models") or ".py:" in given
    if os.path.isfile(given) or not names_a_model:
        # A design that is set leaves the study's sweeps nothing to choose, which is no mistake of theirs.
        return _loaded(find_study(given), dict(overrides), sampling, whole=not overrides).problem
    model, _ = _model(given, Path())
    if given in shipped():
        notice(f"This is the model {given} with its defaults. For a study, name its .toml file.")
    whole = {name: value for name, value in overrides.items() if "." not in name}
    parts = {name: value for name, value in overrides.items() if "." in name}
    return overridden_problem(model, {"parameters": whole, **sampling}, parts)


def _model(reference: str, folder: Path) -> tuple[Any, Source | None]:
    with at_key("model"):
        if not reference:
            raise InputError('is missing. Put a line such as model = "spares_feedback" above the first [section].')
        if ":" in reference or ".py" in reference:
            return load_member(reference, folder)
        return reference, None


def _located(document: Document, mistakes: list[Mistake]) -> InputError:
    """The file's mistakes with their lines, and then those of the overrides, which are on none."""
    of_overrides = [mistake for mistake in mistakes if mistake.key.startswith("--set ")]
    of_file = document.located([mistake for mistake in mistakes if mistake not in of_overrides])
    return InputError([*of_file.mistakes, *of_overrides])
