"""`optq verify`: a design's measures beside a simulation's."""

import click

import optq
from optq.cli.options import STUDY_OR_MODEL, Texts, json_option, read_problem, set_option, study_argument
from optq.cli.output import show, show_json


@click.command(epilog=STUDY_OR_MODEL)
@study_argument
@click.option("--effort", default=1.0, metavar="X", help="Simulate this many times as long.")
@click.option("--seed", default=0, show_default=True, metavar="N")
@click.option("--at", type=float, metavar="T", help="At this time, not in the steady state.")
@click.option("--over", type=float, metavar="T", help="The averages from time 0 until then.")
@set_option
@json_option
def verify(
    study: str, effort: float, seed: int, at: float | None, over: float | None, settings: Texts, as_json: bool
) -> None:
    """Check a design's measures against a simulation. A variable without --set or `current` is at its optimum."""
    found = optq.verify(read_problem(study, settings), effort=effort, seed=seed, at=at, over=over)
    if as_json:
        show_json(found)
    else:
        show(found)
    if not found.agrees:
        raise SystemExit(1)
