"""The arguments and flags that several commands share, and how they are read."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from optq.errors import InputError

if TYPE_CHECKING:
    from optq.problem.problem import Problem

Texts = tuple[str, ...]  # the values of a repeatable flag
STUDY_FILE = "STUDY is a study file, or the name of a shipped study."
STUDY_OR_MODEL = "STUDY is a study file, the name of a shipped study or of a model, or file.py:Class."
_BUDGET = "In place of the study's, and a cap on an optimizer's own."

study_argument = click.argument("study")
set_option = click.option(
    "--set", "settings", multiple=True, metavar="NAME=VALUE", help="Set a constant, parameter or variable. Repeatable."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
workers_option = click.option(
    "--workers", type=int, metavar="N", help="Processes on this machine. By default optq chooses."
)
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler.")
runs_option = click.option("--runs", type=int, metavar="N", help=_BUDGET)
evaluations_option = click.option("--evaluations", type=int, metavar="N", help=_BUDGET)
method_option = click.option("--method", metavar="NAME", help="auto, numerical or simulation. In place of the study's.")
precision_option = click.option(
    "--precision", type=float, metavar="SHARE", help="The half-width at which a simulation aims. 0.01 by default."
)


def path(text: str) -> Path:
    """The type of a file or a folder. Not every shell expands a leading ~."""
    return Path(os.path.expanduser(text))


def require_new_figure(file: Path, flag: str) -> None:
    if file.suffix.lower() not in (".png", ".pdf", ".svg") or file.exists():
        raise InputError(f"is '{file}'. Name a .png, .pdf or .svg file that does not exist yet.", flag)


def save_figure(drawing: Any, file: Path, flag: str) -> None:
    try:
        drawing.savefig(file)
    except OSError as error:
        raise InputError(f"'{file}' cannot be written: {error.strerror}.", flag) from None


def read_settings(given: Texts, flag: str = "--set") -> dict[str, Any]:
    """The values of a repeatable NAME=VALUE flag, by name."""
    from optq.study.reader import read_setting

    settings: dict[str, Any] = {}
    for text in given:
        name, value = read_setting(text, flag)
        if name in settings and settings[name] != value:
            raise InputError("is set twice. Keep one.", f"{flag} {name}")
        settings[name] = value
    return settings


def read_problem(study: str, settings: Texts, method: str | None = None, precision: float | None = None) -> "Problem":
    """The problem of a study or of a bare model, with `--set` applied."""
    from optq.study.study import load_design

    return load_design(study, read_settings(settings), method, precision)
