"""`optq solve`: the measures and the cost of one design."""

from typing import Any

import click

from optq.cli.options import (
    STUDY_OR_MODEL,
    Texts,
    json_option,
    method_option,
    precision_option,
    read_problem,
    set_option,
    study_argument,
)
from optq.cli.output import omit_notice_of_defaults, show, show_json


@click.command(epilog=STUDY_OR_MODEL)
@study_argument
@click.option("--at", type=float, metavar="T", help="At this time, not in the steady state.")
@click.option("--explain", is_flag=True, help="Also print the plan: the route to each measure, and its error.")
@method_option
@precision_option
@click.option("--seed", default=0, metavar="N", help="Of a simulation's random numbers.")
@set_option
@json_option
def solve(
    study: str,
    at: float | None,
    explain: bool,
    method: str | None,
    precision: float | None,
    seed: int,
    settings: Texts,
    as_json: bool,
) -> None:
    """Print the measures and the cost of one design."""
    from optq.results.stored import public

    omit_notice_of_defaults()
    problem = read_problem(study, settings, method, precision)
    plan = _plan(problem, at) if explain else None
    if plan and not as_json:
        show(plan.notes()[0] + "\n")  # first, since the solve may end in a refusal
    design = problem.solve(at=at, seed=seed)
    if as_json:
        show_json(public(design) | ({"plan": public(plan)} if plan else {}))
        return
    tables = [table for table in design.tables() if table.title != "Measures"]
    show(*tables, design.measure_table(), "\n".join(design.notes()))


def _plan(problem: Any, at: float | None) -> Any:
    from optq.analysis.explain import explain, waits_named
    from optq.solved import read_times

    _, time = read_times(at, None) if at is not None else (None, None)
    return explain(problem.model_at(), time, waits_named(problem))
