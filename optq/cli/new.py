"""`optq new`: a study to start from."""

import click

from optq.cli.output import as_typed, show
from optq.errors import InputError


@click.command()
@click.argument("name")
@click.option("--from", "origin", metavar="STUDY", help="Copy this shipped study.")
@click.option("--optimizer", is_flag=True, help="Write NAME.py with a particle swarm to change, and no study.")
def new(name: str, origin: str | None, optimizer: bool) -> None:
    """Write a small model and study that run at once."""
    from optq.study.scaffold import new_optimizer, new_study

    if optimizer and origin:
        raise InputError("cannot go with --optimizer. Keep one.", "--from")
    if optimizer:
        file, kind = new_optimizer(name)
        command = as_typed("optq", "compare", "classic", "--optimizer", f"{file}:{kind}", "--optimizer", "pso")
        show(f"Wrote {file}. Next: {command}")
        return
    files = new_study(name, origin)
    show(f"Wrote {' and '.join(map(str, files))}. Next: {as_typed('optq', 'run', str(files[0]))}")
