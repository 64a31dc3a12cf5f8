"""`optq compare`: optimizers across several problems, in one report."""

import os
import shlex
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from optq.cli import options
from optq.cli.output import progress_display, show, show_json
from optq.errors import InputError

USUAL_OPTIMIZERS = ("pso", "gwo")
STUDIES = (
    "A STUDY is a study file, a folder of them, the name of a shipped study, `suite` for optq's own benchmark, or "
    "`classic` for the thirteen functions of Yao, Liu and Lin (1999), each also shifted."
)


@click.command(epilog=STUDIES)
@click.argument("studies", metavar="STUDY...", nargs=-1, required=True)
@click.option(
    "--optimizer", "names", multiple=True, metavar="NAME", help="Or FILE.py:CLASS. Repeatable. By default pso and gwo."
)
@click.option(
    "--option",
    "settings",
    multiple=True,
    metavar="[OPTIMIZER.]NAME=VALUE",
    help="An option of one optimizer, or of all. A list, as in population=[10,30], compares each setting. Repeatable.",
)
@click.option("--out", type=options.path, metavar="DIR", help="By default results/compare.")
@options.workers_option
@options.scheduler_option
@click.option("--runs", type=int, metavar="N", help="Of each optimizer on each problem. By default 30.")
@click.option(
    "--evaluations",
    type=int,
    metavar="N",
    help="In one run. By default each study's own, or 3,000; for classic, 15,000.",
)
@click.option("--target", type=float, metavar="GAP", help="The finest gap to reach. By default 1e-6.")
@click.option("--seed", type=int, metavar="N", help="By default 0.")
@options.json_option
def compare(
    studies: options.Texts,
    names: options.Texts,
    settings: options.Texts,
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
    **numbers: float | None,
) -> None:
    """Compare optimizers across problems, and write one report. Run it again to resume."""
    from optq.report.benchmark_page import MAIN_FILES, benchmark_files, benchmark_summary
    from optq.report.files import PAGE
    from optq.study.benchmark import compare_across, read_studies, record_of_all
    from optq.study.folder import Folder, digest
    from optq.study.forks import forking
    from optq.workers import Workers

    studies, names = _sorted_out(studies, names)
    choices = {name: value for name, value in numbers.items() if value is not None}
    optimizers = _with_options(names or USUAL_OPTIMIZERS, options.read_settings(settings, "--option"))
    members = read_studies(studies, optimizers, choices)
    pool = Workers(1 if workers is None else workers, scheduler)
    command = _command(studies, names, settings, choices)
    record, seed = record_of_all(members), int(choices.get("seed", 0))
    cores = nullcontext() if workers == 1 else forking()
    try:
        with Folder(out or Path("results", "compare")) as folder, progress_display() as progress, cores:
            folder.require_free(MAIN_FILES)  # now, and not after a long run
            with pool:
                benchmark, fingerprints = compare_across(members, folder, pool, progress)
            progress("report", 0, 1)
            what_was_run = digest(repr([command, fingerprints]).encode())
            folder.publish(benchmark_files(benchmark, record, command, seed), what_was_run)
    except KeyboardInterrupt:
        click.echo("Stopped. The finished runs are stored, and the same command goes on from them.", err=True)
        raise
    if as_json:
        show_json(benchmark_summary(benchmark, record, seed))
    else:
        show(benchmark, f"The report is {folder.path / PAGE}")


def _sorted_out(studies: options.Texts, names: options.Texts) -> tuple[options.Texts, options.Texts]:
    """In `--optimizer pso gwo`, the second name arrives among the studies."""
    from optq import catalogue

    def is_optimizer(word: str) -> bool:
        is_file = os.path.isfile(word) or os.path.isfile(f"{word}.toml")
        is_listed = word.partition(":")[0] in catalogue.entries("optimizers")
        return bool(names) and not is_file and (is_listed or ".py:" in word)

    only_studies = tuple(word for word in studies if not is_optimizer(word))
    if not only_studies:
        raise InputError("Name a study to compare on, or `suite` or `classic`.")
    return only_studies, (*names, *filter(is_optimizer, studies))


def _with_options(names: options.Texts, settings: Mapping[str, Any]) -> list[dict[str, Any]]:
    optimizers = [{"name": name} for name in names]
    for key, value in settings.items():
        owner, _, option = key.rpartition(".")
        owner = next((name for name in names if name.endswith(f".py:{owner}")), owner)  # a class stands for its file
        if owner and owner not in names:
            raise InputError(f"'{owner}' is not among the optimizers, which are {', '.join(names)}.", f"--option {key}")
        if option in ("name", "label"):
            raise InputError("is no option of an optimizer. Remove it.", f"--option {key}")
        for optimizer in optimizers:
            if owner in ("", optimizer["name"]):
                optimizer[option] = value
    return optimizers


def _command(studies: options.Texts, names: options.Texts, settings: options.Texts, choices: Mapping[str, Any]) -> str:
    """The one that gives the same results."""
    flags = [("optimizer", name) for name in names] + [("option", text) for text in settings] + list(choices.items())
    return shlex.join(
        ["optq", "compare", *studies, *(word for flag, value in flags for word in (f"--{flag}", str(value)))]
    )
