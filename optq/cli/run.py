"""`optq run`: all that a study asks, stored and reported."""

from contextlib import nullcontext
from pathlib import Path

import click

import optq
from optq.cli import options
from optq.cli.output import progress_display, show, show_json


@click.command(epilog=options.STUDY_FILE)
@options.study_argument
@click.option("--out", type=options.path, metavar="DIR", help="By default results/<study>.")
@options.workers_option
@options.scheduler_option
@options.runs_option
@options.evaluations_option
@options.method_option
@options.precision_option
@options.set_option
@options.json_option
def run(
    study: str,
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
    runs: int | None,
    evaluations: int | None,
    method: str | None,
    precision: float | None,
    settings: options.Texts,
    as_json: bool,
) -> None:
    """Do all that a study asks, and write its report. Run it again to resume."""
    from optq.report.drawing import warm_up
    from optq.study.folder import Folder
    from optq.study.forks import forking

    loaded = optq.load_study(study, options.read_settings(settings), method=method, precision=precision)
    cores = nullcontext() if workers == 1 else forking(meanwhile=warm_up)
    try:
        with Folder(out or Path("results", loaded.name)) as folder, progress_display() as progress, cores:
            results = loaded.run(
                folder.path,
                workers=1 if workers is None else workers,
                scheduler=scheduler,
                runs=runs,
                evaluations=evaluations,
                progress=progress,
            )
            progress("report", 0, 1)
            warm_up()
            page = optq.write_report(results, folder.path)
    except KeyboardInterrupt:
        click.echo("Stopped. The finished runs are stored, and the same command goes on from them.", err=True)
        raise
    if as_json:
        show_json(results.summary())
        return
    # A study of sweeps alone may have hundreds of rows, which are left to the report.
    said = [results] if results.best else [results.title, *results.notes()]
    show(*said, f"The report is {page}")
