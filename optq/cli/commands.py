"""The commands. Each imports what it needs when it runs, so that `--help` is instant."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import optq
from optq.cli.output import progress_display, show, show_json, with_clean_output
from optq.errors import InfeasibleError, InputError, at_key

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog="Exit status: 0 done, 1 a check failed, 2 bad input, 3 no answer exists.",
)

StudyFile = Annotated[str, Argument(metavar="STUDY", help="A study file, or the name of a shipped study.")]
StudyOrModel = Annotated[str, Argument(metavar="STUDY", help="A study file, a model's name, or file.py:Class.")]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="Set a constant, parameter or variable. Repeatable.")
]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]


def _settings(given: list[str] | None, flag: str = "--set") -> dict[str, Any]:
    from optq.study.reader import read_setting

    pairs = [read_setting(text, flag) for text in given or ()]
    for name, value in pairs:
        if dict(pairs)[name] != value and value == value:
            raise InputError("is set twice. Keep one.", f"{flag} {name}")
    return dict(pairs)


def _problem(study: str, settings: list[str] | None) -> Any:
    from optq.study.study import load_design

    return load_design(study, _settings(settings))


def _version(asked: bool) -> None:
    if asked:
        show(f"optq {optq.__version__}")
        raise typer.Exit


@app.callback()
def _(version: Annotated[bool, Option("--version", callback=_version, help="Print the version.")] = False) -> None:
    """Find the cheapest service, repair and maintenance rates for queues and machine shops that break down."""


@app.command()
@with_clean_output
def solve(
    study: StudyOrModel,
    at: Annotated[float | None, Option(metavar="T", help="At this time, not in the steady state.")] = None,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Print the measures and the cost of one design."""
    design = _problem(study, settings).solve(at=at)
    if as_json:
        return show_json(design)
    show(*(t for t in design.tables() if t.title != "Measures"), design.measure_table())


@app.command()
@with_clean_output
def optimize(
    study: StudyFile,
    optimizer: Annotated[str, Option(metavar="NAME", help="One of `optq optimizers`.")] = "auto",
    evaluations: Annotated[int | None, Option(metavar="N", help="The budget. 3,000, except for auto.")] = None,
    seed: Annotated[int | None, Option(metavar="N", help="By default the study's, or 0.")] = None,
    options: Annotated[
        list[str] | None, Option("--option", metavar="NAME=VALUE", help="Set an option of the optimizer. Repeatable.")
    ] = None,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Find the cheapest design."""
    from optq.study.results import best_as_dict

    loaded, own = optq.load_study(study, _settings(settings)), _settings(options, "--option")
    if clash := own.keys() & {"problem", "optimizer", "evaluations", "seed"}:
        raise InputError(f"'{min(clash)}' is no option of an optimizer. Use its own flag.", "--option")
    try:
        best = optq.minimize(
            loaded.problem, optimizer, evaluations=evaluations, seed=loaded.seed if seed is None else seed, **own
        )
    except InfeasibleError as error:
        if as_json:
            show_json(best_as_dict(error.nearest))
        raise
    show_json(best_as_dict(best)) if as_json else show(best)


@app.command()
@with_clean_output
def run(
    study: StudyFile,
    out: Annotated[Path | None, Option(metavar="DIR", help="By default results/<study>.")] = None,
    workers: Annotated[int, Option(metavar="N", help="Processes on this machine.")] = 1,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler.")] = None,
    runs: Annotated[
        int | None, Option(metavar="N", help="In place of the study's, and a cap on an optimizer's own.")
    ] = None,
    evaluations: Annotated[
        int | None, Option(metavar="N", help="In place of the study's, and a cap on an optimizer's own.")
    ] = None,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Do all that a study asks, and write its report. Run it again to resume."""
    from optq.study.folder import Folder

    loaded = optq.load_study(study, _settings(settings))
    try:
        with Folder(out or Path("results", loaded.name)) as folder, progress_display() as progress:
            results = loaded.run(
                folder.path, workers=workers, scheduler=scheduler, runs=runs, evaluations=evaluations, progress=progress
            )
            progress("report", 0, 1)
            page = optq.write_report(results, folder.path)
    except KeyboardInterrupt:
        typer.echo("Stopped. The finished runs are stored, and the same command goes on from them.", err=True)
        raise
    if as_json:
        return show_json(results.summary())
    scenarios = results.scenario_table() if results.scenarios else None
    show(results.best or results.title, results.comparison, scenarios, results.ranking, f"The report is {page}")


@app.command()
@with_clean_output
def verify(
    study: StudyOrModel,
    effort: Annotated[float, Option(metavar="X", help="Simulate this many times as long.")] = 1.0,
    seed: Annotated[int, Option(metavar="N")] = 0,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Check a design's measures against a simulation. A variable without a value is at its optimum."""
    found = optq.verify(_problem(study, settings), effort=effort, seed=seed)
    show_json(found) if as_json else show(found)
    raise typer.Exit(0 if found.agrees else 1)


@app.command()
def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="The output folder of a run.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="By default the same folder.")] = None,
) -> None:
    """Draw the report of stored results again, without solving."""
    from optq.study.folder import Folder

    optq.load_results(folder)  # before the lock, which would make a folder that is not there
    with Folder(out or folder):
        show(f"The report is {optq.write_report(optq.load_results(folder), out or folder)}")


@app.command()
@with_clean_output
def diagram(
    study: StudyOrModel,
    out: Annotated[Path, Option(metavar="FILE", help="A .png, .pdf or .svg file.")] = Path("diagram.png"),
    columns: Annotated[int, Option(metavar="N", help="How many levels to draw.")] = 6,
    settings: Settings = None,
) -> None:
    """Draw a Markov model's states and transitions. A variable without a value is at its optimum."""
    from optq.optimizers.minimize import design_of

    if out.suffix.lower() not in (".png", ".pdf", ".svg") or out.exists():
        raise InputError(f"is '{out}'. Name a .png, .pdf or .svg file that does not exist yet.", "--out")
    problem = _problem(study, settings)
    drawing = optq.diagram(problem.model_at(design_of(problem, problem.today, 0)), columns)
    try:
        drawing.savefig(out)
    except OSError as error:
        raise InputError(f"'{out}' cannot be written: {error.strerror}.", "--out") from None
    show(f"The diagram is {out}")


@app.command()
def new(
    name: Annotated[str, Argument(metavar="NAME")],
    origin: Annotated[str | None, Option("--from", metavar="STUDY", help="Copy this shipped study.")] = None,
) -> None:
    """Write a small model and study that run at once."""
    from optq.study.scaffold import new_study

    files = new_study(name, origin)
    show(f"Wrote {' and '.join(map(str, files))}. Next: optq run {shlex.quote(str(files[0]))}")


@app.command()
def models(name: Annotated[str | None, Argument(metavar="[NAME]")] = None, as_json: AsJson = False) -> None:
    """List the models, or show one's parameters and measures."""
    from optq import catalogue
    from optq.cli import listing
    from optq.study.study import shipped

    if name is None:
        table, after = listing.overview("models"), f"Shipped studies: {', '.join(shipped())}."
        return show_json(list(table)) if as_json else show(table, after)
    with at_key("model"):
        kind = catalogue.model_class(name)
    table = listing.inputs(kind, "parameter")
    show_json(list(table)) if as_json else show(listing.summary(kind), table, listing.measures(kind))


@app.command()
def optimizers(name: Annotated[str | None, Argument(metavar="[NAME]")] = None, as_json: AsJson = False) -> None:
    """List the optimizers, or show one's options."""
    from optq import catalogue
    from optq.cli import listing
    from optq.optimizers.registry import find_optimizer

    if name and ":" in name:
        find_optimizer(name)
    kind = name and catalogue.find("optimizers", name.partition(":")[0])
    table = listing.inputs(kind, "option") if kind else listing.overview("optimizers")
    show_json(list(table)) if as_json else show(kind and listing.summary(kind), table)
